"""Decides each column's kind: number, vector, sparse, list, text or other.

The readers call this module to build the `ColumnInfo` from which features are chosen. A typed
column is judged mostly by its Arrow type, and a text column by a sample of its cells.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrow import hash_bits, is_indicator, is_list, is_number, is_text, is_unspaced
from subsieve.columns.contents import contents_of, contents_of_strings
from subsieve.columns.dates import holds_dates
from subsieve.columns.number_syntax import NUMBER_LIKE, trim_cells
from subsieve.columns.paths import fields_of, holds_json_lists
from subsieve.columns.schema import ColumnInfo, Contents
from subsieve.columns.token_lists import with_token_flags
from subsieve.readers.core.cells import BITS, VECTOR_LIKE, matches, parse_vectors

# float64 holds every integer up to this one exactly.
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
    """Describe a column of a format that stores types, such as Parquet, from a sample of it.

    Strings may be recognized as vectors, but are never taken for numbers. `index` says whether the
    column is a data frame's index.
    """
    if holds_json_lists(sample):
        column = describe_text(name, unwrapped(sample).cast(pa.large_string()), index=index)
        return column if column.kind == "vector" else ColumnInfo(name, "list", None, index)
    fields, sample = describe_fields(name, sample), unwrapped(sample)
    dtype = sample.type
    if is_text(dtype):
        column = describe_text(name, sample.cast(pa.large_string()), index=index)
        if column.kind == "vector":
            return column
        return replace(column, kind="text", fields=fields, contents=contents_of(column))
    if is_list(dtype) and is_number(dtype.value_type):
        width = getattr(dtype, "list_size", None) or _common_length(sample)
        column = ColumnInfo(name, "vector", width, index, is_indicator(sample))
        return with_token_flags(column, sample, pa.types.is_floating(dtype.value_type))
    if is_number(dtype):
        return ColumnInfo(name, "number", None, index)
    kind = "sparse" if _is_sparse(dtype) else "list" if is_list(dtype) else "other"
    fields = fields if kind == "other" else ()
    return ColumnInfo(name, kind, None, index, fields=fields, dates=holds_dates(sample))


def describe_fields(name: str, sample: pa.Array) -> tuple[ColumnInfo, ...]:
    """Describe each field in a column of structs or JSON objects. Other columns have no fields."""
    fields = fields_of(name, sample)
    return tuple(describe_typed(path, values, index=False) for path, values in fields)


def describe_text(name: str, sample: pa.Array, *, index: bool) -> ColumnInfo:
    """Decide whether a column of strings holds numbers, vectors or plain text, and describe it.

    It holds numbers or vectors if at least half of the non-missing cells in `sample` parse as such.
    `index` says whether the column is the index of a pandas data frame.
    """
    cells = trim_cells(sample, strict=True).drop_null()
    if not len(cells):
        return ColumnInfo(name, "other", None, index)
    numbers = _numbers_among(cells)
    if 2 * len(numbers) >= len(cells):
        if width := _bits_per_cell(cells):
            return ColumnInfo(name, "vector", width, index, indicator=True)
        if _are_codes(numbers):
            return ColumnInfo(
                name, "text", None, index, bits=hash_bits(cells), contents=Contents.NUMBERS
            )
        return ColumnInfo(name, "number", None, index)
    candidates = cells.filter(matches(cells, VECTOR_LIKE))
    if 2 * len(candidates) >= len(cells):
        vectors, faults = parse_vectors(candidates)
        # Vectors that were all saved cut short are still vectors: reading them says what is wrong.
        cut_short = pc.any(pc.match_substring(candidates, "...")).as_py()
        if cut_short or 2 * (len(candidates) - len(faults)) >= len(cells):
            width = _common_length(vectors)
            column = ColumnInfo(name, "vector", width, index, is_indicator(vectors))
            floats = pc.any(pc.match_substring(candidates, ".")).as_py()
            return with_token_flags(column, vectors, floats)
    column = ColumnInfo(name, "text", None, index, unspaced=is_unspaced(cells))
    contents = contents_of_strings(cells)
    return replace(column, bits=hash_bits(cells), dates=holds_dates(cells), contents=contents)


def _bits_per_cell(cells: pa.Array) -> int | None:
    """Return the number of bits in a cell, if the column holds bit strings, and otherwise None.

    At least three quarters of the cells must be bit strings of the same length.
    """
    middle = cells[len(cells) // 2].as_py()  # two cells rule out most numeric columns cheaply
    if not any(re.fullmatch(BITS, cell) for cell in (cells[0].as_py(), middle)):
        return None
    lengths = pc.binary_length(cells.filter(matches(cells, BITS)))
    usual = pc.mode(lengths)[0].as_py()
    return usual["mode"] if 4 * usual["count"] >= 3 * len(cells) else None


def _numbers_among(cells: pa.Array) -> pa.Array:
    """Return the text cells that look like numbers."""
    try:
        cells.cast(pa.float64())  # far cheaper than the pattern, which matters in a wide table
    except pa.ArrowInvalid:
        return cells.filter(matches(cells, NUMBER_LIKE))
    return cells


def _are_codes(numbers: pa.Array) -> bool:
    """Return whether numeric text cells are really codes, such as postal codes or long ids.

    They are codes if all are integers, and some have a leading zero or are too large for float64 to
    hold exactly.
    """
    odd = numbers.filter(matches(numbers, r"0\d+|[+-]?\d{16,}")).to_pylist()
    if not odd or not pc.all(matches(numbers, r"[+-]?\d+")).as_py():
        return False
    return any(
        cell[0] == "0" or len(cell) > 17 or abs(int(cell)) > LARGEST_EXACT_INTEGER for cell in odd
    )


def _is_sparse(dtype: pa.DataType) -> bool:
    """Return whether an Arrow type holds sparse vectors.

    That is a map from integers to numbers, or a struct with the lists `indices` and `values`.
    """
    if pa.types.is_map(dtype):
        return pa.types.is_integer(dtype.key_type) and is_number(dtype.item_type)
    if not pa.types.is_struct(dtype):
        return False
    return {"indices", "values"} <= {field.name for field in dtype if is_list(field.type)}


def _common_length(vectors: pa.Array) -> int | None:
    """Return the most common length of the non-empty lists, or None if there are none."""
    lengths = pc.list_value_length(vectors).drop_null().to_numpy()
    values, counts = np.unique(lengths[lengths > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else None
