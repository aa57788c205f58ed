import json
import shlex
import shutil
from pathlib import Path

import pytest

from subsieve.command.cli import main
from tests.release.promised import STORED


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Works in a folder that holds a copy of the stored files."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(folder, capsys):
    """Calls the entry point of the `subsieve` program in this process, which saves starting one.

    It returns what was printed, as `.out` and `.err`.
    """

    def call(line):
        capsys.readouterr()
        status = main(shlex.split(line))
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return call


@pytest.fixture
def report_of(run):
    """Runs `subsieve select`, and returns its report."""

    def call(line):
        run(f"select {line} --report report.json")
        return json.loads(Path("report.json").read_text())

    return call
