"""Sentences on `--cover` and on fixed picks, for the text summary and the HTML page."""

from collections.abc import Mapping
from typing import Any

from subsieve.base.wording import count


def cover_sentence(report: Mapping[str, Any]) -> str:
    """Return a sentence on what the rows of --cover have covered."""
    cover, grouped = report["cover"], "groups" in report
    covered = "; ".join(_covered(column, grouped) for column in cover["columns"])
    picks = count(cover["picks"], "pick")
    initial = " and the initial rows" * bool(report["initial_rows"])
    if grouped:
        needed = f" A group needs up to {count(cover['needed'], 'pick')} to cover all its values."
        needed *= cover["covered"] < cover["wanted"]
        return f"Covered in each group, with {picks} in all{initial}: {covered}.{needed}"
    if initial:
        return f"Covered by {picks}{initial}: {covered}."
    return f"Covered by the first {picks.removeprefix('1 ')}: {covered}."


def _covered(column: Mapping[str, Any], grouped: bool) -> str:
    """Return words such as "all 40 values of depot", given an entry of the report's columns."""
    name = column["column"]
    if column["covered"] < column["wanted"]:
        return f"only {column['covered']:,} of the {count(column['wanted'], 'value')} of {name}"
    parts = []
    if column["extremes"]:
        dates = column["kind"] == "dates"
        parts.append(f"the {'earliest and latest' if dates else 'least and greatest'} {name}")
    if values := column["values"]:
        noun = "item" if column["kind"] == "lists" else "value"
        noun = f"other {noun}" if parts else noun
        few = {1: f"the only {noun}", 2: f"both {noun}s"}
        amount = few.get(values, f"all {count(values, noun)}")
        parts.append(f"{f'every {noun}' if grouped else amount} of {name}")
    if column["missing"]:
        parts.append("a missing one" if parts else f"a missing {name}")
    return ", and ".join(parts)


def only_fixed_picks(report: Mapping[str, Any]) -> bool:
    """Return whether every pick was fixed beforehand, so that there is no search to judge."""
    return bool(report["size"]) and report.get("fixed_picks") == report["size"]


def fixed_picks_sentence(report: Mapping[str, Any]) -> str | None:
    """Return a sentence on what the fixed picks mean for the figures, or None if there are none."""
    if only_fixed_picks(report):
        return (
            "The objective chose no further rows, so the picks are not compared with random rows."
        )
    if not (fixed := report.get("fixed_picks")):
        return None
    return (
        f"In every comparison, the random rows and the best possible picks also include the "
        f"{count(fixed, 'pick')} that {'was' if fixed == 1 else 'were'} fixed beforehand."
    )
