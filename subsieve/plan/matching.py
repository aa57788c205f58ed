"""What a job does about rows that are alike: duplicates within the input, and leaks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from subsieve.errors import InputError, option, suggest
from subsieve.goals.registry import GOALS

DEFAULT_LIMITS = {"exact": 1.0, "words": 0.8, "meaning": 0.95}


def check_match(name: Any) -> str:
    if not isinstance(name, str) or name not in DEFAULT_LIMITS:
        raise InputError(
            f"unknown {option('match')} {name!r}: {suggest(str(name), DEFAULT_LIMITS)}"
        )
    return name


@dataclass(frozen=True)
class Matching:
    """Of a job that goes by --match, whether that was given or is left to the columns.

    Attributes:
        limit: --max-similarity, if it was given.
        within: Whether the input's rows are matched with each other, and not only with others.
        only_leaks: Whether the job drops the leaks, and keeps all other rows.
    """

    limit: float | None
    within: bool
    only_leaks: bool

    @staticmethod
    def of(given: Mapping[str, Any], counted: bool, against: bool) -> "Matching | None":
        """`counted` says whether there is a k or a budget."""
        goal, limit = given.get("goal"), given.get("max_similarity")
        one_of_each = goal is not None and GOALS[goal].objective is None
        if one_of_each and (counted or "balance" in given):
            raise InputError(
                f"{option('goal', goal)} keeps one of each, however many that is: to pick "
                f"fewer, give {option('match')} with another goal"
            )
        if not (one_of_each or against or "match" in given):
            return None
        only_leaks = against and not counted and goal is None
        within = "match" in given and (not against or (limit is not None and not only_leaks))
        return Matching(limit, within or one_of_each, only_leaks)

    def limit_among_picks(self, match: str | None) -> float | None:
        """The limit that the constraints get."""
        if self.within and match is not None:
            return self.limit_for(match)
        return None if self.only_leaks else self.limit

    def limit_for(self, match: str) -> float:
        if self.limit is None or match == "exact":
            return DEFAULT_LIMITS[match]
        lowest = 0 if match == "words" else -1
        if not lowest <= self.limit <= 1:
            raise InputError(
                f"{option('max_similarity')} must be from {lowest} to 1, not {self.limit:g}"
            )
        return self.limit
