"""Each example runs, and gives what it says."""

import csv
import json
import os
import subprocess
import sys
from collections import Counter

import pytest
from apache_beam.yaml import yaml_transform

from subsieve.command.cli import main
from tests.helpers import DIGITS, ROOT, local_pipeline


def example(name, *arguments, data=DIGITS):
    command = [sys.executable, str(ROOT / "examples" / name), data, *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.slow
def test_etl_step(tmp_path):
    example("etl_step.py", tmp_path / "out")
    picks = [json.loads(line) for line in (tmp_path / "out-picks.jsonl").read_text().splitlines()]
    assert len(picks) == 20 and len({row["digit"] for row in picks}) == 10
    assert json.loads((tmp_path / "out-report.json").read_text())["rows"] == 1797
    assert (tmp_path / "out-rejected.txt").read_text() == ""


@pytest.mark.slow
def test_per_class(tmp_path):
    example("per_class.py", tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert Counter(row["digit"] for row in rows) == dict.fromkeys("0123456789", 5)


@pytest.mark.slow
def test_windowed_stream():
    shown = example("windowed_stream.py", "message", 3, data=ROOT / "examples" / "tickets.csv")
    lines = [line.split() for line in shown.splitlines()]
    assert Counter(line[1] for line in lines) == {"0:": 3, "1:": 3, "2:": 3}
    assert sum(int(line[2]) for line in lines) == 26


@pytest.mark.parametrize("name", ["balance", "EveryDigit"])
@pytest.mark.slow
def test_own_objectives(tmp_path, name):
    objective = ["--objective", f"examples.own_objective:{name}"]
    assert main(["check", DIGITS, *objective, "--trials", "100"]) == 0
    report = tmp_path / "report.json"
    fast = ["--samples", "4"] if name == "balance" else []
    assert main(["select", DIGITS, "--k", "10", *objective, "--report", str(report), *fast]) == 0
    found = json.loads(report.read_text())
    assert found["value"] == 10 and (found["guarantee"] is None) == (name == "balance")


def test_beam_yaml():
    """The file ends in an AssertEqual, which fails the pipeline on other picks."""
    pipeline = local_pipeline()
    yaml_transform.expand_pipeline(pipeline, (ROOT / "examples" / "pipeline.yaml").read_text())
    assert pipeline.run().wait_until_finish() == "DONE"
