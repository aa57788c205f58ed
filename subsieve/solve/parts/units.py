"""The totals by which a split is balanced, for single units and for whole parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.base import arrays
from subsieve.base.arrays import Array, Matrix


@dataclass(frozen=True)
class Units:
    """Some units, each of which is a set of rows that must go to the same part.

    Attributes:
        ids: Each unit's number among all units of the input. The numbers are in a random order.
        sizes: Each unit's number of rows.
        class_counts: A sparse matrix with each unit's number of rows in each class.
        features: The sum of each unit's centred features, whose means the parts should share.
        points: The original feature vector of one row of each unit, by which nearby rows are spread
            over the parts. The matrix has no columns if that is not wanted.
    """

    ids: Array
    sizes: Array
    class_counts: Matrix
    features: Array
    points: Array

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, index: Array) -> "Units":
        """Return the units at the given indexes."""
        return Units(*(column[index] for column in vars(self).values()))

    @staticmethod
    def concat(blocks: Sequence["Units"]) -> "Units":
        """Join one or more blocks of units, in the order given."""
        columns = zip(*(vars(block).values() for block in blocks), strict=True)
        return Units(*map(arrays.concat, columns))


class Excess(NamedTuple):
    """How much more than its target each part has been given so far. A shortfall is negative.

    Every array has one row for each part.
    """

    sizes: Array
    class_counts: Array
    features: Array

    @staticmethod
    def none(parts: int, units: Units) -> "Excess":
        """Return zeros, with as many classes and features as `units` has."""
        widths = units.class_counts.shape[1], units.features.shape[1]
        return Excess(np.zeros(parts), *(np.zeros((parts, width)) for width in widths))

    def merge(self, other: "Excess") -> "Excess":
        """Return the sum of two excesses, in new arrays."""
        return Excess(*(a + b for a, b in zip(self, other, strict=True)))
