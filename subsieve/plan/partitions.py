"""Checks the option `partitions`, and decides when its value "auto" splits the rows.

For a large k, a run can split the rows into *partitions* and pick within each, so that rows are
compared only with the others of their partition. That is much faster, and loses a little quality.
"""

from numbers import Integral
from typing import Any

from subsieve import limits
from subsieve.errors import InputError, option
from subsieve.goals.registry import all_objectives
from subsieve.objectives.base import Objective

# "auto" never splits this many rows or fewer, because they are quick to pick from as a whole. The
# value is a guess.
_ALWAYS_WHOLE = 4096
# With --max-similarity, "auto" does not split the rows for up to this many picks, so that every
# pair of picks is compared. The value is a guess.
MOST_COMPARED = 8192


def parse_partitions(partitions: Any) -> int | str:
    """Return the option `partitions` as "auto" or a positive integer, or raise InputError."""
    if partitions == "auto":
        return "auto"
    if isinstance(partitions, bool) or not isinstance(partitions, Integral) or int(partitions) < 1:
        raise InputError(
            f"{option('partitions')} must be 'auto' or a whole number of at least 1, "
            f"not {partitions!r}"
        )
    return int(partitions)


def most_picks(partitions: int | str | None) -> int:
    """Return the largest number of rows that a job may pick.

    `partitions` is the user's option for splitting the input into clusters that are solved
    separately. Splitting is faster, so the limit is higher unless `partitions` is None or 1.
    """
    return limits.MAX_K if partitions in (None, 1) else limits.MAX_PARTITIONED_K


def partitions_are_worthwhile(rows: int, picks: int, objective: Objective) -> bool:
    """Return whether to split the input into clusters of similar rows that are solved separately.

    Splitting is faster, but gives good results only if each cluster gets several picks. `rows` is
    the size of the input, and `picks` is the number of rows to pick.
    """
    # This decides `partitions="auto"`. The more a run without partitions would cost, the fewer
    # picks per partition are required. The thresholds are guesses at that trade-off.
    per_partition = picks * objective.partition_rows / max(rows, 1)
    if objective.matches_distribution:
        # Each partition's picks must match the means of all rows by themselves, which takes many.
        return picks > 8192 and (per_partition >= 256 or picks > 131072)
    if objective.spreads:
        # Picks crowd together at the partitions' borders, which matters unless the picks are many.
        return picks > 16384 and (per_partition >= 8 or picks > 131072)
    return rows > _ALWAYS_WHOLE and (
        per_partition >= 8 or (per_partition >= 3 and picks > 2048) or picks > 8192
    )


def check_splits(objective: Objective) -> None:
    """Raise InputError if the objective does not support the option `partitions`.

    That option splits the input into clusters of similar rows, and picks from each separately. Each
    objective declares in its attribute `splits` whether it supports that.
    """
    if not objective.splits:
        *names, last = (name for name, cls in all_objectives().items() if cls.splits)
        raise InputError(
            f"{option('partitions')} is for {', '.join(names)} and {last}, each by itself, "
            f"not for {objective.describe()}"
        )
