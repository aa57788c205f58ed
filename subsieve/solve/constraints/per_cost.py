"""Make the streaming algorithm judge rows by gain per cost when there is a budget.

The algorithm keeps each row whose gain reaches a threshold, and knows nothing of costs. `PerCost`
wraps the objective so that a row that costs twice as much appears to gain half as much.
"""

import math
from typing import Self

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import COST
from subsieve.functions.function import Function, Point
from subsieve.functions.wrappers import FunctionWrapper

# A row counts as costing at least this fraction of the budget per pick, so that a free row does not
# get an infinite gain per cost. The value is a guess.
LEAST_SHARE = 1 / 8


class PerCost(FunctionWrapper):
    """A wrapper of the objective `inner` that makes expensive rows look less useful.

    It reports each row's marginal gain as gain × `cost_per_pick` / the row's cost. `cost_per_pick`
    is the budget divided by the number of picks. So a row that costs twice that amount appears to
    gain half as much.
    """

    # With a budget B, a sieve's usual test, gain ≥ cτ/k, becomes gain/cost ≥ cτ/B.

    def __init__(self, inner: Function, cost_per_pick: float) -> None:
        super().__init__(inner)
        self.cost_per_pick = max(cost_per_pick, 1e-200)

    def chosen(self) -> Point:
        return _PerCostPoint(self.inner.chosen(), self.cost_per_pick)

    def point(self) -> Point:
        return _PerCostPoint(self.inner.point(), self.cost_per_pick)


class _PerCostPoint(Point):
    """A wrapper of the selection `inner` that reports gains per cost, for picking under a budget.

    A row's marginal gain is reported as gain × `cost_per_pick` / the row's cost. `cost_per_pick` is
    the budget divided by the number of picks.
    """

    def __init__(self, inner: Point, cost_per_pick: float) -> None:
        self.inner, self.cost_per_pick = inner, cost_per_pick
        self.falls, self.in_runs = inner.falls, inner.in_runs

    def _relative_costs(self, rows: Rows) -> Array:
        return np.asarray(np.clip(rows[COST] / self.cost_per_pick, LEAST_SHARE, 1e100))

    def value(self) -> float:
        return self.inner.value()

    def derivatives(self, rows: Rows) -> Array:
        return np.asarray(self.inner.derivatives(rows) / self._relative_costs(rows))

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        relative_costs = self._relative_costs(rows)
        derivatives = self.inner.screen(
            rows, floor * float(relative_costs.min()), top * float(relative_costs.max())
        )
        return np.asarray(derivatives / relative_costs)

    def at_least(self, rows: Rows) -> Array:
        return np.asarray(self.inner.at_least(rows) / self._relative_costs(rows))

    def add(self, rows: Rows, weights: Array) -> None:
        self.inner.add(rows, weights)

    def surrogate(self) -> Point:
        inner = self.inner.surrogate()
        return self if inner is self.inner else _PerCostPoint(inner, self.cost_per_pick)

    def settle(self) -> None:
        self.inner.settle()

    def copy(self) -> Self:
        return type(self)(self.inner.copy(), self.cost_per_pick)
