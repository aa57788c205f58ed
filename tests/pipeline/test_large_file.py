"""An output file that is written a part at a time equals one that is written at once."""

import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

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
