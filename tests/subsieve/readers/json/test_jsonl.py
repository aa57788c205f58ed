import json

import pyarrow as pa
import pytest

from subsieve.errors import InputError
from tests.subsieve.readers.helpers import kinds, read, source_of, values, write


@pytest.fixture
def jsonl(tmp_path):
    def load(*lines):
        content = "\n".join(line if isinstance(line, str) else json.dumps(line) for line in lines)
        return source_of(write(tmp_path, "t.jsonl", content))

    return load


def test_values_keep_their_types(jsonl):
    sparse = {"indices": [1], "values": [0.5]}
    rows = [
        {
            "id": 2**64 + 1,
            "day": "2024-01-02",
            "zip": "007",
            "v": [1, 2.5],
            "s": sparse,
            "t": ["a"],
        },
        {"id": 2**63 - 1, "day": None, "zip": "12", "v": [3, 4], "s": sparse, "t": []},
    ]
    source = jsonl(*rows)
    assert list(kinds(source).values()) == ["text", "text", "text", "vector", "sparse", "list"]
    assert source.pieces()[0].fetch([0, 1], {})[1].to_pylist() == rows
    assert values(source, {"day": "raw"}) == {"day": ["2024-01-02", None]}


def test_values_without_a_common_type_are_json_text(jsonl):
    table = jsonl({"a": 1}, {"a": "1"}, {"a": {}}).pieces()[0].fetch([0, 1, 2], {})[1]
    assert (table["a"].type, table["a"].to_pylist()) == (pa.json_(), ["1", '"1"', "{}"])


def test_bad_rows(jsonl):
    good = {"x": 1, "v": [1, 2]}
    source = jsonl(good, "", '{"x": 2', "null", {"x": "a"}, {"v": [1, "b"]}, "{} {}", {}, good)
    assert kinds(source) == {"x": "number", "v": "vector"}
    table, rows, bad = read(source)
    assert (table, rows) == ({"x": [1, None, 1], "v": [[1, 2], None, [1, 2]]}, [0, 6, 7])
    assert [(b.row, b.column) for b in bad] == [(1, None), (2, None), (3, "x"), (4, "v"), (5, None)]


def test_a_key_below_the_head_is_carried(jsonl):
    source = jsonl(*[{"a": 1}] * 1500, {"a": 2, "late": True})
    assert source.pieces()[0].fetch([1500], {})[1].to_pylist() == [{"a": 2, "late": True}]


def test_a_code_page_matters_only_where_text_is_used(tmp_path):
    source = source_of(write(tmp_path, "t", '{"x": 1, "s": "é"}\n'.encode("cp1252")))
    assert values(source, {"x": "number"}) == {"x": [1]}
    with pytest.raises(InputError, match="--encoding"):
        read(source, {"s": "raw"})


@pytest.mark.parametrize("depth", [40, 100_000])
def test_deep_nesting_is_refused(jsonl, depth):
    with pytest.raises(InputError, match="nested deeper"):
        jsonl('{"a": ' + "[" * depth + "]" * depth + "}")


def test_one_object_over_many_lines_is_refused(jsonl):
    with pytest.raises(InputError, match="not JSON Lines"):
        jsonl(json.dumps({"data": [{"a": 1}]}, indent=1))
