"""The order of the page's parts, and the document around them."""

import re
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.present.claims import scope, value_name
from subsieve.present.html.charts import distance_chart, gain_chart, map_chart, tau_chart
from subsieve.present.html.columns import column_section
from subsieve.present.html.examples import ExampleGallery, gallery
from subsieve.present.html.headline import guarantee_note, headline, title
from subsieve.present.html.pairs import MatchedPairs, pair_sections
from subsieve.present.html.tables import (
    balance_table,
    facts_card,
    group_name,
    groups_table,
    own_column,
    picks_table,
)
from subsieve.present.html.thumbnails import image_column
from subsieve.present.limits import is_deduplication
from subsieve.present.wording import MISSING, count, escape, number, share

_CHARTED_GROUPS = 12
_LISTED_SETTINGS = 6

_DOCUMENT = """\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; \
img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>subsieve: {title}</title>
<style>
{style}</style>
</head>
<body>
<main>
{body}
</main>
</body>
</html>
"""


def render_html(
    report: Mapping[str, Any],
    picks: pa.Table,
    maps: Sequence[tuple[np.ndarray, np.ndarray] | None],
    gains: np.ndarray | None = None,
    listed: Sequence[int] | None = None,
    shown: ExampleGallery | None = None,
    pairs: MatchedPairs | None = None,
) -> str:
    """Return the report as one web page.

    Args:
        report: The JSON report. With groups, it holds the totals and a report for each group.
        picks: The picked rows with `_rank`, `_gain`, `_file` and `_row`, best first, and group
            after group in the order of the report.
        maps: For each group, or once without groups, the 2-D coordinates of a sample of the data
            and of the picks; None where there is no map. Groups past its end have no map.
        gains, listed: Where `picks` holds only the best: all gains, and its rows of each group.
        shown: Other rows, to show beside their picks.
        pairs: Rows that were dropped, or nearly so, to show beside their matches.
    """
    groups = report.get("groups") or []
    if gains is None:
        gains = np.array(own_column(picks, "_gain").to_pylist(), dtype=np.float64)
    parts, searched = (
        [headline(report)],
        not is_deduplication(report),
    )
    by_distance = distance_chart(shown.examples.curve if shown else None)
    if searched and groups:
        parts += ["<h2>Groups</h2>", groups_table(groups), *_group_charts(groups, gains, maps)]
    elif searched:
        parts += [
            _first_charts(report, maps, gains, by_distance),
            *column_section(report, shown),
            *gallery(report, picks, shown),
        ]
    parts += [
        *balance_table(report.get("balance")),
        *pair_sections(report, pairs),
        "<h2>The picks</h2>",
        picks_table(
            picks,
            groups,
            len(gains) if searched else report["size"],
            listed,
            bool(report["parameters"].get("weights")),
            image_column(report),
        ),
    ]
    if searched:
        by_rank = gain_chart(report, gains, "Gain by rank") if by_distance else ""
        parts += [
            "<h2>The search</h2>",
            _grid(by_rank, tau_chart(report), _search(report)),
            guarantee_note(report),
        ]
    parts.append(_parameters(report))
    return _DOCUMENT.format(title=title(report), style=_style(), body="\n".join(parts))


def render_top(
    report: Mapping[str, Any],
    maps: Sequence[tuple[np.ndarray, np.ndarray] | None],
    gains: np.ndarray,
    shown: ExampleGallery | None,
) -> str:
    """Return the headline and the first charts for a notebook, styled without touching its page."""
    parts = [headline(report)]
    if not (is_deduplication(report) or report.get("groups")):
        by_distance = distance_chart(shown.examples.curve if shown else None)
        parts.append(_first_charts(report, maps, gains, by_distance))
    style = re.sub(r":root|^body", "&", _style(), flags=re.MULTILINE)
    body = f"<style>.subsieve {{{style}}}</style><main>{''.join(parts)}</main>"
    return f'<div class="subsieve">{body}</div>'


def _style() -> str:
    return resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")


def _first_charts(
    report: Mapping[str, Any],
    maps: Sequence[tuple[np.ndarray, np.ndarray] | None],
    gains: np.ndarray,
    by_distance: str,
) -> str:
    # Neither distances nor gains say whether a sample, or a training set, is large enough.
    judged = report.get("fit") or report.get("training")
    enough = "" if judged else by_distance or gain_chart(report, gains)
    return _grid(enough, map_chart(maps[0] if maps else None))


def _group_charts(
    groups: Sequence[Mapping[str, Any]],
    gains: np.ndarray,
    maps: Sequence[tuple[np.ndarray, np.ndarray] | None],
) -> list[str]:
    parts = []
    if len(groups) > _CHARTED_GROUPS:
        parts.append(f'<p class="note">Charts follow for the first {_CHARTED_GROUPS} groups.</p>')
    start = 0
    for index, group in enumerate(groups[:_CHARTED_GROUPS]):
        own_gains = gains[start : start + group["size"]]
        start += group["size"]
        chart = map_chart(maps[index] if index < len(maps) else None)
        parts.append(f"<h2>Group <bdi>{group_name(group)}</bdi> <small>{title(group)}</small></h2>")
        parts.append(_grid(gain_chart(group, own_gains), chart, tau_chart(group), style="group"))
    return parts


def _grid(*cards: str, style: str = "whole") -> str:
    return f'<div class="cards {style}">{"".join(cards)}</div>'


def _search(report: Mapping[str, Any]) -> str:
    facts = {
        "Rows in the data": f"{report['rows']:,}",
        "Bad rows left out": f"{report['rows_rejected']:,}",
        "Rows sent to the sieves": f"{report['rows_shuffled']:,}",
    }
    if sieves := report["sieves"]:
        facts["Guesses of τ"] = f"{sum(sieve['guesses'] for sieve in sieves):,}"
        facts["Most kept by one sieve"] = count(max(s["support_size"] for s in sieves), "row")
    within = scope(report)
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
    return facts_card("The search in numbers", facts.items())


def _parameters(report: Mapping[str, Any]) -> str:
    own = {name: value for name, value in report["parameters"].items() if name != "goal_flags"}
    facts = ((escape(name, 60), _setting(value)) for name, value in own.items())
    return f'<div class="parameters">{facts_card("Parameters", facts)}</div>'


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple) and value:
        more = f", … <i>{len(value):,} in all</i>" if len(value) > _LISTED_SETTINGS else ""
        return ", ".join(map(_setting, value[:_LISTED_SETTINGS])) + more
    return MISSING if value is None else escape(value, 400)
