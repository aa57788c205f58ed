"""Upper bounds on the optimum. Each rests on submodularity, and allows for rounding."""

import math

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import FLOAT64_ROUNDING, Function, Point
from subsieve.functions.gradients import gradient_on


def best_gains(gains: Array, k: int) -> Array:
    """The k largest positive gains, largest first. Merging two of these gives that of the union."""
    positive = gains[~(gains <= 0)]
    positive[np.isnan(positive)] = np.inf  # nothing is known of it
    if len(positive) > k:
        positive = np.partition(positive, -k)[-k:]
    return np.sort(positive)[::-1]


def top_value(point: Point) -> float:
    """A number that the point's true value does not exceed."""
    return point.value() + point.value_rounding_error()


def top_gains(point: Point, rows: Rows, gains: Array) -> Array:
    """The same for the derivatives of some prepared rows. −∞ stays."""
    if not len(rows):
        return gains
    return np.asarray(gains + point.rounding_errors(rows, np.where(gains == -np.inf, 0, gains)))


def from_gains(value: float, gains: Array, k: int) -> float:
    """f(S) plus the k best gains given S: a bound if S is empty or f is monotone.

    Both must come from `top_value` and `top_gains`, for a bound that is printed.
    """
    best = float(best_gains(gains, k).sum())
    return value + best + FLOAT64_ROUNDING * (abs(value) + best)


def from_ceiling(function: Function, ceiling: float) -> float:
    """With room for the rounding of the similarities or the lengths that it was computed from."""
    point = function.chosen()
    return ceiling + point.precision * abs(ceiling) + point.grain


def takes_sets(function: Function) -> bool:
    """Whether the gains given any set bound the optimum. Those of an estimate prove nothing."""
    return function.monotone and not function.estimated


def gains_given(function: Function, rows: Rows, picks: Array) -> tuple[float, Array]:
    """The value of the rows at `picks`, and every row's gain given those, as bounds take them."""
    point, members = function.at(rows.take(picks)), rows.uid[picks]
    gains = [
        top_gains(point, part, function.gains_outside(point, part, np.isin(part.uid, members)))
        for part in function.prepared_blocks(rows)
    ]
    return top_value(point), np.concatenate([np.zeros(0), *gains])


def from_set(function: Function, everything: Rows, picks: Array, k: int) -> float:
    """From the gains of all rows, given those at `picks`."""
    if not takes_sets(function) or not len(everything):
        return math.inf
    return from_gains(*gains_given(function, everything, picks), k)


def from_point(
    function: Function, pool: Rows, support: Array, x: Array, k: int, elsewhere: float
) -> float:
    """(F(x) + the k best (1 − xᵤ)·∂ᵤF(x))/(1 − max x), for a non-negative f.

    x lives on the rows `support` of the prepared pool, and no row outside the pool has a
    derivative above `elsewhere`.
    """
    rows, point = pool.take(support), function.point()
    point.add(rows, x)
    steps = function.gains_outside(point, pool, support)
    steps[support] = gradient_on(function, rows)(x)
    steps = top_gains(point, pool, steps)
    steps[support] *= 1 - x
    # A row that was turned down had no more in doubt than the rows that joined.
    doubt = point.rounding_errors(rows, np.full(len(rows), elsewhere)).max() if elsewhere else 0.0
    steps = np.concatenate([steps, np.full(k, elsewhere + doubt)])
    return from_gains(top_value(point), steps, k) / (1 - float(x.max()))
