"""What a page shows of the rows that were dropped, so that the limit can be chosen."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from subsieve.base.arrays import Array, add_padded, largest
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST, as_list_entries, best_entries
from subsieve.geometry.match_rules import MatchRule
from subsieve.geometry.text_match_rules import ExactMatchRule, WordMatchRule
from subsieve.report.assignments import MATCH, SOURCE, MatchSource

# A *verdict* is a row with its MATCH and SOURCE, and with these columns.
SIMILARITY, ALIKE = "similarity", "alike"
KEEPER = "keeper"  # a number of at least 0 that names the match
# The lists of pairs. A cluster's own has the number of its keeper.
LEAST_ALIKE, MOST_ALIKE = -1, -2

_PAIRS, _CLUSTERS, _EXAMPLES = 8, 6, 3
_LIMITS = np.array([30, 40, 50, 60, 70, 75, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.9]) / 100
_LOWER_LIMITS = 4
_COUNTED = 64  # keepers of each batch


@dataclass(frozen=True)
class DropAudit:
    """Of some verdicts. Merging is associative and commutative.

    Attributes:
        limits, counts: How many rows are above each limit to their match.
        pairs: Verdicts, as entries of the lists.
        sizes: How many rows were dropped for a keeper, in the batches where it had the most.
    """

    limits: Array = field(default_factory=lambda: np.zeros(0))
    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    pairs: Rows = field(default_factory=Rows)
    sizes: Counter[int] = field(default_factory=Counter)

    @staticmethod
    def of(match_rule: MatchRule, verdicts: Rows) -> "DropAudit":
        rows = verdicts.only(MATCH, SOURCE, SIMILARITY)
        similar, alike, limits = verdicts[SIMILARITY], verdicts[ALIKE], _limits(match_rule)
        counts = np.count_nonzero(similar[:, None] > limits, axis=0)
        counts[limits == match_rule.limit] = np.count_nonzero(alike)
        dropped, keepers = np.flatnonzero(alike), verdicts[KEEPER]
        names, sizes = np.unique(keepers[dropped], return_counts=True)
        most = largest(sizes, _COUNTED)
        members = dropped[np.isin(keepers[dropped], names[most])]
        lists = [
            as_list_entries(rows, dropped, LEAST_ALIKE, _PAIRS, -similar),
            as_list_entries(rows, np.flatnonzero(~alike), MOST_ALIKE, _PAIRS, similar),
            as_list_entries(rows, members, keepers, _EXAMPLES, -similar),
        ]
        counted = Counter(dict(zip(names[most].tolist(), sizes[most].tolist(), strict=True)))
        return DropAudit(limits, counts, best_entries(lists), counted)

    def merge(self, other: "DropAudit") -> "DropAudit":
        limits = max(self.limits, other.limits, key=len)
        pairs = best_entries([self.pairs, other.pairs])
        return DropAudit(
            limits, add_padded(self.counts, other.counts), pairs, self.sizes + other.sizes
        )

    def settled(self) -> "DropAudit":
        """Once it is of all verdicts: with the largest clusters alone, by falling size."""
        if not self.pairs:
            return self
        names = sorted(self.sizes, key=lambda name: (-self.sizes[name], name))[:_CLUSTERS]
        pairs = self.pairs.where((self.pairs[LIST] < 0) | np.isin(self.pairs[LIST], names))
        return replace(self, pairs=pairs, sizes=Counter({n: self.sizes[n] for n in names}))

    def positions(self, source: MatchSource) -> Array:
        """Those of its rows that are from this source."""
        if not self.pairs:
            return self.pairs.position
        own = self.pairs.position if source == MatchSource.INPUT else self.pairs.position[:0]
        return np.concatenate([own, self.pairs[MATCH][self.pairs[SOURCE] == source]])


def _limits(match_rule: MatchRule) -> Array:
    """The run's own limit, and round ones on both sides of it."""
    limit = match_rule.limit
    if isinstance(match_rule, ExactMatchRule):
        return np.zeros(0)
    others = _LIMITS if limit <= 1 else limit * np.array([0.5, 0.75, 0.9, 1.1, 1.25, 1.5, 2])
    lower = others[others < limit - 1e-9][-_LOWER_LIMITS:]
    lower = lower[lower >= match_rule.floor] if isinstance(match_rule, WordMatchRule) else lower
    return np.concatenate([lower, [limit], others[others > limit + 1e-9]])
