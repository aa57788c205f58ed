"""Upper bounds on the best value that any k rows can reach.

A run uses these bounds to tell the user how close the picks are to the optimum, and to skip work
that cannot improve the result. Each bound follows from submodularity: a row's gain never rises as
the set grows. Each bound is also raised by its possible rounding error.
"""

import math

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import FLOAT64_ROUNDING, Function, Point
from subsieve.functions.gradients import gradient_on


def best_gains(gains: Array, k: int) -> Array:
    """Return the k largest positive gains, largest first. A NaN gain counts as infinite.

    The result can be computed in parts: applying this function to the joined results for two arrays
    gives the result for the joined arrays.
    """
    positive = gains[~(gains <= 0)]
    # An unknown gain could be of any size.
    positive[np.isnan(positive)] = np.inf
    if len(positive) > k:
        positive = np.partition(positive, -k)[-k:]
    return np.sort(positive)[::-1]


def value_upper_bound(point: Point) -> float:
    """Return the objective's value for the selection `point`, plus its largest rounding error."""
    return point.value() + point.value_rounding_error()


def gain_upper_bounds(point: Point, rows: Rows, gains: Array) -> Array:
    """Return upper bounds on the true gains of `rows`: the computed `gains` plus rounding error.

    `gains` holds how much each row would add to the selection `point`. A gain of −∞ stays −∞.
    """
    # −∞ marks an excluded row. The rows must have been through `Function.prepare`.
    if not len(rows):
        return gains
    return np.asarray(gains + point.rounding_errors(rows, np.where(gains == -np.inf, 0, gains)))


def from_gains(value: float, gains: Array, k: int) -> float:
    """Return the `value` of a set S plus the k largest positive `gains` of adding a row to S.

    The sum is an upper bound on the best value of k rows if S is empty or the objective is
    monotone.
    """
    # A bound that is shown to the user must include rounding error, so its arguments must come from
    # `value_upper_bound` and `gain_upper_bounds`.
    best = float(best_gains(gains, k).sum())
    return value + best + FLOAT64_ROUNDING * (abs(value) + best)


def from_ceiling(function: Function, ceiling: float) -> float:
    """Raise `ceiling`, an upper bound on `function`, slightly so that it holds despite rounding."""
    # The rounding error comes from the similarities or vector lengths that the ceiling was computed
    # from.
    point = function.chosen()
    return ceiling + point.precision * abs(ceiling) + point.grain


def any_set_gives_bound(function: Function) -> bool:
    """Return whether every set of rows yields an upper bound on the best value of k rows.

    The bound is the set's value plus the k largest gains of adding a single row to it. It is valid
    if `function` is monotone, and is computed exactly and not estimated from a sample.
    """
    return function.monotone and not function.estimated


def gains_given(function: Function, rows: Rows, picks: Array) -> tuple[float, Array]:
    """Return the value of the picked rows, and the gain of adding each row of `rows` to them.

    `picks` holds indexes into `rows`, and the picked rows get a gain of −∞. The value and the gains
    are raised by their rounding error, so they can be used in an upper bound.
    """
    point, members = function.at(rows.take(picks)), rows.uid[picks]
    gains = [
        gain_upper_bounds(
            point, block, function.gains_outside(point, block, np.isin(block.uid, members))
        )
        for block in function.prepared_blocks(rows)
    ]
    return value_upper_bound(point), np.concatenate([np.zeros(0), *gains])


def from_set(function: Function, all_rows: Rows, picks: Array, k: int) -> float:
    """Return an upper bound on the best value of k rows, using a known good set of rows.

    The bound is the value of the rows at the indexes `picks`, plus the k best gains of adding a row
    to them. The result is infinite if there are no rows, or if `function` is not monotone or is
    only estimated from a sample.
    """
    if not any_set_gives_bound(function) or not len(all_rows):
        return math.inf
    return from_gains(*gains_given(function, all_rows, picks), k)


def from_point(
    function: Function, pool: Rows, support: Array, x: Array, k: int, elsewhere: float
) -> float:
    """Return an upper bound on the best value of k rows, from a probability xᵤ for each row u.

    The bound is (F(x) + G)/(1 − max x), where G is the sum of the k largest positive values of the
    product (1 − xᵤ)·∂ᵤF(x). F(x) is the expected value of a random set that holds each row u with
    probability xᵤ, and ∂ᵤF is its derivative with respect to xᵤ.

    Args:
        function: The set function, which must be non-negative.
        pool: The rows that are in memory, after `Function.prepare`.
        support: The indexes in `pool` of the rows whose probability is given in `x`.
        x: The probability of each row of `support`.
        k: The number of rows to pick.
        elsewhere: An upper limit on the derivative of every row outside `pool`.
    """
    rows, point = pool.take(support), function.point()
    point.add(rows, x)
    gains = function.gains_outside(point, pool, support)
    gains[support] = gradient_on(function, rows)(x)
    gains = gain_upper_bounds(point, pool, gains)
    gains[support] *= 1 - x
    # A row that the sieve rejected has no larger rounding error than the rows that joined.
    rounding_error = (
        point.rounding_errors(rows, np.full(len(rows), elsewhere)).max() if elsewhere else 0.0
    )
    gains = np.concatenate([gains, np.full(k, elsewhere + rounding_error)])
    return from_gains(value_upper_bound(point), gains, k) / (1 - float(x.max()))
