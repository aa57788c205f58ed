"""∇F as a function of x, for an x that lives on some prepared rows."""

from collections.abc import Callable

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point


def from_interactions(function: Function, rows: Rows) -> Callable[[Array], Array]:
    singles, overlap = function.gains(function.chosen(), rows), function.interactions(rows)
    return lambda x: singles - overlap @ x


def leaving_each_out(function: Function, rows: Rows) -> Callable[[Array], Array]:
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
