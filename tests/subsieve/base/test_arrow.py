"""Every flavour of Arrow list is a list, everywhere."""

import pyarrow as pa
import pytest

import subsieve as ss
from subsieve.base.arrow import is_list, plain
from subsieve.base.hashing import hash_column

LISTS = [[9, 0], [8, 0], [1, 4]]
FLAVOURS = [pa.list_, pa.large_list, lambda t: pa.list_(t, 2), pa.list_view, pa.large_list_view]


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_each_flavour_gives_the_same_hashes_vectors_and_items(flavour):
    column = pa.array(LISTS, flavour(pa.int64()))
    assert is_list(column.type)
    assert (hash_column(column) == hash_column(pa.array(LISTS))).all()
    table = pa.table({"v": column})
    assert ss.select(table, 2, "feature-based").value == pytest.approx(10**0.5 + 2)
    assert ss.select(table, 2, "coverage").value == 4


def test_a_map_is_no_list():
    words = pa.array([[("a", 1)], [("b", 2)]], pa.map_(pa.string(), pa.int64()))
    assert not is_list(words.type) and len(set(hash_column(words))) == 2
    with pytest.raises(ss.InputError, match="not lists of items"):
        ss.select(pa.table({"v": words}), 1, "coverage(items=v)")


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (pa.binary_view(), b"a"),
        (pa.list_view(pa.float32()), [1.0, 2.0]),
        (pa.list_(pa.string_view(), 2), ["a", None]),
        (pa.map_(pa.string_view(), pa.list_view(pa.int8())), [("a", [1])]),
        (pa.list_(pa.struct({"s": pa.string_view()})), [{"s": "a"}, None]),
        (pa.run_end_encoded(pa.int32(), pa.string()), "a"),
    ],
    ids=str,
)
def test_rows_can_be_taken_from_views_at_any_depth(kind, value):
    column = plain(pa.array([value, None, value, value], kind)[1:])
    assert column.take([2, 0]).to_pylist() == [value, None]
