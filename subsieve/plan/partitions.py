"""When a job may have partitions, and when `auto` gives it some."""

from numbers import Integral
from typing import Any

from subsieve import limits
from subsieve.errors import InputError, option
from subsieve.objectives.base import Objective
from subsieve.sieve.parameters import Parameters

_ALWAYS_WHOLE = 4096  # rows
MOST_COMPARED = 8192  # picks: up to here `auto` stays whole, where every pair of them is compared


def parse_partitions(given: Any) -> int | str | None:
    if given is None or given == "auto":
        return None if given is None else "auto"
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1:
        raise InputError(
            f"{option('partitions')} must be 'auto' or a whole number of at least 1, not {given!r}"
        )
    return int(given)


def most_picks(partitions: int | str | None) -> int:
    return limits.MAX_K if partitions in (None, 1) else limits.MAX_PARTITIONED_K


def partitions_pay(rows: int, picks: int, spreading: bool) -> bool:
    """Partitions need several picks each. The more a whole run would cost, the fewer will do."""
    each = picks * limits.PARTITION_ROWS / max(rows, 1)
    if spreading:  # each partition crowds its own borders, which shows unless the picks are many
        return picks > 16384 and (each >= 8 or picks > 131072)
    return rows > _ALWAYS_WHOLE and (each >= 8 or (each >= 3 and picks > 2048) or picks > 8192)


def check_partitions(
    objective: Objective, parameters: Parameters, one_pass: bool, has_reference: bool
) -> None:
    if not objective.splits:
        raise InputError(
            f"{option('partitions')} is for facility-location, utility and log-det, and for "
            f"dispersion and distinct-utility, each by itself, not for {objective.describe()}"
        )
    for name in conflicts(parameters, one_pass, has_reference):
        raise InputError(f"{option('partitions')} does not work with {name}")


def conflicts(parameters: Parameters, one_pass: bool, has_reference: bool) -> list[str]:
    """The options of a job that rule out partitions."""
    options = {
        option("one_pass", True): one_pass,
        option("reference"): has_reference,
        option("offline"): parameters.always_solve,
        option("preset", "exhaustive"): parameters.offline == "exact",
        option("samples", "theory"): parameters.samples == "theory",
    }
    return [name for name, given in options.items() if given]
