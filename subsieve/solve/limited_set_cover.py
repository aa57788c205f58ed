"""Set cover in which the sets are rows, and the chosen rows must obey the job's constraints.

The rows always obey k, the budget, a table of quotas and the limit on similarity, even if some
elements then stay uncovered. Quotas from a rule, such as equal shares, give way if an element
cannot be covered within them.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.row_constraints import RowConstraints
from subsieve.solve.set_cover import greedy_cover, without_redundant


class LimitedSetCover:
    """Chooses a few rows that cover some wanted elements.

    Args:
        sets: The elements that each row covers. Earlier rows are preferred.
        wanted: The elements to cover.
        limits: The constraints on the rows.
        histogram: The costs of all rows of the input, which tell what the quotas will still cost.

    Attributes:
        full: The indexes of the rows that would be chosen without k, the budget and the quotas.
            They cover all wanted elements, unless the limit on similarity prevents that.
    """

    def __init__(
        self,
        sets: Sequence[list[int]],
        wanted: set[int],
        limits: RowConstraints,
        histogram: CostHistogram,
    ) -> None:
        self.sets, self.wanted, self.limits, self.histogram = sets, wanted, limits, histogram
        self._order = np.flatnonzero(~limits.barred).tolist()
        if limits.alike_pairs is not None:
            # A chosen row rules out its neighbours, so the elements with the fewest rows go first.
            holders = Counter(element for row in self._order for element in sets[row])
            self._order.sort(key=lambda row: min(map(holders.__getitem__, sets[row])))
        self.full = without_redundant(sets, self._extended([], lambda row: True), wanted)

    def within_limits(self) -> list[int]:
        """Return the rows that cover the most within all limits, the most useful first."""
        if all(map(_Allowance(self, keeps_shares=True).take, self.full)):
            return self.full
        allowance = _Allowance(self, keeps_shares=True)
        picks = self._extended([], allowance.take)
        allowance.keeps_shares = False
        picks = self._extended(picks, allowance.take)
        misses_some = not self._left_by(picks) <= self._left_by(self.full)
        if misses_some and all(map(_Allowance(self, keeps_shares=False).take, self.full)):
            return self.full
        return without_redundant(self.sets, picks, self.wanted)

    def _extended(self, start: list[int], take: Callable[[int], bool]) -> list[int]:
        """Return the rows `start`, followed by those that greedy adds and that `take` accepts."""
        picks, alike_pairs = list(start), self.limits.alike_pairs

        def accept(place: int) -> bool:
            row = self._order[place]
            if alike_pairs and picks and alike_pairs.with_any(np.array([row]), np.array(picks))[0]:
                return False
            if accepted := take(row):
                picks.append(row)
            return accepted

        sets, costs = [self.sets[row] for row in self._order], self.limits.costs[self._order]
        greedy_cover(sets, costs.tolist(), self._left_by(start), accept)
        return picks

    def _left_by(self, picks: Sequence[int]) -> set[int]:
        return self.wanted.difference(*(self.sets[row] for row in picks))


class _Allowance:
    """Keeps track of what some picks use of k, the budget and the quotas.

    Attributes:
        keeps_shares: Whether quotas that come from a rule are obeyed. A table of quotas always is.
    """

    def __init__(self, cover: LimitedSetCover, keeps_shares: bool) -> None:
        self.limits, self.histogram, self.keeps_shares = cover.limits, cover.histogram, keeps_shares
        least = self.limits.capacity.least
        self.counts = np.zeros(len(least), np.int64)
        self.size, self.spent, self.lacking = 0, 0.0, int(least.sum())

    def take(self, row: int) -> bool:
        """Add the row if the quotas can then still be met, and return whether it was added."""
        capacity, group = self.limits.capacity, self.limits.quota_groups[row]
        spent = self.spent + self.limits.costs[row]
        lacking = self.lacking - int(self.counts[group] < capacity.least[group])
        if self.size >= capacity.count or spent > capacity.budget:
            return False
        if (self.keeps_shares or capacity.weights is None) and (
            self.counts[group] >= capacity.most[group] or self.size + lacking >= capacity.count
        ):
            return False
        if lacking and capacity.budget < math.inf:
            further = capacity.least - self.counts
            further[group] -= 1
            if spent + self.histogram.least_cost(further.clip(min=0)) > capacity.budget:
                return False
        self.counts[group] += 1
        self.size, self.spent, self.lacking = self.size + 1, spent, lacking
        return True
