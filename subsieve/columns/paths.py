"""Columns inside columns: `meta.lang` is the field `lang` of the struct or JSON object `meta`."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

Typed = Callable[[Sequence[Any]], pa.Array] | None  # makes an array of values found in JSON

_SAMPLE_ROWS = 1000
MOST_FIELDS = 1000  # of one column; objects with more keys are maps, and not records


def split(path: str, names: Collection[str]) -> tuple[str, str] | None:
    """The longest of `names` that the path leads into, and the rest of the path."""
    root = path
    while "." in root:
        root = root.rpartition(".")[0]
        if root in names:
            return root, path[len(root) + 1 :]
    return None


def fields_of(name: str, sample: Any) -> Iterator[tuple[str, pa.Array]]:
    """The path and the values of each field that the first cells of a column have."""
    sample = sample[:_SAMPLE_ROWS]
    if pa.types.is_struct(sample.type):
        keys = [field.name for field in sample.type]
    else:
        cells = python_cells(sample) if sample.type == pa.json_() else []
        keys = [key for cell in cells if isinstance(cell, dict) for key in cell]
    for key in list(dict.fromkeys(keys))[:MOST_FIELDS]:
        values = at(sample, key)
        chunked = isinstance(values, pa.ChunkedArray)
        yield f"{name}.{key}", values.combine_chunks() if chunked else values


def at(column: Any, path: str, typed: Typed = None) -> Any:
    """The values at a path, with a gap for each cell that lacks it."""
    if column.type == pa.json_():
        return (typed or _typed)([_inside(cell, path) for cell in python_cells(column)])
    if not pa.types.is_struct(column.type):
        return pa.nulls(len(column))
    fields = dict(zip(column.type.names, column.flatten(), strict=True))
    if path in fields:
        return fields[path]
    found = split(path, fields)
    return at(fields[found[0]], found[1], typed) if found else pa.nulls(len(column))


def with_paths(table: pa.Table, names: Iterable[str]) -> pa.Table:
    """The table with a further column for each of the names that is a path into it."""
    own = set(table.column_names)
    for name in dict.fromkeys(names):
        if name not in own and (found := split(name, own)):
            table = table.append_column(name, at(table[found[0]], found[1]))
    return table


def python_cells(column: Any) -> list[Any]:
    """As `to_pylist`, with JSON text decoded."""
    cells: list[Any] = column.to_pylist()
    if column.type != pa.json_():
        return cells
    return [None if cell is None else json.loads(cell) for cell in cells]


def _inside(cell: Any, path: str) -> Any:
    if not isinstance(cell, Mapping):
        return None
    if path in cell:
        return cell[path]
    found = split(path, cell)
    return _inside(cell[found[0]], found[1]) if found else None


def _typed(values: Sequence[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return as_json(values)


def as_json(values: Sequence[Any]) -> pa.Array:
    """Values that have no common type, as an array of Arrow's JSON type."""
    texts = [None if value is None else json.dumps(value, default=str) for value in values]
    return pa.array(texts, pa.string()).cast(pa.json_())
