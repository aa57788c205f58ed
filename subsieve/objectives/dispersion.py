"""The objective `dispersion`, behind the goal `diverse`: pick rows that are far apart.

The objective counts the picks, and subtracts a penalty for each pair that is closer than a given
radius. Many sets have no such pair, and so tie for the best value. Among those, this module's
solver prefers the set with the smallest distance from the farthest row to its nearest pick.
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
            length 1 first. With "rbf" they are used as they are. "auto" normally means "cosine". It
            means "rbf" if `select` is given the argument `goal`, and the features are ordinary
            table columns such as age and price. Other similarities are refused.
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
    """Picks rows that are far apart, by repeatedly taking the row farthest from all picks.

    Under a constraint such as a budget, the farthest row may be a poor choice. The solver may then
    rank rows by their marginal gain instead.
    """

    # The objective counts the picks, and penalizes pairs that are closer than a radius. While some
    # row is outside the radius of every pick, the farthest row also has the highest marginal gain.
    # If picking must go on despite negative gains (`limits.fill`), rows are ranked by distance even
    # under such constraints.

    @property
    def _by_distance(self) -> bool:
        """Return whether greedy should always take the row that is farthest from the picks.

        That is so if k is the only constraint, or if as many rows as possible must be picked.
        Otherwise greedy goes by how much each row raises the objective.
        """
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
        """Extend the picks `start` greedily, and return all picks and a score for each new one.

        The score is normally the squared distance to the nearest earlier pick. Under a constraint
        such as a budget, it can be the marginal gain instead. `prices` are optional Lagrange
        multipliers of the constraints, which steer the choice.
        """
        # `_by_distance` decides which score is used. The picks end before the first one that lowers
        # the objective, unless `limits.fill` asks to keep going.
        picks, squares = super().greedy(start, prices)
        if self._by_distance and not self.limits.fill and len(squares):
            count = np.count_nonzero(
                np.minimum.accumulate(self.exact_gains(picks)[len(start) :]) >= 0
            )
            return picks[: len(start) + count], squares[:count]
        return picks, squares

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Try to improve `picks` by local search, and return the best set found.

        The result is None if the constraints allow no such search.
        """
        # Each pick in the first half of `picks` is replaced by a central row among those nearest to
        # it. Greedy then chooses the second half again. If the old and the new set have the same
        # value, the one that leaves the farthest row nearer to a pick wins. Under constraints such
        # as a budget, ordinary one-for-one swaps are used instead, or nothing is tried if
        # `limits.fill` is set too.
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
        """Return the score by which local search compares sets of picks, where higher is better.

        It is normally the objective's value. If as many rows as possible must be picked under a
        constraint such as a budget, it is minus the largest squared distance from a row to its
        nearest pick.
        """
        # The distance is used if there are constraints such as a budget, and picking must also go
        # on despite negative gains (`limits.fill`).
        if self.limits.only_count or not self._by_distance:
            return super().value(picks)
        return -squared_covering_radius(self.function, self.prepared, picks)

    def priorities(self, picks: Array) -> Array | None:
        """Return the score by which greedy ranks each pick: its squared distance to earlier picks.

        The distance is to the nearest earlier pick, and rows chosen before this run count as
        earlier picks. The result is None if constraints, such as a budget, make greedy rank rows by
        marginal gain instead.
        """
        if not self._by_distance:
            return None
        x, initial = self.rows["x"][picks], self.function.chosen()
        assert isinstance(initial, ClosePairPoint)
        squares = np.where(np.tri(len(picks), k=-1, dtype=bool), Anchors(x).squares(x), np.inf)
        to_initial = Anchors(initial.support).nearest(x)[1] if initial.chunks else np.inf
        return np.asarray(np.minimum(squares.min(axis=1), to_initial))


class _DispersionFunction(ClosePairFunction):
    """The objective `dispersion`, which rewards picks that are far apart.

    Each pick adds 1 to the value. A pair of picks at a distance d below a given radius lowers the
    value by 1 − d²/radius².
    """

    solver = _DispersionSolver


def squared_covering_radius(function: Function, rows: Rows, picks: Array) -> float:
    """Return the largest squared distance from any of `rows` to its nearest pick.

    `picks` are indexes into `rows`. Rows chosen before this run also count as picks. The result is
    infinite if there are no picks at all.
    """
    point = function.at(rows.take(picks))
    assert isinstance(point, ClosePairPoint)
    return float(Anchors(point.support).nearest(rows["x"])[1].max()) if point.chunks else math.inf


def recentre_picks(function: Function, rows: Rows, picks: Array, effort: float) -> Array:
    """Move each pick to a central row of its cluster, and return the new indexes into `rows`.

    A pick's cluster is the rows that are nearest to it. Farthest-first selection tends to take rows
    at the edge of a cluster. Moving them inward lowers the largest distance from a row to its
    nearest pick. With sparse features the picks are returned unchanged.
    """
    empty, x = function.chosen(), rows["x"]
    assert isinstance(empty, ClosePairPoint)
    if sp.issparse(x) or not len(picks):
        return picks
    return recentred(
        x, picks, empty.support, empty.squared_radius, math.ceil(effort * _RECENTRING_ROUNDS)
    )
