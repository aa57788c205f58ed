"""What a report says of the constraints, in sentences for the summary and the page."""

from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.plan.deduplication import Deduplication
from subsieve.present.wording import count, number

_LISTED = 8


def is_deduplication(report: Mapping[str, Any]) -> bool:
    return bool(report["parameters"]["objective"].startswith(Deduplication.name))


def sentences(report: Mapping[str, Any]) -> Iterator[str]:
    if budget := report.get("budget"):
        yield spending(budget)
    if balance := report.get("balance"):
        groups = balance["groups"]
        listed = [f"{own['value'] or '(empty)'} ({_had(own, budget)})" for own in groups[:_LISTED]]
        more = f", and {count(len(groups) - _LISTED, 'more value')}" * (len(groups) > _LISTED)
        yield f"Picks by {balance['column']}: {', '.join(listed)}{more}."
    if leaks := report.get("leaks"):
        yield leaking(leaks)
    if report.get("duplicates"):
        yield dropping(report)
    if is_deduplication(report) and (leaks or report["initial_rows"] or report["rows_rejected"]):
        yield adding_up(report)


def _had(own: Mapping[str, Any], budget: Mapping[str, Any] | None) -> str:
    if budget and budget["spent"] and "spent" in own:
        return (
            f"{own['count']:,}, with {own['spent'] / budget['spent']:.1%} of the {budget['column']}"
        )
    return f"{own['count']:,}"


def free_rows(report: Mapping[str, Any]) -> int:
    """How many rows are no leaks."""
    return int(report["rows"] - (report.get("leaks") or {}).get("dropped", 0))


def spending(budget: Mapping[str, Any]) -> str:
    spent, limit = (number(budget[name], 7) for name in ("spent", "limit"))
    return f"Spent {spent} of {limit} in {budget['column']}."


def dropping(report: Mapping[str, Any]) -> str:
    own = report["duplicates"]
    free = free_rows(report) - report["initial_rows"] - report["initial_copies"]
    among = count(own["among"], "row") + " that were looked at" * (own["among"] < free)
    return (
        f"Dropped {own['dropped']:,} of {among} as duplicates: each is {_alike(own)} a row that "
        f"was kept. {own['checked']}"
    )


def leaking(own: Mapping[str, Any]) -> str:
    return (
        f"Dropped {count(own['dropped'], 'leak')}: each is {_alike(own)} one of the "
        f"{count(own['against'], 'row')} of --against."
    )


def adding_up(report: Mapping[str, Any]) -> str:
    """Where all rows of a de-duplication went."""
    duplicates, bad = (report["duplicates"] or {}).get("dropped", 0), report["rows_rejected"]
    initial = free_rows(report) - report["size"] - duplicates
    parts = {
        f"{report['size']:,} kept": True,
        count(duplicates, "duplicate"): report["duplicates"],
        count(report["rows"] - free_rows(report), "leak"): report.get("leaks"),
        f"{initial:,} already in --initial": initial,
        f"{bad:,} bad": bad,
    }
    listed = ", ".join(text for text, shown in parts.items() if shown)
    return f"Of the {count(report['rows'] + bad, 'row')} read: {listed}."


def _alike(own: Mapping[str, Any]) -> str:
    above = f"above {own['max_similarity']:g}"
    words = {"exact": "equal to", "words": f"{above} in shared words to"}
    return words.get(own.get("match", ""), f"{above} to")
