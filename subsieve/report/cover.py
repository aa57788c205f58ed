"""Adds up the report's field `cover` over the groups of a run with `--group-by`."""

from collections.abc import Iterable, Mapping
from typing import Any

_TOTALS = ("wanted", "covered", "picks")


def add_up_covers(covers: Iterable[Mapping[str, Any] | None]) -> dict[str, Any] | None:
    """Return the sum of the groups' fields `cover`, or None if no group has one.

    Each group covers its own values. So a value counts once for each group that has it. The
    entry `needed` is the largest of any group, because k applies to each group.
    """
    total: dict[str, Any] | None = None
    for cover in filter(None, covers):
        if total is None:
            total = dict(cover)
            continue
        total |= {name: total[name] + cover[name] for name in _TOTALS}
        total["needed"] = max(total["needed"], cover["needed"])
        total["columns"] = list(map(_add_columns, total["columns"], cover["columns"]))
    return total


def _add_columns(a: Mapping[str, Any], b: Mapping[str, Any]) -> dict[str, Any]:
    """Add up what two groups report of one column."""
    # A group that has only missing values may not know what the column holds.
    return {
        **(b if a["kind"] == "values" else a),
        **{name: a[name] + b[name] for name in ("values", "wanted", "covered")},
        **{name: a[name] or b[name] for name in ("extremes", "missing")},
    }
