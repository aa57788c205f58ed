"""The `Solver` class, which holds one in-memory selection problem and the ways to solve it.

The pipeline creates a solver with `solver_for`, and uses it for greedy selection, local search and
upper bounds. The base class works for any objective. An objective can name a faster subclass in
`Function.solver`.
"""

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

# The memory allowed for the columns that `Function.prepare` adds, at an effort of 1. The value is a
# guess.
BUDGET_BYTES = 512 << 20
# A relative improvement below this is treated as rounding error.
NOISE = 1e-9


class Solver:
    """The problem of picking the best rows in memory, with algorithms that suit any objective.

    A set of picks is an array of indexes into `rows`. An objective can subclass this with faster
    algorithms, and name the subclass in `Function.solver`.

    Attributes:
        function: The set function to maximize.
        rows: The rows to pick from.
        limits: The constraints that the picks must obey.
        surrogate: The function that greedy and local search evaluate: either `function`, or an
            approximation of it that needs less memory for each row.
    """

    def __init__(
        self,
        function: Function,
        rows: Rows,
        limits: RowConstraints,
        surrogate: Function | None = None,
    ) -> None:
        self.function, self.rows, self.limits = function, rows, limits
        self.surrogate = surrogate or function

    # The main methods for an objective's subclass to override.

    def gains(self, picks: Array) -> Gains:
        """Return an object that tracks each row's marginal gain as greedy extends `picks`."""
        return LazyGains(self.surrogate, self.prepared, picks)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Improve `picks` by swapping rows, and return a set that is at least as good.

        Swaps must obey `limits.swap_rule`, and `effort` scales the length of the search. Return
        None if this solver has no search of its own, so that the caller uses a generic one.
        """
        return None

    def bound(self, picks: Array, effort: float, prices: Array | None = None) -> float:
        """Return an upper bound on the objective value of any allowed set of picks, or infinity.

        Subclasses override this with a bound that is special to their objective. `picks` is a good
        set to start from, and `effort` scales the work.

        `prices` is an optional penalty for picking each row. With it, the result instead bounds the
        objective value minus the penalties, for sets of any size.
        """
        # The bound is meant to be tighter than the generic one from marginal gains.
        return math.inf

    def bounding_point(self, picks: Array, effort: float) -> Point | None:
        """Return a fractional selection from which an upper bound on the optimum can be computed.

        In a fractional selection, each row has a weight between 0 and 1. The bound is the
        selection's objective value plus the k highest gains of adding one row to it. `picks` is a
        good set to start from. Return None if this solver has no way to find such a selection.
        """
        # The gains can be computed for any row, so the bound can cover the whole input and not only
        # the rows in memory.
        return None

    # Methods that a subclass may override to be faster or more accurate.

    def value(self, picks: Array) -> float:
        """Return the objective's value for the set `picks`, or an approximation of that value."""
        return self.surrogate.value(self.prepared.take(picks))

    def is_best(self, value: float) -> bool:
        """Return whether a set with this value is known to be optimal, so the search can stop."""
        return False

    def singles(self) -> Array:
        """Return an upper bound on each row's gain when added to the empty set."""
        # The bound is the computed gain plus its largest possible rounding error.
        empty, rows = self.function.chosen(), self.function.ready(self.rows)
        return bounds.gain_upper_bounds(empty, rows, self.function.gains(empty, rows))

    def gain_rounding_error(self, picks: Array) -> float:
        """Return the absolute tolerance for rounding errors in the gain of adding a row to `picks`.

        The caller must allow for relative error separately.
        """
        point = self.function.at(self.prepared.take(picks))
        return float(point.rounding_errors(self.prepared, np.zeros(len(self.rows))).max())

    def exact_gains(self, picks: Array) -> Array:
        """Return each pick's marginal gain, given the picks before it, without approximation."""
        return self.function.exact_gains(self.rows.take(picks)) if len(picks) else np.zeros(0)

    def priorities(self, picks: Array) -> Array | None:
        """Return the score by which greedy would rank each pick, given the picks before it.

        Return None if the scores are simply the marginal gains, as they are for most objectives.
        """
        return None

    def ranked(self, picks: Array) -> Array:
        """Return `picks` in the order in which greedy would take them if it had no other rows."""
        picks, f = np.sort(picks), self.function
        rows, limits = (
            self.rows.take(picks),
            RowConstraints.of_count(len(picks), len(picks), fill=True),
        )
        surrogate = f.condensed(rows) if f.row_bytes * len(rows) > BUDGET_BYTES else f
        return np.asarray(picks[type(self)(f, rows, limits, surrogate).greedy()[0]])

    # Methods that all objectives share.

    @cached
    def prepared(self) -> Rows:
        """Return the candidate rows with added columns that make gains quick to compute.

        The objective decides what to add, such as each row's similarities to other rows.
        """
        return self.surrogate.ready(self.rows)

    def under(self, capacity: Capacity) -> Self:
        """Return a copy of this solver that obeys the limits in `capacity`, such as its budget."""
        # The copy shares everything that has been computed so far.
        other = copy.copy(self)
        other.limits = self.limits.under(capacity)
        return other

    def greedy(
        self, start: Array = NO_ROWS, prices: ShadowPrices | None = None
    ) -> tuple[Array, Array]:
        """Extend the set `start` greedily, as far as the constraints allow and rows still help.

        Return all picks, beginning with `start`, and the gain that greedy saw for each new pick.
        `prices` optionally sets a penalty for picking each row. A row is then worth adding only if
        its gain reaches its penalty.
        """
        # A row that a quota needs is added whatever its gain.
        chosen = FeasibleSet(self.limits, start)
        if not chosen.admits().any():
            return start, np.zeros(0)
        with progress.step("Picking greedily", self.limits.capacity.count - len(start)):
            values = greedy(self.gains(start), chosen, prices)
        return chosen.rows, values


def solver_for(
    function: Function, rows: Rows, limits: RowConstraints, surrogate: Function | None = None
) -> Solver:
    """Return the function's specialized solver for these rows, or else the generic `Solver`.

    `surrogate` is an optional approximation of the function that needs less memory.
    """
    solver: Solver = (function.solver or Solver)(function, rows, limits, surrogate)
    return solver


def greedy_picks(function: Function, rows: Rows, k: int) -> Array:
    """Return the indexes of up to k rows chosen by greedy, which stops at a negative gain."""
    return solver_for(
        function, rows, RowConstraints.of_count(len(rows), k, function.monotone)
    ).greedy()[0]
