"""Evidence about the rows that were dropped as duplicates or leaks, for the HTML page.

The evidence helps a user to choose `--max-similarity`. It has the number of rows that other limits
would drop, the pairs of rows just above and just below the limit, and the largest clusters.

The input is a block of *verdicts*. A verdict is a row that was compared with its closest match. It
has the columns MATCH and SOURCE from `assignments`, and the three columns named below.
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
    """Counts and example pairs that show which rows were dropped as duplicates or leaks.

    Each batch of compared rows gives one audit, and audits can be merged in any order. A cluster is
    all the rows that were dropped for matching the same row, which is called their keeper.

    Attributes:
        limits: Similarity limits in increasing order, including the one that the run used.
        counts: For each limit, how many rows are more similar than that to their match.
        pairs: Example rows with their matches, as entries of top-n lists (see `base.top_rows`). The
            lists are LEAST_ALIKE, MOST_ALIKE, and one for each large cluster.
        sizes: The size of each keeper's cluster. A cluster is counted only in the batches where it
            was among the largest, so a size may be too low.
    """

    limits: Array = field(default_factory=lambda: np.zeros(0))
    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    pairs: Rows = field(default_factory=Rows)
    sizes: Counter[int] = field(default_factory=Counter)

    @staticmethod
    def of(match_rule: MatchRule, verdicts: Rows) -> "DropAudit":
        """Return the audit of one batch of rows that were compared with their closest matches.

        `verdicts` must have the columns MATCH, SOURCE, SIMILARITY, ALIKE and KEEPER.
        """
        rows = verdicts.only(MATCH, SOURCE, SIMILARITY)
        similarities, alike, limits = verdicts[SIMILARITY], verdicts[ALIKE], _limits(match_rule)
        counts = np.count_nonzero(similarities[:, None] > limits, axis=0)
        counts[limits == match_rule.limit] = np.count_nonzero(alike)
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
        """Return the audit of the rows of both audits."""
        limits = max(self.limits, other.limits, key=len)
        pairs = best_entries([self.pairs, other.pairs])
        return DropAudit(
            limits, add_padded(self.counts, other.counts), pairs, self.sizes + other.sizes
        )

    def settled(self) -> "DropAudit":
        """Return the audit with only the largest clusters of dropped rows, largest first.

        Call this once, after the audits of all batches have been merged.
        """
        if not self.pairs:
            return self
        keepers = sorted(self.sizes, key=lambda keeper: (-self.sizes[keeper], keeper))[:_CLUSTERS]
        pairs = self.pairs.where((self.pairs[LIST] < 0) | np.isin(self.pairs[LIST], keepers))
        return replace(self, pairs=pairs, sizes=Counter({n: self.sizes[n] for n in keepers}))

    def positions(self, source: MatchSource) -> Array:
        """Return the positions of the rows in `source` that the page's example pairs need."""
        if not self.pairs:
            return self.pairs.position
        compared = self.pairs.position if source == MatchSource.INPUT else self.pairs.position[:0]
        return np.concatenate([compared, self.pairs[MATCH][self.pairs[SOURCE] == source]])


def _limits(match_rule: MatchRule) -> Array:
    """Return the similarity limits to count rows at: the run's limit, and some on both sides.

    The result is empty for exact matching, which has no limit to choose.
    """
    limit = match_rule.limit
    if isinstance(match_rule, ExactMatchRule):
        return np.zeros(0)
    others = _LIMITS if limit <= 1 else limit * np.array([0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2])
    lower = others[others < limit - 1e-9][-_LOWER_LIMITS:]
    lower = lower[lower >= match_rule.floor] if isinstance(match_rule, WordMatchRule) else lower
    return np.concatenate([lower, [limit], others[others > limit + 1e-9]])
