"""Upper bounds on the optimum. Each rests on submodularity."""

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function
from subsieve.offline.double_greedy import gradient_on
from subsieve.offline.greedy import gains_outside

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


def from_point(
    function: Function, pool: Rows, support: Array, x: Array, k: int, elsewhere: float
) -> float:
    """(F(x) + the k best (1 − xᵤ)·∂ᵤF(x))/(1 − max x), for a non-negative f.

    x lives on the rows `support` of the prepared pool, and no row outside the pool has a
    derivative above `elsewhere`.
    """
    rows, point = pool.take(support), function.point()
    point.add(rows, x)
    steps = gains_outside(function, point, pool, support)
    steps[support] = (1 - x) * gradient_on(function, rows)(x)
    steps = np.concatenate([steps, np.full(k, elsewhere)])
    return from_gains(point.value(), steps, k) / (1 - float(x.max()))
