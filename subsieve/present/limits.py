"""Sentences on a run's budget, quotas and dropped rows, for the text summary and the HTML page.

Rows are dropped as duplicates of a kept row, or as leaks: rows that match a row of --against, such
as a test set.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.base.wording import count, number
from subsieve.plan.deduplication import Deduplication
from subsieve.plan.matching import CONTAINED
from subsieve.present.cover import cover_sentence

_LISTED_QUOTA_GROUPS = 8  # how many values of the --balance column the summary names; a guess


def is_deduplication(report: Mapping[str, Any]) -> bool:
    """Return whether the run only removed duplicates or copies of test rows, and kept the rest."""
    return bool(report["parameters"]["objective"].startswith(Deduplication.name))


def constraint_sentences(report: Mapping[str, Any]) -> Iterator[str]:
    """Yield the sentences of a run's summary that describe the effect of its constraints.

    They say how much of the budget was spent, and how many picks each quota received. They also
    count the rows that were dropped as duplicates or as copies of test rows.
    """
    if budget := report.get("budget"):
        yield budget_sentence(budget)
    if balance := report.get("balance"):
        quota_groups = balance["groups"]
        listed = [
            f"{group['value'] or '(empty)'} ({_quota_usage(group, budget)})"
            for group in quota_groups[:_LISTED_QUOTA_GROUPS]
        ]
        unlisted = len(quota_groups) - len(listed)
        more = f", and {count(unlisted, 'more value')}" if unlisted else ""
        yield f"Picks by {balance['column']}: {', '.join(listed)}{more}."
    if report.get("cover"):
        yield cover_sentence(report)
    if leaks := report.get("leaks"):
        yield leaks_sentence(leaks)
        if leaks["match"] == CONTAINED or len(leaks.get("files", ())) > 1:
            yield from (f"  {leak_file_line(file)}" for file in leaks["files"])
    if report.get("duplicates"):
        yield duplicates_sentence(report)
    if is_deduplication(report) and (leaks or report["initial_rows"] or report["rows_rejected"]):
        yield _totals_sentence(report)


def _quota_usage(quota_group: Mapping[str, Any], budget: Mapping[str, Any] | None) -> str:
    """Return text such as "120, with 8.5% of the price" for one quota group.

    A quota group is the rows that share one value in the column named by --balance. The text gives
    its number of picks and, under a budget, its share of the cost of all picks. In the example,
    "price" is the name of the cost column.
    """
    if budget and budget["spent"] and "spent" in quota_group:
        spent = quota_group["spent"] / budget["spent"]
        unit = "cost" if "," in budget["column"] else budget["column"]
        return f"{quota_group['count']:,}, with {spent:.1%} of the {unit}"
    return f"{quota_group['count']:,}"


def rows_without_leaks(report: Mapping[str, Any]) -> int:
    """Return how many input rows remain after dropping near-copies of the test set (--against)."""
    return int(report["rows"] - (report.get("leaks") or {}).get("dropped", 0))


def budget_sentence(budget: Mapping[str, Any]) -> str:
    """Return a sentence on how much of the budget was spent, given the report's field `budget`."""
    spent, limit = (number(budget[name], 7) for name in ("spent", "limit"))
    return f"Spent {spent} of {limit} in {budget['column']}."


def duplicates_sentence(report: Mapping[str, Any]) -> str:
    """Return a sentence on how many rows were dropped as duplicates, and by which rule.

    A run that picks k rows drops nothing. It only keeps alike rows from being picked together.
    """
    duplicates = report["duplicates"]
    eligible = rows_without_leaks(report) - report["initial_rows"] - report["initial_copies"]
    examined = duplicates["among"]
    among = count(examined, "row") + " that were looked at" * (examined < eligible)
    if not is_deduplication(report):
        return _passed_over_sentence(report, among)
    return (
        f"Dropped {duplicates['dropped']:,} of {among} as duplicates: each is "
        f"{_match_phrase(duplicates)} a row that was kept. {duplicates['checked']}"
    )


def _passed_over_sentence(report: Mapping[str, Any], among: str) -> str:
    """Return sentences on the rows that could not be picked, because they are like another row.

    `among` names the rows that were examined, such as "80 rows".
    """
    duplicates = report["duplicates"]
    # With partitions, duplicates are ruled out before the picks are known.
    match = "a pick" if report["partitions"] <= 1 else "a row that could be picked in its place"
    match += " or an initial row" * bool(report["initial_rows"])
    if not duplicates["dropped"]:
        return f"None of {among} was passed over as a duplicate. {duplicates['checked']}"
    # Only a sample has the field `fit`. A user who draws a sample may well mean to split the rows.
    advice = " To keep alike rows on the same side of a split, use `subsieve split`."
    return (
        f"Passed over {duplicates['dropped']:,} of {among} as duplicates: each is "
        f"{_match_phrase(duplicates)} {match}. {duplicates['checked']} These duplicates were not "
        "removed, and are still among the rows that were not picked."
    ) + advice * bool(report.get("fit"))


def leaks_sentence(leaks: Mapping[str, Any]) -> str:
    """Return a sentence on how many rows were dropped as near-copies of the test set (--against).

    Such rows are called leaks, and `leaks` is the part of the report that counts them.
    """
    dropped, rows = count(leaks["dropped"], "leak"), count(leaks["against"], "row")
    each = "each" if leaks["dropped"] else "no row"
    if leaks["match"] == CONTAINED:
        return (
            f"Dropped {dropped}: {each} contains at least {100 * leaks['max_similarity']:g}% of a "
            f"test item from the {rows} of --against."
        )
    return f"Dropped {dropped}: {each} is {_match_phrase(leaks)} one of the {rows} of --against."


def leak_file_line(file: Mapping[str, Any]) -> str:
    """Return a line on one file of the test set, given its entry in the report's field `leaks`."""
    return f"{count(file['dropped'], 'leak')} from {file['file']} ({count(file['rows'], 'row')})"


def _totals_sentence(report: Mapping[str, Any]) -> str:
    """Return a sentence that accounts for every row that a de-duplication read: kept or dropped."""
    duplicates, bad = (report["duplicates"] or {}).get("dropped", 0), report["rows_rejected"]
    initial = rows_without_leaks(report) - report["size"] - duplicates
    parts = {
        f"{report['size']:,} kept": True,
        count(duplicates, "duplicate"): report["duplicates"],
        count(report["rows"] - rows_without_leaks(report), "leak"): report.get("leaks"),
        f"{initial:,} already in --initial": initial,
        f"{bad:,} bad": bad,
    }
    listed = ", ".join(text for text, applies in parts.items() if applies)
    return f"Of the {count(report['rows'] + bad, 'row')} read: {listed}."


def _match_phrase(dropped: Mapping[str, Any]) -> str:
    """Return words that say how similar a dropped row had to be to the row that it duplicates.

    They are "equal to" for exact copies. "above 0.9 to" means a similarity above 0.9 to that row.
    `dropped` is the part of the report that describes the dropped rows.
    """
    # `dropped` is the report's field `duplicates` or `leaks`.
    above = f"above {dropped['max_similarity']:g}"
    phrases = {"exact": "equal to", "words": f"{above} in shared words to"}
    return phrases.get(dropped.get("match", ""), f"{above} to")
