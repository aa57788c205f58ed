"""When a job may have partitions, and when `auto` gives it some."""

from numbers import Integral
from typing import Any

from subsieve import limits
from subsieve.errors import InputError, option
from subsieve.goals.registry import all_objectives
from subsieve.objectives.base import Objective

_ALWAYS_WHOLE = 4096  # rows
MOST_COMPARED = 8192  # picks: up to here `auto` stays whole, where every pair of them is compared


def parse_partitions(given: Any) -> int | str:
    if given == "auto":
        return "auto"
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1:
        raise InputError(
            f"{option('partitions')} must be 'auto' or a whole number of at least 1, not {given!r}"
        )
    return int(given)


def most_picks(partitions: int | str | None) -> int:
    return limits.MAX_K if partitions in (None, 1) else limits.MAX_PARTITIONED_K


def partitions_pay(rows: int, picks: int, objective: Objective) -> bool:
    """Whether `auto` chooses partitions.

    They need several picks each. The more a run without them would cost, the fewer will do.
    """
    each = picks * objective.partition_rows / max(rows, 1)
    if objective.matches_distribution:  # each partition must have the means of all rows by itself
        return picks > 8192 and (each >= 256 or picks > 131072)
    if (
        objective.spreads
    ):  # each partition crowds its own borders, which shows unless the picks are many
        return picks > 16384 and (each >= 8 or picks > 131072)
    return rows > _ALWAYS_WHOLE and (each >= 8 or (each >= 3 and picks > 2048) or picks > 8192)


def check_splits(objective: Objective) -> None:
    if not objective.splits:
        *names, last = (name for name, kind in all_objectives().items() if kind.splits)
        raise InputError(
            f"{option('partitions')} is for {', '.join(names)} and {last}, each by itself, "
            f"not for {objective.describe()}"
        )
