"""Random input against Python's own parsers, with blocks so small that any cut can occur."""

import csv
import io
import json
import random

import numpy as np
import pyarrow as pa
import pytest

from subsieve.readers.core import batching, text
from subsieve.readers.core.cells import parse_numbers, parse_vectors
from subsieve.readers.csv.dialect import split_cells
from tests.subsieve.readers.helpers import read, source_of, write


@pytest.fixture(params=range(25))
def rng(request, monkeypatch):
    rng = random.Random(request.param)
    monkeypatch.setattr(text, "TEXT_BLOCK_BYTES", rng.choice([7, 64, 4096]))
    monkeypatch.setattr(text, "HEAD_BYTES", rng.choice([16, 4096]))
    monkeypatch.setattr(batching, "BATCH_ROWS", rng.choice([3, 100]))
    return rng


def noise(rng, alphabet, longest):
    return "".join(rng.choices(alphabet, k=rng.randint(0, longest)))


def test_csv_agrees_with_the_csv_module(tmp_path, rng):
    mark = rng.choice(",;|")

    def cell():
        if rng.random() < 0.5:
            return '"' + noise(rng, ["a", "é", '""', "\n", "\r\n", mark, " "], 4) + '"'
        return rng.choice(["", "b" + noise(rng, 'c"😀 #', 3)])

    lines = [mark.join(cell() for _ in range(rng.choice([3, 3, 3, 1, 4]))) for _ in range(30)]
    body = "".join(line + rng.choice(["\n", "\r\n", "\r", "\n\n"]) for line in lines)
    content = f"a{mark}b{mark}c\n{body}".encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    expected = [row for row in csv.reader(io.StringIO(body, ""), delimiter=mark) if any(row)]
    good = {number: row for number, row in enumerate(expected) if len(row) == 3}

    source = source_of(write(tmp_path, "t", content), delimiter=mark, header=True, skip_rows=0)
    table, rows, bad = read(source, dict.fromkeys("abc", "raw"))
    assert dict(zip(rows, map(list, zip(*table.values(), strict=True)), strict=True)) == good
    assert [b.row for b in bad] == [n for n in range(len(expected)) if n not in good]
    wanted = sorted(rng.sample(range(32), 6))
    found, whole = source.pieces()[0].fetch(wanted, {})
    assert found.tolist() == [n for n in wanted if n in good]
    assert [list(row.values()) for row in whole.to_pylist()] == [good[n] for n in found]
    for line in filter(None, lines):
        cells = split_cells(line, text.Syntax(mark, quoting=True))
        assert cells == next(csv.reader([line], delimiter=mark))


def test_edge_lists_agree_with_split(tmp_path, rng):
    def line():
        fields = [str(rng.randrange(99)) for _ in range(rng.choice([2] * 8 + [1, 3]))]
        spaced = "".join(field + rng.choice([" ", "\t", " \t "]) for field in fields)
        edge = noise(rng, " \t", 1) + spaced.rstrip() + noise(rng, " \t", 2)
        return rng.choice([edge] * 8 + ["", '# a "b', "%c"])

    lines = ["1 2"] * 5 + [line() for _ in range(40)]
    expected = [line.split() for line in lines if line.strip() and line[0] not in "#%"]
    source = source_of(write(tmp_path, "g", rng.choice(["\n", "\r\n"]).join(lines)), edges=True)
    table, rows, bad = read(source, {"source": "raw", "target": "raw"})
    assert list(map(list, zip(*table.values(), strict=True))) == [expected[n] for n in rows]
    assert [b.row for b in bad] == [n for n, fields in enumerate(expected) if len(fields) != 2]
    assert len(rows) + len(bad) == len(expected)


def test_json_lines_agree_with_the_json_module(tmp_path, rng):
    def row():
        return {
            "id": rng.getrandbits(rng.choice([8, 63, 63, 64, 90])),
            "s": noise(rng, 'a"\\\n{}é😀\u2028', 5),
            "x": rng.choice([None, rng.randrange(9), rng.gauss(0, 1e9)]),
            "v": [rng.choice([None, 1, rng.random()]) for _ in range(rng.randrange(3))],
        }

    objects = [row() for _ in range(20)]
    lines = [json.dumps(value, ensure_ascii=rng.random() < 0.5) for value in objects]
    broken = rng.randrange(1, 20)
    lines[broken] = lines[broken][: rng.randrange(1, len(lines[broken]))]
    del objects[broken]
    source = source_of(write(tmp_path, "t.jsonl", "\n".join(lines)))
    table, _, bad = read(source, {"id": "raw", "s": "raw", "x": "number", "v": "vector"})
    assert table == {name: [value[name] for value in objects] for name in table}
    assert [b.row for b in bad] == [broken]
    assert source.pieces()[0].fetch(range(20), {})[1].to_pylist() == objects


def test_numbers_agree_with_float(rng):
    cells = [noise(rng, "0129.+-e", 5) or "1" for _ in range(200)]
    expected = []
    for cell in cells:
        try:
            expected.append(float(cell))
        except ValueError:
            expected.append(None)
    for decimal in ".,":
        numbers, faults = parse_numbers(pa.array(c.replace(".", decimal) for c in cells), decimal)
        assert numbers.to_pylist() == expected
        assert list(faults) == [n for n, number in enumerate(expected) if number is None]


def test_printed_vectors_read_back(rng):
    vectors = [[rng.randint(-99, 99) / 8 for _ in range(rng.randrange(30))] for _ in range(20)]
    printers = [
        json.dumps,
        lambda v: str(np.array(v)),
        lambda v: repr(np.array(v, np.float32)),
        lambda v: str(list(np.array(v))),
        lambda v: "{" + ",".join(map(str, v)) + "}",
    ]
    printers = rng.sample(printers, rng.choice([1, 5]))
    cells = [rng.choice(printers)(vector) for vector in vectors]
    parsed, faults = parse_vectors(pa.array(["[1, 2", "", *cells, "[1 ... 2]", "[[1]]", "["]))
    assert parsed.to_pylist()[1:22] == [None, *vectors]
    assert list(faults) == [0, 22, 23, 24]
