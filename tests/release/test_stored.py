"""Files of format 1 open whole."""

import csv
import json
from pathlib import Path

import pytest

from tests.release.promised import STORED, X, assert_format_1, cosine

DATA = "rows.csv --columns a,b,c --objective facility-location"
REPORT = json.loads((STORED / "report.json").read_text())
PICKS = [int(row["_row"]) for row in csv.DictReader((STORED / "picks.csv").read_text().split("\n"))]
FILES = ["picks.parquet", "picks.csv", "picks.jsonl"]


@pytest.mark.parametrize(("name", "flag"), list(zip(FILES, ["subset", "picks"] * 2, strict=False)))
def test_score_reads_the_picks(command, name, flag):
    score = json.loads(command(f"score {DATA} --{flag} {name} --report score.json"))
    assert score == json.loads(Path("score.json").read_text())
    assert score.keys() >= {"value", "size", "rows", "rows_rejected", "parameters"}
    assert (score["size"], score["rows"]) == (6, 40)
    assert score["value"] == pytest.approx(REPORT["value"], rel=1e-5)


@pytest.mark.parametrize("name", FILES)
def test_initial_reads_the_picks(select, name):
    report = select(f"{DATA} --k 40 --exactly-k --initial {name} --output more.csv")
    more = [int(row["_row"]) for row in csv.DictReader(Path("more.csv").read_text().splitlines())]
    assert report["initial_rows"] == 6 and sorted(more + PICKS) == list(range(40))


def test_a_report_has_only_gained_fields(select):
    assert_format_1(REPORT)
    assert REPORT["value"] == pytest.approx(cosine(X)[PICKS].max(axis=0).sum(), rel=1e-5)
    report = select(f"{DATA} --k 6")
    assert all(type(report[name]) is type(value) for name, value in REPORT.items())
    assert report["parameters"].items() >= REPORT["parameters"].items()
