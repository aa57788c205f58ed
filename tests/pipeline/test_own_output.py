"""A CSV output matches the rows that it came from, and dates rank duplicates in a pipeline."""

import csv
import datetime as dt
import json
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

from subsieve.beam import SelectSubset
from subsieve.command.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_lines(name, rows):
    Path(name).write_text("".join(json.dumps(row) + "\n" for row in rows))


def picked(line, output="out.csv"):
    assert main(["select", *line.split(), "--output", output, "--quiet"]) == 0
    with open(output, newline="") as file:
        return [int(row["_row"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    "flags",
    [
        "--match exact --against",
        "--text @post --against",
        "--text @post --goal distinct --initial",
    ],
)
def test_guarded_cells_match_their_source(flags):
    rows = [{"@post": text} for text in ("@bo hi", "'=1", "- milk", "=1", "'@bo hi")]
    write_lines("some.jsonl", rows[:3])
    write_lines("all.jsonl", rows)
    picked("some.jsonl --goal distinct", "some.csv")
    assert picked(f"all.jsonl {flags} some.csv") == [3, 4]


@pytest.mark.parametrize("flags", ["--text chat", "--columns chat", "--columns input_ids"])
def test_chats_and_tokens_match_their_source(flags):
    rows = [
        {"chat": [{"role": "user", "content": content}], "input_ids": [9000, 9000 + n]}
        for n, content in enumerate(["Hi", [{"type": "text", "text": "Olá"}], {"n": 1}])
    ]
    write_lines("some.jsonl", rows[:2])
    write_lines("all.jsonl", rows)
    picked("some.jsonl --goal distinct", "some.csv")
    assert picked(f"all.jsonl {flags} --against some.csv") == [2]


def test_the_flag_dates_settles_which_row_is_the_latest():
    Path("rows.csv").write_text("name,seen\nana,01/02/2031\nana,02/01/2031\n")
    line = "rows.csv --goal distinct --score-column seen --dates"
    assert picked(f"{line} day-first") == [0]
    assert picked(f"{line} month-first") == [1]


def test_the_transform_keeps_the_latest_row():
    rows = [{"user": n % 2, "seen": dt.datetime(2031, 1, 1, microsecond=n)} for n in range(8)]
    with beam.Pipeline("FnApiRunner") as pipeline:
        result = pipeline | beam.Create(rows) | SelectSubset(goal="distinct", score_column="seen")
        assert_that(result, equal_to(rows[6:]))
