"""Tells what kind of values a column holds, from its type or from a sample of its text."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrow import hash_bits, is_indicator, is_list, is_number, is_text, is_unspaced
from subsieve.columns.number_syntax import NUMBER_LIKE, trim_cells
from subsieve.columns.paths import fields_of
from subsieve.columns.schema import ColumnInfo
from subsieve.readers.core.cells import BITS, VECTOR_LIKE, matches, parse_vectors

LARGEST_EXACT_INTEGER = 1 << 53


def unwrapped(values: Any) -> Any:
    """Return an array or chunked array without its dictionary encoding or extension type."""
    if pa.types.is_dictionary(values.type):
        return values.cast(values.type.value_type)
    if not isinstance(values.type, pa.BaseExtensionType):
        return values
    if isinstance(values, pa.Array):
        return values.storage
    return pa.chunked_array([part.storage for part in values.chunks], values.type.storage_type)


def describe_typed(name: str, sample: pa.Array, *, index: bool) -> ColumnInfo:
    """Describe a column of a format that has types. Its strings are never taken for numbers."""
    fields, sample = describe_fields(name, sample), unwrapped(sample)
    dtype = sample.type
    if is_text(dtype):
        column = describe_text(name, sample.cast(pa.large_string()), index=index)
        return column if column.kind == "vector" else replace(column, kind="text", fields=fields)
    if is_list(dtype) and is_number(dtype.value_type):
        width = getattr(dtype, "list_size", None) or _common_length(sample)
        return ColumnInfo(name, "vector", width, index, is_indicator(sample))
    if is_number(dtype):
        return ColumnInfo(name, "number", None, index)
    kind = "sparse" if _is_sparse(dtype) else "list" if is_list(dtype) else "other"
    return ColumnInfo(name, kind, None, index, fields=fields if kind == "other" else ())


def describe_fields(name: str, sample: pa.Array) -> tuple[ColumnInfo, ...]:
    """Describe what is inside a column of structs or JSON objects."""
    try:
        fields = list(fields_of(name, sample))
    except (ValueError, RecursionError):  # a column of Arrow's JSON type may hold any text
        return ()
    return tuple(describe_typed(path, values, index=False) for path, values in fields)


def describe_text(name: str, sample: pa.Array, *, index: bool) -> ColumnInfo:
    """Describe a column of text by what at least half of its filled cells hold."""
    cells = trim_cells(sample, strict=True).drop_null()
    if not len(cells):
        return ColumnInfo(name, "other", None, index)
    numbers = _numbers_among(cells)
    if 2 * len(numbers) >= len(cells):
        if width := _bits_a_cell(cells):
            return ColumnInfo(name, "vector", width, index, indicator=True)
        if _are_codes(numbers):
            return ColumnInfo(name, "text", None, index, bits=hash_bits(cells))
        return ColumnInfo(name, "number", None, index)
    candidates = cells.filter(matches(cells, VECTOR_LIKE))
    if 2 * len(candidates) >= len(cells):
        vectors, faults = parse_vectors(candidates)
        # Vectors that were all saved cut short are still vectors: reading them says what is wrong.
        cut_short = pc.any(pc.match_substring(candidates, "...")).as_py()
        if cut_short or 2 * (len(candidates) - len(faults)) >= len(cells):
            return ColumnInfo(name, "vector", _common_length(vectors), index, is_indicator(vectors))
    return ColumnInfo(name, "text", None, index, unspaced=is_unspaced(cells), bits=hash_bits(cells))


def _bits_a_cell(cells: pa.Array) -> int | None:
    """Return the length of the cells, if nearly all are strings of equally many bits."""
    middle = cells[len(cells) // 2].as_py()  # most columns of numbers need no more than this look
    if not any(re.fullmatch(BITS, cell) for cell in (cells[0].as_py(), middle)):
        return None
    lengths = pc.binary_length(cells.filter(matches(cells, BITS)))
    usual = pc.mode(lengths)[0].as_py()
    return usual["mode"] if 4 * usual["count"] >= 3 * len(cells) else None


def _numbers_among(cells: pa.Array) -> pa.Array:
    try:
        cells.cast(pa.float64())  # far cheaper than the pattern, which counts in a wide table
    except pa.ArrowInvalid:
        return cells.filter(matches(cells, NUMBER_LIKE))
    return cells


def _are_codes(numbers: pa.Array) -> bool:
    """Return whether these are whole numbers, some of which float64 would not give back."""
    odd = numbers.filter(matches(numbers, r"0\d+|[+-]?\d{16,}")).to_pylist()
    if not odd or not pc.all(matches(numbers, r"[+-]?\d+")).as_py():
        return False
    return any(
        cell[0] == "0" or len(cell) > 17 or abs(int(cell)) > LARGEST_EXACT_INTEGER for cell in odd
    )


def _is_sparse(dtype: pa.DataType) -> bool:
    if pa.types.is_map(dtype):
        return pa.types.is_integer(dtype.key_type) and is_number(dtype.item_type)
    if not pa.types.is_struct(dtype):
        return False
    return {"indices", "values"} <= {field.name for field in dtype if is_list(field.type)}


def _common_length(vectors: pa.Array) -> int | None:
    lengths = pc.list_value_length(vectors).drop_null().to_numpy()
    values, counts = np.unique(lengths[lengths > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else None
