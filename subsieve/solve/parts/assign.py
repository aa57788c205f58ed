"""Assigns any number of units to the parts of a split, one window of units after another.

This module decides how much each kind of error counts. Sizes count most, then the classes of
--stratify, and then the features. The weights are relative to the features of a typical unit in the
window, so that they suit single rows and large units alike.
"""

from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, group_sums
from subsieve.geometry.products import products
from subsieve.solve.parts.search import WindowProblem, best_parts
from subsieve.solve.parts.targets import PartTargets
from subsieve.solve.parts.units import Excess, Units
from subsieve.solve.parts.windows import windows_of

# The least weight of errors in the class counts, relative to errors in the features. At a weight of
# 1, a count that is off by one typical unit would cost as much as that unit's squared feature norm.
# Units of a single row need the higher weight, to be stratified exactly.
_CLASS_WEIGHT, _SINGLE_ROW_WEIGHT = 4.0, 16.0
# When each part holds only a few units, the classes need more weight. The weight is then raised
# until a count that is off by _TOLERATED_SHARE of a part costs as much as a unit's squared feature
# norm. It never exceeds _MAX_WEIGHT, because a higher weight would block nearly every swap.
_TOLERATED_SHARE, _MAX_WEIGHT = 0.002, 256.0
# A part's size counts this many times as much as a common class. Rare classes count more than
# common ones, and all classes together must not outweigh the size.
_SIZE_WEIGHT = 2.0
# Overfilling a part counts this many times as much as its size, since no later unit can undo it.
_OVERFLOW_WEIGHT = 16.0
# Limits how hard a window tries to correct the feature errors of earlier windows. Those errors are
# scaled down until their dot product with any unit is at most _MAX_PULL times a typical unit's
# squared norm. A very large unit may leave an error that nothing can make up for, and chasing that
# error must not spoil the sizes or the classes.
_MAX_PULL = 4.0
# How much the distances between a window's single rows count, relative to their features.
_NEARBY_WEIGHT = 4.0


class SearchSettings(NamedTuple):
    """How thoroughly units are assigned: the units in a window, and the tries for each window."""

    window: int
    tries: int
    seed: int


def assign(
    units: Units,
    targets: PartTargets,
    settings: SearchSettings,
    excess: Excess | None = None,
    room: Array | None = None,
) -> tuple[Array, Excess]:
    """Return the part of each unit, and each part's excess over its target afterwards.

    Args:
        units: The units to assign.
        targets: Which share of these units' rows each part should get.
        settings: How thoroughly to search.
        excess: What earlier units have left for these units to make up for.
        room: The most rows that each part should get. It serves for the first, largest units.
    """
    count, rng = len(targets.shares), np.random.default_rng(settings.seed % 2**64)
    excess = Excess.none(count, units).merge(excess or Excess.none(count, units))
    room = np.full(count, float(targets.rows)) if room is None else room
    parts = np.zeros(len(units), np.int64)
    for members in windows_of(units, settings.window):
        window = _Window(units.take(members), targets)
        parts[members] = best_parts(window.problem(excess, room), settings.tries, rng)
        window.add_to(excess, parts[members])
        room = room - np.bincount(parts[members], units.sizes[members], count)
    return parts, excess


class _Window:
    """A few units that are assigned together, with what each part should get of their totals."""

    def __init__(self, units: Units, targets: PartTargets) -> None:
        self.units, self.targets = units, targets
        # Only the classes that occur in the window get a column. The size is the last column.
        self.classes = np.unique(units.class_counts.indices)
        counts = units.class_counts[:, self.classes].toarray()
        self.counts = np.column_stack([counts, units.sizes]).astype(np.float64)
        wanted = targets.class_shares[:, self.classes] * counts.sum(axis=0)
        self.fractions = wanted.sum(axis=1) / wanted.sum()
        self.wanted = np.column_stack([wanted, self.fractions * units.sizes.sum()])

    def problem(self, excess: Excess, room: Array) -> WindowProblem:
        """Return the window's search problem, given the parts' excess and room before it."""
        features = self.units.features
        gram = products(features, features, padded=False).astype(np.float64)
        typical = float(gram.diagonal().mean()) or 1.0
        overlaps = products(excess.features.astype(np.float32), features, padded=False)
        overlaps = overlaps.astype(np.float64)
        overlaps /= max(np.abs(overlaps).max() / (_MAX_PULL * typical), 1)
        self._add_distances(gram)

        weights = typical * self._count_weights()
        weighted = self.counts * weights
        gram += weighted @ self.counts.T
        surplus = np.column_stack([excess.class_counts[:, self.classes], excess.sizes])
        surplus += np.outer(self.fractions, self.counts.sum(axis=0)) - self.wanted
        overlaps += surplus @ weighted.T
        return WindowProblem(
            gram,
            overlaps,
            self.fractions,
            1 / self.targets.shares,
            self.units.sizes.astype(np.float64),
            room,
            _OVERFLOW_WEIGHT * weights[-1],
        )

    def _count_weights(self) -> Array:
        """Return the weight of a squared row of error in each class, and last in the size."""
        targets, squared_size = self.targets, np.mean(self.counts[:, -1] ** 2)
        tolerated_rows = max(_TOLERATED_SHARE * targets.rows * targets.shares.min(), 1)
        least = max(_CLASS_WEIGHT, _SINGLE_ROW_WEIGHT / squared_size)
        weight = np.clip(squared_size / tolerated_rows**2, least, _MAX_WEIGHT)
        rarity = targets.class_rows.mean() / targets.class_rows[self.classes]
        weights = np.append(rarity.clip(min=1), _SIZE_WEIGHT)
        return np.asarray(weights * weight / squared_size)

    def _add_distances(self, gram: Array) -> None:
        """Add to `gram` the kernel of the energy distance, among the units that are single rows.

        That spreads nearby rows over the parts, which a limited number of features cannot do.
        """
        first = np.count_nonzero(self.units.sizes > 1)  # the larger units come first
        points = self.units.points[first:]
        if not points.size:
            return
        points = points - points.mean(axis=0)
        kernel = products(points, points, padded=False)
        squares = kernel.diagonal().copy()
        if not (lengths := np.sqrt(squares)).any():
            return
        distances = np.sqrt((squares[:, None] + squares - 2 * kernel).clip(min=0))
        scale = _NEARBY_WEIGHT * gram.diagonal()[first:].mean() / (2 * lengths.mean())
        gram[first:, first:] += (lengths[:, None] + lengths - distances) * np.float32(scale)

    def add_to(self, excess: Excess, parts: Array) -> None:
        """Add to `excess`, in place, what the parts get of these units beyond their targets."""
        count, features = len(self.fractions), self.units.features
        counts = group_sums(self.counts, parts, count) - self.wanted
        excess.sizes[:] += counts[:, -1]
        excess.class_counts[:, self.classes] += counts[:, :-1]
        sums = group_sums(features, parts, count).astype(np.float64)
        excess.features[:] += sums - np.outer(self.fractions, sums.sum(axis=0))
