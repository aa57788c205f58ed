"""Telling Arrow's types apart, and getting at what is inside its arrays."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array

_LISTS = (
    pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType | pa.LargeListViewType
)
_PLAIN_TYPES = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
_SAMPLE_ROWS, _SAMPLE_VALUES = 1000, 1 << 16
_UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ー]"


def is_number(kind: pa.DataType) -> bool:
    """Whether it is an integer, float, decimal or boolean type."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(test(kind) for test in tests)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_list(kind: pa.DataType) -> bool:
    """Whether it is a list of any flavour. A map is none, though Arrow stores it as one."""
    return isinstance(kind, _LISTS) and not pa.types.is_map(kind)


def single_array(column: Any) -> pa.Array:
    """An Arrow column as one array, without dictionary or extension wrapping."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def list_lengths(array: pa.Array) -> Array:
    """The length of each list, with 0 for a null one."""
    return np.asarray(pc.list_value_length(array).fill_null(0), np.int64)


def text_bytes(array: pa.Array) -> tuple[Array, Array]:
    """The offsets (from 0) and the bytes of a text or binary array. Null reads as empty."""
    array = array.cast(pa.large_binary()).fill_null(b"")
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return bounds - bounds[0], np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]


def is_indicator(lists: pa.Array) -> bool:
    """Whether lists of numbers are the rows of a matrix, and not labels, by their first values.

    They are if most have one length, and they hold only 0 and 1, or fractions, or mostly zeros
    that are not all padding at the end.
    """
    lists = lists[:_SAMPLE_ROWS]
    lengths = list_lengths(lists)
    width = int(np.median(lengths)) if len(lengths) else 0
    if width < 3 or 4 * np.count_nonzero(lengths == width) < 3 * len(lengths):
        return False
    rows = lists.filter(lengths == width)[: max(1, _SAMPLE_VALUES // width)]
    values = np.asarray(rows.flatten().cast(pa.float64(), safe=False)).reshape(-1, width)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    zeros = values == 0
    if (values != np.floor(values)).any() or (zeros | (values == 1)).all():
        return True
    return width >= 8 and zeros.mean() >= 0.5 and bool((zeros[:, :-1] > zeros[:, 1:]).any())


def is_unspaced(text: pa.Array) -> bool:
    """Whether most first cells have a run of a script that puts no spaces between words."""
    cells = text[:_SAMPLE_ROWS].drop_null().cast(pa.large_string())
    return 2 * (pc.sum(pc.match_substring_regex(cells, _UNSPACED + "{4}")).as_py() or 0) > len(
        cells
    )


def bare_digits(text: pa.Array) -> pa.Array:
    """Hashes in lower case, without spaces around them or a leading 0x."""
    return pc.replace_substring_regex(pc.ascii_lower(pc.ascii_trim_whitespace(text)), "^0x", "")


def hash_bits(text: pa.Array) -> int:
    """How many bits most first cells have, if they are hashes in hexadecimal or binary. Else 0."""
    cells = text[:_SAMPLE_ROWS].drop_null().cast(pa.large_string())
    if not any(re.fullmatch(r"\s*(0x)?[0-9a-fA-F]{8,}\s*", c) for c in cells[:3].to_pylist()):
        return 0
    cells = bare_digits(cells)
    hashes = cells.filter(pc.match_substring_regex(cells, "^[0-9a-f]{8,}$"))
    usual = pc.mode(pc.binary_length(hashes))[0].as_py()
    binary = 2 * pc.sum(pc.match_substring_regex(hashes, "^[01]+$")).as_py() > len(hashes)
    return int(usual["mode"]) * (1 if binary else 4) if 2 * usual["count"] > len(cells) else 0


def plain_table(table: pa.Table) -> pa.Table:
    """The table with each column as `plain` gives it."""
    for position, kind in enumerate(table.schema.types):
        if _has_views(kind):
            chunks = table.column(position).chunks or [pa.nulls(0, kind)]
            column = pa.chunked_array(map(plain, chunks))
            table = table.set_column(position, table.field(position).with_type(column.type), column)
    return table


def plain(array: pa.Array) -> pa.Array:
    """The same values without views or runs at any depth. Arrow cannot take rows from those."""
    kind = array.type
    if not _has_views(kind):
        return array
    if kind in _PLAIN_TYPES:
        return array.cast(_PLAIN_TYPES[kind])
    if isinstance(kind, pa.BaseExtensionType):
        return plain(array.storage)
    if pa.types.is_run_end_encoded(kind):
        ends = np.asarray(array.run_ends)
        runs = np.searchsorted(ends, array.offset + np.arange(len(array)), side="right")
        return plain(array.values).take(runs)
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(
            array.indices, plain(array.dictionary), ordered=kind.ordered
        )
    nulls = array.is_null() if array.null_count else None
    if pa.types.is_struct(kind):
        children = [plain(array.field(n)) for n in range(kind.num_fields)]
        return pa.StructArray.from_arrays(children, [field.name for field in kind], mask=nulls)
    if pa.types.is_fixed_size_list(kind):
        values = array.values[array.offset * kind.list_size :][: len(array) * kind.list_size]
        return pa.FixedSizeListArray.from_arrays(plain(values), kind.list_size, mask=nulls)
    if pa.types.is_map(kind):
        offsets = pa.array(np.asarray(array.offsets))
        keys, items = plain(array.keys), plain(array.items)
        return pa.MapArray.from_arrays(offsets, keys, items, mask=nulls)
    return plain_lists(array) if is_list(kind) else array


def plain_lists(array: pa.Array) -> pa.Array:
    """Lists of any flavour as ones that lie end to end, and hold nothing where they are null."""
    offsets = pa.array(np.concatenate([[0], np.cumsum(list_lengths(array))]), pa.int64())
    nulls = array.is_null() if array.null_count else None
    return pa.LargeListArray.from_arrays(offsets, plain(array.flatten()), mask=nulls)


def _has_views(kind: pa.DataType) -> bool:
    if pa.types.is_primitive(kind):
        return False
    if isinstance(kind, pa.BaseExtensionType):
        return _has_views(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return _has_views(kind.value_type)
    if isinstance(kind, pa.ListViewType | pa.LargeListViewType | pa.RunEndEncodedType):
        return True
    return kind in _PLAIN_TYPES or any(
        _has_views(kind.field(n).type) for n in range(kind.num_fields)
    )
