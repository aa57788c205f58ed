"""Reads the columns that `--cover` names.

A cell is read either as a number, of which only the least and the greatest must be covered, or as
values, each of which must be covered. A date or an amount of money counts as a number, and a list
has a value for each of its items. A cell with neither a number nor a value is missing.

`CoveredCells` stores all this in one Arrow table, and `covered_columns` unpacks that table. Batches
of Python objects may disagree on what a column holds, for example if one has only None. Their
tables can still be concatenated.
"""

import enum
import fnmatch
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_list, is_number, is_text, list_lengths, single_array
from subsieve.columns.base import ColumnError, Field, RowFaults, in_settled_order
from subsieve.columns.cells import read_cells
from subsieve.columns.constraint_columns import labels_in
from subsieve.columns.number_syntax import BOOLEANS
from subsieve.columns.paths import python_cells
from subsieve.columns.schema import ColumnInfo, Schema, folded
from subsieve.columns.several_columns import ColumnNames, entries_of, find_columns
from subsieve.errors import InputError

COVERED = "limit.cover"  # the column of `Rows` that holds the table, until the rows are encoded
# A cell of text counts as a number only if it has one of these signs. Text with any other unit,
# such as "12A" or "3 years", is more often a code or a category.
_AMOUNT_SIGNS = "[$€£¥₹%]"


class CellKind(enum.IntEnum):
    """What a covered column holds. If batches disagree, the highest of their kinds applies."""

    ABSENT = 0  # this batch of rows lacks the column
    TEXT = 1  # values, except for any amounts such as "$9.50"
    VALUES = 2
    LISTS = 3
    NUMBERS = 4
    DATES = 5


class CoveredColumn(NamedTuple):
    """The cells of one covered column.

    Attributes:
        name: The column's name.
        kind: What the column holds.
        numbers: Each row's number, or its date in seconds since 1970, or else NaN.
        values: An Arrow array with a list of each row's values, as text.
    """

    name: str
    kind: CellKind
    numbers: Array
    values: pa.Array


@dataclass(frozen=True)
class CoveredCells(Field):
    """Reads the columns of `--cover` into one table, which `covered_columns` unpacks.

    Attributes:
        names: The columns as the user named them.
        categories: The names and patterns of `--categories`. Every value of such a column is
            covered, even if the values are numbers.
        columns: The name and the kind of each column, once the field has been resolved.
        date_order: "day-first" or "month-first", if the user said how to read dates.
        decimal: The decimal mark of numbers that are written as text, if it is known.
    """

    names: ColumnNames
    categories: tuple[str, ...] = ()
    columns: tuple[tuple[str, CellKind], ...] = ()
    date_order: str | None = None
    decimal: str | None = None

    def resolve(self, schema: Schema) -> "CoveredCells":
        absent: list[ColumnInfo] = []
        if schema.partial:  # other batches may have the columns that this one lacks
            entries = (entry for entry in entries_of(self.names) if not schema.has(entry))
            names = dict.fromkeys(name for entry in entries for name in entry.split(","))
            absent = [ColumnInfo(name, "other") for name in names if not schema.has(name)]
        found = find_columns(self.names, replace(schema, columns=[*schema.columns, *absent]))
        columns = [(c.name, CellKind.ABSENT if c in absent else self._kind(c)) for c in found]
        return replace(self, columns=tuple(columns), date_order=schema.date_order)

    def _kind(self, column: ColumnInfo) -> CellKind:
        """Return how to read a column, or raise an error if it has no values to cover."""
        if column.fields:
            raise ColumnError(
                f"column {column.name!r} cannot be covered, because it holds objects: name one of "
                f"their fields, such as {column.fields[0].name!r}"
            )
        if column.kind == "sparse":
            raise _holds_vectors(column.name)
        if column.kind in ("list", "vector"):
            return CellKind.LISTS
        if any(fnmatch.fnmatchcase(folded(column.name), folded(p)) for p in self.categories):
            return CellKind.VALUES
        if column.dates:
            return CellKind.DATES
        return CellKind.NUMBERS if column.kind == "number" else CellKind.TEXT

    def wanted(self) -> Mapping[str, str]:
        return {name: "raw" for name, kind in self.columns if kind != CellKind.ABSENT}

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        parts = {}
        for place, (name, kind) in enumerate(self.columns):
            cells = pa.nulls(len(table)) if kind == CellKind.ABSENT else _decoded(table[name], kind)
            if kind == CellKind.NUMBERS and _holds_booleans(cells):
                kind = CellKind.VALUES
            numbers = np.full(len(table), np.nan)
            if kind >= CellKind.NUMBERS and not is_list(cells.type):
                numbers, cells = self._numbers(cells, name)
            elif kind == CellKind.TEXT and is_text(cells.type):
                numbers, cells = self._amounts(cells)
                kind = kind if np.isnan(numbers).all() else CellKind.NUMBERS
            parts[f"{place}:{kind.value}:{name}"] = pa.array(numbers)
            parts[str(place)] = _values(cells, name)
        return pa.table(parts)

    def _amounts(self, cells: pa.Array) -> tuple[Array, pa.Array]:
        """Return each cell's amount of money or percentage or else NaN, and all the other cells."""
        numbers = np.full(len(cells), np.nan)
        signed = np.flatnonzero(pc.match_substring_regex(cells, _AMOUNT_SIGNS).fill_null(False))
        if not len(signed):
            return numbers, cells
        numbers[signed] = read_cells(cells.take(signed), self.decimal).number
        return numbers, pc.if_else(np.isnan(numbers), cells, None)

    def _numbers(self, cells: pa.Array, name: str) -> tuple[Array, pa.Array]:
        """Return each cell's finite number or NaN, and the cells that hold anything else.

        Such a cell, for example "unknown" or infinity, is a value that needs a pick too.
        """
        if is_number(cells.type):
            numbers = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            others = np.isinf(numbers)
        else:
            parsed = read_cells(cells, self.decimal, self.date_order)
            numbers = in_settled_order(parsed, name)
            others = np.isnan(numbers) & ~parsed.missing()
        rest = pc.if_else(others, cells, None) if others.any() else pa.nulls(len(cells))
        return np.where(others, np.nan, numbers + 0.0), rest


