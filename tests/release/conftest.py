import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.promised import STORED


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `python -m pipeline` in a folder that holds the stored files. Gives its output."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)

    def run(line, status=0, **settings):
        words = [sys.executable, "-m", "pipeline", *shlex.split(line)]
        done = subprocess.run(words, capture_output=True, text=True, **settings)
        assert done.returncode == status, done.stderr
        return done.stdout

    return run


@pytest.fixture
def select(command):
    """Runs `select`, and gives its report."""

    def run(line):
        command(f"select {line} --report report.json")
        return json.loads(Path("report.json").read_text())

    return run
