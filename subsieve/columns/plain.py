"""Plain columns: one value a cell, as in a spreadsheet, perhaps with categories, gaps or ids.

They become features only once all rows are measured, so they are extracted as an Arrow table of
their `ParsedCells`. Batches may differ in their columns, as rows of dicts do: such tables still
join, and a column that is absent reads as gaps.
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
from subsieve.columns.base import RowFaults, as_text, note_non_numbers
from subsieve.columns.cells import ParsedCells, from_floats, read_cells
from subsieve.columns.vectors import Vectors

# Keys of an extracted table's metadata.
_WIDTH, _TABULAR = b"subsieve.vector_width", b"subsieve.tabular"


class ColumnRole(enum.StrEnum):
    NUMBER = "number"
    CATEGORY = "category"
    EITHER = "either"  # named under a goal: its values decide which of the two it is
    OPTIONAL = "optional"  # found under a goal: its values may also leave it out


@dataclass(frozen=True)
class PlainColumns(Vectors):
    """Features from `roles`, and from each position of the dense `vector` if there is one.

    Attributes:
        complete: The columns in which a row without a number is bad.
        absent: Named columns that this batch lacks.
        fills: Whether gaps will be filled.
        tabular: Whether a goal compares the rows by distance.
    """

    roles: tuple[tuple[str, ColumnRole], ...] = ()
    complete: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()
    fills: bool = False
    tabular: bool = False

    def wanted(self) -> Mapping[str, str]:
        own = {name: "raw" for name, _ in self.roles if name not in self.absent}
        return own if self.vector is None else {self.vector: "vector", **own}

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
        if self.vector is not None:
            matrix = self._reshape(single_array(table[self.vector]), self.vector, faults)
            if not self.fills:
                self._check(matrix, faults)
            for i, values in enumerate(np.array(matrix.T, np.float64, order="C")):
                yield f"{self.vector}[{i}]", ColumnRole.NUMBER, from_floats(values)
        for name, role in self.roles:
            column = pa.nulls(len(table)) if name in self.absent else table[name]
            cells = read_cells(column, self.decimal, self.dates)
            if name in self.complete:
                note_non_numbers(cells, column, name, faults)
            yield name, role, cells

    def _check_range(self, values: Array, name: str, faults: RowFaults) -> None:
        if self.no_negatives:
            why, limit = f"but {self.no_negatives}", f"above the limit {self.limit:.2g}"
            faults.note(values < 0, name, lambda i: f"holds {as_text(values[i])}, {why}")
            faults.note(values > self.limit, name, lambda i: f"holds {as_text(values[i])}, {limit}")


def holds_cells(column: object) -> bool:
    """Whether a column of a block is a table of cells, as `PlainColumns` extracts them."""
    return isinstance(column, pa.Table) and _WIDTH in (column.schema.metadata or {})


def is_tabular(extracted: pa.Table) -> bool:
    return bool(int(extracted.schema.metadata[_TABULAR]))


def vector_width(extracted: pa.Table) -> int:
    """How many of its columns are the positions of a vector."""
    return int(extracted.schema.metadata[_WIDTH])


def cells_of(extracted: pa.Table) -> dict[str, tuple[ColumnRole, ParsedCells]]:
    """The columns of an extracted table, by their names in the input."""
    parts: dict[tuple[str, str], dict[str, Array]] = {}
    for title, column in zip(extracted.column_names, extracted.columns, strict=True):
        if ":" in title:
            part, role, name = title.split(":", 2)
            whole = column.fill_null(0) if part != "number" and column.null_count else column
            parts.setdefault((name, role), {})[part] = whole.to_numpy()
    return {name: (ColumnRole(role), ParsedCells(**own)) for (name, role), own in parts.items()}


def hash_cells(extracted: pa.Table, dtype: Any) -> Array:
    """A hash of each row with its numbers as `dtype`. A gap and an absent column are the same."""
    hashes = np.zeros(len(extracted), np.uint64)
    for name, (_, cells) in cells_of(extracted).items():
        with np.errstate(over="ignore"):
            numbers = hash_column(cells.number.astype(dtype))
        own = np.where(np.isnan(cells.number), cells.values(), numbers)
        hashes += mix(own ^ np.frombuffer(hash_value(name)[:8], np.uint64)) * ~cells.gaps()
    return hashes
