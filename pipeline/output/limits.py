"""What a report says of the constraints, in sentences for the summary and the page."""

from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.command.output.wording import count, number
from subsieve.objectives.distinct import Distinct

_LISTED = 8


def is_deduplication(report: Mapping[str, Any]) -> bool:
    return bool(report["parameters"]["objective"].startswith(Distinct.name))


def sentences(report: Mapping[str, Any]) -> Iterator[str]:
    if budget := report.get("budget"):
        yield spending(budget)
    if balance := report.get("balance"):
        groups = balance["groups"]
        listed = [f"{own['value'] or '(empty)'} ({own['count']:,})" for own in groups[:_LISTED]]
        more = f", and {count(len(groups) - _LISTED, 'more value')}" * (len(groups) > _LISTED)
        yield f"Picks by {balance['column']}: {', '.join(listed)}{more}."
    if report.get("duplicates"):
        yield dropping(report)


def spending(budget: Mapping[str, Any]) -> str:
    spent, limit = (number(budget[name], 7) for name in ("spent", "limit"))
    return f"Spent {spent} of {limit} in {budget['column']}."


def dropping(report: Mapping[str, Any]) -> str:
    own = report["duplicates"]
    free = report["rows"] - report["initial_rows"] - report["initial_copies"]
    among = count(own["among"], "row") + " that were looked at" * (own["among"] < free)
    return (
        f"Dropped {own['dropped']:,} of {among} as duplicates: each is above "
        f"{own['max_similarity']:g} to a row that was kept. {own['checked']}"
    )
