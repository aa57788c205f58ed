"""Outputs that are put together from many parts of the input."""

import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from subsieve import select
from subsieve.command.cli import main
from subsieve.command.launch import large_file, outcome

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        *((f"out.{form}", []) for form in ("jsonl", "csv", "parquet")),
        ("out.csv", ["--score-column=n"]),
    ],
)
def test_a_large_file_equals_a_small_one(name, flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    further = [{"size": 1}, {"size": 2.5, "tags": ["a"]}, {"note": "=x"}]
    for file, cells in enumerate(further):
        numbers = range(600 * file, 600 * file + 700)
        rows = ({"text": f"row {n}", "n": n, **cells} for n in numbers)
        Path(f"in-{file}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    line = ["select", "in-*.jsonl", "--goal=distinct", "--text=text", "--report=r.html", *flags]
    assert main([*line, f"--output=small-{name}"]) == 0

    in_parts = []

    def write_if_large(*args):
        in_parts.append(large_file.write_if_large(*args))
        return in_parts[0]

    monkeypatch.setattr(large_file, "_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(outcome, "write_if_large", write_if_large)
    assert main([*line, f"--output={name}"]) == 0
    assert (in_parts[0] is None) == bool(flags)  # scores put the picks in another order
    read = pq.read_table if name.endswith("parquet") else Path.read_bytes
    assert read(Path(name)) == read(Path(f"small-{name}"))


def test_the_rows_of_more_than_256_files_come_from_the_right_files(tmp_path):
    for file in range(270):
        rows = ({"text": f"file {file} row {row}"} for row in range(1 + file % 3))
        (tmp_path / f"{file:03}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    picked = select(tmp_path, goal="distinct", text="text", assignments=True)
    assert len(picked) == len(picked.assignments) == 540
    for rank, row in enumerate(picked.rows.to_pylist(), 1):
        assert row["text"] == f"file {int(Path(row['_file']).stem)} row {row['_row']}"
        assert row["_rank"] == rank
