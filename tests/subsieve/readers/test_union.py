"""Files with different columns, described and read as one table."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from subsieve.columns.contents import contents_of
from subsieve.columns.schema import Contents, Schema
from tests.subsieve.readers.helpers import source_of, values, write


def test_a_column_that_a_file_lacks_is_empty_there(tmp_path):
    write(tmp_path, "a.csv", "x,name\n1,one\n")
    pq.write_table(pa.table({"Tags": [["t"]], "x": [2]}), tmp_path / "b.parquet")
    write(tmp_path, "c.jsonl", '{"tags": ["u"]}\n')
    source = source_of(tmp_path).united()
    assert values(source, {"x": "number", "name": "raw", "Tags": "raw", "_file": "raw"}) == {
        "x": [1, 2, None],
        "name": ["one", None, None],
        "Tags": [None, ["t"], ["u"]],
        "_file": list(source.paths),
    }
    for piece in source.pieces():
        assert piece.fetch([0], {})[1].column_names == ["x", "name", "Tags"]
    assert [column.name for column in Schema(source.columns).free()] == ["x", "name"]


def test_a_stored_file_column_wins_over_the_path(tmp_path):
    raw = write(tmp_path, "raw.csv", "x\n1\n")
    picks = write(tmp_path, "picks.csv", "x,_file\n2,old.csv\n")
    assert values(source_of(raw, picks).united(), {"_file": "raw"})["_file"] == [
        str(raw),
        "old.csv",
    ]


def test_a_later_file_adds_nested_fields_that_only_a_name_selects(tmp_path):
    write(tmp_path, "a.jsonl", '{"meta": {"lang": "en"}}\n')
    write(tmp_path, "b.jsonl", '{"meta": {"site": "wiki"}}\n')
    source = source_of(tmp_path).united()
    assert values(source, {source.resolve("meta.site"): "raw"}) == {"meta.site": [None, "wiki"]}
    assert [column.name for column in Schema(source.columns).match(["meta.*"])] == ["meta.lang"]


@pytest.mark.parametrize(
    ("first", "second", "contents"),
    [
        ('"12"', "7", Contents.NUMBERS),
        ('"unknown"', "7", Contents.MIXED),
        ("null", '"Paris"', Contents.WORDS),
        ('"Paris"', '[{"role": "user", "content": "Hi"}]', Contents.SENTENCES),
    ],
)
def test_what_a_column_holds_does_not_depend_on_the_order(tmp_path, first, second, contents):
    a = write(tmp_path, "a.jsonl", f'{{"c": {first}}}\n')
    b = write(tmp_path, "b.jsonl", f'{{"c": {second}}}\n')
    for source in (source_of(a, b), source_of(b, a)):
        assert contents_of(source.all_columns[0]) == contents
