"""The top of the page: what was picked and how good it is, in plain words."""

from collections.abc import Mapping
from typing import Any

from subsieve.present import limits
from subsieve.present.claims import (
    certified_lead,
    closeness,
    doubting,
    fit,
    scope,
    teaching,
    value_name,
    why_no_lead,
)
from subsieve.present.summary import choices
from subsieve.present.wording import MISSING, count, escape, lead, number, share

_AIMS = {
    "graph-cut": "rows that are typical of the data and unlike each other",
    "facility-location": "a set in which every row of the data has a close match",
    "utility": "rows that score high and are unlike each other",
    "max-cut": "nodes with heavy edges to the nodes left out",
    "coverage": "rows that together cover the most items",
    "feature-based": "rows that together are strong in every feature",
    "saturated-coverage": "a set that represents every part of the data, and none too much",
    "log-det": "rows that are as different from each other as possible",
    "dispersion": "rows far apart, so that no row of the data is far from a pick",
    "distinct-utility": "rows that score high, without near-duplicates",
    "herding": "rows that together are distributed as all rows are",
    "class-cover": "rows that stand for those of their class whose labels look right",
    "targeted": "rows that resemble the given ones, and leave none of those out",
    "de-duplication": "higher scores, and drops every row that is too like a kept one",
    "revenue": "nodes with the most influence on the nodes left out",
}


def title(report: Mapping[str, Any]) -> str:
    """Return what was picked, in one line."""
    text = f"{count(report['size'], 'row')} picked out of {report['rows']:,}"
    groups = report.get("groups")
    return f"{text}, in {count(len(groups), 'group')}" if groups else text


def headline(report: Mapping[str, Any]) -> str:
    """Return the title, the warnings, the main figures, and what the run chose."""
    objective = report["parameters"]["objective"]
    sentences, aim = [f"The objective is <b>{escape(objective, 120)}</b>"], objective.split("(")[0]
    sentences[0] += (
        f": it favours {_AIMS[aim]}." if aim in _AIMS and " + " not in objective else "."
    )
    if report.get("groups"):
        sentences.append("Each group has its own picks; the figures here are totals.")
    if rejected := report["rows_rejected"]:
        sentences.append(f'<b class="warning">{count(rejected, "bad row")} left out.</b>')
    warnings = (f"<li>{escape(each['message'])}</li>" for each in report.get("warnings", ()))
    notes = (f'<p class="note">{escape(line)}</p>' for line in choices(report))
    within = scope(report)
    stats = _closeness(report) + _certified(report, within) + _random(report, within)
    if fitted := fit(report):
        cards = (
            _stat("Error of the sample", f.figure, f"{f.sentence}: {f.detail}.") for f in fitted
        )
        stats = "".join(cards) + _certified(report, within)
    if taught := teaching(report):
        card = _stat("The probe's accuracy", taught.figure, f"{taught.sentence}: {taught.detail}.")
        stats = card + _certified(report, within)
    if own := report.get("training"):
        stats += _stat("Doubted labels", f"{own['doubted']:,}", escape(doubting(report)))
    stats = stats * (not limits.is_deduplication(report)) + _limits(report)
    return (
        f'<header><p class="brand">subsieve report</p><h1>{title(report)}</h1>'
        f'<p class="lede">{" ".join(sentences)}</p></header>'
        f'<ul class="warnings">{"".join(warnings)}</ul>'
        f'<dl class="stats">{stats}</dl>' + "".join(notes)
    )


def guarantee_note(report: Mapping[str, Any]) -> str:
    note = report["guarantee_note"]
    return f'<p class="note"><b>On the guarantee:</b> {escape(note)}</p>' if note else ""


def _closeness(report: Mapping[str, Any]) -> str:
    own = closeness(report)
    return _stat("Distance to a pick", own.figure, f"{own.sentence}: {own.detail}.") if own else ""


def _certified(report: Mapping[str, Any], within: str) -> str:
    figure = certified_lead(report)
    text = "The picks have at least this share of the lead over random rows that any could have"
    text = f"{text}{within}." if figure else why_no_lead(report)
    return _stat(f"Certified lead{within}", figure, text)


def _random(report: Mapping[str, Any], within: str) -> str:
    value, random = report["value"], report["random_value"]
    text = (
        f"The objective{within} gives the picks {number(value)}, and random rows {number(random)}."
    )
    return _stat(f"{value_name(report)}{within} against random rows", lead(value, random), text)


def _limits(report: Mapping[str, Any]) -> str:
    cards = []
    if budget := report.get("budget"):
        figure = share(budget["spent"], budget["limit"])
        cards.append(_stat("Budget spent", figure, escape(limits.spending(budget))))
    if own := report.get("duplicates"):
        cards.append(_stat("Duplicates", f"{own['dropped']:,}", escape(limits.dropping(report))))
    if own := report.get("leaks"):
        cards.append(_stat("Leaks", f"{own['dropped']:,}", escape(limits.leaking(own))))
    return "".join(cards)


def _stat(name: str, figure: str | None, text: str) -> str:
    return (
        f'<div class="card"><dt>{name}</dt><dd class="figure">{figure or MISSING}</dd>'
        f"<dd>{text}</dd></div>"
    )
