"""A function on some rows under some limits, with algorithms that suit any function."""

import copy
import math
from typing import Self

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.functions import bounds
from subsieve.functions.function import Function, Point
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.prices import ShadowPrices
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains, LazyGains
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints

BUDGET_BYTES = 512 << 20  # for prepared columns, at an effort of 1
NOISE = 1e-9  # a relative improvement below this is rounding


class Solver:
    """A function names its own subclass as its `solver`.

    Attributes:
        stand_in: What greedy and local search go by: f, or a function with smaller prepared rows.
    """

    def __init__(
        self,
        function: Function,
        rows: Rows,
        limits: RowConstraints,
        stand_in: Function | None = None,
    ) -> None:
        self.function, self.rows, self.limits = function, rows, limits
        self.stand_in = stand_in or function

    # What an objective hands over.

    def gains(self, picks: Array) -> Gains:
        """The gains given these picks, as greedy follows them."""
        return LazyGains(self.stand_in, self.prepared, picks)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """A set that is at least as good, by the limits' `swap_rule`. None if there is no way."""
        return None

    def bound(self, picks: Array, effort: float, prices: Array | None = None) -> float:
        """A bound on f that is tighter than the gains give, or ∞. `picks` are a good set.

        It is over sets of the limits' count. With `prices` it is on f(S) less the prices of S,
        over all sets.
        """
        return math.inf

    def bounding_point(self, picks: Array, effort: float) -> Point | None:
        """A point whose value and best gains bound f on all rows of the input, not only these."""
        return None

    # What it may do better.

    def value(self, picks: Array) -> float:
        """What local search maximizes."""
        return self.stand_in.value(self.prepared.take(picks))

    def is_best(self, value: float) -> bool:
        """Whether it is plain that no set is better than one of this value."""
        return False

    def singles(self) -> Array:
        """Each row's gain by itself, with what rounding may have taken off it."""
        empty, rows = self.function.chosen(), self.function.ready(self.rows)
        return bounds.top_gains(empty, rows, self.function.gains(empty, rows))

    def doubt(self, picks: Array) -> float:
        """How much rounding may hide of any row's gain given these picks, beside a share of it."""
        point = self.function.at(self.prepared.take(picks))
        return float(point.rounding_errors(self.prepared, np.zeros(len(self.rows))).max())

    def exact_gains(self, picks: Array) -> Array:
        """Each pick's gain given those before it."""
        return self.function.exact_gains(self.rows.take(picks)) if len(picks) else np.zeros(0)

    def priorities(self, picks: Array) -> Array | None:
        """What greedy goes by for these picks in this order, if that is not their gains."""
        return None

    def ranked(self, picks: Array) -> Array:
        """The picks in the order in which greedy would take them."""
        picks, f = np.sort(picks), self.function
        rows, limits = (
            self.rows.take(picks),
            RowConstraints.of_count(len(picks), len(picks), fill=True),
        )
        stand_in = f.condensed(rows) if f.row_bytes * len(rows) > BUDGET_BYTES else f
        return np.asarray(picks[type(self)(f, rows, limits, stand_in).greedy()[0]])

    # What is the same for all.

    @cached
    def prepared(self) -> Rows:
        return self.stand_in.ready(self.rows)

    def under(self, capacity: Capacity) -> Self:
        """The same with another allowance. It shares what has been computed so far."""
        other = copy.copy(self)
        other.limits = self.limits.under(capacity)
        return other

    def greedy(
        self, start: Array = NO_ROWS, prices: ShadowPrices | None = None
    ) -> tuple[Array, Array]:
        """`start` and further picks, and what greedy went by for each of those."""
        chosen = FeasibleSet(self.limits, start)
        if not chosen.admits().any():
            return start, np.zeros(0)
        with progress.step("Picking greedily", self.limits.capacity.count - len(start)):
            values = greedy(self.gains(start), chosen, prices)
        return chosen.rows, values


def solver_for(
    function: Function, rows: Rows, limits: RowConstraints, stand_in: Function | None = None
) -> Solver:
    solver: Solver = (function.solver or Solver)(function, rows, limits, stand_in)
    return solver


def greedy_picks(function: Function, rows: Rows, k: int) -> Array:
    """Up to k rows, as long as none loses."""
    return solver_for(
        function, rows, RowConstraints.of_count(len(rows), k, function.monotone)
    ).greedy()[0]
