"""Concatenates Arrow tables whose schemas may differ, without changing any value.

Rows from different files, or from different parts of a JSON file, may have different columns and
types. The readers and the output join them with `concat_rows`.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from subsieve.base.arrow import is_list, is_text
from subsieve.readers.core.json_values import json_text
from subsieve.readers.core.kinds import unwrapped

# What Arrow raises when values do not fit a type.
_NO_FIT = (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError)


def concat_rows(tables: Iterable[pa.Table]) -> pa.Table:
    """Return one table with the rows of all `tables`, and with columns in order of appearance.

    Numeric types are widened, and Arrow's list types are unified. A column that a table lacks is
    null in that table's rows. A column that no single type can hold, such as one of numbers and
    words, gets Arrow's JSON type.
    """
    all_tables = list(tables)
    filled = [table for table in all_tables if table.num_rows] or all_tables
    if not filled:
        return pa.table({})
    if all(table.schema == filled[0].schema for table in all_tables):
        return pa.concat_tables(filled).combine_chunks()
    columns = [dict(zip(table.column_names, table.columns, strict=True)) for table in filled]
    names = dict.fromkeys(name for table in all_tables for name in table.column_names)
    joined = {
        name: _concat(
            [
                by_name[name] if name in by_name else pa.chunked_array([pa.nulls(table.num_rows)])
                for table, by_name in zip(filled, columns, strict=True)
            ]
        )
        for name in names
    }
    return pa.table(joined).combine_chunks()


def _concat(parts: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    """Join the parts of one column, under a type that holds all their values or else as JSON."""
    types = list(dict.fromkeys(part.type for part in parts if part.null_count < len(part)))
    if len(types) < 2:
        known = types or [part.type for part in parts if part.type != pa.null()]
        return _cast_all(parts, known[0] if known else pa.null())
    if pa.json_() not in types:
        plain = [unwrapped(part) for part in parts]
        for dtype in _wider_types([part.type for part in plain if part.null_count < len(part)]):
            try:
                return _cast_all(plain, dtype)
            except _NO_FIT:
                continue
    return pa.chunked_array([json_text(_python_values(part)) for part in parts])


def _cast_all(parts: Sequence[pa.ChunkedArray], dtype: pa.DataType) -> pa.ChunkedArray:
    """Cast the parts of a column to `dtype`, and join them.

    Arrow's checks are on, so an integer that `dtype` cannot hold exactly raises an error.
    """
    chunks: list[pa.Array] = []
    for part in parts:
        empty = part.null_count == len(part)
        chunks += [pa.nulls(len(part), dtype)] if empty else part.cast(dtype).chunks
    return pa.chunked_array(chunks, dtype)


def _wider_types(types: Sequence[pa.DataType]) -> Iterator[pa.DataType]:
    """Yield common types to which columns of all `types` might be cast, in the order to try them.

    A cast can still fail, such as that of a negative integer to uint64.
    """
    types = [dtype for dtype in types if dtype != pa.null()] or [pa.null()]
    floats = [pa.types.is_floating(dtype) for dtype in types]
    if all(map(is_list, types)):
        yield from map(pa.list_, _wider_types([dtype.value_type for dtype in types]))
    elif all(map(is_text, types)):
        yield pa.string() if set(types) == {pa.string()} else pa.large_string()
    elif any(floats) and not all(floats):
        if all(pa.types.is_floating(dtype) or pa.types.is_integer(dtype) for dtype in types):
            yield pa.float64()
    else:
        try:
            schemas = [pa.schema({"value": dtype}) for dtype in types]
            yield pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except _NO_FIT:
            pass
        if all(pa.types.is_integer(dtype) or pa.types.is_decimal(dtype) for dtype in types):
            yield pa.uint64()
            yield pa.decimal128(38, max(getattr(dtype, "scale", 0) for dtype in types))


def _python_values(part: pa.ChunkedArray) -> list[Any]:
    """Return a column as a list of Python values. A column of JSON text is parsed."""
    values: list[Any] = part.to_pylist()
    if part.type != pa.json_():
        return values
    return [None if text is None else json.loads(text) for text in values]
