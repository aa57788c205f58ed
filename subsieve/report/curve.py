"""How the distance to a pick falls as k grows, beside that to as many random rows."""

from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array

_POINTS = 16


class DistanceCurve(NamedTuple):
    """The mean distances to the first picks and random rows. Without any rows, one is infinite."""

    sizes: Array
    picks: Array
    random: Array

    @staticmethod
    def of(k: int, squares: Array, picked: int, by_cosine: bool) -> "DistanceCurve":
        """From the squared distances by kind of guide, size and row. Fewer than k may be picked."""
        sizes, first = np.unique(sizes_up_to(k).clip(max=picked), return_index=True)
        means = (squares / 2 if by_cosine else squares**0.5).mean(axis=2)
        return DistanceCurve(sizes, *means[:, first])


def sizes_up_to(k: int) -> Array:
    """From a thirtieth of k on, as the first few picks would dwarf all others."""
    return np.unique(np.ceil(k * np.linspace(1 / 30, 1, _POINTS)).astype(np.int64))
