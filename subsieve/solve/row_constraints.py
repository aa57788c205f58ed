"""The constraints on a selection, in the form that the in-memory solvers use.

`RowConstraints` combines the limits (a count, a budget and quotas) with each row's cost and quota
group. A quota group is the rows that share one value of the `--balance` column. `AlikePairs` finds
the rows that are too similar to be picked together, and `SwapRule` tells local search which swaps
are allowed.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.base.threads import cached
from subsieve.geometry.match_rules import MatchRule
from subsieve.solve.constraints.capacity import Capacity

# The empty set, as an array of row indexes.
NO_ROWS: Array = np.arange(0)
# The most rows that are compared with each other at once, to find pairs that are too alike. It
# limits the size of the matrix of pairs, and its value is a guess.
STEP_ROWS = 1024


class AlikePairs:
    """A lookup of which pairs of rows are too similar to be picked together.

    `x` holds the rows' features, and `match_rule` decides which features are too similar.
    """

    def __init__(self, match_rule: MatchRule, x: Matrix) -> None:
        self.match_rule, self.x = match_rule, x

    @cached
    def all_pairs(self) -> Array | None:
        """Return an n × n mask of the pairs of rows that are too similar, or None for a large n."""
        return self._among(self.x) if self.x.shape[0] <= 2 * STEP_ROWS else None

    def _among(self, x: Matrix) -> Array:
        above = self.match_rule.above(x, x)
        return np.asarray(above | above.T)

    def among(self, index: Array) -> Array:
        """Return a boolean matrix of which of the rows at `index` are too similar to each other."""
        return (
            self._among(self.x[index])
            if self.all_pairs is None
            else self.all_pairs[index][:, index]
        )

    def with_any(self, index: Array, picks: Array) -> Array:
        """Return whether each row at `index` is too similar to any of the rows at `picks`."""
        if self.all_pairs is not None:
            return np.asarray(self.all_pairs[picks].any(axis=0))[index]
        return self.match_rule.any_above(self.x[index], self.x[picks])


@dataclass
class SwapRule:
    """The test by which local search decides whether a row may replace a pick.

    Both rows must be in the same quota group (the rows with one value of `--balance`). The
    remaining budget must cover the difference in cost.

    Attributes:
        costs: The cost of each row.
        quota_groups: The quota group of each row, or −1 for a row that may not be picked.
        left: The budget that the current picks leave unspent.
    """

    # The rule ignores group budgets and the limit on similarity, so the caller must check those
    # afterwards.

    costs: Array
    quota_groups: Array
    left: float

    def take(self, index: Array) -> "SwapRule":
        """Return the constraints on swaps for only the rows at `index`, renumbered from 0."""
        return SwapRule(self.costs[index], self.quota_groups[index], self.left)

    @cached
    def allows_all(self) -> bool:
        """Return whether the constraints allow any row to replace any pick."""
        return self.left == math.inf and not self.quota_groups.any()

    def allows(self, entering: Array | int, leaving: Array | int) -> Array:
        """Return whether the row `entering` may replace the pick `leaving`. Arrays broadcast."""
        same_group = self.quota_groups[entering] == self.quota_groups[leaving]
        return np.asarray(same_group & (self.costs[entering] - self.costs[leaving] <= self.left))

    def record_swap(self, entering: int, leaving: int) -> None:
        """Update the remaining budget after the row `entering` has replaced the pick `leaving`."""
        self.left -= self.costs[entering] - self.costs[leaving]


@dataclass(frozen=True)
class RowConstraints:
    """The constraints on a set of picks, with the facts about each row needed to check them.

    Attributes:
        capacity: The count, the budget and the quotas that a set may use.
        costs: The cost of each row.
        quota_groups: The number of each row's quota group: its value of the `--balance` column.
        barred: A mask of the rows that may never be picked.
        alike_pairs: The pairs of rows that are too similar to be picked together, or None.
        fill: Whether greedy keeps adding rows when their gains are negative. It always does so to
            meet a quota.
    """

    capacity: Capacity
    costs: Array
    quota_groups: Array
    barred: Array
    alike_pairs: AlikePairs | None = None
    fill: bool = False

    @staticmethod
    def of_count(rows: int, k: int, fill: bool = False) -> "RowConstraints":
        """Return constraints that allow any set of at most k rows. `rows` is the number of rows.

        With `fill`, greedy goes on to k picks even when the gains turn negative.
        """
        columns = np.zeros(rows), np.zeros(rows, np.int64), np.zeros(rows, bool)
        return RowConstraints(Capacity.of_count(k), *columns, fill=fill)

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def only_count(self) -> bool:
        """Return whether the number of picks is the only constraint."""
        return self.capacity.only_count and self.alike_pairs is None and not self.barred.any()

    @property
    def resizes(self) -> bool:
        """Return whether local search may add or remove picks, as well as swap them.

        It may if the only constraint is "at most k picks", and the set need not be filled up to k.
        """
        return self.only_count and not self.fill and not self.capacity.least.any()

    def counts(self, picks: Array) -> Array:
        """Return how many picks have each value of the column named in `--balance`."""
        return np.bincount(self.quota_groups[picks], minlength=len(self.capacity.most))

    def spending(self, picks: Array) -> Array:
        """Return the picks' total cost for each value of the column named in `--balance`."""
        return np.bincount(self.quota_groups[picks], self.costs[picks], len(self.capacity.most))

    def lacking(self, picks: Array) -> int:
        """Return how many rows must be added to `picks` for every quota to reach its minimum."""
        return self.capacity.lacking(self.counts(picks))

    def under(self, capacity: Capacity) -> "RowConstraints":
        """Return these constraints with the number of picks, budget and quotas of `capacity`."""
        return dataclasses.replace(self, capacity=capacity)

    def take(self, index: Array) -> "RowConstraints":
        """Return the constraints for only the rows at `index`, renumbered from 0."""
        alike_pairs = self.alike_pairs and AlikePairs(
            self.alike_pairs.match_rule, self.alike_pairs.x[index]
        )
        columns = self.costs[index], self.quota_groups[index], self.barred[index]
        return RowConstraints(self.capacity, *columns, alike_pairs, self.fill)

    def swap_rule(self, picks: Array) -> SwapRule:
        """Return the rule that tells local search which rows may replace which of `picks`."""
        left = max(self.capacity.budget - float(self.costs[picks].sum()), 0.0)
        return SwapRule(
            np.array(self.costs, np.float64), np.where(self.barred, -1, self.quota_groups), left
        )

    @cached
    def by_cost(self) -> Array:
        """Return all row indexes, grouped by the `--balance` column, cheapest first in a group."""
        return np.lexsort((self.costs, self.quota_groups))

    def cheapest(self, wanted: Array, free: Array) -> Array:
        """Return the indexes of the cheapest `wanted[g]` rows of each quota group g.

        A quota group is the rows that share one value of the `--balance` column. Only rows in the
        mask `free` count. The result is sorted by group and then by rising cost.
        """
        order = self.by_cost[free[self.by_cost]]
        quota_groups = self.quota_groups[order]
        return np.asarray(
            order[
                np.arange(len(order)) - np.searchsorted(quota_groups, quota_groups)
                < wanted[quota_groups]
            ]
        )
