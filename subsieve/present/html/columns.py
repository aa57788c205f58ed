"""The HTML page's section "Column by column", which has a bar chart for each column of a table.

Each chart compares how the column's values are distributed in all rows, in the picks and in random
rows. `subsieve.report.column_charts` computes the shares, and this module labels them.
"""

import datetime
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from subsieve.base.wording import number
from subsieve.present.encoding import plain_values
from subsieve.present.html.examples import ExampleGallery
from subsieve.present.html.rich_text import EMPTY, RichText, StyledText, shortened
from subsieve.report.column_charts import ColumnChart

_STYLES = ("sample", "main", "second")  # the CSS classes for all rows, the picks and random rows


class LabelledBin(NamedTuple):
    """One bin of a histogram that compares a column's values in all rows, picks and random rows.

    Attributes:
        label: The bin's range of numbers, or its category.
        widths: Maps the CSS class of each bar (all rows, picks, random rows) to its width, in
            percent of the histogram's longest bar.
        all_share: The share of all rows that fall in this bin, such as "12.5%".
        picks_share: The share of the picks that fall in this bin.
    """

    label: RichText
    widths: dict[str, float]
    all_share: str
    picks_share: str


class ColumnSection(NamedTuple):
    """The section of the HTML report that shows a histogram of each input column.

    Each histogram compares three series: all rows, the picks and a random sample.

    Attributes:
        note: How to read the histograms.
        legend: Maps the CSS class of each series to its name.
        charts: A pair for each column: (its name, the bins of its histogram).
    """

    note: str
    legend: dict[str, str]
    charts: list[tuple[str, list[LabelledBin]]]


def column_section(
    report: Mapping[str, Any], gallery: ExampleGallery | None
) -> ColumnSection | None:
    """Return the HTML report's histograms, which compare the picks with all rows in each column.

    `gallery` holds the histograms' data. The result is None if there is no such data.
    """
    if gallery is None or not (charts := gallery.examples.columns):
        return None
    picks = "the picks, by their weights" if report["parameters"]["weights"] else "the picks"
    note = "The share of the rows in each range or value. The columns that differ most come first."
    if len(charts) < (used := len(report["parameters"]["features"])):
        note += f" These are {len(charts):,} of {used:,}."
    if any(chart.name in report["columns"]["filled"] for chart in charts):
        note += " A missing number counts as the mean."
    return ColumnSection(
        note,
        dict(zip(_STYLES, ("all rows", picks, "random rows"), strict=True)),
        [(shortened(chart.name, 40), _bins(chart, gallery)) for chart in charts],
    )


def _bins(chart: ColumnChart, gallery: ExampleGallery) -> list[LabelledBin]:
    """Return the bins of one column's histogram, each with its label and the widths of its bars.

    A bin has three bars: for all rows, the picks and a random sample. `gallery` holds example rows,
    and is used only to make the labels.
    """
    bins = []
    for label, shares in zip(_labels(chart, gallery), chart.shares.T, strict=True):
        widths = dict(zip(_STYLES, 100 * shares / chart.shares.max(), strict=True))
        bins.append(LabelledBin(label, widths, f"{shares[0]:.1%}", f"{shares[1]:.1%}"))
    return bins


def _labels(chart: ColumnChart, gallery: ExampleGallery) -> list[RichText]:
    """Return a label for each bin of a column's bar chart: a range of numbers, or a category.

    `chart` stores each category as a pointer to a row that has it. `gallery` holds those rows.
    """
    if chart.edges is not None:
        edges = [_edge_label(float(edge), chart.dated) for edge in chart.edges]
        between = (f"{low} to {high}" for low, high in itertools.pairwise(edges))
        return [f"under {edges[0]}", *between, f"from {edges[-1]}"] if edges else ["nearly all"]
    if chart.labels:
        return [shortened(label, 40) for label in chart.labels]
    positions = [example.position for example in gallery.examples.shown]
    values: list[Any] = [f"value {1 + i}" for i in range(len(chart.examples))]
    if chart.name in gallery.rows.column_names:
        places = pa.array([positions.index(position) for position in chart.examples], pa.int64())
        values = plain_values(gallery.rows[chart.name].take(places))
    labels = (EMPTY if value in (None, "") else shortened(value, 40) for value in values)
    return [*labels, *[StyledText("aside", "others")] * (chart.shares.shape[1] - len(values))]


def _edge_label(value: float, dated: bool) -> str:
    """Format the boundary between two bins. If `dated`, `value` is in seconds since 1970."""
    # Python's dates start at day 1 and end a little after day 3 million.
    if dated and 0 <= (days := value / 86400 + datetime.date(1970, 1, 1).toordinal()) - 1 < 3e6:
        return datetime.date.fromordinal(int(days)).isoformat()
    return number(value, 4 if abs(value) >= 1000 else 3)
