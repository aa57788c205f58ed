"""Counts and examples of the rows that were dropped for being too similar, for the HTML report.

A row is dropped if it duplicates a kept row or a row of the test set. The evidence here helps a
user to choose the threshold, `--max-similarity`. It has the number of rows that other thresholds
would drop, example pairs just above and just below the threshold, and the largest clusters of
duplicates.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from subsieve.base.arrays import Array, add_padded, largest
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST, as_list_entries, best_entries
from subsieve.geometry.match_rules import MatchRule
from subsieve.geometry.text_match_rules import ExactMatchRule, WordMatchRule
from subsieve.report.assignments import MATCH, SOURCE, MatchSource

SIMILARITY = "similarity"  # the similarity between the row and its match
ALIKE = "alike"  # whether the two rows count as alike, so that the row is dropped
KEEPER = "keeper"  # a number of at least 0 that identifies the match
# The numbers of the top-n lists (see `base.top_rows`) of the least similar pairs that were dropped,
# and of the most similar pairs that were kept. A cluster's list has the number of its KEEPER.
LEAST_ALIKE, MOST_ALIKE = -1, -2

# The page shows this many pairs on each side of the limit, clusters, and rows of each cluster. The
# values are guesses at what a reader will look at.
_PAIRS, _CLUSTERS, _EXAMPLES = 8, 6, 3
# The round similarity limits for which the page says how many rows would be dropped.
_LIMITS = np.array([30, 40, 50, 60, 70, 75, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.9]) / 100
# The most limits below the run's limit that the page shows. The value is a guess.
_LOWER_LIMITS = 4
# Each batch reports the sizes of only this many of its largest clusters, which keeps an audit
# small. The value is a guess, far above the number of clusters that are shown.
_COUNTED = 64


@dataclass(frozen=True)
class DropAudit:
    """Counts and examples of rows that were dropped as near-duplicates, for the HTML report.

    They help a user to judge the similarity threshold. A row is dropped if it is too similar to its
    match, which is the closest kept row or the closest row of the test set.

    Attributes:
        limits: Similarity thresholds in increasing order, including the one that the run used.
        counts: For each threshold, how many rows are more similar than that to their match.
        pairs: A table of example rows, each with its match.
        sizes: Maps the id of a match to the number of rows that were dropped for resembling it.
            Only the most frequent matches are listed.
    """

    limits: Array = field(default_factory=lambda: np.zeros(0))
    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    # The column LIST says what each pair is an example of: the least similar pairs that were
    # dropped (LEAST_ALIKE), the most similar pairs that were kept (MOST_ALIKE), or a large cluster
    # (the id of its match). A cluster is all the rows that were dropped for one match.
    pairs: Rows = field(default_factory=Rows)
    # Each batch of rows gives one audit, and audits can be merged in any order. A cluster is
    # counted only in the batches where it was among the largest, so a size may be too low.
    sizes: Counter[int] = field(default_factory=Counter)

    @staticmethod
    def of(match_rule: MatchRule, verdicts: Rows) -> "DropAudit":
        """Return counts and examples of the near-duplicates that were dropped from a batch of rows.

        `verdicts` holds rows that were each compared with their closest match. It needs these
        columns:

        - MATCH and SOURCE: the match's position, and the data set that it is in.
        - SIMILARITY: the similarity between the row and its match.
        - ALIKE: whether the row is dropped.
        - KEEPER: a number that is equal for all rows with the same match.
        """
        return DropAudit.at_limits(_limits(match_rule), match_rule.limit, verdicts)

    @staticmethod
    def at_limits(
        limits: Array, limit: float, verdicts: Rows, inclusive: bool = False
    ) -> "DropAudit":
        """Do the work of `of`, given the thresholds to count at, and the `limit` that the run used.

        With `inclusive`, a similarity that equals a threshold is enough to drop a row.
        """
        rows = verdicts.only(MATCH, SOURCE, SIMILARITY)
        similarities, alike = verdicts[SIMILARITY], verdicts[ALIKE]
        passes = np.greater_equal if inclusive else np.greater
        counts = np.count_nonzero(passes(similarities[:, None], limits), axis=0)
        counts[limits == limit] = np.count_nonzero(alike)
        dropped, keepers = np.flatnonzero(alike), verdicts[KEEPER]
        cluster_keepers, sizes = np.unique(keepers[dropped], return_counts=True)
        biggest = largest(sizes, _COUNTED)
        members = dropped[np.isin(keepers[dropped], cluster_keepers[biggest])]
        lists = [
            as_list_entries(rows, dropped, LEAST_ALIKE, _PAIRS, -similarities),
            as_list_entries(rows, np.flatnonzero(~alike), MOST_ALIKE, _PAIRS, similarities),
            as_list_entries(rows, members, keepers, _EXAMPLES, -similarities),
        ]
        counted = Counter(
            dict(zip(cluster_keepers[biggest].tolist(), sizes[biggest].tolist(), strict=True))
        )
        return DropAudit(limits, counts, best_entries(lists), counted)

    def merge(self, other: "DropAudit") -> "DropAudit":
        """Combine the counts and examples of dropped duplicates from two batches of rows."""
        limits = max(self.limits, other.limits, key=len)
        pairs = best_entries([self.pairs, other.pairs])
        return DropAudit(
            limits, add_padded(self.counts, other.counts), pairs, self.sizes + other.sizes
        )

    def settled(self) -> "DropAudit":
        """Return a copy that lists sizes and examples of only the largest clusters of duplicates.

        A cluster is all the rows that duplicate one and the same row. The total counts of
        duplicates stay unchanged.
        """
        # Call this only when `self` covers the whole input, because a small cluster may still grow
        # until then. The largest cluster comes first.
        if not self.pairs:
            return self
        keepers = sorted(self.sizes, key=lambda keeper: (-self.sizes[keeper], keeper))[:_CLUSTERS]
        pairs = self.pairs.where((self.pairs[LIST] < 0) | np.isin(self.pairs[LIST], keepers))
        return replace(self, pairs=pairs, sizes=Counter({n: self.sizes[n] for n in keepers}))

    def positions(self, source: MatchSource) -> Array:
        """Return which rows to fetch from a data set for the HTML report's example duplicates.

        `source` names the data set, such as the input or the test set. Each returned position is a
        row's file number and row number, packed into one integer.
        """
        if not self.pairs:
            return self.pairs.position
        compared = self.pairs.position if source == MatchSource.INPUT else self.pairs.position[:0]
        return np.concatenate([compared, self.pairs[MATCH][self.pairs[SOURCE] == source]])


def _limits(match_rule: MatchRule) -> Array:
    """Return the duplicate threshold in use and some alternatives to it, in increasing order.

    The HTML report shows how many rows each of these similarity thresholds would drop. The result
    is empty for exact matching, which has no threshold.
    """
    limit = match_rule.limit
    if isinstance(match_rule, ExactMatchRule):
        return np.zeros(0)
    others = _LIMITS if limit <= 1 else limit * np.array([0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2])
    lower = others[others < limit - 1e-9][-_LOWER_LIMITS:]
    lower = lower[lower >= match_rule.floor] if isinstance(match_rule, WordMatchRule) else lower
    return np.concatenate([lower, [limit], others[others > limit + 1e-9]])
