"""The objective `dispersion`, behind the goal `diverse`: pick rows that are far apart.

Many sets have no pair within the radius, and all of those have the same value. So this module has a
solver that breaks the tie by the *covering radius*: the largest distance from any row to its
nearest pick.
"""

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

# How many times picks are moved to the middle of their clusters, at an effort of 1. The value is a
# guess.
_RECENTRING_ROUNDS = 3


@dataclass(frozen=True, kw_only=True)
class Dispersion(ClosePairObjective):
    """Pick rows that are far apart, so that no row of the data is far from a pick.

    This is the objective of the goal "diverse". It covers outliers as well as dense regions.

        f(S) = |S| − Σ_{unordered pairs in S} c(u, v)

    S is the set of picks, and c(u, v) = max(0, 1 − d²/radius²) for two rows at the distance d. So
    the value is the number of picks if no two picks are within the radius. Among the many sets that
    reach this value, subsieve looks for one that leaves no row far from a pick.

    Args:
        radius: The distance below which two picks count as too close. The default is half of the
            distance that k rows can keep from each other, as estimated on a sample.
        similarity: How the distance d is measured. With "cosine", the default, rows are scaled to
            length 1 first. With "rbf" they are used as they are. "auto" is "rbf" for the plain
            columns that a goal encodes, and otherwise "cosine". Other similarities are refused.
        gamma: Must be left out, because `radius` sets the scale of this objective.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import Dispersion, select
        >>> x = [[0.0], [1.0], [2.0], [50.0]]
        >>> sorted(select(x, k=2, objective=Dispersion(similarity="rbf")).indices.tolist())
        [2, 3]
    """

    name = "dispersion"
    spreads = True

    def constants(self, evaluation_sample: Rows, k: int, rows: int) -> Mapping[str, Array]:
        return (
            {}
            if self.radius
            else self.radius_statistic(
                separation(evaluation_sample["x"], k, rows), evaluation_sample
            )
        )

    def bind(self, population: Population) -> Function:
        return _DispersionFunction(self.radius_in(population), 1.0)


class _DispersionSolver(PairSolver):
    """The solver of `Dispersion`, whose greedy step takes the row farthest from all picks.

    That choice is exact for the objective as long as some row lies beyond the radius of every pick.
    The argument fails under constraints such as a budget. There the solver ranks rows by their
    gains instead, unless the set has to be filled whatever the gains are.
    """

    @property
    def _by_distance(self) -> bool:
        """Return whether greedy ranks rows by their distance to the picks, and not by gain."""
        return self.limits.fill or self.limits.resizes

    def gains(self, picks: Array) -> Gains:
        if not self._by_distance:
            return super().gains(picks)
        point = self.function.at(self.prepared.take(picks))
        assert isinstance(point, ClosePairPoint)
        return DistanceGains(self.rows["x"], point.support)

    def greedy(
        self, start: Array = NO_ROWS, prices: ShadowPrices | None = None
    ) -> tuple[Array, Array]:
        """Extend `start` greedily, and return all picks and the priority of each new pick.

        A priority is a squared distance or a gain. Unless the set has to be filled, the picks end
        before the first one whose gain is negative.
        """
        picks, squares = super().greedy(start, prices)
        if self._by_distance and not self.limits.fill and len(squares):
            count = np.count_nonzero(
                np.minimum.accumulate(self.exact_gains(picks)[len(start) :]) >= 0
            )
            return picks[: len(start) + count], squares[:count]
        return picks, squares

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Try to improve the picks by moving the first half to the middle of their clusters.

        Greedy then chooses the second half again. The set with the higher value is returned, and a
        tie goes to the set that leaves the farthest row nearer to a pick. Under constraints, a
        search by gains uses ordinary swaps, and a search by distance returns None.
        """
        function, rows = self.function, self.prepared
        if not self.limits.only_count:
            return None if self._by_distance else super().swap(picks, effort, rng)
        start = recentre_picks(function, rows, picks[: -(-len(picks) // 2)], effort)
        trial = self.under(Capacity.of_count(len(picks))).greedy(start)[0]

        def merit(candidate: Array) -> tuple[float, float]:
            return function.value(rows.take(candidate)), -squared_covering_radius(
                function, rows, candidate
            )

        return max(picks, trial, key=merit)

    def value(self, picks: Array) -> float:
        """Return the score that local search maximizes for these picks.

        It is the objective's value, except in a search by distance under constraints. There it is
        minus the squared distance from the farthest row to its nearest pick.
        """
        if self.limits.only_count or not self._by_distance:
            return super().value(picks)
        return -squared_covering_radius(self.function, self.prepared, picks)

    def priorities(self, picks: Array) -> Array | None:
        """Return each pick's squared distance to the nearest earlier pick or initial row.

        The result is None if greedy ranks rows by their gains.
        """
        if not self._by_distance:
            return None
        x, initial = self.rows["x"][picks], self.function.chosen()
        assert isinstance(initial, ClosePairPoint)
        squares = np.where(np.tri(len(picks), k=-1, dtype=bool), Anchors(x).squares(x), np.inf)
        to_initial = Anchors(initial.support).nearest(x)[1] if initial.chunks else np.inf
        return np.asarray(np.minimum(squares.min(axis=1), to_initial))


class _DispersionFunction(ClosePairFunction):
    """The set function of `Dispersion`: the number of picks, less a penalty for close pairs."""

    solver = _DispersionSolver


def squared_covering_radius(function: Function, rows: Rows, picks: Array) -> float:
    """Return the largest squared distance from any of `rows` to its nearest pick.

    `picks` are indexes into `rows`. Initial rows, which the user chose beforehand, count as picks.
    The result is infinite if there are no picks at all.
    """
    point = function.at(rows.take(picks))
    assert isinstance(point, ClosePairPoint)
    return float(Anchors(point.support).nearest(rows["x"])[1].max()) if point.chunks else math.inf


def recentre_picks(function: Function, rows: Rows, picks: Array, effort: float) -> Array:
    """Move each pick to a central row of its cluster, and return the new indexes into `rows`.

    A pick's cluster is the rows that are nearest to it. Farthest-first selection takes rows at the
    edge of their clusters, where they waste reach on empty space. With sparse features the picks
    are returned unchanged.
    """
    empty, x = function.chosen(), rows["x"]
    assert isinstance(empty, ClosePairPoint)
    if sp.issparse(x) or not len(picks):
        return picks
    return recentred(
        x, picks, empty.support, empty.squared_radius, math.ceil(effort * _RECENTRING_ROUNDS)
    )
