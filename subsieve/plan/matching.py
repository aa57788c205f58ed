"""Plans what a job does about rows that are alike, from --match, --against and related options.

A *duplicate* is a row that is like another row of the input. A *leak* is a row that is like a row
of --against, which is typically a test set.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from subsieve.errors import InputError, option, suggest
from subsieve.goals.registry import GOALS

# For each value of --match, the default similarity threshold for two rows to be alike. "words" goes
# by the Jaccard similarity, and "meaning" by the cosine. Those two values are guesses.
DEFAULT_LIMITS = {"exact": 1.0, "words": 0.8, "meaning": 0.95}


def check_match(name: Any) -> str:
    """Return the name if it is a valid value of --match, and otherwise raise InputError."""
    if not isinstance(name, str) or name not in DEFAULT_LIMITS:
        raise InputError(
            f"unknown {option('match')} {name!r}: {suggest(str(name), DEFAULT_LIMITS)}"
        )
    return name


@dataclass(frozen=True)
class Matching:
    """The settings for dropping rows that duplicate another input row or a row of a test set.

    Attributes:
        limit: The similarity above which two rows are duplicates (--max-similarity), if given.
        within: Whether the input's rows are compared with each other, and not only with the test
            set (--against).
        only_leaks: Whether the job only drops the rows that match the test set, and keeps all
            others.
    """

    # Rows are compared by their cells, words or embeddings. The option --match, which is not stored
    # here, says which. Without it, the input's columns decide.

    limit: float | None
    within: bool
    only_leaks: bool

    @staticmethod
    def of(options: Mapping[str, Any], has_k_or_budget: bool, against: bool) -> "Matching | None":
        """Return the settings for dropping duplicates and rows that match a test set.

        Return None if the caller gave none of the options that ask for this: --match, --against and
        `--goal distinct`.

        Args:
            options: The options that the caller gave, by name.
            has_k_or_budget: Whether the caller limited the number or the total cost of the picks.
            against: Whether the caller gave a test set, with --against.
        """
        goal, limit = options.get("goal"), options.get("max_similarity")
        one_of_each = goal is not None and GOALS[goal].deduplicates
        if one_of_each and (has_k_or_budget or "balance" in options):
            raise InputError(
                f"{option('goal', goal)} keeps one of each, however many that is: to pick "
                f"fewer, give {option('match')} with another goal"
            )
        if not (one_of_each or against or "match" in options):
            return None
        only_leaks = against and not has_k_or_budget and goal is None
        within = "match" in options and (not against or (limit is not None and not only_leaks))
        return Matching(limit, within or one_of_each, only_leaks)

    def limit_among_picks(self, match: str | None) -> float | None:
        """Return the highest similarity that two picks may have, or None if there is no limit.

        `match` is how the user asked for rows to be compared, such as by shared "words", or None.
        Each way of comparing has its own default limit.
        """
        if self.within and match is not None:
            return self.limit_for(match)
        return None if self.only_leaks else self.limit

    def limit_for(self, match: str) -> float:
        """Return the similarity threshold for counting two rows as duplicates.

        `match` says how rows are compared: by equal cells ("exact"), shared words ("words") or
        similar embeddings ("meaning"). Raise InputError if the user's threshold is out of range.
        """
        # The threshold is --max-similarity, or else the default for `match`.
        if self.limit is None or match == "exact":
            return DEFAULT_LIMITS[match]
        lowest = 0 if match == "words" else -1
        if not lowest <= self.limit <= 1:
            raise InputError(
                f"{option('max_similarity')} must be from {lowest} to 1, not {self.limit:g}"
            )
        return self.limit
