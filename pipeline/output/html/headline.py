"""The top of the page: what was picked and how good it is, in plain words."""

from collections.abc import Mapping
from typing import Any

from subsieve.command.output.wording import MISSING, count, escape, lead, number, share

_AIMS = {
    "graph-cut": "rows that are typical of the data and unlike each other",
    "facility-location": "a set in which every row of the data has a close match",
    "utility": "rows that score high and are unlike each other",
    "max-cut": "nodes with heavy edges to the nodes left out",
    "coverage": "rows that together cover the most items",
    "feature-based": "rows that together are strong in every feature",
    "saturated-coverage": "a set that represents every part of the data, and none too much",
    "log-det": "rows that are as different from each other as possible",
    "revenue": "nodes with the most influence on the nodes left out",
}


def title(report: Mapping[str, Any]) -> str:
    """Return what was picked, in one line."""
    text = f"{count(report['size'], 'row')} picked out of {report['rows']:,}"
    groups = report.get("groups")
    return f"{text}, in {count(len(groups), 'group')}" if groups else text


def headline(report: Mapping[str, Any]) -> str:
    """Return the title, the four main figures and the note on the guarantee."""
    objective = report["parameters"]["objective"]
    sentences = [f"The objective is <b>{escape(objective, 120)}</b>"]
    sentences[0] += f": it favours {_AIMS[objective]}." if objective in _AIMS else "."
    if report.get("groups"):
        sentences.append("Each group has its own picks; the figures here are totals.")
    if rejected := report["rows_rejected"]:
        sentences.append(f'<b class="warning">{count(rejected, "bad row")} left out.</b>')
    value = _stat("Value", number(report["value"]), "The objective’s score. Higher is better.")
    note = report["guarantee_note"]
    return (
        f'<header><p class="brand">subsieve report</p><h1>{title(report)}</h1>'
        f'<p class="lede">{" ".join(sentences)}</p></header>'
        f'<dl class="stats">{value}{_random(report)}{_certified(report)}{_guarantee(report)}</dl>'
        + (f'<p class="note"><b>On the guarantee:</b> {escape(note)}</p>' if note else "")
    )


def _random(report: Mapping[str, Any]) -> str:
    figure = lead(report["value"], report["random_value"])
    text = f"Rows picked at random score {number(report['random_value'])}."
    return _stat("Against random rows", figure, text if figure else "Not measured in this run.")


def _certified(report: Mapping[str, Any]) -> str:
    bound = report["upper_bound"]
    if figure := share(report["value"], bound):
        text = f"At least this share of the best possible value, which is at most {number(bound)}."
    elif bound is None:
        text = "No bound on the best possible value applies to this run."
    else:
        text = f"No share applies. The best possible value is at most {number(bound)}."
    return _stat("Certified share", figure, text)


def _guarantee(report: Mapping[str, Any]) -> str:
    figure = share(report["guarantee"])
    text = "The least share that the method promises on any data, on average."
    return _stat("Guarantee", figure, text if figure else "The proof does not cover this run.")


def _stat(name: str, figure: str | None, text: str) -> str:
    return (
        f'<div class="card"><dt>{name}</dt><dd class="figure">{figure or MISSING}</dd>'
        f"<dd>{text}</dd></div>"
    )
