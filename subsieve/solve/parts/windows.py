"""Cuts a list of units into windows, which are small enough that all their pairs can be compared.

The largest units come first, so that the small ones can make up for their errors. Units of a single
row come last, and each of their windows holds rows that are near each other.
"""

from collections.abc import Iterator

import numpy as np

from subsieve.base.arrays import Array, squared_norms
from subsieve.geometry.products import products
from subsieve.solve.parts.units import Units

MAX_WINDOW = 2048  # The search holds a matrix with an entry for every two units of a window.
_MIN_WINDOW = 128  # A smaller window would spend its time on Python's overhead.
# At an effort of 1, the windows are as large as they can be while the whole input has at most this
# many pairs of units that share a window. That takes a few seconds.
_PAIRS = 1 << 26
# The direction in which some points spread most is estimated from about this many of them, by this
# many steps of the power method. Both values are guesses.
_DIRECTION_POINTS, _POWER_STEPS = 512, 4


def window_size(units: int, parts: int, effort: float) -> int:
    """Return the most units in a window, for an input that has `units` units in all."""
    return min(max(int(effort * _PAIRS / units), _MIN_WINDOW, 8 * parts), MAX_WINDOW)


def windows_of(units: Units, size: int) -> Iterator[Array]:
    """Yield the indexes of the units in each window. A window has at most `size` units."""
    order = np.lexsort((units.ids, -units.sizes))
    is_nearby = (units.sizes[order] == 1) & (len(units) > size and units.points.shape[1] > 0)
    if len(by_size := order[~is_nearby]):
        yield from np.array_split(by_size, -(-len(by_size) // size))
    if is_nearby.any():
        yield from _neighbourhoods(units.points, order[is_nearby], size)


def _neighbourhoods(points: Array, members: Array, size: int) -> Iterator[Array]:
    """Cut the rows `members` of `points` into sets of at most `size` rows that lie close together.

    Each cut is across the direction in which the rows spread most.
    """
    count = -(-len(members) // size)
    if count == 1:
        yield members
        return
    sample = points[members[:: -(-len(members) // _DIRECTION_POINTS)]]
    sample = sample - sample.mean(axis=0)
    direction = sample[[squared_norms(sample).argmax()]]
    for _ in range(_POWER_STEPS):
        direction = products(products(direction, sample, padded=False), sample.T, padded=False)
        direction /= np.abs(direction).max() or 1
    order = np.argsort(products(points[members], direction, padded=False)[:, 0], kind="stable")
    for half in np.split(order, [len(members) * (count // 2) // count]):
        yield from _neighbourhoods(points, members[np.sort(half)], size)
