"""Upper bounds on the optimum. Each rests on submodularity, and allows for rounding."""

import math
from typing import TYPE_CHECKING

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows

if TYPE_CHECKING:
    from subsieve.functions.function import Function, Point

FLOAT64_ROUNDING = 1e-12  # the share that a long sum in float64 may be off by


def best_gains(gains: Array, k: int) -> Array:
    """The k largest positive gains, largest first. Merging two of these gives that of the union."""
    positive = gains[~(gains <= 0)]
    positive[np.isnan(positive)] = np.inf  # nothing is known of it
    if len(positive) > k:
        positive = np.partition(positive, -k)[-k:]
    return np.sort(positive)[::-1]


def top_value(point: "Point") -> float:
    """A number that the point's true value does not exceed."""
    return point.value() + point.value_doubt()


def top_gains(point: "Point", rows: Rows, gains: Array) -> Array:
    """The same for the derivatives of some prepared rows. −∞ stays."""
    if not len(rows):
        return gains
    return np.asarray(gains + point.doubts(rows, np.where(gains == -np.inf, 0, gains)))


def from_gains(value: float, gains: Array, k: int) -> float:
    """f(S) plus the k best gains given S: a bound if S is empty or f is monotone.

    Both must come from `top_value` and `top_gains`, for a bound that is printed.
    """
    best = float(best_gains(gains, k).sum())
    return value + best + FLOAT64_ROUNDING * (abs(value) + best)


def from_ceiling(function: "Function", ceiling: float) -> float:
    """With room for the rounding of the similarities or the lengths that it was computed from."""
    point = function.chosen()
    return ceiling + point.precision * abs(ceiling) + point.grain


class Bound:
    """The bounds on the exact objective that a function allows. Each is ∞ if it does not apply."""

    def __init__(self, function: "Function") -> None:
        self.function = function

    @property
    def takes_sets(self) -> bool:
        """Whether the gains given any set bound the optimum."""
        return self.function.monotone

    @property
    def takes_points(self) -> bool:
        """Whether `from_point` applies, if f is non-negative."""
        return self.function.closed_form

    def carried(self, bound: float) -> float:
        """What a bound on the function's own optimum says of the exact objective's."""
        return bound

    def ceiling(self, k: int) -> float:
        return from_ceiling(self.function, self.function.exact_ceiling(k))

    def from_set(self, everything: Rows, picks: Array, k: int) -> float:
        """From the gains of all rows, given those at `picks`."""
        if not self.takes_sets or not len(everything):
            return math.inf
        f, members = self.function, everything.uid[picks]
        point = f.at(everything.take(picks))
        gains = [
            top_gains(point, part, f.gains_outside(point, part, np.isin(part.uid, members)))
            for part in f.prepared_blocks(everything)
        ]
        return from_gains(top_value(point), np.concatenate(gains), k)

    def from_point(self, pool: Rows, support: Array, x: Array, k: int, elsewhere: float) -> float:
        """(F(x) + the k best (1 − xᵤ)·∂ᵤF(x))/(1 − max x), for a non-negative f.

        x lives on the rows `support` of the prepared pool, and no row outside the pool has a
        derivative above `elsewhere`.
        """
        f = self.function
        rows, point = pool.take(support), f.point()
        point.add(rows, x)
        steps = f.gains_outside(point, pool, support)
        steps[support] = f.solver.gradient(f, rows)(x)
        steps = top_gains(point, pool, steps)
        steps[support] *= 1 - x
        # A row that was turned down had no more in doubt than the rows that joined.
        doubt = point.doubts(rows, np.full(len(rows), elsewhere)).max() if elsewhere else 0.0
        steps = np.concatenate([steps, np.full(k, elsewhere + doubt)])
        return from_gains(top_value(point), steps, k) / (1 - float(x.max()))


class CeilingOnly(Bound):
    """For a function that only estimates the objective: its gains prove nothing."""

    takes_sets = takes_points = False

    def carried(self, bound: float) -> float:
        return math.inf
