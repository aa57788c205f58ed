"""The data for the HTML report's chart of how well the first n picks cover the rows, as n grows.

The chart plots the mean distance from a row to its nearest pick, which helps a user to choose k. A
second curve shows the same for n random rows, as a baseline.
"""

from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array

# The most points on the curve. The value is a guess at what looks smooth.
_POINTS = 16


class DistanceCurve(NamedTuple):
    """The mean distance from a row to the nearest of the first n picks, for several values of n.

    Attributes:
        sizes: The values of n, in increasing order.
        picks: The mean distance to the nearest of the first n picks, for each n.
        random: The mean distance to the nearest of n random rows, for each n. In both arrays, a
            mean is infinite if there were no rows to measure against.
    """

    sizes: Array
    picks: Array
    random: Array

    @staticmethod
    def of(k: int, squares: Array, picked: int, by_cosine: bool) -> "DistanceCurve":
        """Return the mean distance from a row to its nearest pick, against the number of picks.

        `squares[0, i, j]` is the squared distance from sample row j to the nearest of the first n
        picks, where n is `sizes_up_to(k)[i]`. `squares[1]` holds the same for n random rows, as a
        baseline. The curve ends at `picked`, the actual number of picks, which may be below k. With
        `by_cosine`, the distance is 1 − cos, and otherwise it is Euclidean.
        """
        sizes, first = np.unique(sizes_up_to(k).clip(max=picked), return_index=True)
        means = (squares / 2 if by_cosine else squares**0.5).mean(axis=2)
        return DistanceCurve(sizes, *means[:, first])


def sizes_up_to(k: int) -> Array:
    """Return evenly spaced numbers of picks up to k, as the x values of a chart in the HTML report.

    The chart shows how the distance from a row to its nearest pick falls as picks are added.
    """
    # Start at k/30, because the large distances to the first few picks would dwarf all others.
    return np.unique(np.ceil(k * np.linspace(1 / 30, 1, _POINTS)).astype(np.int64))
