"""The expected value of facility location, when each row is picked with some probability.

The streaming algorithm builds such random selections. Facility location adds up, over the rows to
be represented, each row's best similarity to a pick. With random picks, that best similarity is
random too.

So each row to be represented keeps a sorted list of the values that its best similarity can take,
and the probability of each. The code calls those values *levels*. A candidate's gain is the
expected amount by which it beats the best similarity. The module `levels` has the compiled loops.
"""

import math
from itertools import pairwise

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.objectives.levels import excess, sieve_in_turn
from subsieve.objectives.reference_sums import ReferencePoint

# If every row has the weight p, the j-th level matters with the probability (1 − p)ʲ. Levels that
# are less likely than this are dropped. The rounding errors in the bounds allow for that.
_NEGLIGIBLE = 1e-7
# The ranks of the levels that the quick upper bound in `screen` keeps. They are closer together at
# the top, where most of the probability is. The exact ranks are a guess.
_KNOTS = (0, 2, 5, 10, 17, 27)
# With up to this many reference rows, deciding on rows one by one in a compiled loop costs less
# than trying to add a run of rows at once. The value is a guess.
_FEW_REFERENCE_ROWS = 256
# Exact derivatives that read up to this many numbers are quicker than computing upper bounds first.
# The value is a guess.
_FEW_FLOATS = 1 << 17


