"""What a set of some rows must obey."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.base.threads import cached
from subsieve.geometry.match_rules import MatchRule
from subsieve.solve.constraints.capacity import Capacity

NO_ROWS: Array = np.arange(0)
STEP_ROWS = 1024  # the most rows whose clashes with each other are found at once


class AlikePairs:
    """Which of some rows are too alike to be picked together."""

    def __init__(self, match_rule: MatchRule, x: Matrix) -> None:
        self.match_rule, self.x = match_rule, x

    @cached
    def held(self) -> Array | None:
        """For all pairs, if the rows are few."""
        return self._among(self.x) if self.x.shape[0] <= 2 * STEP_ROWS else None

    def _among(self, x: Matrix) -> Array:
        above = self.match_rule.above(x, x)
        return np.asarray(above | above.T)

    def among(self, index: Array) -> Array:
        return self._among(self.x[index]) if self.held is None else self.held[index][:, index]

    def with_any(self, index: Array, picks: Array) -> Array:
        if self.held is not None:
            return np.asarray(self.held[picks].any(axis=0))[index]
        return self.match_rule.any_above(self.x[index], self.x[picks])


@dataclass
class SwapRule:
    """A row may take the place of a pick of its own kind, if the budget has enough `left`.

    Clashes and purses are left aside. A row that may not be picked has the kind −1.
    """

    costs: Array
    quota_groups: Array
    left: float

    def take(self, index: Array) -> "SwapRule":
        return SwapRule(self.costs[index], self.quota_groups[index], self.left)

    @cached
    def allows_all(self) -> bool:
        return self.left == math.inf and not self.quota_groups.any()

    def allows(self, entering: Array | int, leaving: Array | int) -> Array:
        alike = self.quota_groups[entering] == self.quota_groups[leaving]
        return np.asarray(alike & (self.costs[entering] - self.costs[leaving] <= self.left))

    def note(self, entering: int, leaving: int) -> None:
        self.left -= self.costs[entering] - self.costs[leaving]


@dataclass(frozen=True)
class RowConstraints:
    """An allowance, and what it needs to know of each row. Rows that are `barred` stay out.

    Attributes:
        fill: Whether to go on where gains are negative. For the quotas, greedy always does.
    """

    capacity: Capacity
    costs: Array
    quota_groups: Array
    barred: Array
    clashes: AlikePairs | None = None
    fill: bool = False

    @staticmethod
    def of_count(rows: int, k: int, fill: bool = False) -> "RowConstraints":
        """At most k of so many rows."""
        columns = np.zeros(rows), np.zeros(rows, np.int64), np.zeros(rows, bool)
        return RowConstraints(Capacity.of_count(k), *columns, fill=fill)

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def only_count(self) -> bool:
        """Whether any set of the right size obeys them."""
        return self.capacity.only_count and self.clashes is None and not self.barred.any()

    @property
    def resizes(self) -> bool:
        """Whether any smaller set will do as well."""
        return self.only_count and not self.fill and not self.capacity.least.any()

    def counts(self, picks: Array) -> Array:
        return np.bincount(self.quota_groups[picks], minlength=len(self.capacity.most))

    def spending(self, picks: Array) -> Array:
        """What the picks of each kind cost."""
        return np.bincount(self.quota_groups[picks], self.costs[picks], len(self.capacity.most))

    def lacking(self, picks: Array) -> int:
        """How many more rows the quotas need."""
        return self.capacity.lacking(self.counts(picks))

    def under(self, capacity: Capacity) -> "RowConstraints":
        return dataclasses.replace(self, capacity=capacity)

    def take(self, index: Array) -> "RowConstraints":
        clashes = self.clashes and AlikePairs(self.clashes.match_rule, self.clashes.x[index])
        columns = self.costs[index], self.quota_groups[index], self.barred[index]
        return RowConstraints(self.capacity, *columns, clashes, self.fill)

    def swap_rule(self, picks: Array) -> SwapRule:
        left = max(self.capacity.budget - float(self.costs[picks].sum()), 0.0)
        return SwapRule(
            np.array(self.costs, np.float64), np.where(self.barred, -1, self.quota_groups), left
        )

    @cached
    def by_cost(self) -> Array:
        """The rows kind by kind, cheapest first."""
        return np.lexsort((self.costs, self.quota_groups))

    def cheapest(self, wanted: Array, free: Array) -> Array:
        """So many `free` rows of each kind, kind by kind and cheapest first."""
        order = self.by_cost[free[self.by_cost]]
        quota_groups = self.quota_groups[order]
        return np.asarray(
            order[
                np.arange(len(order)) - np.searchsorted(quota_groups, quota_groups)
                < wanted[quota_groups]
            ]
        )
