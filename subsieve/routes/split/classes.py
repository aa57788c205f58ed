"""Turns the values in the columns of --stratify into numbered classes.

Each value of a column is a class, and so are the column's empty cells. A column of measurements,
such as prices, is cut at its deciles instead. With several columns, each combination of their
classes is a class too.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix
from subsieve.base.rows import Rows
from subsieve.base.wording import number
from subsieve.columns.cell_values import CLASS_VALUES, values_in
from subsieve.columns.cells import read_cells
from subsieve.columns.schema import folded
from subsieve.columns.value_counts import MAX_CLASSES, ValueCounts
from subsieve.errors import InputError, option
from subsieve.plan.job import Job

_BINS = 10  # a column of measurements is cut into this many classes of about equal size
# A numeric column holds measurements if it has more than _FEW_NUMBERS values, and if either some
# are not whole or more than _UNIQUE_SHARE of the rows have a value that no other row has. Both
# values are guesses.
_FEW_NUMBERS, _UNIQUE_SHARE = 20, 0.05


@dataclass(frozen=True)
class ColumnClasses:
    """The classes of one column of --stratify.

    Attributes:
        column: The column's name.
        names: Each class's value, with the most frequent first, and with "" for empty cells. For a
            column of measurements, these are descriptions such as "10 to 20".
        cuts: For a column of measurements, the highest number of each class but the last.
    """

    column: str
    names: tuple[str, ...]
    cuts: Array | None = None

    def of(self, table: pa.Table) -> tuple[Array, Array]:
        """Return the classes of some rows, as (row indexes, class numbers).

        A row is listed more than once if its cell holds a list.
        """
        rows, texts = values_in(table[self.column])
        empty_rows = np.flatnonzero(np.bincount(rows, minlength=len(table)) == 0)
        rows, texts = np.append(rows, empty_rows), _padded(texts, len(empty_rows))
        if self.cuts is None:
            return rows, np.asarray(pc.index_in(texts, pa.array(self.names, texts.type)), np.int64)
        numbers = read_cells(texts).number
        return rows, np.where(
            np.isnan(numbers), len(self.names) - 1, self.cuts.searchsorted(numbers)
        )


@dataclass(frozen=True)
class Classes:
    """The classes of all columns of --stratify, numbered column after column.

    The combinations come last, unless there are too many. Without --stratify there is exactly one
    combination, so all rows are in one class.
    """

    columns: tuple[ColumnClasses, ...]

    @staticmethod
    def of(job: Job, counts: ValueCounts, sample: Rows) -> "Classes":
        """Choose the classes from the counts of all values, and from a random sample of rows."""
        categories = set(map(folded, job.reading.categories or ()))
        return Classes(
            tuple(
                _column_classes(name, counts.classes[name], sample, folded(name) in categories)
                for name in job.splitting.stratify
            )
        )

    @property
    def _combinations(self) -> int:
        """The number of classes that are combinations of the columns' classes."""
        count = math.prod(len(column.names) for column in self.columns)
        return count if len(self.columns) != 1 and count <= MAX_CLASSES else 0

    @property
    def count(self) -> int:
        """The number of classes."""
        return sum(len(column.names) for column in self.columns) + self._combinations

    def indicators(self, rows: Rows) -> Matrix:
        """Return a sparse matrix with a 1 for each row and each class that the row is in."""
        entries, start, combination = [], 0, np.zeros(len(rows), np.int64)
        for column in self.columns:
            indexes, classes = column.of(rows[CLASS_VALUES])
            entries.append((indexes, start + classes))
            rarest = np.zeros(len(rows), np.int64)  # of the values in a list
            np.maximum.at(rarest, indexes, classes)
            start, combination = start + len(column.names), combination * len(column.names) + rarest
        if self._combinations:
            entries.append((np.arange(len(rows)), start + combination))
        indexes, classes = map(np.concatenate, zip(*entries, strict=True))
        matrix = sp.csr_array((np.ones(len(indexes)), (indexes, classes)), (len(rows), self.count))
        matrix.data[:] = 1  # a list may repeat a value
        return matrix


def _padded(texts: pa.Array, count: int) -> pa.Array:
    """Return `texts` with `count` empty strings at the end."""
    return pa.concat_arrays([texts, pa.repeat(pa.scalar("", texts.type), count)])


def _column_classes(
    name: str, counts: Counter[str] | None, sample: Rows, is_category: bool
) -> ColumnClasses:
    """Return the classes of one column, or raise InputError if it cannot be stratified.

    `counts` has the rows of each value, and is None if the values were too many to count.
    `is_category` says that the user named the column in --categories, so it is never cut into bins.
    """
    if counts is not None and counts.keys() == {""}:
        raise InputError(f"no row has a value in column {name!r}, which {option('stratify')} names")
    texts = values_in(sample[CLASS_VALUES][name])[1]
    cells = read_cells(texts)
    is_numeric = len(texts) > 0 and not np.isnan(cells.number).any() and not is_category
    if is_numeric and (counts is None or _are_measurements(counts, cells.number)):
        order = np.argsort(cells.number, kind="stable")
        at = order[np.arange(1, _BINS) * len(order) // _BINS]
        cuts, first = np.unique(cells.number[at], return_index=True)
        dated = cells.is_date().any()
        ends = [texts[at[i]].as_py() if dated else number(cells.number[at[i]]) for i in first]
        names = [f"{low} to {high}" for low, high in itertools.pairwise(ends)]
        return ColumnClasses(name, (f"up to {ends[0]}", *names, f"above {ends[-1]}", ""), cuts)
    if counts is None:
        raise InputError(
            f"column {name!r} has more than {MAX_CLASSES:,} values, which is too many for "
            f"{option('stratify')}. To keep each value's rows in one part, use "
            f"{option('keep_together')}"
        )
    return ColumnClasses(name, tuple(sorted(counts, key=lambda value: (-counts[value], value))))


def _are_measurements(counts: Counter[str], numbers: Array) -> bool:
    """Return whether a numeric column holds quantities, and not the numbers of classes."""
    unique_rows = sum(count == 1 for count in counts.values())
    is_whole = (numbers == np.floor(numbers)).all()
    return len(counts) > _FEW_NUMBERS and (
        not is_whole or unique_rows > _UNIQUE_SHARE * counts.total()
    )
