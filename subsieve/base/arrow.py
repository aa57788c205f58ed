"""Helpers for Apache Arrow's types and arrays, used by the readers and by `subsieve.columns`.

Arrow can store the same values in many layouts: chunked, dictionary-encoded, as views, and so on.
The functions here test types regardless of layout, convert arrays to the simple layouts, and guess
from a column's first cells what the column holds.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array

_LISTS = (
    pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType | pa.LargeListViewType
)
# The ordinary type that replaces each view type.
_PLAIN_TYPES = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
# The most rows, and the most list elements, that are inspected to guess what a column holds. They
# keep the inspection quick, and the values are guesses.
_SAMPLE_ROWS, _SAMPLE_VALUES = 1000, 1 << 16
# Matches one character of a script that puts no spaces between words.
_UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ー]"


def is_number(kind: pa.DataType) -> bool:
    """Return whether an Arrow type is an integer, float, decimal or boolean type."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(test(kind) for test in tests)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_list(kind: pa.DataType) -> bool:
    """Return whether an Arrow type is any of the list types.

    A map does not count, although Arrow stores it as a list.
    """
    return isinstance(kind, _LISTS) and not pa.types.is_map(kind)


def single_array(column: Any) -> pa.Array:
    """Return an Arrow column as one array, with its chunks joined.

    A dictionary-encoded column is decoded, and an extension type is replaced by its storage type.
    """
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def list_lengths(array: pa.Array) -> Array:
    """Return the length of each list in an Arrow array of lists, with 0 for a null."""
    return np.asarray(pc.list_value_length(array).fill_null(0), np.int64)


def text_bytes(array: pa.Array) -> tuple[Array, Array]:
    """Return the contents of an Arrow text or binary array as numpy arrays (offsets, bytes).

    Cell i is bytes[offsets[i]:offsets[i + 1]], and offsets[0] is 0. A null cell is read as empty.
    """
    array = array.cast(pa.large_binary()).fill_null(b"")
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return bounds - bounds[0], np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]


def is_indicator(lists: pa.Array) -> bool:
    """Guess whether a column of numeric lists holds matrix rows, rather than lists of item ids.

    For example, [0, 1, 0, 1] is a matrix row that marks the items 1 and 3, while [17, 4, 256] lists
    three items. Only the first cells are inspected. They are matrix rows if most have the same
    length, and they hold only 0 and 1, or any fraction, or mostly zeros that are not just padding
    at the end.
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


def is_blank(texts: Any) -> Array:
    """Return a mask of the cells in a text column that are empty or hold only white space."""
    return np.asarray(pc.equal(pc.utf8_trim_whitespace(texts), ""))


def is_unspaced(text: pa.Array) -> bool:
    """Guess whether a text column is in a script without spaces between words, such as Chinese.

    The answer is yes if most of the first cells have four such characters in a row.
    """
    cells = text[:_SAMPLE_ROWS].drop_null().cast(pa.large_string())
    return 2 * (pc.sum(pc.match_substring_regex(cells, _UNSPACED + "{4}")).as_py() or 0) > len(
        cells
    )


def bare_digits(text: pa.Array) -> pa.Array:
    """Normalize hashes that are written as text: lower case, no outer spaces, and no "0x"."""
    return pc.replace_substring_regex(pc.ascii_lower(pc.ascii_trim_whitespace(text)), "^0x", "")


def hash_bits(text: pa.Array) -> int:
    """Return the length in bits of the hashes in a text column, or 0 if it holds no hashes.

    The column holds hashes if most of its first cells are hexadecimal or binary strings of one
    length, with at least 8 digits.
    """
    cells = text[:_SAMPLE_ROWS].drop_null().cast(pa.large_string())
    if not any(re.fullmatch(r"\s*(0x)?[0-9a-fA-F]{8,}\s*", c) for c in cells[:3].to_pylist()):
        return 0
    cells = bare_digits(cells)
    hashes = cells.filter(pc.match_substring_regex(cells, "^[0-9a-f]{8,}$"))
    usual = pc.mode(pc.binary_length(hashes))[0].as_py()
    binary = 2 * pc.sum(pc.match_substring_regex(hashes, "^[01]+$")).as_py() > len(hashes)
    return int(usual["mode"]) * (1 if binary else 4) if 2 * usual["count"] > len(cells) else 0


def table_without_views(table: pa.Table) -> pa.Table:
    """Return the table with Arrow's view types and run-end encoding replaced by ordinary types.

    Arrow cannot take rows from columns in those layouts. The values do not change.
    """
    for position, kind in enumerate(table.schema.types):
        if _has_views(kind):
            chunks = table.column(position).chunks or [pa.nulls(0, kind)]
            column = pa.chunked_array(map(plain, chunks))
            table = table.set_column(position, table.field(position).with_type(column.type), column)
    return table


def plain(array: pa.Array) -> pa.Array:
    """Return the array with Arrow's view types and run-end encoding replaced by ordinary types.

    Arrow cannot take rows from arrays in those layouts. Nested arrays are converted at every depth,
    and the values do not change.
    """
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
    """Convert an Arrow array of any list type to a `LargeListArray` with the simplest layout.

    In the result the lists are stored one after another, and a null list takes up no elements.
    """
    offsets = pa.array(np.concatenate([[0], np.cumsum(list_lengths(array))]), pa.int64())
    nulls = array.is_null() if array.null_count else None
    return pa.LargeListArray.from_arrays(offsets, plain(array.flatten()), mask=nulls)


def _has_views(kind: pa.DataType) -> bool:
    """Return whether an Arrow type uses a view type or run-end encoding, at any depth."""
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
