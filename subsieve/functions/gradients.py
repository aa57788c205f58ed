"""The gradient of a set function's continuous extension, for double greedy and upper bounds.

The extension F(x) is the expected value of a random set that holds each row u with probability xᵤ.
`Point.derivatives` gives ∂F/∂xᵤ only for rows with xᵤ = 0. This module also gives it for rows whose
probability is above 0.
"""

from collections.abc import Callable

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point

# The most rows for which the matrix of pairwise interactions is held: 32 MB in float64.
_MOST_PAIRED = 2048


def quick_rows(function: Function) -> int:
    """Return the largest number of rows for which the gradient of `function` is cheap to compute.

    The gradient has an entry for each row: the derivative of the objective's expected value with
    respect to the probability of picking that row.
    """
    return _MOST_PAIRED if function.quadratic else 64


def gradient_on(function: Function, rows: Rows) -> Callable[[Array], Array]:
    """Return a callable that maps x, a probability for each of `rows`, to the gradient ∇F(x).

    Draw a set by taking each row u with the probability x[u]. F(x) is the expected value of the
    objective `function` on that set.
    """
    # The rows must have been through `Function.prepare`.
    if function.quadratic and len(rows) <= _MOST_PAIRED:
        singleton_gains = function.gains(function.chosen(), rows)
        overlap = function.interactions(rows)
        return lambda x: singleton_gains - overlap @ x

    def leave_each_out(point: Point, x: Array, start: int, stop: int) -> Array:
        """Return the expected marginal gain of each row with an index in `range(start, stop)`.

        A row's gain is measured against a random set that holds every other row u with the
        probability `x[u]`. `point` is a selection that already holds all rows outside the range,
        each with its probability.
        """
        # Add one half of the range to a copy of `point`, and recurse into the other half. For n
        # rows, that adds each row about log n times, and not n times.
        if stop - start == 1 or not x[start:stop].any():
            return point.derivatives(rows.take(slice(start, stop)))
        middle = (start + stop) // 2
        halves = []
        for half, other in ((start, middle), (middle, stop)), ((middle, stop), (start, middle)):
            grown = point.copy()
            grown.add(rows.take(slice(*other)), x[slice(*other)])
            halves.append(leave_each_out(grown, x, *half))
        return np.concatenate(halves)

    return lambda x: leave_each_out(function.point(), x, 0, len(rows))
