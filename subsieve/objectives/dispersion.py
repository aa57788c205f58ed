"""dispersion: rows that keep their distance, so that no row of the data is far from all of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.geometry.distances import Anchors, farthest_first
from subsieve.geometry.spacing import separation
from subsieve.objectives.apart import Apart, Crowd, Crowded
from subsieve.objectives.base import Population
from subsieve.solve.recentring import recentred
from subsieve.solve.solvers import ByPairs

_ROUNDS = 3  # of recentring, at an effort of 1


@dataclass(frozen=True, kw_only=True)
class Dispersion(Apart):
    """f(S) = |S| − Σ_{unordered pairs in S} c(u, v), which is |S| if no pair is within the radius.

    Of the many sets that reach that, it looks for one that leaves no row far from a pick.
    """

    name = "dispersion"
    spreads = True

    def constants(self, probe: Rows, k: int, rows: int) -> Mapping[str, Array]:
        return {} if self.radius else self.settled(separation(probe["x"], k, rows), probe)

    def bind(self, population: Population) -> Function:
        return Crowded(self.radius_in(population), 1.0, _FarthestFirst())


@dataclass(frozen=True)
class _FarthestFirst(ByPairs):
    """Greedy that goes by the nearest pick alone. It is exact while a row is beyond the radius."""

    def extend(
        self, function: Function, rows: Rows, k: int, floor: float, picks: list[int]
    ) -> None:
        picks += farthest(function, rows, k, floor, np.array(picks, np.int64))[0].tolist()

    def improve(
        self,
        function: Function,
        rows: Rows,
        k: int,
        picks: Array,
        effort: float,
        rng: np.random.Generator,
    ) -> Array:
        start = middles(function, rows, picks[: -(-len(picks) // 2)], effort)
        trial = np.concatenate([start, farthest(function, rows, len(picks), -np.inf, start)[0]])

        def merit(own: Array) -> tuple[float, float]:
            return function.value(rows.take(own)), -radius_squared(function, rows, own)

        return max(picks, trial, key=merit)


def radius_squared(function: Function, rows: Rows, picks: Array) -> float:
    """Of the row that is farthest from the picks and the initial rows."""
    point = function.at(rows.take(picks))
    assert isinstance(point, Crowd)
    return float(Anchors(point.support).nearest(rows["x"])[1].max()) if point.parts else math.inf


def middles(function: Function, rows: Rows, picks: Array, effort: float) -> Array:
    """Farthest-first takes rows at the edge of their neighbourhood. These are more central."""
    empty, x = function.chosen(), rows["x"]
    assert isinstance(empty, Crowd)
    if sp.issparse(x) or not len(picks):
        return picks
    return recentred(x, picks, empty.support, empty.limit, math.ceil(effort * _ROUNDS))


def farthest(
    function: Function, rows: Rows, k: int, floor: float, start: Array
) -> tuple[Array, Array]:
    """Further picks up to k or to a gain below `floor`, and the squared distance of each."""
    point, free = function.at(rows.take(start)), np.delete(np.arange(len(rows)), start)
    assert isinstance(point, Crowd)
    order, levels = farthest_first(rows["x"][free], k - len(start), point.support)
    if floor > -np.inf and len(order) and levels[-1] < point.limit:
        gains = point.grow(rows.take(free[order]), np.ones(len(order)))
        order = order[np.minimum.accumulate(gains) >= floor]
    return free[order], levels[: len(order)]
