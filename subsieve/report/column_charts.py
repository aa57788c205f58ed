"""The data for the HTML report's bar charts, which show whether the picks resemble the input.

The charts are drawn if the input is a table of numeric and categorical columns. Each chart shows
one column's distribution three times: in all rows, in the picks, and in a random sample of the same
size as the picks. The bars are built from the fine histograms of `features.histograms`.
"""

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

# These limits keep the page readable. The values are guesses.
_MOST_CHARTS = 24
_MOST_BARS = 10  # in the chart of a numeric column
_MOST_VALUES = 6  # that get a separate bar in the chart of a categorical column


class ColumnChart(NamedTuple):
    """A bar chart of one column's distribution in all rows, in the picks and in random rows.

    Attributes:
        name: The name of the column.
        shares: The share of the rows in each bar, with shape (3, bars). The three series are all
            rows, the picks and the random rows.
        error: The share of the picks that would have to move to another bar to match all rows.
        edges: For a numeric column, the values that separate the bars. Otherwise None.
        dated: Whether the numbers are dates.
        examples: For a categorical column, the position of one row that has each bar's value, from
            which the page reads the bar's label. If there is one more bar, it holds all other
            values.
        labels: For a column of tags, the tag of each bar. Such a chart has no `examples`.
    """

    name: str
    shares: Array
    error: float
    edges: Array | None = None
    dated: bool = False
    examples: tuple[int, ...] = ()
    labels: tuple[str, ...] = ()


def column_charts(
    reading: ReadingPlan, table: TableScales, counts: Array, evaluation_sample: Rows
) -> list[ColumnChart]:
    """Return bar charts that compare each column's distribution in the picks and in all rows.

    The column whose two distributions differ most comes first, and the number of charts is limited.
    Numeric columns are charted only if they are standardized.

    `counts` holds three sets of feature histograms: for all rows, for the picks and for a random
    baseline. `evaluation_sample` is a random sample of rows, which supplies the names of the
    categories.
    """
    shares = counts.reshape(3, -1, BINS)
    shares = shares / shares.sum(axis=2, keepdims=True).clip(min=1e-300)
    charts = [*_categories(table, shares, evaluation_sample)]
    if standardizes(reading, table.tabular):
        charts += _numbers(table, shares)
    return sorted(charts, key=lambda chart: -chart.error)[:_MOST_CHARTS]


def _numbers(table: TableScales, shares: Array) -> Iterator[ColumnChart]:
    """Yield a bar chart for each numeric column, by joining neighbouring histogram bins into bars.

    `shares` holds a normalized histogram of each feature in three sets of rows: the whole input,
    the picks, and a random sample. Its shape is (3, features, bins).
    """
    # The range of values that holds the middle 99% of all rows is cut into equal intervals, one for
    # each bar. The first and last bars also take the values outside that range.
    for i, name in enumerate(table.encoder.numbers):
        column, cumulative = table.columns[name], np.cumsum(shares[0, i])
        first, last = np.searchsorted(cumulative, [0.005, 0.995])
        step = max(-(-(last + 1 - first) // _MOST_BARS), 1)
        starts = np.append(0, np.arange(first + step, last + 1, step))
        bars = np.add.reduceat(shares[:, i], starts, axis=1)
        kept = np.flatnonzero(bars.any(axis=0))  # whole numbers leave bars empty
        low, above, deviation = (float(part[0]) for part in column.standard)
        edges = low + above + deviation * EDGES[starts[kept[1:]] - 1]
        edges = np.ceil(edges) if column.whole else edges
        yield ColumnChart(name, bars[:, kept], _error(bars), edges, DATE in column.units)


def _categories(
    table: TableScales, shares: Array, evaluation_sample: Rows
) -> Iterator[ColumnChart]:
    """Yield a bar chart for each categorical column, which shows how common its values are.

    Each chart compares three sets of rows: the whole input, the picks, and a random sample.
    `shares` holds each set's normalized histogram of every feature, with shape (3, features, bins).
    The labels of the bars are read from the rows of `evaluation_sample`.
    """
    start, cells = len(table.encoder.numbers), cells_of(evaluation_sample["x"])
    for name, values in table.encoder.categories.items():
        # Each value is a one-hot feature, so the value's share is that of the bin which holds 1.
        value_shares, start = (
            shares[:, start : start + len(values), bins_of(np.ones(1))[0]],
            start + len(values),
        )
        all_missing = ParsedCells(np.full(len(evaluation_sample), np.nan))
        seen = table.encoder.values_in(
            evaluation_sample["x"], name, cells[name][1] if name in cells else all_missing
        )[1]
        # Only a value that occurs in the sample can get a bar, since its label is read there.
        known = np.flatnonzero(np.isin(values, seen))
        # Show the most common values, and the value whose share the picks get most wrong.
        errors = np.abs(value_shares[1] - value_shares[0])[known]
        shown = known[
            np.lexsort((-value_shares[0, known], errors < errors.max(initial=0)))[:_MOST_VALUES]
        ]
        shown = shown[np.argsort(-value_shares[0, shown], kind="stable")]
        bars = value_shares[:, shown]
        if name in table.encoder.tags:  # a row may have several tags, so the bars do not add up
            spellings = table.columns[name].spellings.by_value
            tags = tuple(spellings[value][0] for value in values[shown].tolist())
            if tags:
                yield ColumnChart(name, bars, _error(bars), labels=tags)
            continue
        # One last bar stands for all the other values.
        if len(shown) < len(values):
            bars = np.column_stack([bars, np.delete(value_shares, shown, axis=1).sum(axis=1)])
        positions = tuple(
            int(evaluation_sample.position[np.argmax(seen == value)]) for value in values[shown]
        )
        yield ColumnChart(name, bars, _error(bars), examples=positions)


def _error(shares: Array) -> float:
    """Return the total variation distance between all rows, `shares[0]`, and picks, `shares[1]`."""
    return float(np.abs(shares[1] - shares[0]).sum() / 2)
