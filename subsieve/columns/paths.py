"""Reads nested fields by a dotted path, so that they can be used like ordinary columns.

For example, the path "meta.lang" is the field "lang" of the struct or JSON object in the column
"meta". Names may themselves contain dots, so the longest name that fits is tried first.
"""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrow import is_list

# A function that builds an Arrow array from values found in JSON, or None for the default.
ArrayBuilder = Callable[[Sequence[Any]], pa.Array] | None

# The keys of JSON objects are collected from this many rows at the start of a column.
_SAMPLE_ROWS = 1000
# The most nested fields that are listed for one column. Objects with more keys are lookup tables
# rather than records. The value is a guess.
MAX_FIELDS = 1000


def split(path: str, names: Collection[str]) -> tuple[str, str] | None:
    """Split a dotted path into (the longest prefix that is one of `names`, the rest of the path).

    For example, "meta.lang" with the names {"meta"} gives ("meta", "lang"). The result is None if
    no prefix is among the names.
    """
    root = path
    while "." in root:
        root = root.rpartition(".")[0]
        if root in names:
            return root, path[len(root) + 1 :]
    return None


def fields_of(name: str, sample: Any) -> Iterator[tuple[str, pa.Array]]:
    """Yield (dotted path, values) for each field of a column of structs or JSON objects.

    `name` is the column's name and `sample` is its cells, of which only the first 1,000 are used. A
    column of any other type yields nothing.
    """
    sample = sample[:_SAMPLE_ROWS]
    if pa.types.is_struct(sample.type):
        keys = [field.name for field in sample.type]
    else:
        cells = python_cells(sample) if sample.type == pa.json_() else []
        keys = [key for cell in cells if isinstance(cell, dict) for key in cell]
    for key in list(dict.fromkeys(keys))[:MAX_FIELDS]:
        values = values_at(sample, key)
        chunked = isinstance(values, pa.ChunkedArray)
        yield f"{name}.{key}", values.combine_chunks() if chunked else values


def values_at(column: Any, path: str, typed: ArrayBuilder = None) -> Any:
    """Return the values at a dotted path inside an Arrow column of structs or JSON objects.

    A cell that lacks the path gives null. `typed` is an optional function that converts the list of
    values found in JSON to an Arrow array. By default, the array's type is inferred.
    """
    if column.type == pa.json_():
        return (typed or _to_arrow)([_value_at(cell, path) for cell in python_cells(column)])
    if not pa.types.is_struct(column.type):
        return pa.nulls(len(column))
    fields = dict(zip(column.type.names, column.flatten(), strict=True))
    if path in fields:
        return fields[path]
    found = split(path, fields)
    return values_at(fields[found[0]], found[1], typed) if found else pa.nulls(len(column))


def with_paths(table: pa.Table, names: Iterable[str]) -> pa.Table:
    """Return the table with a new column for each of `names` that is a path to a nested field.

    A name such as "meta.lang" is skipped if the table already has a column of exactly that name.
    """
    existing = set(table.column_names)
    for name in dict.fromkeys(names):
        if name not in existing and (found := split(name, existing)):
            table = table.append_column(name, values_at(table[found[0]], found[1]))
    return table


def python_cells(column: Any) -> list[Any]:
    """Return the cells of an Arrow column as Python values.

    At any depth, a value of Arrow's JSON type is decoded, and a map becomes a dict.
    """
    cells: list[Any] = column.to_pylist()
    decode = _decoder(column.type)
    return cells if decode is None else [None if cell is None else decode(cell) for cell in cells]


def _decoder(kind: pa.DataType) -> Callable[[Any], Any] | None:
    """Return a function that decodes the JSON and the maps in a value of the Arrow type `kind`.

    The result is None if the type has neither.
    """

    def decoded(value: Any, decode: Callable[[Any], Any] | None) -> Any:
        return value if value is None or decode is None else decode(value)

    if isinstance(kind, pa.JsonType):
        return _from_json
    if pa.types.is_map(kind):
        of_items = _decoder(kind.item_type)
        return lambda pairs: {str(key): decoded(item, of_items) for key, item in pairs}
    if is_list(kind) and (of_items := _decoder(kind.value_type)):
        return lambda items: [decoded(item, of_items) for item in items]
    if pa.types.is_struct(kind):
        of_fields = {field.name: _decoder(field.type) for field in kind}
        if any(of_fields.values()):
            return lambda row: {key: decoded(item, of_fields[key]) for key, item in row.items()}
    return None


def _from_json(text: str) -> Any:
    """Decode JSON text. Arrow's JSON type may hold any text, so invalid JSON is kept as it is."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def holds_json_lists(column: Any) -> bool:
    """Return whether a column has Arrow's JSON type, and most of its first cells are lists."""
    if not isinstance(column.type, pa.JsonType):
        return False
    cells = [cell for cell in column[:_SAMPLE_ROWS].to_pylist() if cell is not None]
    return 2 * sum(cell.lstrip().startswith("[") for cell in cells) > len(cells)


def _value_at(cell: Any, path: str) -> Any:
    """Return the value at a dotted path inside nested dicts, or None if the path is absent."""
    if not isinstance(cell, Mapping):
        return None
    if path in cell:
        return cell[path]
    found = split(path, cell)
    return _value_at(cell[found[0]], found[1]) if found else None


def _to_arrow(values: Sequence[Any]) -> pa.Array:
    """Convert Python values to an Arrow array, or to JSON text if they have no common type."""
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return as_json(values)


def as_json(values: Sequence[Any]) -> pa.Array:
    """Encode Python values as an Arrow array of the JSON type, which can hold values of any mix."""
    texts = [None if value is None else json.dumps(value, default=_plain) for value in values]
    return pa.array(texts, pa.string()).cast(pa.json_())


def _plain(value: Any) -> Any:
    """Return a stand-in for a Python value that JSON has no type for."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)