def covered_columns(table: pa.Table) -> list[CoveredColumn]:
    """Unpack a table from `CoveredCells.extract`, or the concatenation of several such tables."""
    columns: dict[int, CoveredColumn] = {}
    for title in sorted(title for title in table.column_names if ":" in title):
        place, kind, name = title.split(":", 2)
        numbers = table[title].fill_null(np.nan).to_numpy()
        if earlier := columns.get(int(place)):
            numbers = np.fmax(numbers, earlier.numbers)
        values = single_array(table[place])
        columns[int(place)] = CoveredColumn(name, CellKind(int(kind)), numbers, values)
    return [columns[place] for place in sorted(columns)]


def _decoded(column: pa.ChunkedArray, kind: CellKind) -> pa.Array:
    """Return a column as one array, in which JSON has become text or lists of text."""
    if isinstance(column.type, pa.JsonType):
        cells = python_cells(column)
    elif kind == CellKind.LISTS and is_text(column.type):
        cells = [_parsed_list(cell) for cell in column.to_pylist()]
    else:
        return single_array(column)
    if kind < CellKind.NUMBERS:
        lists = (cell if isinstance(cell, list) else [cell] for cell in cells)
        return pa.array([list(map(_as_text, items)) for items in lists], pa.list_(pa.string()))
    return pa.array(map(_as_text, cells), pa.string())


def _parsed_list(cell: str | None) -> Any:
    """Return the list that a text cell holds as JSON, or the cell itself if it holds none."""
    try:
        return json.loads(cell) if cell and cell.lstrip().startswith("[") else cell
    except ValueError:
        return cell


def _as_text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value, sort_keys=True)


def _holds_booleans(cells: pa.Array) -> bool:
    """Return whether the cells are booleans, either by their type or as "true" and "false"."""
    if not is_text(cells.type):
        return bool(pa.types.is_boolean(cells.type))
    words = pa.array([*BOOLEANS, ""], cells.type)
    return bool(pc.all(pc.is_in(pc.ascii_lower(cells.fill_null("")), words)).as_py())


def _values(cells: pa.Array, name: str) -> pa.Array:
    """Return a list of each cell's values as text. Null, NaN and "" are not values."""
    owners, items = np.arange(len(cells)), cells
    if is_list(cells.type):
        owners, items = np.repeat(owners, list_lengths(cells)), cells.flatten()
        if pa.types.is_floating(items.type) and (np.asarray(items.fill_null(0)) % 1 > 0).any():
            raise _holds_vectors(name)
    texts = pa.array([], pa.large_string())
    if items.null_count == len(items):
        owners = owners[:0]
    else:
        labels, indexes = labels_in(pa.table({name: items}), name, "cannot be covered")
        filled = np.asarray(pc.not_equal(labels, ""))[indexes]
        owners, texts = owners[filled], labels.cast(pa.large_string()).take(indexes[filled])
    offsets = np.searchsorted(owners, np.arange(len(cells) + 1))
    return pa.LargeListArray.from_arrays(offsets, texts)


def _holds_vectors(name: str) -> InputError:
    return ColumnError(f"column {name!r} cannot be covered, because it holds vectors, not values")
