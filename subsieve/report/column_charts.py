"""For a page: each column of a raw table in all rows, in the picks and in random rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.cells import DATE, ParsedCells
from subsieve.columns.plain import cells_of
from subsieve.features.choice import standardizes
from subsieve.features.histograms import BINS, EDGES, bins_of
from subsieve.features.table_scales import TableScales
from subsieve.plan.parts import ReadingPlan

_MOST_CHARTS, _MOST_BARS, _MOST_VALUES = 24, 10, 6


class ColumnChart(NamedTuple):
    """A number has `edges` between its bars, and a category an example of each bar's value.

    Attributes:
        shares: Of all rows, the picks and random rows, by bar.
        examples: The ties of those rows. A further bar is of all other values.
        error: The share of the picks that would have to be in another bar.
    """

    name: str
    shares: Array
    error: float
    edges: Array | None = None
    dated: bool = False
    examples: tuple[int, ...] = ()


def column_charts(
    reading: ReadingPlan, table: TableScales, counts: Array, evaluation_sample: Rows
) -> list[ColumnChart]:
    """Those that the picks match worst, from the three kinds of rows' histograms."""
    shares = counts.reshape(3, -1, BINS)
    shares = shares / shares.sum(axis=2, keepdims=True).clip(min=1e-300)
    charts = [*_categories(table, shares, evaluation_sample)]
    if standardizes(reading, table.tabular):
        charts += _numbers(table, shares)
    return sorted(charts, key=lambda each: -each.error)[:_MOST_CHARTS]


def _numbers(table: TableScales, shares: Array) -> Iterator[ColumnChart]:
    for i, name in enumerate(table.encoder.numbers):
        column, below = table.columns[name], np.cumsum(shares[0, i])
        first, last = np.searchsorted(below, [0.005, 0.995])
        step = max(-(-(last + 1 - first) // _MOST_BARS), 1)
        starts = np.append(0, np.arange(first + step, last + 1, step))
        own = np.add.reduceat(shares[:, i], starts, axis=1)
        kept = np.flatnonzero(own.any(axis=0))  # whole numbers leave bars empty
        low, above, deviation = (float(each[0]) for each in column.standard)
        edges = low + above + deviation * EDGES[starts[kept[1:]] - 1]
        edges = np.ceil(edges) if column.whole else edges
        yield ColumnChart(name, own[:, kept], _error(own), edges, DATE in column.units)


def _categories(
    table: TableScales, shares: Array, evaluation_sample: Rows
) -> Iterator[ColumnChart]:
    start, cells = len(table.encoder.numbers), cells_of(evaluation_sample["x"])
    for name, values in table.encoder.categories.items():
        own, start = (
            shares[:, start : start + len(values), bins_of(np.ones(1))[0]],
            start + len(values),
        )
        seen = (
            cells[name][1]
            if name in cells
            else ParsedCells(np.full(len(evaluation_sample), np.nan))
        ).values()
        known = np.flatnonzero(np.isin(values, seen))
        # The commonest values, and that which is furthest off.
        off = np.abs(own[1] - own[0])[known]
        shown = known[np.lexsort((-own[0, known], off < off.max(initial=0)))[:_MOST_VALUES]]
        shown = shown[np.argsort(-own[0, shown], kind="stable")]
        bars = own[:, shown]
        if len(shown) < len(values):
            bars = np.column_stack([bars, np.delete(own, shown, axis=1).sum(axis=1)])
        positions = tuple(
            int(evaluation_sample.position[np.argmax(seen == value)]) for value in values[shown]
        )
        yield ColumnChart(name, bars, _error(bars), examples=positions)


def _error(shares: Array) -> float:
    return float(np.abs(shares[1] - shares[0]).sum() / 2)
