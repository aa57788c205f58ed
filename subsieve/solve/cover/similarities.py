"""Similarities between clients and candidates: all of them, or only those that can matter.

Sums are taken in float64. Each loop over a dense matrix updates a row of numbers, which the
compiler vectorizes without changing the order of any sum.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Ragged
from subsieve.base.compiled import compiled, compiled_step


@dataclass(frozen=True)
class DenseSimilarities:
    """A matrix with a row for each client."""

    matrix: Array

    def __len__(self) -> int:
        return int(self.matrix.shape[1])

    def among(self, candidates: Array) -> "DenseSimilarities":
        return DenseSimilarities(self.matrix.take(candidates, axis=1))

    def gains(self, weights: Array, levels: Array) -> Array:
        """Σᵥ weights[v]·max(0, s(j, v) − levels[v]) for each candidate j."""
        gains = np.zeros(len(self))
        _dense_gains(self.matrix, weights, levels, gains)
        return gains

    def serve(self, picks: Array, weights: Array, levels: Array) -> Array:
        """Raise the levels by each pick in turn, and give what each gains."""
        gains = np.zeros(len(picks))
        _dense_serve(self.matrix, picks, weights, levels, gains)
        return gains

    def lists_of(self, candidates: Array, floors: Array) -> tuple["SparseSimilarities", Array]:
        """Lists that hold these candidates' similarities above the floors, and their places."""
        lists = self.among(candidates).above(floors).transposed(len(candidates))
        return SparseSimilarities(lists), np.arange(len(candidates))

    def top_three(self, picks: Array, base: Array) -> tuple[Array, Array]:
        """Each client's best three levels, and the picks that give them, or −1 for its base."""
        tops, givers = base.repeat(3).reshape(-1, 3), np.full((len(base), 3), -1)
        _top_three(self.matrix, picks, tops, givers)
        return tops, givers

    def above(self, floors: Array, kept: Array | None = None) -> Ragged:
        """For each client, the candidates above its floor, and those that are `kept` anyway."""
        size, offsets = self.matrix.size + 1, np.zeros(len(floors) + 1, np.int64)
        codes, values = np.empty(size, np.int32), np.empty(size, self.matrix.dtype)
        kept = np.full((len(floors), 0), -1) if kept is None else kept
        _above(self.matrix, np.ascontiguousarray(floors), kept, offsets, codes, values)
        return Ragged(offsets, codes[: offsets[-1]].copy(), values[: offsets[-1]].copy())


@dataclass(frozen=True)
class SparseSimilarities:
    """For each candidate, some of the clients. Its methods are as those of `DenseSimilarities`."""

    lists: Ragged

    def __len__(self) -> int:
        return len(self.lists)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.lists.offsets, self.lists.codes, self.lists.values

    def gains(self, weights: Array, levels: Array) -> Array:
        gains = np.zeros(len(self))
        _sparse_gains(*self.arrays, weights, levels, gains)
        return gains

    def serve(self, picks: Array, weights: Array, levels: Array) -> Array:
        gains = np.zeros(len(picks))
        _sparse_serve(*self.arrays, picks, weights, levels, gains)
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
def _dense_serve(matrix: Array, picks: Array, weights: Array, levels: Array, gains: Array) -> None:
    for v in range(len(matrix)):
        for i in range(len(picks)):
            if matrix[v, picks[i]] > levels[v]:
                gains[i] += weights[v] * (matrix[v, picks[i]] - levels[v])
                levels[v] = matrix[v, picks[i]]


@compiled
def _top_three(matrix: Array, picks: Array, tops: Array, givers: Array) -> None:
    for v in range(len(matrix)):
        for pick in picks:
            place = 3
            while place and matrix[v, pick] > tops[v, place - 1]:
                if place < 3:
                    tops[v, place], givers[v, place] = tops[v, place - 1], givers[v, place - 1]
                place -= 1
            if place < 3:
                tops[v, place], givers[v, place] = matrix[v, pick], pick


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
def _sparse_serve(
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
