"""A fractional point of facility location: the chances of each reference row's best similarity."""

import math
from itertools import pairwise

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.objectives.levels import excess, sieve_in_turn
from subsieve.objectives.referenced import ReferencePoint

# A reference row's j-th best similarity weighs (1 − p)ʲ. Those below this weight are forgotten.
_NEGLIGIBLE = 1e-7
# The ranks at which `screen` pins down the distribution of the best similarity.
_KNOTS = (0, 2, 5, 10, 17, 27)
_FEW_REFERENCE_ROWS = 256  # with so few, a row's turn costs less than trying a run of rows
_FEW_FLOATS = 1 << 17  # an exact derivative of this cost is quicker than screening


class RankedSimilarities(ReferencePoint):
    """x, as each reference row's similarities to the support, best first.

    The last level stands for no fractional row being in the set. While all of those have one
    weight, as in a sieve, a level has the same chance for every reference row.
    """

    def __init__(self, weights: Array, rounding: tuple[float, float]) -> None:
        super().__init__(weights, rounding)
        self.levels: Array = np.zeros((1, len(weights)), np.float32)
        self.chances: Array = np.ones((1, 1))  # that a level is the best; one column if all alike
        self.weighted: Array = weights[None].astype(np.float32)
        self.least_turn = 4096 * (len(weights) <= _FEW_REFERENCE_ROWS)
        self.p: float | None = None  # the one weight of the fractional rows; 0 if they differ
        # Derivatives only fall, so coarse levels from a few rows ago still bound them.
        self.coarse, self.since_coarse = (self.levels, self.weighted), 0

    def value(self) -> float:
        return float((self.chances * self.levels).sum(axis=0) @ self.weights)

    def derivatives(self, rows: Rows) -> Array:
        return excess(rows["similar"], self.levels, self.weighted)

    def value_rounding_error(self) -> float:
        """The levels that are forgotten were rounded up to the last that is kept."""
        return super().value_rounding_error() + _NEGLIGIBLE * float(self.levels[0] @ self.weights)

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(
            super().rounding_errors(rows, derivatives) + 2 * _NEGLIGIBLE * self.value()
        )

    def screen(self, rows: Rows, floor: float, top: float = np.inf) -> Array:
        similar = rows["similar"]
        if len(similar) * self.levels.size <= _FEW_FLOATS:
            return excess(similar, self.levels, self.weighted)
        if self.since_coarse > len(self.levels) // 16:
            self.settle()
        bounds = excess(similar, *self.coarse)
        near = np.flatnonzero(bounds >= floor * (1 - 1e-4))
        if len(near):
            bounds[near] = excess(similar[near], self.levels, self.weighted)
        return bounds

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        p = float(weights[0])
        if len(self.weights) > _FEW_REFERENCE_ROWS or self.p not in (None, p) or p == 1:
            return None
        similar, depth = np.ascontiguousarray(rows["similar"]), len(self.levels)
        kind, most = np.result_type(similar, self.levels), min(_depth(p), depth + len(turns))
        levels, passed = np.empty((most, len(self.weights)), kind), np.zeros(len(turns), bool)
        levels[:depth], chances = self.levels, _chances(p, most)[:, None]
        both = [
            (each * self.weights).astype(np.float32).astype(kind) for each in (chances, chances / p)
        ]
        room, sums = int(np.count_nonzero(weights == p)), np.empty(len(self.weights), kind)
        count, depth = sieve_in_turn(
            similar, turns, levels, depth, both[0], both[1], floor, top, room, sums, passed
        )
        self._merged(levels[:depth], p, int(passed.sum()))
        return passed[:count]

    def add(self, rows: Rows, weights: Array) -> None:
        similar, first = np.maximum(rows["similar"], self.levels[-1]), float(weights[0])
        alike = bool((weights == first).all())
        if alike and first == 1:
            self.levels = np.maximum(self.levels, similar.max(axis=0))
            self.since_coarse += len(rows)
        elif alike and self.p in (None, first) and first > 0:
            self._merge(similar, first)
        else:
            for own, weight in zip(similar, weights.tolist(), strict=True):
                self._insert(own, weight)

    def _merge(self, similar: Array, p: float) -> None:
        levels = self.levels
        if len(similar) > 4:
            levels = np.sort(np.concatenate([levels, similar]).T, axis=1).T[::-1]
        else:
            for own in similar:
                levels = _with_level(levels, own)
        self._merged(np.ascontiguousarray(levels[: _depth(p)]), p, len(similar))

    def _merged(self, levels: Array, p: float, count: int) -> None:
        if len(self.chances) != len(levels):
            chances = _chances(p, len(levels))
            chances[-1] /= p
            self._weigh(chances[:, None])
        self.levels, self.p, self.since_coarse = levels, p, self.since_coarse + count

    def _weigh(self, chances: Array) -> None:
        self.chances, self.weighted = chances, (chances * self.weights).astype(np.float32)

    def _insert(self, similar: Array, weight: float) -> None:
        """Levels above the new one keep their place and their chance. It takes its share of what
        they leave, and those below move down a place and keep the rest."""
        above = self.levels > similar
        below = self.chances * ~above
        chances = np.vstack([self.chances - below, below[-1:] * 0])
        chances[1:] += (1 - weight) * below
        chances[above.sum(axis=0), np.arange(len(similar))] = weight * below.sum(axis=0)
        self.levels, self.p = _with_level(self.levels, similar), 0.0
        if (chances[-1] <= _NEGLIGIBLE).all():
            chances[-2] += chances[-1]
            self.levels, chances = self.levels[:-1], chances[:-1]
        self._weigh(chances)
        self.since_coarse += 1

    def settle(self) -> None:
        self.coarse, self.since_coarse = self._coarsened(), 0

    def _coarsened(self) -> tuple[Array, Array]:
        """A few levels that bound the derivative from above.

        Moving each level's chance to the knots around it, keeping the mean, can only raise the
        expected excess, which is convex in the level.
        """
        last = len(self.levels) - 1
        knots = [*(rank for rank in _KNOTS if rank < last - 1), *range(max(last - 1, 0), last + 1)]
        chances = np.zeros((len(knots), len(self.weights)))
        chances[-1], least = self.weighted[last], np.finfo(self.levels.dtype).tiny
        for i, (upper, lower) in enumerate(pairwise(knots)):
            between, mass = self.levels[upper:lower], self.weighted[upper:lower]
            width = np.maximum(self.levels[upper] - self.levels[lower], least)
            raised = np.einsum("jv,jv->v", mass, between - self.levels[lower]) / width
            chances[i] += raised
            chances[i + 1] += mass.sum(axis=0) - raised
        return self.levels[knots], chances.astype(np.float32)


def _depth(p: float) -> int:
    """How many levels are worth keeping."""
    return 1 + int(math.log(_NEGLIGIBLE) / math.log1p(-p))


def _chances(p: float, depth: int) -> Array:
    return np.asarray(p * (1 - p) ** np.arange(depth))


def _with_level(levels: Array, similar: Array) -> Array:
    """Each column with one more number, still in falling order."""
    merged = np.empty((len(levels) + 1, len(similar)), similar.dtype)
    np.minimum(levels, similar, out=merged[1:])
    merged[0] = similar
    np.maximum(merged[:-1], levels, out=merged[:-1])
    return merged
