"""A set that obeys the limits, and the rows that it can still take."""

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.row_constraints import NO_ROWS, STEP_ROWS, AlikePairs, RowConstraints


class FeasibleSet:
    """It admits a row only if it can then still be completed.

    Under a budget it keeps the cheapest rows that the quotas still need in *reserve*. Clashes are
    looked for only among the rows that `look_at` is given, before any of those is added.

    Attributes:
        free: The rows that are neither in it nor ruled out for good.
        owed: For each kind, how many rows its quota still needs.
        group_budgets: What each kind has left, if it has a purse.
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
        if limits.clashes is not None and limits.clashes.held is not None:
            self.free &= ~limits.clashes.held[picks].any(axis=0)
        self._near: tuple[Array, Array] | None = None
        self.plan()

    def __len__(self) -> int:
        return len(self.picks)

    @property
    def rows(self) -> Array:
        return np.array(self.picks, np.int64)

    def plan(self) -> None:
        """Work out what the quotas still need, from the rows that are free."""
        limits, capacity = self.limits, self.limits.capacity
        supply = np.bincount(limits.quota_groups[self.free], minlength=len(self.counts))
        self.owed = np.minimum((capacity.least - self.counts).clip(min=0), supply)
        self.spare = capacity.count - len(self.picks) - int(self.owed.sum())
        self.open = (self.counts < capacity.most) & ((self.owed > 0) | (self.spare > 0))
        self.reserve, self.reserved = 0.0, np.zeros(len(limits), bool)
        self.dearest = np.zeros(len(self.counts))  # in each kind's reserve
        if self.left < np.inf and self.owed.any():
            self._queue = limits.cheapest(self.owed, self.free)
            self._ends = np.cumsum(self.owed) - 1
            self.reserved[self._queue] = True
            self.reserve = float(limits.costs[self._queue].sum())
            self.dearest[self.owed > 0] = limits.costs[self._queue[self._ends[self.owed > 0]]]

    def rest(self) -> Capacity:
        """For further rows."""
        capacity, most = self.limits.capacity, self.limits.capacity.most - self.counts
        count = capacity.count - len(self.picks)
        rest = count, self.left, self.owed, most.clip(min=0), capacity.counted
        return Capacity(*rest, group_budgets=self.group_budgets)

    def admits(self, index: Array | slice | int = slice(None)) -> Array:
        quota_groups = self.limits.quota_groups[index]
        fits = self.free[index] & self.open[quota_groups]
        if self.left < np.inf:
            room = self.dearest[quota_groups] + max(self.left - self.reserve, 0)
            fits = fits & (self.limits.costs[index] <= np.minimum(room, max(self.left, 0)))
        if self.group_budgets is not None:
            fits = fits & (self.limits.costs[index] <= self.group_budgets[quota_groups].clip(min=0))
        return np.asarray(fits)

    def look_at(self, index: Array) -> None:
        """Rule out those of these rising rows that clash with a pick, now or later."""
        clashes = self.limits.clashes
        if clashes is not None and clashes.held is None:
            if self.picks:
                self.free[index[clashes.with_any(index, np.array(self.picks))]] = False
            self._near = index, clashes.among(index)
            self.plan()

    def add(self, row: int) -> None:
        limits, kind = self.limits, self.limits.quota_groups[row]
        self.picks.append(row)
        self.free[row] = False
        self.counts[kind] += 1
        self.left -= limits.costs[row]
        if self.group_budgets is not None:
            self.group_budgets[kind] -= limits.costs[row]
        if self.owed[kind]:
            self.owed[kind] -= 1
            self._release(row, kind)
        else:
            self.spare -= 1
            if not self.spare:
                self.open &= self.owed > 0
        wanted = self.owed[kind] > 0 or self.spare > 0
        self.open[kind] = wanted and self.counts[kind] < limits.capacity.most[kind]
        if limits.clashes is not None:
            self._rule_out(row, limits.clashes)

    def _release(self, row: int, kind: int) -> None:
        if self.left == np.inf:
            return
        freed = row if self.reserved[row] else self._queue[self._ends[kind]]
        self.reserved[freed] = False
        self.reserve -= self.limits.costs[freed]
        self.dearest[kind] = 0
        if self.owed[kind]:
            while not self.reserved[self._queue[self._ends[kind]]]:
                self._ends[kind] -= 1
            self.dearest[kind] = self.limits.costs[self._queue[self._ends[kind]]]

    def _rule_out(self, row: int, clashes: AlikePairs) -> None:
        if clashes.held is not None:
            lost = np.flatnonzero(clashes.held[row] & self.free)
        else:
            assert self._near is not None
            index, among = self._near
            lost = index[among[np.searchsorted(index, row)]]
        self.free[lost] = False
        if self.reserved[lost].any():
            self.plan()

    def add_each(self, order: Array) -> None:
        """Take these rows in turn, as far as they are admitted."""
        for span in spans(len(order), STEP_ROWS):
            some = order[span][self.admits(order[span])]
            if len(some):
                self.look_at(np.unique(some))
            for row in some.tolist():
                if self.admits(row):
                    self.add(row)


def feasible_part(limits: RowConstraints, order: Array) -> Array:
    """Those of some distinct rows that a set admits, if it is offered them in this order."""
    capacity = limits.capacity
    if capacity.only_count and limits.clashes is None:
        return np.asarray(order[~limits.barred[order]][: capacity.largest])
    chosen = FeasibleSet(limits)
    chosen.add_each(order)
    return chosen.rows
