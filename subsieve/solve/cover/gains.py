"""Facility location's gains as a set grows."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled_step
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities
from subsieve.solve.gains import Gains

_EARLY = 3  # picks, each of which wins so many clients that all gains are added up afresh
_WORN = 1e-9  # of the highest gain when all were last added up: rounding shows below this


class DenseGains(Gains):
    """A pick changes the gains only through the clients that it wins. They stay exact."""

    def __init__(
        self,
        similar: DenseSimilarities,
        weights: Array,
        base: Array,
        picks: Array,
        bonus: Array | float = 0.0,
    ) -> None:
        """Each row also gains its `bonus`, whatever else is picked."""
        self.similar, self.weights, self.levels, self.bonus = similar, weights, base.copy(), bonus
        similar.serve(picks, weights, self.levels)
        self.width, self.size = len(similar), len(picks)
        self._add_up()

    def _add_up(self) -> None:
        self.values = self.similar.gains(self.weights, self.levels) + self.bonus
        self.highest = float(self.values.max())

    def add(self, row: int) -> None:
        self.size += 1
        if self.size <= _EARLY:
            self.similar.serve(np.array([row]), self.weights, self.levels)
            self._add_up()
            return
        top = _win_clients(self.similar.matrix, self.weights, self.levels, self.values, row)
        if top < _WORN * self.highest:
            self._add_up()


@compiled_step
def _win_clients(matrix: Array, weights: Array, levels: Array, gains: Array, pick: int) -> float:
    """Raise the levels to the pick, take what that costs off all gains, and give the highest."""
    for v in range(len(matrix)):
        weight, before, after = weights[v], levels[v], np.float64(matrix[v, pick])
        if after > before:
            levels[v] = after
            for j in range(len(gains)):
                gains[j] -= weight * (min(max(np.float64(matrix[v, j]), before), after) - before)
    top = 0.0
    for j in range(len(gains)):
        gains[j] = max(gains[j], 0.0)
        top = max(top, gains[j])
    return top


class SparseGains(Gains):
    """A gain is added up afresh from the row's clients whenever it might be the best."""

    lazy = True

    def __init__(
        self, similar: SparseSimilarities, weights: Array, base: Array, picks: Array
    ) -> None:
        self.similar, self.weights, self.levels = similar, weights, base.astype(np.float64)
        similar.serve(picks, weights, self.levels)

    def refresh(self) -> None:
        self.values = self.similar.gains(self.weights, self.levels)

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:
        own = self.weights, self.levels, self.values
        _tighten(*self.similar.arrays, *own, contenders, free, prices)

    def add(self, row: int) -> None:
        self.similar.serve(np.array([row]), self.weights, self.levels)


@compiled_step
def _tighten(
    offsets: Array,
    clients: Array,
    similar: Array,
    weights: Array,
    levels: Array,
    gains: Array,
    contenders: Array,
    free: Array,
    prices: Array,
) -> None:
    """Recompute the highest old gain, and then each that may beat the best so far."""
    best, top = -1, -np.inf
    for row in contenders:
        if free[row] and gains[row] / prices[row] > top:
            best, top = row, gains[row] / prices[row]
    first, top = best, -np.inf
    for place in range(-1, len(contenders) if first >= 0 else -1):
        row = first if place < 0 else contenders[place]
        merit = gains[row] / prices[row]
        if free[row] and (merit > top or (merit == top and row < best)):
            gain = 0.0
            for entry in range(offsets[row], offsets[row + 1]):
                gain += weights[clients[entry]] * max(similar[entry] - levels[clients[entry]], 0.0)
            gains[row], merit = gain, gain / prices[row]
            if merit > top or (merit == top and row < best):
                best, top = row, merit
