"""Plans what a job does about rows that are alike, from --match, --against and related options.

A *duplicate* is a row that is like another row of the input. A *leak* is a row that is like a row
of --against, which is typically a test set.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from subsieve.errors import InputError, option, suggest
from subsieve.goals.registry import GOALS

# For each value of --match, the default similarity threshold for two rows to be alike. "words" goes
# by the Jaccard similarity, and "meaning" by the cosine. Those two values are guesses.
DEFAULT_LIMITS = {"exact": 1.0, "words": 0.8, "meaning": 0.95}
# The value of --against-match under which a row is a leak if a test item occurs inside its text.
CONTAINED = "contained"
# The share of an item's words that the text must repeat by default. On GSM8K, 0.8 missed 19% of
# the questions whose numbers were changed, and 0.7 missed 7%. Neither flagged a clean document.
CONTAINED_SHARE = 0.7


def check_match(name: Any) -> str:
    """Return the name if it is a valid value of --match, and otherwise raise InputError."""
    if isinstance(name, str) and name == CONTAINED:
        raise InputError(
            f"{option('match')} compares whole rows: to find test items inside rows, give "
            f"{option('against_match', CONTAINED)}"
        )
    return _one_of("match", name, DEFAULT_LIMITS)


def check_against_match(name: Any) -> str:
    """Return the name if it is a valid value of --against-match, and otherwise raise InputError."""
    return _one_of("against_match", name, [*DEFAULT_LIMITS, CONTAINED])


def _one_of(option_name: str, name: Any, choices: Collection[str]) -> str:
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"unknown {option(option_name)} {name!r}: {suggest(str(name), choices)}")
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
        against: Whether the job has a test set.
        against_limit: The threshold for matching a test row (--against-limit), if given.
    """

    # Rows are compared by their cells, words or embeddings. The option --match, which is not stored
    # here, says which. Without it, the input's columns decide.

    limit: float | None
    within: bool
    only_leaks: bool
    against: bool = False
    against_limit: float | None = None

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
        for name in ("against_match", "against_limit", "against_text"):
            if name in options and not against:
                raise InputError(f"{option(name)} needs {option('against')}, the test set")
        if not (one_of_each or against or "match" in options):
            return None
        # With a test set, --match and --max-similarity normally say what a leak is. But if
        # --against-match is given, --match applies only to duplicates. Likewise, --max-similarity
        # applies only to duplicates if --against-limit or `--against-match contained` is given.
        against_match, against_limit = options.get("against_match"), options.get("against_limit")
        match_for_duplicates = "match" in options and (not against or against_match is not None)
        limit_for_duplicates = limit is not None and (
            against_limit is not None or against_match == CONTAINED
        )
        asks_for_more = (
            has_k_or_budget or goal is not None or match_for_duplicates or limit_for_duplicates
        )
        only_leaks = against and not asks_for_more
        within = match_for_duplicates or (
            "match" in options and limit is not None and not only_leaks
        )
        matching = Matching(limit, within or one_of_each, only_leaks, against, against_limit)
        if against_match is not None:
            matching.leak_limit_for(against_match)  # refuse a wrong threshold before any work
        return matching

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
        return _in_range("max_similarity", self.limit, match)

    def leak_limit_for(self, match: str) -> float:
        """Return the threshold for counting a row as a leak, given a value of --against-match.

        Raise InputError if the user's threshold is out of range, or if `match` takes none.
        """
        limit = self.against_limit
        if limit is None:
            return CONTAINED_SHARE if match == CONTAINED else self.limit_for(match)
        if match == "exact":
            raise InputError(
                f"{option('against_limit')} does not apply, because the rows are matched exactly: "
                f"choose another {option('against_match')}"
            )
        if match == CONTAINED and not 0 < limit <= 1:
            raise InputError(
                f"{option('against_limit')} is a share of a test item's words, so it must be above "
                f"0 and at most 1, not {limit:g}"
            )
        return _in_range("against_limit", limit, match)


def _in_range(option_name: str, limit: float, match: str) -> float:
    """Return `limit`, or raise InputError if no two rows can have that similarity under `match`."""
    lowest = -1 if match == "meaning" else 0
    if not lowest <= limit <= 1:
        raise InputError(f"{option(option_name)} must be from {lowest} to 1, not {limit:g}")
    return limit
