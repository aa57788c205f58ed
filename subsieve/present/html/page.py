"""Renders the report as a whole HTML page, or as a short fragment for a notebook.

This module gathers the data of every part and hands it to a Jinja2 template. The order of the parts
is in templates/page.html.jinja.
"""

import functools
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from subsieve.base.wording import MISSING, count, number, share
from subsieve.goals.registry import goal_sections
from subsieve.goals.section import GoalSection
from subsieve.present.claims import partition_scope, value_name
from subsieve.present.html.charts import (
    PageChart,
    distance_chart,
    gain_chart,
    map_chart,
    tau_chart,
)
from subsieve.present.html.columns import column_section
from subsieve.present.html.examples import ExampleGallery, example_sections
from subsieve.present.html.headline import headline, title
from subsieve.present.html.pairs import MatchedPairs, pair_sections
from subsieve.present.html.rich_text import RichText, StyledText, joined, shortened
from subsieve.present.html.tables import (
    added_column,
    balance_table,
    group_name,
    groups_table,
    picks_section,
)
from subsieve.present.html.thumbnails import image_column
from subsieve.present.limits import is_deduplication

if TYPE_CHECKING:
    import jinja2

# For each group, the 2-D coordinates of a sample of its rows and of its picks, or None.
MapCoordinates = Sequence[tuple[np.ndarray, np.ndarray] | None]

# The values of these limits are guesses at what keeps the page readable.
_CHARTED_GROUPS = 12  # only the first groups get charts
_LISTED_ITEMS = 6  # how many items are shown of a parameter that is a list

# Control characters are invisible, and a lone surrogate cannot be written as UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]")


class _GroupCharts(NamedTuple):
    """The charts of one --group-by group, with the name and subtitle of their heading."""

    name: RichText
    subtitle: str
    charts: list[PageChart | None]


def render_html(
    report: Mapping[str, Any],
    picks: pa.Table,
    maps: MapCoordinates,
    gains: np.ndarray | None = None,
    listed: Sequence[int] | None = None,
    shown: ExampleGallery | None = None,
    pairs: MatchedPairs | None = None,
) -> str:
    """Return the report of a run as one self-contained web page.

    With --group-by, the rows with each value of that column are a group, which has its own picks.
    Otherwise all rows are one group.

    Args:
        report: The run's statistics, as the dict that is saved as JSON.
        picks: The picked rows with `_rank`, `_gain`, `_file` and `_row`, sorted by group and then
            by rank. The lower ranks may be left out.
        maps: For each group, the 2-D coordinates of some input rows and of the picks, for a scatter
            plot. A group whose entry is None or absent gets no plot.
        gains: The gains of all picks. They are needed if `picks` leaves some out.
        listed: How many rows of `picks` belong to each group. It is needed if some are left out.
        shown: Example rows, to show beside their nearest picks.
        pairs: Rows that were dropped as duplicates, or nearly so, with the rows they resemble.
    """
    # With groups, `report` holds the totals and a report for each group, and `picks` follows the
    # order of those reports.
    groups, sections = report.get("groups") or [], goal_sections(report)
    if gains is None:
        gains = np.array(added_column(picks, "_gain").to_pylist(), dtype=np.float64)
    searched = not is_deduplication(report)
    parts: dict[str, Any] = {"groups": None, "overview": None, "search": None}
    by_distance = distance_chart(shown.examples.curve if shown else None)
    if searched and groups:
        parts["groups"] = {
            "table": groups_table(groups),
            "total": len(groups),
            "charted": _group_charts(groups, gains, maps),
        }
    elif searched:
        parts["overview"] = {
            "charts": _first_charts(report, sections, maps, gains, by_distance),
            "columns": column_section(report, shown),
            "examples": example_sections(report, picks, shown),
        }
    if searched:
        by_rank = gain_chart(report, gains, "Gain by rank") if by_distance else None
        parts["search"] = {
            "charts": [by_rank, tau_chart(report)],
            "facts": list(_search_facts(report).items()),
            "guarantee_note": shortened(report["guarantee_note"] or ""),
        }
    return render_template(
        "page.html.jinja",
        style=style_sheet(),
        headline=headline(report, sections),
        balance=balance_table(report.get("balance")),
        pair_sections=pair_sections(report, pairs),
        picks=picks_section(
            picks,
            groups,
            len(gains) if searched else report["size"],
            listed,
            bool(report["parameters"].get("weights")),
            image_column(report),
        ),
        parameters=[
            (shortened(name, 60), _parameter_value(value))
            for name, value in report["parameters"].items()
            if name != "goal_flags"
        ],
        **parts,
    )


