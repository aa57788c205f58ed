"""Upper bounds on the optimum. Each rests on submodularity."""

import math
from typing import TYPE_CHECKING

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows

if TYPE_CHECKING:
    from subsieve.functions.function import Function

# Gains come from float32 products. Bounds are raised by this share to stay above the truth.
_ROUNDING = 2e-6


def best_gains(gains: Array, k: int) -> Array:
    """The k largest positive gains, largest first. Merging two of these gives that of the union."""
    positive = gains[gains > 0]
    if len(positive) > k:
        positive = np.partition(positive, -k)[-k:]
    return np.sort(positive)[::-1]


def from_gains(value: float, gains: Array, k: int) -> float:
    """f(S) plus the k best gains given S: a bound if S is empty or f is monotone."""
    best = float(best_gains(gains, k).sum())
    return value + best + _ROUNDING * (abs(value) + best)


def from_ceiling(ceiling: float) -> float:
    return ceiling + _ROUNDING * abs(ceiling)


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
        return from_ceiling(self.function.exact_ceiling(k))

    def from_set(self, everything: Rows, picks: Array, k: int) -> float:
        """From the gains of all rows, given those at `picks`."""
        if not self.takes_sets or not len(everything):
            return math.inf
        f, members = self.function, everything.uid[picks]
        point = f.at(everything.take(picks))
        parts = f.prepared_blocks(everything)
        gains = [f.gains_outside(point, part, np.isin(part.uid, members)) for part in parts]
        return from_gains(point.value(), np.concatenate(gains), k)

    def from_point(self, pool: Rows, support: Array, x: Array, k: int, elsewhere: float) -> float:
        """(F(x) + the k best (1 − xᵤ)·∂ᵤF(x))/(1 − max x), for a non-negative f.

        x lives on the rows `support` of the prepared pool, and no row outside the pool has a
        derivative above `elsewhere`.
        """
        f = self.function
        rows, point = pool.take(support), f.point()
        point.add(rows, x)
        steps = f.gains_outside(point, pool, support)
        steps[support] = (1 - x) * f.solver.gradient(f, rows)(x)
        steps = np.concatenate([steps, np.full(k, elsewhere)])
        return from_gains(point.value(), steps, k) / (1 - float(x.max()))


class CeilingOnly(Bound):
    """For a function that only estimates the objective: its gains prove nothing."""

    takes_sets = takes_points = False

    def carried(self, bound: float) -> float:
        return math.inf
