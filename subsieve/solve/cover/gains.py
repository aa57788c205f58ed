"""Keep the candidates' marginal gains up to date while greedy solves facility location.

A client is a row to be represented, and its *level* is its best similarity to a pick so far. A
candidate's gain is the weighted sum of the amounts by which it would raise the clients' levels.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled_step
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities
from subsieve.solve.gains import Gains

# Each of the first few picks raises so many levels that recomputing all gains is faster than
# updating them. The value is a guess.
_EARLY_PICKS = 3
# Updates by subtraction build up rounding error. So all gains are recomputed once the highest has
# fallen to this fraction of what it was at the last recomputation.
_RECOMPUTE_BELOW = 1e-9


class DenseGains(Gains):
    """A tracker of exact facility-location gains, based on the full similarity matrix.

    A new pick changes the gains only through the clients (the rows to be represented) for which it
    is the most similar pick, so only those clients are visited.
    """

    def __init__(
        self,
        similar: DenseSimilarities,
        weights: Array,
        base: Array,
        picks: Array,
        bonus: Array | float = 0.0,
    ) -> None:
        """Start tracking the facility-location gain of adding each candidate to `picks`.

        `weights` and `base` have an entry for each data row that the picks should represent: its
        weight, and its best similarity before any pick. `bonus` is added to each candidate's gain,
        whatever else is picked.
        """
        self.similar, self.weights, self.levels, self.bonus = similar, weights, base.copy(), bonus
        similar.assign(picks, weights, self.levels)
        self.width, self.size = len(similar), len(picks)
        self._recompute()

    def _recompute(self) -> None:
        self.values = self.similar.gains(self.weights, self.levels) + self.bonus
        self.highest = float(self.values.max())

    def add(self, row: int) -> None:
        self.size += 1
        if self.size <= _EARLY_PICKS:
            self.similar.assign(np.array([row]), self.weights, self.levels)
            self._recompute()
            return
        top = _win_clients(self.similar.matrix, self.weights, self.levels, self.values, row)
        if top < _RECOMPUTE_BELOW * self.highest:
            self._recompute()


@compiled_step
def _win_clients(matrix: Array, weights: Array, levels: Array, gains: Array, pick: int) -> float:
    """Update `levels` and `gains` in place for a new pick, and return the highest gain left.

    `matrix` holds similarities, with a row for each client (a row to be represented) and a column
    for each candidate. `levels` holds each client's best similarity to a pick.
    """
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
    """A lazy tracker of facility-location or coverage gains, based on sparse similarities.

    A candidate's gain is recomputed from its list of similarities only when it might be the best.
    """

    lazy = True

    def __init__(
        self, similar: SparseSimilarities, weights: Array, base: Array, picks: Array
    ) -> None:
        self.similar, self.weights, self.levels = similar, weights, base.astype(np.float64)
        similar.assign(picks, weights, self.levels)

    def refresh(self) -> None:
        self.values = self.similar.gains(self.weights, self.levels)

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:
        state = self.weights, self.levels, self.values
        _tighten(*self.similar.arrays, *state, contenders, free, prices)

    def add(self, row: int) -> None:
        self.similar.assign(np.array([row]), self.weights, self.levels)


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
    """Do lazy greedy's update for facility location: recompute the gains that could be the best.

    `gains` holds outdated gains, which are upper bounds. They are updated in place until the
    candidate with the highest gain / price has an exact gain.

    Args:
        offsets: Where each candidate's entries start in `clients` and `similar`.
        clients: For each entry, the index of a data row that the candidate could represent.
        similar: For each entry, the candidate's similarity to that row.
        weights: The weight of each data row.
        levels: Each data row's highest similarity to any pick so far.
        gains: Each candidate's last computed gain.
        contenders: The indexes of the candidates to compare.
        free: A mask of the candidates that may still be picked. Others are skipped.
        prices: How much of the budget and the quotas each candidate uses.
    """
    # The highest stale score is recomputed first, and then each that may still beat the best so
    # far.
    best, top = -1, -np.inf
    for row in contenders:
        if free[row] and gains[row] / prices[row] > top:
            best, top = row, gains[row] / prices[row]
    first, top = best, -np.inf
    for place in range(-1, len(contenders) if first >= 0 else -1):
        row = first if place < 0 else contenders[place]
        score = gains[row] / prices[row]
        if free[row] and (score > top or (score == top and row < best)):
            gain = 0.0
            for entry in range(offsets[row], offsets[row + 1]):
                gain += weights[clients[entry]] * max(similar[entry] - levels[clients[entry]], 0.0)
            gains[row], score = gain, gain / prices[row]
            if score > top or (score == top and row < best):
                best, top = row, score
