"""Lists what `--cover` must cover in some rows, and which rows cover it.

A *target* is one thing that needs a pick: a value of a column, a column's least or greatest number,
or a missing value in a column.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve import limits
from subsieve.base.arrays import Array
from subsieve.base.arrow import list_lengths
from subsieve.columns.covered_cells import CellKind, CoveredColumn, covered_columns
from subsieve.errors import InputError, option


@dataclass(frozen=True)
class ColumnTargets:
    """The targets of one column. They are numbered in the order of the last three attributes.

    Attributes:
        name: The column's name.
        kind: What the column holds.
        values: The column's distinct values, as an Arrow array of text.
        extremes: The least and the greatest number, or nothing if the column has no number.
        missing: Whether some row has a missing value.
    """

    name: str
    kind: CellKind
    values: pa.Array
    extremes: tuple[float, ...]
    missing: bool

    @property
    def count(self) -> int:
        return len(self.values) + len(self.extremes) + self.missing


@dataclass(frozen=True)
class Targets:
    """The targets of all covered columns, numbered from 0 column by column.

    Attributes:
        columns: The targets of each column.
        rows, covered: Each pair of a row's index and the number of a target that the row covers.
    """

    columns: list[ColumnTargets]
    rows: Array
    covered: Array

    @staticmethod
    def of(cells: pa.Table) -> "Targets":
        """Return the targets in a table from `CoveredCells`, or raise InputError for too many."""
        columns, rows, covered = zip(*map(_column_targets, covered_columns(cells)), strict=True)
        firsts = np.cumsum([0, *(column.count for column in columns[:-1])])
        numbered = [first + numbers for first, numbers in zip(firsts, covered, strict=True)]
        return Targets(list(columns), np.concatenate(rows), np.concatenate(numbered))

    @property
    def count(self) -> int:
        return sum(column.count for column in self.columns)


def _column_targets(column: CoveredColumn) -> tuple[ColumnTargets, Array, Array]:
    """Return one column's targets, and the pairs of a row and a target that the row covers."""
    lengths, encoded = list_lengths(column.values), column.values.flatten().dictionary_encode()
    value_count = len(encoded.dictionary)
    if value_count > limits.MAX_COVERED_VALUES:
        raise InputError(
            f"column {column.name!r} has more than {limits.MAX_COVERED_VALUES:,} values, which is "
            f"too many for {option('cover')} to give each a pick: cover a coarser column"
        )
    rows = np.repeat(np.arange(len(lengths)), lengths)
    covered = np.asarray(encoded.indices, np.int64)
    if lengths.max(initial=0) > 1:  # a list may repeat an item
        rows, covered = np.divmod(np.unique(rows * value_count + covered), value_count)
    has_number = ~np.isnan(column.numbers)
    known = column.numbers[has_number]
    extremes = (float(known.min()), float(known.max())) if len(known) else ()
    missing = np.flatnonzero(~has_number & (lengths == 0))
    further = [*(np.flatnonzero(column.numbers == extreme) for extreme in extremes), missing]
    numbers = np.repeat(value_count + np.arange(len(further)), [len(at) for at in further])
    return (
        ColumnTargets(column.name, column.kind, encoded.dictionary, extremes, len(missing) > 0),
        np.concatenate([rows, *further]),
        np.concatenate([covered, numbers]),
    )
