"""Compiled loops: when they load, and where they are kept."""

import os
import subprocess
import sys

import numpy as np
import pytest

from subsieve.geometry.offsets import paired_squared_distances
from tests.helpers import ROOT

LOOP = """
from subsieve.base.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""


def python(code, folder, **variables):
    paths = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(folder)])}
    words = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(words, env=os.environ | paths | variables, text=True).split()


def test_importing_loads_no_numba(tmp_path):
    code = "import sys; from subsieve import select; print('numba' in sys.modules)"
    assert python(code, tmp_path) == ["False"]


def test_the_tests_check_indexes():
    with pytest.raises(IndexError):
        paired_squared_distances(np.ones((2, 3)), np.ones((2, 3)), np.array([0, 2]))


@pytest.mark.slow
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_installation(home_is_writable, tmp_path):
    """A file in the place of a folder stops the superuser too."""
    (tmp_path / "loop.py").write_text(LOOP)
    (tmp_path / "__pycache__").touch()
    home = tmp_path / ("home" if home_is_writable else "__pycache__")
    variables = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache"), "NUMBA_CACHE_DIR": ""}
    assert python("import loop; print(loop.double(21))", tmp_path, **variables) == ["42"]
    assert any(tmp_path.rglob("*.nbi")) == home_is_writable
