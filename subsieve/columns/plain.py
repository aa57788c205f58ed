"""Reads plain columns: one value per cell, as in a spreadsheet, with categories or missing values.

Such columns can become features only after all rows have been seen, because the means and the
categories must be known first. So `PlainColumns` only parses the cells, and stores the
`ParsedCells` of all columns in one Arrow table. The package `subsieve.features` later turns that
table into a matrix.

Batches may have different columns, as lists of dicts can. Their tables can still be concatenated,
and a column that a batch lacks reads as missing values.
"""

import enum
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.base.hashing import hash_column, hash_value, mix
from subsieve.columns.base import RowFaults, format_number, note_non_numbers
from subsieve.columns.cells import ParsedCells, from_floats, read_cells
from subsieve.columns.vectors import Vectors

# The keys in the metadata of an extracted table, which `vector_width` and `is_tabular` read.
_WIDTH, _TABULAR = b"subsieve.vector_width", b"subsieve.tabular"


class ColumnRole(enum.StrEnum):
    """How a table's column is to be used as a feature: as a number, a category, or undecided."""

    NUMBER = "number"
    CATEGORY = "category"
    # The user named the column under a goal. Its values decide if it is a number or a category.
    EITHER = "either"
    # A goal found the column by itself. Its values decide its use, and may also leave it out.
    OPTIONAL = "optional"


@dataclass(frozen=True)
class PlainColumns(Vectors):
    """A field that parses spreadsheet-like columns, which are later scaled and encoded as features.

    It returns an Arrow table of parsed cells, not a matrix. If `vector` names a column of dense
    vectors, each position in those vectors is treated as one more numeric column.

    Attributes:
        roles: The name of each column to read, and whether it is a number, a category or undecided.
        complete: The columns in which a cell without a number makes the row bad.
        absent: The columns that the user named but this batch lacks.
        fills: Whether missing values in `vector` will be filled in, rather than make the row bad.
        tabular: Whether a goal treats the rows as a table, and so compares them by distance.
    """

    roles: tuple[tuple[str, ColumnRole], ...] = ()
    complete: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()
    fills: bool = False
    tabular: bool = False

    def wanted(self) -> Mapping[str, str]:
        raw = {name: "raw" for name, _ in self.roles if name not in self.absent}
        return raw if self.vector is None else {self.vector: "vector", **raw}

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        parts = {"": pa.nulls(len(table))}  # a table needs a column to keep its length
        for name, role, cells in self._read(table, faults):
            if role != ColumnRole.CATEGORY:
                self._check_range(cells.number, name, faults)
            for part, values in zip(ParsedCells._fields, cells, strict=True):
                if values is not None:
                    parts[f"{part}:{role}:{name}"] = pa.array(values)
        metadata = {_WIDTH: str(self.width or 0), _TABULAR: str(int(self.tabular))}
        return pa.table(parts, metadata=metadata)

    def _read(
        self, table: pa.Table, faults: RowFaults
    ) -> Iterator[tuple[str, ColumnRole, ParsedCells]]:
        """Yield (name, role, parsed cells) for each position of `vector` and each plain column."""
        if self.vector is not None:
            matrix = self._dense_matrix(single_array(table[self.vector]), self.vector, faults)
            if not self.fills:
                self._check_values(matrix, faults)
            for i, values in enumerate(np.array(matrix.T, np.float64, order="C")):
                yield f"{self.vector}[{i}]", ColumnRole.NUMBER, from_floats(values)
        for name, role in self.roles:
            column = pa.nulls(len(table)) if name in self.absent else table[name]
            cells = read_cells(column, self.decimal, self.dates)
            if name in self.complete:
                note_non_numbers(cells, column, name, faults)
            yield name, role, cells

    def _check_range(self, values: Array, name: str, faults: RowFaults) -> None:
        """Record a fault for each negative or huge value, if the objective forbids negatives."""
        if self.no_negatives:
            why, limit = f"but {self.no_negatives}", f"above the limit {self.limit:.2g}"
            faults.note(values < 0, name, lambda i: f"holds {format_number(values[i])}, {why}")
            faults.note(
                values > self.limit, name, lambda i: f"holds {format_number(values[i])}, {limit}"
            )


def holds_cells(column: object) -> bool:
    """Return whether a column of `Rows` is a table of parsed cells made by `PlainColumns`."""
    return isinstance(column, pa.Table) and _WIDTH in (column.schema.metadata or {})


def is_tabular(extracted: pa.Table) -> bool:
    """Return whether the rows of a table from `PlainColumns.extract` are compared by distance.

    That is the case when a goal treats the input as a table of plain columns.
    """
    return bool(int(extracted.schema.metadata[_TABULAR]))


def vector_width(extracted: pa.Table) -> int:
    """Return how many columns of a table from `PlainColumns.extract` came from a vector column."""
    return int(extracted.schema.metadata[_WIDTH])


def cells_of(extracted: pa.Table) -> dict[str, tuple[ColumnRole, ParsedCells]]:
    """Unpack a table from `PlainColumns.extract` into {input column: (role, parsed cells)}."""
    parts: dict[tuple[str, str], dict[str, Array]] = {}
    for title, column in zip(extracted.column_names, extracted.columns, strict=True):
        if ":" in title:
            part, role, name = title.split(":", 2)
            filled = column.fill_null(0) if part != "number" and column.null_count else column
            parts.setdefault((name, role), {})[part] = filled.to_numpy()
    return {
        name: (ColumnRole(role), ParsedCells(**arrays)) for (name, role), arrays in parts.items()
    }


def hash_cells(extracted: pa.Table, dtype: Any) -> Array:
    """Return a uint64 hash of each row of a table from `PlainColumns.extract`.

    Numbers are rounded to `dtype` first. A missing value hashes the same as an absent column.
    """
    hashes = np.zeros(len(extracted), np.uint64)
    for name, (_, cells) in cells_of(extracted).items():
        with np.errstate(over="ignore"):
            numbers = hash_column(cells.number.astype(dtype))
        codes = np.where(np.isnan(cells.number), cells.values(), numbers)
        hashes += mix(codes ^ np.frombuffer(hash_value(name)[:8], np.uint64)) * ~cells.missing()
    return hashes
