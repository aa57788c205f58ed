"""A small chart for each column of a raw table: the picks beside all rows and random rows."""

import datetime
import itertools
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from subsieve.present.encoding import plain_values
from subsieve.present.html.charts import legend
from subsieve.present.html.examples import ExampleGallery
from subsieve.present.wording import escape, number
from subsieve.report.column_charts import ColumnChart

_STYLES = ("sample", "main", "second")


def column_section(report: Mapping[str, Any], given: ExampleGallery | None) -> list[str]:
    if given is None or not (charts := given.examples.columns):
        return []
    picks = "the picks, by their weights" if report["parameters"]["weights"] else "the picks"
    note = "The share of the rows in each range or value. The columns that differ most come first."
    if len(charts) < (used := len(report["parameters"]["features"])):
        note += f" These are {len(charts):,} of {used:,}."
    if any(each.name in report["columns"]["filled"] for each in charts):
        note += " A missing number counts as the mean."
    cards = "".join(_card(each, _labels(each, given)) for each in charts)
    return [
        "<h2>Column by column</h2>",
        f'<p class="note">{note}</p>',
        legend(dict(zip(_STYLES, ("all rows", picks, "random rows"), strict=True))),
        f'<div class="cards columns">{cards}</div>',
    ]


def _labels(chart: ColumnChart, given: ExampleGallery) -> list[str]:
    if chart.edges is not None:
        edges = [_edge(float(each), chart.dated) for each in chart.edges]
        between = (f"{low} to {high}" for low, high in itertools.pairwise(edges))
        return [f"under {edges[0]}", *between, f"from {edges[-1]}"] if edges else ["nearly all"]
    positions = [each.position for each in given.examples.shown]
    values: list[Any] = [f"value {1 + i}" for i in range(len(chart.examples))]
    if chart.name in given.rows.column_names:
        places = pa.array([positions.index(position) for position in chart.examples], pa.int64())
        values = plain_values(given.rows[chart.name].take(places))
    labels = ["<i>empty</i>" if each in (None, "") else escape(each, 40) for each in values]
    return labels + ["<i>others</i>"] * (chart.shares.shape[1] - len(labels))


def _edge(value: float, dated: bool) -> str:
    if dated and 0 <= (days := value / 86400 + datetime.date(1970, 1, 1).toordinal()) - 1 < 3e6:
        return datetime.date.fromordinal(int(days)).isoformat()
    return number(value, 4 if abs(value) >= 1000 else 3)


def _card(chart: ColumnChart, labels: list[str]) -> str:
    lines = []
    for label, shares in zip(labels, chart.shares.T, strict=True):
        bars = (
            f'<span class="{style}" style="width:{100 * own / chart.shares.max():.1f}%"></span>'
            for style, own in zip(_STYLES, shares, strict=True)
        )
        figures = f"{shares[0]:.1%} → <b>{shares[1]:.1%}</b>"
        lines.append(f"<bdi>{label}</bdi><div>{''.join(bars)}</div><span>{figures}</span>")
    heading = f"<h3><bdi>{escape(chart.name, 40)}</bdi></h3>"
    return f'<figure class="card">{heading}<div class="shares">{"".join(lines)}</div></figure>'
