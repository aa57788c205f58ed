"""Dense and sparse storage of similarities for facility location, with the loops that use it.

Similarities are between *clients*, the rows to be represented, and *candidates*, the rows that may
be picked. A client's *level* is its best similarity to a pick so far.

Sums are taken in float64. Each loop over a dense matrix updates a whole row of numbers, which the
compiler can vectorize without changing the order of any sum.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Ragged
from subsieve.base.compiled import compiled, compiled_step


@dataclass(frozen=True)
class DenseSimilarities:
    """The full matrix of similarities for facility location.

    The matrix has a row for each client (a row of the data to be represented) and a column for each
    candidate (a row that may be picked). The object's length is the number of candidates.
    """

    matrix: Array

    def __len__(self) -> int:
        return int(self.matrix.shape[1])

    def among(self, candidates: Array) -> "DenseSimilarities":
        """Return a copy of this similarity matrix with only the columns at `candidates`.

        Each column stands for a row of the data that may be picked.
        """
        return DenseSimilarities(self.matrix.take(candidates, axis=1))

    def gains(self, weights: Array, levels: Array) -> Array:
        """Return how much picking each candidate would add to the facility-location value.

        For a candidate j this is Σᵥ weights[v]·max(0, matrix[v, j] − levels[v]). The sum is over
        the rows v to be represented, and `levels` holds their best similarities to a pick so far.
        """
        gains = np.zeros(len(self))
        _dense_gains(self.matrix, weights, levels, gains)
        return gains

    def assign(self, picks: Array, weights: Array, levels: Array) -> Array:
        """Add `picks` in order, and return how much each adds to the facility-location value.

        `weights` and `levels` have an entry for each data row: its weight, and its highest
        similarity to any pick so far. `levels` is updated in place.
        """
        gains = np.zeros(len(picks))
        _dense_assign(self.matrix, picks, weights, levels, gains)
        return gains

    def lists_of(self, candidates: Array, floors: Array) -> tuple["SparseSimilarities", Array]:
        """Return a sparse copy of the columns `candidates`, and their column indexes in the copy.

        In matrix row v, only the similarities above `floors[v]` are kept.
        """
        # The indexes are simply 0, 1, 2 and so on. They differ only for `SparseSimilarities`.
        lists = self.among(candidates).above(floors).transposed(len(candidates))
        return SparseSimilarities(lists), np.arange(len(candidates))

    def top_three(self, picks: Array, base: Array) -> tuple[Array, Array]:
        """Find for each data row the three `picks` that are most similar to it.

        Return (similarities, picks), both of shape (data rows, 3) and best first. For row v, a pick
        counts only if its similarity exceeds `base[v]`. Unfilled places hold the similarity
        `base[v]` and the pick −1.
        """
        tops, top_picks = base.repeat(3).reshape(-1, 3), np.full((len(base), 3), -1)
        _top_three(self.matrix, picks, tops, top_picks)
        return tops, top_picks

    def above(self, floors: Array, kept: Array | None = None) -> Ragged:
        """Return the matrix in sparse form, keeping in each row v the entries above `floors[v]`.

        The columns listed in `kept[v]` are kept whatever their value, and −1 there is ignored.
        """
        size, offsets = self.matrix.size + 1, np.zeros(len(floors) + 1, np.int64)
        codes, values = np.empty(size, np.int32), np.empty(size, self.matrix.dtype)
        kept = np.full((len(floors), 0), -1) if kept is None else kept
        _above(self.matrix, np.ascontiguousarray(floors), kept, offsets, codes, values)
        return Ragged(offsets, codes[: offsets[-1]].copy(), values[: offsets[-1]].copy())


@dataclass(frozen=True)
class SparseSimilarities:
    """A sparse matrix of similarities for facility location, stored as a list for each candidate.

    A candidate is a row that may be picked. Its list holds the rows or items that it could
    represent, and its similarity to each. Missing pairs add nothing to the objective.
    """

    lists: Ragged

    def __len__(self) -> int:
        return len(self.lists)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """Return this sparse matrix as CSR arrays: offsets, indexes and values."""
        return self.lists.offsets, self.lists.codes, self.lists.values

    def gains(self, weights: Array, levels: Array) -> Array:
        gains = np.zeros(len(self))
        _sparse_gains(*self.arrays, weights, levels, gains)
        return gains

    def assign(self, picks: Array, weights: Array, levels: Array) -> Array:
        gains = np.zeros(len(picks))
        _sparse_assign(*self.arrays, picks, weights, levels, gains)
        return gains

    def lists_of(self, candidates: Array, floors: Array) -> tuple["SparseSimilarities", Array]:
        return self, candidates


@compiled
def _dense_gains(matrix: Array, weights: Array, levels: Array, gains: Array) -> None:
    for v in range(len(matrix)):
        weight, level = weights[v], levels[v]
        for j in range(len(gains)):
            gains[j] += weight * max(matrix[v, j] - level, 0.0)


@compiled
def _dense_assign(matrix: Array, picks: Array, weights: Array, levels: Array, gains: Array) -> None:
    for v in range(len(matrix)):
        for i in range(len(picks)):
            if matrix[v, picks[i]] > levels[v]:
                gains[i] += weights[v] * (matrix[v, picks[i]] - levels[v])
                levels[v] = matrix[v, picks[i]]


@compiled
def _top_three(matrix: Array, picks: Array, tops: Array, top_picks: Array) -> None:
    for v in range(len(matrix)):
        for pick in picks:
            place = 3
            while place and matrix[v, pick] > tops[v, place - 1]:
                if place < 3:
                    tops[v, place] = tops[v, place - 1]
                    top_picks[v, place] = top_picks[v, place - 1]
                place -= 1
            if place < 3:
                tops[v, place], top_picks[v, place] = matrix[v, pick], pick


@compiled
def _above(
    matrix: Array, floors: Array, kept: Array, offsets: Array, codes: Array, values: Array
) -> None:
    end = 0
    for v in range(len(matrix)):
        floor = floors[v]
        for j in range(matrix.shape[1]):
            if matrix[v, j] > floor:
                codes[end] = j
                end += 1
        for j in kept[v]:
            if j >= 0 and not matrix[v, j] > floor:
                codes[end] = j
                end += 1
        for entry in range(offsets[v], end):
            values[entry] = matrix[v, codes[entry]]
        offsets[v + 1] = end


@compiled
def _sparse_gains(
    offsets: Array, clients: Array, similar: Array, weights: Array, levels: Array, gains: Array
) -> None:
    for j in range(len(gains)):
        gain = 0.0
        for entry in range(offsets[j], offsets[j + 1]):
            gain += weights[clients[entry]] * max(similar[entry] - levels[clients[entry]], 0.0)
        gains[j] = gain


@compiled_step
def _sparse_assign(
    offsets: Array,
    clients: Array,
    similar: Array,
    picks: Array,
    weights: Array,
    levels: Array,
    gains: Array,
) -> None:
    for i in range(len(picks)):
        for entry in range(offsets[picks[i]], offsets[picks[i] + 1]):
            v = clients[entry]
            if similar[entry] > levels[v]:
                gains[i] += weights[v] * (similar[entry] - levels[v])
                levels[v] = similar[entry]
