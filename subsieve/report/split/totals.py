"""Adds up the columns and the classes in each part of a split, and of a random split too."""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, CompensatedSum, Matrix, group_sums, indexes_in
from subsieve.base.rows import Rows
from subsieve.columns.cells import ParsedCells
from subsieve.columns.plain import cells_of
from subsieve.features.scaling import Scales
from subsieve.features.table_scales import TableScales
from subsieve.geometry.tree import as_dense


@dataclass(frozen=True)
class PartTotals:
    """Sums over some rows, which can be merged in any order.

    Unless noted below, each array has the axes (split, part, column). Split 0 is the real one,
    and split 1 is the random one.

    Attributes:
        rows: The number of rows. This array lacks the last axis.
        numbers: How many rows have a number in each numeric column or dimension of a vector.
        sums: The sum of those numbers, flattened to one axis. A table's numbers are measured from
            their column's mean.
        squares: The sum of their squares, over all parts together.
        values: How many rows have each value of each categorical column, column after column.
        classes: How many rows are in each class of --stratify.
    """

    rows: Array
    numbers: Array
    sums: CompensatedSum
    squares: CompensatedSum
    values: Array
    classes: Array

    @staticmethod
    def of(raw: Rows, scales: Scales, classes: Matrix, parts: Array, count: int) -> "PartTotals":
        """Return the totals of the rows `raw`, as they were read.

        `parts` has two rows, with each input row's part in the real split and in the random one.
        `classes` marks the classes of each input row, and `count` is the number of parts.
        """
        numbers, (value_rows, values, width) = _numbers(raw, scales), _values(raw, scales)
        class_rows, class_numbers = classes.nonzero()
        is_number = ~np.isnan(numbers)
        numbers[~is_number] = 0

        def sums(matrix: Array) -> Array:
            return np.stack([group_sums(matrix, labels, count) for labels in parts])

        def counts(rows: Array, columns: Array, width: int) -> Array:
            cells = parts[:, rows].astype(np.int64) * width + columns
            return np.stack([np.bincount(c, None, count * width).reshape(count, -1) for c in cells])

        return PartTotals(
            np.stack([np.bincount(labels, minlength=count) for labels in parts]),
            sums(is_number.astype(np.int64)),
            CompensatedSum(sums(numbers).ravel()),
            CompensatedSum(np.square(numbers).sum(axis=0)),
            counts(value_rows, values, width),
            counts(class_rows, class_numbers, classes.shape[1]),
        )

    def merge(self, other: "PartTotals") -> "PartTotals":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return PartTotals(*(a + b for a, b in pairs))


def column_cells(raw: Rows, names: list[str]) -> list[ParsedCells]:
    """Return the parsed cells of some columns. A column that these rows lack is empty."""
    cells, empty = cells_of(raw["x"]), ParsedCells(np.full(len(raw), np.nan))
    return [cells[name][1] if name in cells else empty for name in names]


def column_means(table: TableScales) -> Array:
    """Return the mean of each numeric column of a table."""
    return np.asarray(table.encoder.standard.low + table.encoder.standard.above)


def _numbers(raw: Rows, scales: Scales) -> Array:
    """Return a new matrix of the rows' numbers, with NaN for a missing one."""
    if not isinstance(table := scales.get("x"), TableScales):
        return as_dense(raw["x"]).astype(np.float64)
    names = list(table.encoder.numbers)
    numbers = np.empty((len(raw), len(names)))
    for at, (name, cells) in enumerate(zip(names, column_cells(raw, names), strict=True)):
        numbers[:, at] = cells.as_day_first() if name in table.encoder.day_first else cells.number
    return np.asarray(numbers - column_means(table))


def _values(raw: Rows, scales: Scales) -> tuple[Array, Array, int]:
    """Return (row indexes, value numbers, the number of values) for the categorical columns."""
    rows, values, start = [np.arange(0)], [np.arange(0)], 0
    if isinstance(table := scales.get("x"), TableScales):
        categories = table.encoder.categories
        for name, cells in zip(categories, column_cells(raw, list(categories)), strict=True):
            indexes, codes = table.encoder.values_in(raw["x"], name, cells)
            places = indexes_in(categories[name], codes)
            indexes, places = indexes[places >= 0], places[places >= 0]
            if name in table.encoder.tags:  # a list may repeat a tag
                indexes, places = np.unique(np.stack([indexes, places]), axis=1)
            rows.append(indexes)
            values.append(start + places)
            start += len(categories[name])
    return np.concatenate(rows), np.concatenate(values), start