def render_top(
    report: Mapping[str, Any],
    maps: MapCoordinates,
    gains: np.ndarray,
    gallery: ExampleGallery | None,
) -> str:
    """Return the headline and the first charts of the report's page, as HTML for a notebook.

    The style sheet is nested under one CSS class, so that it does not restyle the notebook.
    """
    sections, charts = goal_sections(report), None
    if not (is_deduplication(report) or report.get("groups")):
        by_distance = distance_chart(gallery.examples.curve if gallery else None)
        charts = _first_charts(report, sections, maps, gains, by_distance)
    return render_template(
        "notebook.html.jinja",
        style=nested_style_sheet(),
        headline=headline(report, sections),
        charts=charts,
    )


def render_template(template: str, **context: Any) -> str:
    """Fill in a file of templates/, and replace unprintable characters in the result by U+FFFD."""
    return _UNPRINTABLE.sub("\ufffd", _environment().get_template(template).render(context))


@functools.cache
def _environment() -> "jinja2.Environment":
    """Return the Jinja2 environment that loads the page's templates and escapes every value."""
    import jinja2  # only runs that render a page pay for this import

    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def nested_style_sheet() -> str:
    """Return the page's style sheet in a form that can be nested under one CSS class."""
    return re.sub(r":root|^body", "&", style_sheet(), flags=re.MULTILINE)


def style_sheet() -> str:
    """Return the page's style sheet."""
    return resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")


def _first_charts(
    report: Mapping[str, Any],
    sections: Sequence[GoalSection],
    maps: MapCoordinates,
    gains: np.ndarray,
    by_distance: PageChart | None,
) -> list[PageChart | None]:
    """Return the report's first two charts: "Is k enough?" and a 2-D scatter plot of the picks.

    The first is `by_distance`, which plots the mean distance to the nearest pick against k. If that
    is None, each pick's gain is plotted instead. A chart that is not shown is None in the result.
    """
    # A chart is left out if it has nothing to show. The run's goal may also hide the first one.
    hidden = any(section.hides_k_chart for section in sections)
    k_chart = None if hidden else by_distance or gain_chart(report, gains)
    return [k_chart, map_chart(maps[0] if maps else None)]


def _group_charts(
    groups: Sequence[Mapping[str, Any]], gains: np.ndarray, maps: MapCoordinates
) -> list[_GroupCharts]:
    """Return the HTML report's charts for each of the first few values of --group-by.

    They show the picks' gains, a 2-D scatter plot of the picks, and the objective values that the
    search reached. For each value of --group-by, `groups` holds its report and `maps` its scatter
    plot's coordinates. `gains` holds the gains of all picks, in the order of `groups`.
    """
    charted = []
    start = 0
    for index, group in enumerate(groups[:_CHARTED_GROUPS]):
        group_gains = gains[start : start + group["size"]]
        start += group["size"]
        coordinates = maps[index] if index < len(maps) else None
        charts = [gain_chart(group, group_gains), map_chart(coordinates), tau_chart(group)]
        charted.append(_GroupCharts(group_name(group), title(group), charts))
    return charted


def _search_facts(report: Mapping[str, Any]) -> dict[str, str]:
    """Return the labels and formatted values of the page's card "The search in numbers"."""
    facts = {
        "Rows in the data": f"{report['rows']:,}",
        "Bad rows left out": f"{report['rows_rejected']:,}",
        "Rows sent to the sieves": f"{report['rows_shuffled']:,}",
    }
    if sieves := report["sieves"]:
        facts["Guesses of τ"] = f"{sum(sieve['guesses'] for sieve in sieves):,}"
        facts["Most kept by one sieve"] = count(max(s["support_size"] for s in sieves), "row")
    within = partition_scope(report)
    value = value_name(report) + within
    facts[f"{value} of random rows"] = number(report["random_value"])
    if report["sieve_value"] is not None:
        facts[f"{value} from the sieves alone"] = number(report["sieve_value"])
    facts[f"{value} of the final picks"] = number(report["value"])
    facts[f"Bound on the best possible value{within}"] = number(report["upper_bound"])
    facts[f"{value} as a share of that bound"] = (
        share(report["value"], report["upper_bound"]) or MISSING
    )
    facts[f"Guaranteed share{within}, on average"] = share(report["guarantee"]) or MISSING
    return facts


def _parameter_value(value: Any) -> RichText:
    """Format the value of one of the run's parameters for the page, abbreviating long values."""
    if isinstance(value, list | tuple) and value:
        items = joined(", ", map(_parameter_value, value[:_LISTED_ITEMS]))
        if len(value) > _LISTED_ITEMS:
            items += [", … ", StyledText("aside", f"{len(value):,} in all")]
        return items
    return MISSING if value is None else shortened(value, 400)
