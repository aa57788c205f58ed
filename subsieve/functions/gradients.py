"""∇F as a function of x, for an x that lives on some prepared rows."""

from collections.abc import Callable

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point

_MOST_PAIRED = 2048  # above this, the interactions are too large to hold


def quick_rows(function: Function) -> int:
    """The most rows on which the gradient is quick."""
    return _MOST_PAIRED if function.quadratic else 64


def gradient_on(function: Function, rows: Rows) -> Callable[[Array], Array]:
    if function.quadratic and len(rows) <= _MOST_PAIRED:
        singles, overlap = function.gains(function.chosen(), rows), function.interactions(rows)
        return lambda x: singles - overlap @ x

    def leave_each_out(point: Point, x: Array, start: int, stop: int) -> Array:
        """The derivatives in [start, stop), at a point that holds all of x outside it."""
        if stop - start == 1 or not x[start:stop].any():
            return point.derivatives(rows.take(slice(start, stop)))
        middle = (start + stop) // 2
        halves = []
        for own, other in ((start, middle), (middle, stop)), ((middle, stop), (start, middle)):
            grown = point.copy()
            grown.add(rows.take(slice(*other)), x[slice(*other)])
            halves.append(leave_each_out(grown, x, *own))
        return np.concatenate(halves)

    return lambda x: leave_each_out(function.point(), x, 0, len(rows))
