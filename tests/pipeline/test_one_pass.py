"""Goals in one pass, from the command line."""

import json

import pyarrow.csv
import pytest

import subsieve as ss
from subsieve.command.cli import main
from tests.helpers import DIGITS

LINE = ["select", DIGITS, "--k=5", "--columns=px*", "--one-pass", "--effort=0.05"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_picks_and_their_estimated_weights_are_those_of_select(capsys):
    assert main([*LINE, "--goal=representative", "--sieve-workers=2", "--output=p.csv"]) == 0
    options = {"goal": "representative", "columns": "px*", "effort": 0.05, "one_pass": True}
    picks, expected = (
        pyarrow.csv.read_csv("p.csv"),
        ss.select(pyarrow.csv.read_csv(DIGITS), 5, **options),
    )
    assert picks["_row"].to_pylist() == expected.indices.tolist()
    assert picks["_weight"].to_pylist() == expected.weights.tolist()
    said = capsys.readouterr().err
    assert "Weights are estimated" in said and "Estimated value" in said and "Guarant" not in said


def test_a_page_needs_no_second_pass(tmp_path):
    assert main([*LINE, "--goal=diverse", "--report=r.html", "--quiet"]) == 0
    assert "<svg" in (tmp_path / "r.html").read_text()


def test_groups_mark_their_estimates(tmp_path):
    flags = ["--goal=representative", "--group-by=digit", "--effort=0.022", "--report=r.json"]
    assert main([*LINE, *flags, "--quiet"]) == 0
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["weights_are_estimates"] and report["guarantee"] is None
    for group in report["groups"]:  # the buffer holds 181 rows
        assert (
            group["weights_are_estimates"] == (group["guarantee"] is None) == (group["rows"] > 181)
        )
