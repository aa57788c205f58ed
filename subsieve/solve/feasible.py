"""Build a set of picks row by row without breaking the limits on size, cost or picks per class.

Greedy, local search and the steps that merge partial results all use `FeasibleSet` to ask which
rows may still be added.
"""

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.row_constraints import NO_ROWS, STEP_ROWS, AlikePairs, RowConstraints


class FeasibleSet:
    """A growing set of picks that accepts a row only if all constraints can still be met.

    Quotas set a minimum and a maximum number of picks for each quota group (each value of the
    `--balance` column). Under a budget, the set reserves enough of it for the cheapest rows that
    the minimums still need. Under a limit on similarity, pass rows to `check_similarity` before
    adding any of them.

    Attributes:
        counts: The number of picks in each quota group.
        left: The unspent budget.
        group_budgets: The unspent budget of each quota group, if groups have separate budgets.
        free: A mask of the rows that are neither picked nor permanently ruled out.
        still_needed: How many more rows each quota group needs to reach its minimum.
        spare: How many more rows may be picked beyond those that the minimums need.
        open: Whether each quota group may take another row.
        reserved: A mask of the cheapest rows that would meet the minimums.
        reserve: The total cost of the reserved rows.
        highest_reserved_cost: The cost of each quota group's most expensive reserved row.
    """

    def __init__(self, limits: RowConstraints, picks: Array = NO_ROWS) -> None:
        self.limits, self.picks = limits, list[int](picks.tolist())
        self.counts = limits.counts(picks)
        self.left = limits.capacity.budget - float(limits.costs[picks].sum())
        group_budgets = limits.capacity.group_budgets
        self.group_budgets = (
            None if group_budgets is None else group_budgets - limits.spending(picks)
        )
        self.free = ~limits.barred & (limits.costs <= self.left)
        self.free[picks] = False
        if limits.alike_pairs is not None and limits.alike_pairs.all_pairs is not None:
            self.free &= ~limits.alike_pairs.all_pairs[picks].any(axis=0)
        self._checked: tuple[Array, Array] | None = None
        self.plan()

    def __len__(self) -> int:
        return len(self.picks)

    @property
    def rows(self) -> Array:
        """Return the indexes of the picks, in the order in which they were added."""
        return np.array(self.picks, np.int64)

    def plan(self) -> None:
        """Recompute how many more picks each class needs to reach its required minimum.

        A class is the rows with one value of the `--balance` column. If rows have costs, also set
        aside enough of the budget to buy the cheapest rows that would meet those minimums.
        """
        limits, capacity = self.limits, self.limits.capacity
        supply = np.bincount(limits.quota_groups[self.free], minlength=len(self.counts))
        self.still_needed = np.minimum((capacity.least - self.counts).clip(min=0), supply)
        self.spare = capacity.count - len(self.picks) - int(self.still_needed.sum())
        self.open = (self.counts < capacity.most) & ((self.still_needed > 0) | (self.spare > 0))
        self.reserve, self.reserved = 0.0, np.zeros(len(limits), bool)
        self.highest_reserved_cost = np.zeros(len(self.counts))
        if self.left < np.inf and self.still_needed.any():
            # `_queue` lists the reserved rows by group and rising cost, and `_ends` holds the index
            # in `_queue` of each group's most expensive row that is still reserved.
            self._queue = limits.cheapest(self.still_needed, self.free)
            self._ends = np.cumsum(self.still_needed) - 1
            self.reserved[self._queue] = True
            self.reserve = float(limits.costs[self._queue].sum())
            self.highest_reserved_cost[self.still_needed > 0] = limits.costs[
                self._queue[self._ends[self.still_needed > 0]]
            ]

    def rest(self) -> Capacity:
        """Return the count, the budget and the quotas that remain for further picks."""
        capacity, most = self.limits.capacity, self.limits.capacity.most - self.counts
        count = capacity.count - len(self.picks)
        rest = count, self.left, self.still_needed, most.clip(min=0), capacity.counted
        return Capacity(*rest, group_budgets=self.group_budgets, by_mean_cost=capacity.by_mean_cost)

    def admits(self, index: Array | slice | int = slice(None)) -> Array:
        """Return whether each row at `index` (by default, every row) may be added next."""
        quota_groups = self.limits.quota_groups[index]
        fits = self.free[index] & self.open[quota_groups]
        if self.left < np.inf:
            room = self.highest_reserved_cost[quota_groups] + max(self.left - self.reserve, 0)
            fits = fits & (self.limits.costs[index] <= np.minimum(room, max(self.left, 0)))
        if self.group_budgets is not None:
            fits = fits & (self.limits.costs[index] <= self.group_budgets[quota_groups].clip(min=0))
        return np.asarray(fits)

    def check_similarity(self, index: Array) -> None:
        """Rule out the rows at `index` that are too similar to a row that is already picked.

        Call this before adding any of the rows at `index`, which must be in rising order. It also
        compares those rows with each other, so that adding one later rules out those like it.
        """
        alike_pairs = self.limits.alike_pairs
        if alike_pairs is not None and alike_pairs.all_pairs is None:
            if self.picks:
                self.free[index[alike_pairs.with_any(index, np.array(self.picks))]] = False
            self._checked = index, alike_pairs.among(index)
            self.plan()

    def add(self, row: int) -> None:
        """Add a row that `admits` has accepted, and update what remains of each limit."""
        limits, quota_group = self.limits, self.limits.quota_groups[row]
        self.picks.append(row)
        self.free[row] = False
        self.counts[quota_group] += 1
        self.left -= limits.costs[row]
        if self.group_budgets is not None:
            self.group_budgets[quota_group] -= limits.costs[row]
        if self.still_needed[quota_group]:
            self.still_needed[quota_group] -= 1
            self._release(row, quota_group)
        else:
            self.spare -= 1
            if not self.spare:
                self.open &= self.still_needed > 0
        wanted = self.still_needed[quota_group] > 0 or self.spare > 0
        self.open[quota_group] = (
            wanted and self.counts[quota_group] < limits.capacity.most[quota_group]
        )
        if limits.alike_pairs is not None:
            self._rule_out(row, limits.alike_pairs)

    def _release(self, row: int, quota_group: int) -> None:
        """Reduce the budget that is set aside for a class, now that `row` was picked from it.

        The class `quota_group` must get a minimum number of picks. Budget is set aside for the
        picks that it still lacks, and it now lacks one fewer.
        """
        # The reserve is the cost of the cheapest rows that would meet the minimum. If `row` is not
        # one of them, the most expensive of them is released.
        if self.left == np.inf:
            return
        freed = row if self.reserved[row] else self._queue[self._ends[quota_group]]
        self.reserved[freed] = False
        self.reserve -= self.limits.costs[freed]
        self.highest_reserved_cost[quota_group] = 0
        if self.still_needed[quota_group]:
            while not self.reserved[self._queue[self._ends[quota_group]]]:
                self._ends[quota_group] -= 1
            self.highest_reserved_cost[quota_group] = self.limits.costs[
                self._queue[self._ends[quota_group]]
            ]

    def _rule_out(self, row: int, alike_pairs: AlikePairs) -> None:
        """Rule out the rows that are too similar to the new pick `row`."""
        if alike_pairs.all_pairs is not None:
            lost = np.flatnonzero(alike_pairs.all_pairs[row] & self.free)
        else:
            assert self._checked is not None
            index, among = self._checked
            lost = index[among[np.searchsorted(index, row)]]
        self.free[lost] = False
        if self.reserved[lost].any():
            self.plan()

    def add_each(self, order: Array) -> None:
        """Go through the row indexes in `order`, and add each row that the constraints allow."""
        for span in spans(len(order), STEP_ROWS):
            admitted = order[span][self.admits(order[span])]
            if len(admitted):
                self.check_similarity(np.unique(admitted))
            for row in admitted.tolist():
                if self.admits(row):
                    self.add(row)


def feasible_part(limits: RowConstraints, order: Array) -> Array:
    """Build a set of picks by going through `order`, skipping each row that would break `limits`.

    `order` holds distinct row indexes. Return those that were not skipped.
    """
    capacity = limits.capacity
    if capacity.only_count and limits.alike_pairs is None:
        return np.asarray(order[~limits.barred[order]][: capacity.largest])
    chosen = FeasibleSet(limits)
    chosen.add_each(order)
    return chosen.rows
