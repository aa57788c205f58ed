"""`--against-match contained` through the command, `select` on files, and the transforms."""

import json
import shlex
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from subsieve import select
from subsieve.beam import SelectSubset
from subsieve.command.cli import main
from tests.helpers import Sink, local_pipeline
from tests.subsieve.distinct.test_contained import CONTAINED, QUESTIONS, ROWS, TEST

pytestmark = pytest.mark.slow

COLUMNS = ["_status", "_match_row", "_match_start", "_match_end"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("corpus.jsonl").write_text("".join(json.dumps(row) + "\n" for row in ROWS))
    Path("ferry.jsonl").write_text(json.dumps(TEST[0]))
    pq.write_table(pa.table({"id": [1, 2], "prompt": ["Say no.", QUESTIONS[1]]}), "leeks.parquet")
    Path("unseen.txt").write_text("This sentence is in no row of the corpus at all.\n")


def test_test_files_with_different_columns_are_counted_separately(capsys):
    line = (
        "select corpus.jsonl --text text --goal distinct --against-match contained --against "
        "ferry.jsonl --against leeks.parquet --against unseen.txt --against-text question,prompt "
        "--output kept.jsonl --assignments all.parquet --report page.html"
    )
    assert main(shlex.split(line)) == 0
    summary = capsys.readouterr().err
    for counted in ("1 leak from ferry.jsonl", "2 leaks from leeks.parquet", "0 leaks from unseen"):
        assert counted in summary
    rows = pq.read_table("all.parquet").to_pylist()
    assert [row["_match_file"] for row in rows[1:3]] == ["ferry.jsonl", "leeks.parquet"]
    assert rows[1]["text"][rows[1]["_match_start"] : rows[1]["_match_end"]] == QUESTIONS[0][:-1]
    assert rows[3]["_status"] == "duplicate" and rows[3]["_match_start"] is None
    assert f"<mark>{QUESTIONS[0][:-1]}</mark>" in Path("page.html").read_text()


def test_a_test_file_without_a_named_column_is_refused(capsys):
    line = (
        "select corpus.jsonl --text text --against-match contained --against ferry.jsonl "
        "--against leeks.parquet --against-text question"
    )
    assert main(shlex.split(line)) == 2
    assert "leeks.parquet has none of the columns of --against-text" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        {"text": "text"},
        {"text": "text", "against_match": "words"},
        {"text": "text", "goal": "distinct", "group_by": "site"},
        {"k": 2, "goal": "representative", "vector": "v"},
    ],
)
def test_files_give_what_memory_gives(options):
    from_file, in_memory = (
        select(data, assignments=True, **CONTAINED | options) for data in ("corpus.jsonl", ROWS)
    )
    assert from_file.report["leaks"] == in_memory.report["leaks"]
    assert from_file.report["warnings"] == in_memory.report["warnings"]
    assert from_file.assignments.schema == in_memory.assignments.schema
    columns = [name for name in COLUMNS if name in in_memory.assignments.column_names]
    assert from_file.assignments.select(columns) == in_memory.assignments.select(columns)


@pytest.mark.parametrize("options", [{}, {"goal": "distinct"}, {"against_match": "words"}])
def test_the_transform_gives_what_memory_gives(options, tmp_path):
    options = CONTAINED | options | {"text": "text", "assignments": True}
    sink = Sink(tmp_path)
    with local_pipeline() as pipeline:
        picks = pipeline | beam.Create(ROWS) | SelectSubset(**options)
        sink.keep("assigned", picks.assigned)
        sink.keep("report", picks.report)
    rows, (report,) = sorted(sink["assigned"], key=lambda row: row["v"]), sink["report"]
    in_memory = select(ROWS, **options)
    assert report["leaks"] == in_memory.report["leaks"]
    for row, expected in zip(rows, in_memory.assignments.to_pylist(), strict=True):
        if "leak" in (row["_status"], expected["_status"]):
            assert row.items() >= expected.items()


@pytest.mark.parametrize("files", [["ferry.jsonl", "hints.jsonl"], ["late.jsonl"]])
def test_columns_that_turn_up_late_give_a_warning(files):
    hinted = json.dumps(TEST[1] | {"hint": "Count the rows."})
    Path("hints.jsonl").write_text(hinted)
    Path("late.jsonl").write_text(f"{json.dumps(TEST[0])}\n" * 1100 + hinted)
    (warning,) = select(files, goal="distinct").report["warnings"]
    assert warning["code"] == "late_columns" and "'hint'" in warning["message"]


def test_the_columns_of_an_earlier_output_give_no_warning():
    assert main(["select", "ferry.jsonl", "--goal=distinct", "--output=kept.csv"]) == 0
    assert not select("kept.csv", goal="distinct").report["warnings"]
