"""dispersion: rows that keep their distance, so that no row of the data is far from all of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.geometry.distances import Anchors
from subsieve.objectives.base import Population
from subsieve.objectives.close_pairs import ClosePairFunction, ClosePairObjective, ClosePairPoint
from subsieve.objectives.spacing import separation
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.prices import ShadowPrices
from subsieve.solve.farthest import DistanceGains
from subsieve.solve.gains import Gains
from subsieve.solve.pairs import PairSolver
from subsieve.solve.recentring import recentred
from subsieve.solve.row_constraints import NO_ROWS

_ROUNDS = 3  # of recentring, at an effort of 1


@dataclass(frozen=True, kw_only=True)
class Dispersion(ClosePairObjective):
    """f(S) = |S| − Σ_{unordered pairs in S} c(u, v), which is |S| if no pair is within the radius.

    Of the many sets that reach that, it looks for one that leaves no row far from a pick.
    """

    name = "dispersion"
    spreads = True

    def constants(self, probe: Rows, k: int, rows: int) -> Mapping[str, Array]:
        return {} if self.radius else self.settled(separation(probe["x"], k, rows), probe)

    def bind(self, population: Population) -> Function:
        return _Dispersed(self.radius_in(population), 1.0)


class _FarthestFirst(PairSolver):
    """Greedy goes by the nearest pick alone, which is exact while a row is beyond the radius.

    Under limits that does not hold, so unless the set is to be filled it goes by the gains.
    """

    @property
    def _by_distance(self) -> bool:
        return self.limits.fill or self.limits.resizes

    def gains(self, picks: Array) -> Gains:
        if not self._by_distance:
            return super().gains(picks)
        crowd = self.function.at(self.prepared.take(picks))
        assert isinstance(crowd, ClosePairPoint)
        return DistanceGains(self.rows["x"], crowd.support)

    def greedy(
        self, start: Array = NO_ROWS, prices: ShadowPrices | None = None
    ) -> tuple[Array, Array]:
        picks, squares = super().greedy(start, prices)
        if self._by_distance and not self.limits.fill and len(squares):
            count = np.count_nonzero(
                np.minimum.accumulate(self.exact_gains(picks)[len(start) :]) >= 0
            )
            return picks[: len(start) + count], squares[:count]
        return picks, squares

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Move half of the picks to the middle of their rows, and go on from those."""
        function, rows = self.function, self.prepared
        if not self.limits.only_count:
            return None if self._by_distance else super().swap(picks, effort, rng)
        start = middles(function, rows, picks[: -(-len(picks) // 2)], effort)
        trial = self.under(Capacity.of_count(len(picks))).greedy(start)[0]

        def merit(own: Array) -> tuple[float, float]:
            return function.value(rows.take(own)), -radius_squared(function, rows, own)

        return max(picks, trial, key=merit)

    def value(self, picks: Array) -> float:
        if self.limits.only_count or not self._by_distance:
            return super().value(picks)
        return -radius_squared(self.function, self.prepared, picks)

    def priorities(self, picks: Array) -> Array | None:
        if not self._by_distance:
            return None
        x, initial = self.rows["x"][picks], self.function.chosen()
        assert isinstance(initial, ClosePairPoint)
        squares = np.where(np.tri(len(picks), k=-1, dtype=bool), Anchors(x).squares(x), np.inf)
        others = Anchors(initial.support).nearest(x)[1] if initial.parts else np.inf
        return np.asarray(np.minimum(squares.min(axis=1), others))


class _Dispersed(ClosePairFunction):
    solver = _FarthestFirst


def radius_squared(function: Function, rows: Rows, picks: Array) -> float:
    """Of the row that is farthest from the picks and the initial rows."""
    point = function.at(rows.take(picks))
    assert isinstance(point, ClosePairPoint)
    return float(Anchors(point.support).nearest(rows["x"])[1].max()) if point.parts else math.inf


def middles(function: Function, rows: Rows, picks: Array, effort: float) -> Array:
    """Farthest-first takes rows at the edge of their neighbourhood. These are more central."""
    empty, x = function.chosen(), rows["x"]
    assert isinstance(empty, ClosePairPoint)
    if sp.issparse(x) or not len(picks):
        return picks
    return recentred(x, picks, empty.support, empty.limit, math.ceil(effort * _ROUNDS))