class RankedSimilarities(ReferencePoint):
    """Computes the expected value and gains of facility location, when picks are drawn at random.

    The caller adds rows, and gives each a probability of being picked. Facility location sums each
    data row's similarity to its nearest pick, and that similarity is then random. So for each data
    row, this class stores the values that the similarity can take, and their probabilities.
    """

    def __init__(self, weights: Array, rounding: tuple[float, float]) -> None:
        super().__init__(weights, rounding)
        # `levels[j, v]` is the j-th highest similarity of data row v to the rows added so far. The
        # last level counts only the rows that are certain to be picked, and is 0 without any.
        self.levels: Array = np.zeros((1, len(weights)), np.float32)
        # The probability that each level is v's best similarity. While all rows with a probability
        # below 1 have the same one, a single column serves every v.
        self.chances: Array = np.ones((1, 1))
        # `chances` times the weight of each v.
        self.weighted: Array = weights[None].astype(np.float32)
        self.least_turn = 4096 * (len(weights) <= _FEW_REFERENCE_ROWS)
        # The probability that all rows share, apart from the certain ones. It is None before the
        # first such row, and 0 if their probabilities differ.
        self.p: float | None = None
        # `coarse` holds a few rows of `levels` with their weights, for quick upper bounds on gains.
        # `since_coarse` counts the rows added since it was computed.
        # Derivatives only fall as rows are added, so coarse levels that are a few rows out of date
        # still give upper bounds.
        self.coarse, self.since_coarse = (self.levels, self.weighted), 0

    def value(self) -> float:
        return float((self.chances * self.levels).sum(axis=0) @ self.weights)

    def derivatives(self, rows: Rows) -> Array:
        return excess(rows["similar"], self.levels, self.weighted)

    def value_rounding_error(self) -> float:
        # The second term allows for the unlikely levels, which are dropped by rounding them up to
        # the last level that is kept.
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
        may_pass = np.flatnonzero(bounds >= floor * (1 - 1e-4))
        if len(may_pass):
            bounds[may_pass] = excess(similar[may_pass], self.levels, self.weighted)
        return bounds

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        p = float(weights[0])
        if len(self.weights) > _FEW_REFERENCE_ROWS or self.p not in (None, p) or p == 1:
            return None
        similar, depth = np.ascontiguousarray(rows["similar"]), len(self.levels)
        dtype, max_depth = np.result_type(similar, self.levels), min(_depth(p), depth + len(turns))
        levels, passed = np.empty((max_depth, len(self.weights)), dtype), np.zeros(len(turns), bool)
        levels[:depth], chances = self.levels, _chances(p, max_depth)[:, None]
        weighted, as_last = [
            (probabilities * self.weights).astype(np.float32).astype(dtype)
            for probabilities in (chances, chances / p)
        ]
        room, sums = int(np.count_nonzero(weights == p)), np.empty(len(self.weights), dtype)
        count, depth = sieve_in_turn(
            similar, turns, levels, depth, weighted, as_last, floor, top, room, sums, passed
        )
        self._set_levels(levels[:depth], p, int(passed.sum()))
        return passed[:count]

    def add(self, rows: Rows, weights: Array) -> None:
        similar, first = np.maximum(rows["similar"], self.levels[-1]), float(weights[0])
        equal_weights = bool((weights == first).all())
        if equal_weights and first == 1:
            self.levels = np.maximum(self.levels, similar.max(axis=0))
            self.since_coarse += len(rows)
        elif equal_weights and self.p in (None, first) and first > 0:
            self._merge(similar, first)
        else:
            for row_similar, weight in zip(similar, weights.tolist(), strict=True):
                self._insert(row_similar, weight)

    def _merge(self, similar: Array, p: float) -> None:
        """Add rows to this random set of picks. Each row is drawn with the probability `p`.

        `similar[u, v]` is the similarity of new row u to data row v.
        """
        levels = self.levels
        if len(similar) > 4:
            levels = np.sort(np.concatenate([levels, similar]).T, axis=1).T[::-1]
        else:
            for row_similar in similar:
                levels = _with_level(levels, row_similar)
        self._set_levels(np.ascontiguousarray(levels[: _depth(p)]), p, len(similar))

    def _set_levels(self, levels: Array, p: float, count: int) -> None:
        """Store `levels`, the sorted similarities from which facility-location gains are computed.

        `levels[j, v]` is the j-th highest similarity of data row v to the rows added to this
        object. The picks are drawn from the added rows, each with the probability `p`. `count` is
        the number of rows that were just added.
        """
        if len(self.chances) != len(levels):
            chances = _chances(p, len(levels))
            chances[-1] /= p  # the last level takes all the probability that is left
            self._set_chances(chances[:, None])
        self.levels, self.p, self.since_coarse = levels, p, self.since_coarse + count

    def _set_chances(self, chances: Array) -> None:
        """Store the probabilities that are needed for the expected value of facility location.

        The picks are a random subset of the rows added to this object. `chances[j, v]` is the
        probability that, among the added rows, the j-th nearest to data row v is v's nearest pick.
        """
        self.chances, self.weighted = chances, (chances * self.weights).astype(np.float32)

    def _insert(self, similar: Array, weight: float) -> None:
        """Add one row to this random set of picks. The row is drawn with the probability `weight`.

        `similar` holds the new row's similarity to each data row.
        """
        # The levels above the new similarity keep their rank and their probability. The new level
        # takes the share `weight` of the remaining probability. The levels below it move down one
        # rank, and keep the rest.
        above = self.levels > similar
        below = self.chances * ~above
        chances = np.vstack([self.chances - below, below[-1:] * 0])
        chances[1:] += (1 - weight) * below
        chances[above.sum(axis=0), np.arange(len(similar))] = weight * below.sum(axis=0)
        self.levels, self.p = _with_level(self.levels, similar), 0.0
        if (chances[-1] <= _NEGLIGIBLE).all():
            chances[-2] += chances[-1]
            self.levels, chances = self.levels[:-1], chances[:-1]
        self._set_chances(chances)
        self.since_coarse += 1

    def settle(self) -> None:
        self.coarse, self.since_coarse = self._coarsened(), 0

    def _coarsened(self) -> tuple[Array, Array]:
        """Return a small summary of this selection, which gives quick upper bounds on gains.

        The picks are drawn at random, so each data row v has many possible best similarities to
        them. The result is two arrays. The first holds a few of those similarities for each v. The
        second holds the probability assigned to each, times the weight of v.
        """
        # Only the levels at some fixed ranks, the knots, are kept. The probability of every other
        # level is split between the two knots around it, in a way that keeps the mean. A row's gain
        # is convex in the level, so that split can only raise the expected gain.
        last = len(self.levels) - 1
        knots = [*(rank for rank in _KNOTS if rank < last - 1), *range(max(last - 1, 0), last + 1)]
        chances = np.zeros((len(knots), len(self.weights)))
        chances[-1], tiny = self.weighted[last], np.finfo(self.levels.dtype).tiny
        for i, (upper, lower) in enumerate(pairwise(knots)):
            between, mass = self.levels[upper:lower], self.weighted[upper:lower]
            width = np.maximum(self.levels[upper] - self.levels[lower], tiny)
            raised = np.einsum("jv,jv->v", mass, between - self.levels[lower]) / width
            chances[i] += raised
            chances[i + 1] += mass.sum(axis=0) - raised
        return self.levels[knots], chances.astype(np.float32)


def _depth(p: float) -> int:
    """Return how far down a ranked list to look, if each entry is drawn with the probability `p`.

    The chance that the first drawn entry lies further down than that is negligible.
    """
    # The list is a data row's similarities to the added rows, from high to low. A similarity
    # matters only if none of the more similar rows is drawn as a pick.
    return 1 + int(math.log(_NEGLIGIBLE) / math.log1p(-p))


def _chances(p: float, depth: int) -> Array:
    """Return the probability p·(1 − p)ʲ that the row of rank j is the best one in a random set.

    The set holds each row with the probability `p`, and j runs from 0 to `depth` − 1.
    """
    return np.asarray(p * (1 - p) ** np.arange(depth))


def _with_level(levels: Array, similar: Array) -> Array:
    """Insert `similar[v]` into each column v of the matrix `levels`, keeping the columns sorted.

    Each column runs from high to low. The result is a new matrix with one more row.
    """
    merged = np.empty((len(levels) + 1, len(similar)), similar.dtype)
    np.minimum(levels, similar, out=merged[1:])
    merged[0] = similar
    np.maximum(merged[:-1], levels, out=merged[:-1])
    return merged
