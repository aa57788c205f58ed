"""The layers of the source, and the wheel beside a user's modules of the same names."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest
from importlinter.cli import lint_imports

import subsieve.beam
import transforms
from tests.helpers import DIGITS, ROOT

JOB = """
import apache_beam as beam
import grpc._server
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.util import assert_that, equal_to

import pipeline, subsieve.beam, transforms
from subsieve.beam import SelectSubset

listen = grpc._server._Server.add_insecure_port
grpc._server._Server.add_insecure_port = lambda s, at: listen(s, at.replace("[::]", "localhost"))

assert transforms.MINE and pipeline.MINE and "/site/" in subsieve.beam.__file__
rows = [{"v": [9, 0]}, {"v": [8, 0]}, {"v": [0, 4]}]
flags = ["--direct_num_workers=2", "--direct_running_mode=multi_processing"]
with beam.Pipeline("FnApiRunner", PipelineOptions(flags)) as p:
    assert_that(p | beam.Create(rows) | SelectSubset(2, "feature-based"), equal_to(rows[::2]))
"""


def test_imports_point_downward(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert lint_imports(no_cache=True) == 0


def test_no_package_that_a_worker_loads_imports_its_own_modules():
    """Threads that unpickle at the same time could deadlock on it."""
    files = [*ROOT.glob("subsieve/**/__init__.py"), *ROOT.glob("transforms/**/__init__.py")]
    for file in (file for file in files if "command" not in file.parts):
        assert not re.search(r"^from subsieve(?!\.exports)", file.read_text(), re.MULTILINE), file


def test_both_names_give_the_same_objects():
    assert transforms.__all__ == subsieve.beam.__all__
    assert all(getattr(transforms, n) is getattr(subsieve.beam, n) for n in transforms.__all__)


@pytest.mark.slow
def test_the_wheel_beside_a_users_transforms_and_pipeline(tmp_path):
    """It is built from a copy without the links, as on a system that has none."""
    source, site, project = (tmp_path / name for name in ("source", "site", "project"))
    skipped = shutil.ignore_patterns("__pycache__", "beam", "command")
    for name in ("subsieve", "transforms", "pipeline"):
        shutil.copytree(ROOT / name, source / name, ignore=skipped)
    shutil.copy(ROOT / "setup.py", source)
    project.mkdir()
    for name in ("transforms", "pipeline"):
        (project / f"{name}.py").write_text("MINE = True\n")
    (project / "typed.py").write_text("from subsieve.beam import plan\nplan(3, seed='one')\n")

    def python(*words, status=0):
        paths = {"PYTHONPATH": os.pathsep.join([".", str(site)])}
        done = subprocess.run(
            [sys.executable, *map(str, words)],
            cwd=project,
            env=os.environ | paths,
            capture_output=True,
            text=True,
        )
        if done.returncode != status:
            pytest.fail(done.stdout + done.stderr)
        return done.stdout

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    python("-c", JOB)
    picks = python("-m", "subsieve", "select", DIGITS, "--k=3", "--report=page.html")
    assert len(picks.splitlines()) == 4 and (project / "page.html").exists()
    (project / "mypy.ini").write_text("[mypy]\n[mypy-apache_beam.*]\nfollow_imports = skip\n")
    assert 'Argument "seed" to "plan" has incompatible type' in python(
        "-m", "mypy", "typed.py", status=1
    )


def test_no_two_classes_have_the_same_name():
    files = (
        file
        for name in ("subsieve", "transforms", "pipeline")
        for file in source_files(ROOT / name)
    )
    names = Counter(
        name
        for file in files
        for name in re.findall(r"^class (\w+)[(:]", file.read_text(encoding="utf-8"), re.MULTILINE)
    )
    assert len(names) > 300 and [name for name, count in names.items() if count > 1] == []


def source_files(folder):
    """Without following the links to the other two packages."""
    for parent, _, names in os.walk(folder):
        yield from (Path(parent, name) for name in names if name.endswith(".py"))
