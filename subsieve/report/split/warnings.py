"""Warns where a split falls short of what the user asked for, or may leak, and says why."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from subsieve.base.wording import count, number
from subsieve.features.scaling import Scales
from subsieve.features.table_scales import TableScales

# A part's size, or a class's share of a part, gets a warning if it is off by more than this.
_TOLERANCE = 0.01
# Equal rows get a warning if there are this many times as many as chance would give. The value is
# a guess, and is high because uneven and related columns make equal rows more likely.
_ABOVE_CHANCE = 100
_NAMED_CLASSES = 3  # how many classes a warning names


def split_warnings(report: Mapping[str, Any], scales: Scales) -> Iterator[dict[str, str]]:
    """Yield a "code" and a "message" for each shortfall that the report of a split shows."""
    found = [("uneven_parts", _uneven_parts(report))]
    for column in report["stratify"]:
        found.append(("class_not_in_every_part", _lacking_classes(report, column)))
        found.append(("uneven_classes", _uneven_classes(report, column)))
    for name, rows in report["units"]["empty_values"].items():
        message = (
            f"Column {name!r} is empty in {count(rows, 'row')}. An empty value keeps no rows "
            "together, so if those rows belong with others, they may be in different parts."
        )
        found.append(("empty_keep_together", message if rows else None))
    found.append(("copies_cross", _copies(report, scales)))
    return ({"code": code, "message": message} for code, message in found if message)


def describe_unit(unit: Mapping[str, Any]) -> str:
    """Describe a unit for a warning, with words such as "the unit with patient = 'P07'"."""
    if unit["values"]:
        values = " and ".join(f"{name} = {value[:60]!r}" for name, value in unit["values"].items())
        return f"the unit with {values}"
    place = "" if unit["row"] is None else f"row {unit['row']:,}"
    place += f" of {unit['file']}" if unit["file"] else ""
    text = f"{unit['text'][:60]!r}" if unit["text"] else ""
    example = f"{place} ({text})" if place and text else place or text
    return f"the unit that holds {example}" if example else "the largest unit"


def percent(fraction: float) -> str:
    """Format a share as a percentage with three significant digits, such as "12.5%"."""
    return f"{number(100 * fraction, 3)}%"


def _uneven_parts(report: Mapping[str, Any]) -> str | None:
    """Return a warning if some part is far from the size that the user asked for."""
    rows, unit = report["rows"], report["units"]["largest"][0]
    part = max(report["parts"], key=lambda part: abs(part["rows"] - part["share"] * rows))
    if abs(part["rows"] - part["share"] * rows) <= max(_TOLERANCE * rows, 1):
        return None
    message = (
        f"The part {part['name']!r} has {percent(part['rows'] / rows)} of the rows, and not the "
        f"{percent(part['share'])} that you asked for. "
    )
    if unit["rows"] == 1:
        return message + "There are too few rows, since every part needs at least one."
    message += (
        f"The rows form {count(report['units']['count'], 'unit')} that must each stay together, "
        f"and {describe_unit(unit)} has {unit['rows']:,} rows, which is "
        f"{percent(unit['rows'] / rows)} of all."
    )
    if report["matching"] or len(report["parameters"]["keep_together"]) > 1:
        message += " A unit takes in every row that a chain of related rows reaches."
    if report["matching"] and report["matching"]["match"] != "exact":
        message += " A higher --max-similarity makes such chains shorter."
    return message


def _lacking_classes(report: Mapping[str, Any], column: Mapping[str, Any]) -> str | None:
    """Return a warning if some part has no row of some class."""
    if not (total := column["classes_not_in_every_part"]):
        return None
    names, examples = [part["name"] for part in report["parts"]], []
    lacking = [entry for entry in column["classes"] if 0 in entry["parts"]][:_NAMED_CLASSES]
    for entry in lacking:
        absent = [name for name, rows in zip(names, entry["parts"], strict=True) if not rows]
        labels = [f"fold {name}" if name.isdecimal() else repr(name) for name in absent]
        where = " and ".join(labels) if len(absent) < 3 else count(len(absent), "part")
        value = repr(entry["value"][:60]) if entry["value"] else "The empty value"
        examples.append(f"{value} has {count(entry['rows'], 'row')}, and none in {where}.")
    cause = "too few rows for every part to get its share"
    if all(entry["rows"] < len(names) for entry in lacking):
        cause = f"fewer rows than the {len(names)} parts"
    elif report["units"]["count"] < report["rows"]:
        cause = "too few rows, or rows in too few units, for every part to get its share"
    subject = "One class" if total == 1 else f"{total:,} classes"
    return (
        f"{subject} of {column['column']!r} {'is' if total == 1 else 'are'} missing from some "
        f"part. {' '.join(examples)} Such a class has {cause}. Merge rare classes, or use fewer "
        "parts."
    )


def _uneven_classes(report: Mapping[str, Any], column: Mapping[str, Any]) -> str | None:
    """Return a warning if some class's share of a part is further off than rounding explains."""
    smallest = min(part["rows"] for part in report["parts"])
    if (
        column["error"] <= max(_TOLERANCE, 2 / smallest)
        or report["units"]["count"] == report["rows"]
    ):
        return None
    return (
        f"In one part, the share of a class of {column['column']!r} is "
        f"{number(100 * column['error'], 2)} percentage points away from its share of all rows. "
        "The units that must stay together are too large or too unlike for a closer match."
    )


def _copies(report: Mapping[str, Any], scales: Scales) -> str | None:
    """Return a warning if equal rows are in different parts, unless chance explains them."""
    if not (copies := report["copies"]) or not copies["rows"]:
        return None
    if isinstance(table := scales.get("x"), TableScales):
        combinations = sum(math.log(max(stats.distinct, 1)) for stats in table.columns.values())
        if math.log(copies["rows"] / _ABOVE_CHANCE) < 2 * math.log(report["rows"]) - combinations:
            return None
    return (
        f"{'About ' * copies['estimated']}{copies['rows']:,} rows have the same values as a row in "
        "another part, apart from ids. If they are repeated records, add --match exact to keep "
        "each with its copies."
    )
