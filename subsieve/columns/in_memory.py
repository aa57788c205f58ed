"""Converts Python data to an Arrow table, and describes what the table's columns hold.

This module does for data in memory what the readers do for files. `as_table` accepts a matrix, a
data frame, a dict of columns or a list of rows. `describe` then classifies each column as numbers,
vectors, text and so on.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base import sparse as sp
from subsieve.base.arrow import (
    hash_bits,
    is_indicator,
    is_list,
    is_number,
    is_text,
    list_lengths,
    single_array,
    table_without_views,
)
from subsieve.columns.contents import contents_of_strings
from subsieve.columns.dates import holds_dates
from subsieve.columns.paths import as_json, fields_of, holds_json_lists
from subsieve.columns.schema import ColumnInfo
from subsieve.columns.token_lists import with_token_flags
from subsieve.errors import InputError

# A matrix without column names becomes a table with a single list column of this name.
MATRIX_COLUMN = "vector"
# How many list elements are inspected to guess whether lists are matrix rows. The value is a guess.
_SAMPLE_VALUES = 1 << 14
_ARROW_ERRORS = (pa.ArrowException, OverflowError, TypeError, ValueError)


def describe(table: pa.Table) -> list[ColumnInfo]:
    """Return a description of each column of the table: its name and what kind of values it has."""
    return [_describe(name, table[name]) for name in table.column_names]


def _describe(name: str, column: pa.ChunkedArray) -> ColumnInfo:
    """Classify one Arrow column by its type and, for lists and text, by its values."""
    kind, index = column.type, name in ("", "Unnamed: 0") or name.startswith("__index_level_")
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if pa.types.is_map(kind):
        return ColumnInfo(name, "sparse" if pa.types.is_integer(kind.key_type) else "other")
    if pa.types.is_struct(kind) and {"indices", "values"} <= {field.name for field in kind}:
        return ColumnInfo(name, "sparse")
    if is_list(kind) and is_number(kind.value_type):
        parts = [list_lengths(single_array(chunk)) for chunk in column.chunks]
        lengths, counts = np.unique(np.concatenate([[0], *parts]), return_counts=True)
        width = int(lengths[(counts * (lengths > 0)).argmax()])
        head = single_array(column[: max(1, _SAMPLE_VALUES // max(width, 1))])
        described = ColumnInfo(name, "vector", width, indicator=is_indicator(head))
        floats = pa.types.is_floating(kind.value_type)
        return with_token_flags(described, single_array(column[:1000]), floats)
    if is_list(kind) or holds_json_lists(column):
        return ColumnInfo(name, "list")
    if fields := tuple(_describe(n, pa.chunked_array([v])) for n, v in fields_of(name, column)):
        return ColumnInfo(name, "other", fields=fields)
    if is_number(kind):
        return ColumnInfo(name, "number", None, index)
    head = single_array(column[:100])
    if is_text(kind):
        text = ColumnInfo(name, "text", None, index, bits=hash_bits(head), dates=holds_dates(head))
        return replace(text, contents=contents_of_strings(single_array(column[:1000])))
    return ColumnInfo(name, "other", None, index, dates=holds_dates(head))


def is_matrix(data: Any) -> bool:
    """Return whether `data` is rows without column names, such as an array or a list of lists.

    A list of strings counts too. A list of dicts, named tuples or sets does not.
    """
    if isinstance(data, list | tuple):
        return not (data and (_is_record(data[0]) or isinstance(data[0], Set)))
    return bool(sp.issparse(data) or isinstance(data, np.ndarray))


def as_table(data: Any) -> pa.Table:
    """Convert a matrix, a data frame, a dict of columns or a list of rows to an Arrow table.

    An Arrow table is accepted too. In the result, view types are replaced by ordinary Arrow types.
    """
    return table_without_views(_as_table(data))


def is_polars(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def _as_table(data: Any) -> pa.Table:
    if isinstance(data, pa.Table):
        return data
    if is_matrix(data):
        return pa.table({MATRIX_COLUMN: _vectors(data)})
    if isinstance(data, list | tuple) and isinstance(data[0], Set):
        return pa.table({"items": _item_lists(data)})
    if isinstance(data, list | tuple):
        records = [as_record(row) for row in data]
        names = {name: None for record in records for name in record}
        data = {name: [record.get(name) for record in records] for name in names}
    if isinstance(data, Mapping) or hasattr(data, "iloc"):
        if np.ndim(data) == 1:
            data = data.to_frame()
        return pa.table({str(name): _column(data[name]) for name in data})
    if hasattr(data, "__arrow_c_stream__"):
        try:
            return pa.table(data.to_frame() if is_polars(data) and len(data.shape) == 1 else data)
        except pa.ArrowException as error:
            raise InputError(f"cannot read this {type(data).__name__}: {error}") from None
    raise InputError(
        f"cannot read a {type(data).__name__}: give an array, a sparse matrix, an Arrow table, "
        "a data frame, a dict of columns or a list of dicts"
    )


def as_record(row: Any) -> Mapping[str, Any]:
    """Return one row, given as a dict, a NamedTuple or a Beam Row, as a mapping by column name."""
    if not _is_record(row):
        raise InputError(f"a row must be a dict, a Row or a NamedTuple, not {type(row).__name__}")
    record: Mapping[str, Any] = row if isinstance(row, Mapping) else row._asdict()
    return record


def _is_record(row: Any) -> bool:
    return isinstance(row, Mapping) or hasattr(row, "_asdict")


def _item_lists(rows: Sequence[Any]) -> pa.Array:
    """Convert a set of items per row to an Arrow array of sorted lists of strings.

    The number 12 becomes "12". Those two are the same item everywhere in subsieve.
    """
    for number, row in enumerate(rows):
        if not isinstance(row, Set | list | tuple):
            raise InputError(f"row {number}: is a {type(row).__name__}, but row 0 is a set")
    return pa.array([sorted(map(str, row)) for row in rows], pa.list_(pa.string()))


def _column(values: Any) -> Any:
    """Convert one column of a dict or a data frame to an Arrow array. A matrix gives vectors."""
    if sp.issparse(values) or (isinstance(values, np.ndarray) and values.ndim > 1):
        return _vectors(values)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, list) and values and all(map(sp.issparse, values)):
        return _vectors(sp.vstack([row.reshape(1, -1) for row in values]))
    try:
        return pa.array(values)
    except _ARROW_ERRORS:
        return _mixed_column(list(values))


def _mixed_column(values: Sequence[Any]) -> pa.Array:
    """Convert Python values of mixed types to an Arrow array of the type that most of them have.

    If most are numbers, the others become NaN, and are later reported as bad rows. Mostly lists of
    numbers give vectors. Any other mix gives a JSON column if it has dicts or lists, or else text.
    """
    # NaN, which pandas uses for a gap in any column, fails this test and so is not a number.
    numeric = [isinstance(v, int | float | np.number) and -(2**63) < v < 2**63 for v in values]
    if 2 * sum(numeric) > len(values):
        return pa.array(
            [float(v) if fits else np.nan for v, fits in zip(values, numeric, strict=True)]
        )
    nested: list[Any] = [v for v in values if isinstance(v, Mapping | list | tuple | np.ndarray)]
    vectors = [v for v in nested if _is_vector(v)]
    others = len(nested) - len(vectors)  # such as objects or chats
    if 2 * len(nested) > len(values) and sum(np.size(v) > 0 for v in vectors) >= others:
        return pa.array(map(_floats_or_nan, values), pa.list_(pa.float64()))
    if others:
        return as_json(values)
    return pa.array([None if value is None else str(value) for value in values])


def _is_vector(value: Any) -> bool:
    """Return whether a cell can be converted to an array of floats."""
    try:
        np.asarray(value, np.float64)
    except _ARROW_ERRORS:
        return False
    return True


def _floats_or_nan(value: Any) -> Any:
    """Convert one cell to a flat array of floats, or to NaNs if it is not numeric. None is kept."""
    if value is None:
        return None
    try:
        return np.asarray(value, np.float64).ravel()
    except _ARROW_ERRORS:
        return np.full(len(value) if isinstance(value, list | tuple) else 1, np.nan)


def _vectors(matrix: Any) -> pa.Array:
    """Convert a matrix, or a list of rows, to an Arrow array with one vector per row.

    A dense row becomes a list, and a sparse row a struct of `size`, `indices` and `values`.
    """
    if sp.issparse(matrix):
        csr = sp.csr_array(matrix)
        offsets = pa.array(csr.indptr, pa.int64())
        lists = [pa.LargeListArray.from_arrays(offsets, part) for part in (csr.indices, csr.data)]
        sizes = pa.array(np.full(csr.shape[0], csr.shape[1]))
        return pa.StructArray.from_arrays([sizes, *lists], ["size", "indices", "values"])
    if not isinstance(matrix, np.ndarray) or matrix.dtype == object:
        return pa.array(map(_floats_or_nan, matrix), pa.list_(pa.float64()))
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or not matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"a matrix must hold a row of numbers for each row, not {matrix.dtype} {matrix.shape}"
        )
    flat = np.asarray(matrix, matrix.dtype.newbyteorder("=")).ravel()
    return pa.FixedSizeListArray.from_arrays(flat, matrix.shape[1])
