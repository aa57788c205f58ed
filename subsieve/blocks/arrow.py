"""Telling Arrow's types apart, and getting at what is inside its arrays."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.blocks.arrays import Array

_LISTS = (
    pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType | pa.LargeListViewType
)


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
