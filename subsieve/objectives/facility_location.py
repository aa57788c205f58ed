"""facility-location: every row of the data should have a similar row among the picks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from subsieve.base.arrays import Array, Matrix, Ragged
from subsieve.base.compiled import compiled
from subsieve.base.rows import Rows
from subsieve.columns.limiting import MASS
from subsieve.errors import check_number, option
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import PRECOMPUTED, Kernel
from subsieve.objectives.base import Population
from subsieve.objectives.levels import excess
from subsieve.objectives.pairwise import SimilarityObjective, width_of
from subsieve.objectives.quadratic import Redundancy
from subsieve.objectives.ranked import RankedSimilarities
from subsieve.objectives.referenced import ReferenceFunction, ReferencePoint
from subsieve.objectives.weighted_sum import WeightedSum, WeightedTerm
from subsieve.solve.cover.gains import SparseGains
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities
from subsieve.solve.cover.solver import CoverSolver
from subsieve.solve.gains import Gains
from subsieve.solve.solver import Solver

# The stand-in keeps a similarity if it beats this rank among the anchors.
_ANCHOR_RANK = 4
_LANES = 64


@dataclass(frozen=True, kw_only=True)
class FacilityLocation(SimilarityObjective):
    """f(S) = Σ_{v∈V} max_{u∈S} s(u, v) − (redundancy/n)·Σ_{u,v∈S} s(u, v)."""

    redundancy: float = 0.0
    name = "facility-location"
    needs_population = splits = takes_weights = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)

    def wants_reference(self) -> bool:
        return True

    def suits_cluster_search(self) -> bool:
        return not self.redundancy and self.similarity not in PRECOMPUTED

    def bind(self, population: Population) -> Function:
        cover = FacilityFunction(self.kernel(population), population)
        if not self.redundancy:
            return cover
        penalty = Redundancy(cover.kernel, self.redundancy / population.mass, width_of(population))
        total = WeightedSum([WeightedTerm(1.0, cover, ""), WeightedTerm(1.0, penalty, "")])
        # Σ_{u,v∈S} s(u, v) ≤ |S|·Σ_{v∈S} max_u s(u, v), if S is among the rows summed over.
        plain = population.holds_picks and MASS not in population.stats
        total.nonnegative = self.redundancy <= 1 and plain and not cover.estimated
        return total


class _FacilitySolver(CoverSolver):
    def make_instance(self) -> FacilityInstance:
        empty = self.function.chosen()
        assert isinstance(empty, BestSimilarities)
        return empty.instance(self.rows)


class FacilityFunction(ReferenceFunction):
    """Σᵥ max_{u∈S} s(u, v), over the population's reference."""

    solver = _FacilitySolver

    def __init__(self, kernel: Kernel, population: Population) -> None:
        super().__init__(kernel, population)
        most = self.kernel.most
        self.top, self.exact_top = most * float(self.weights.sum()), most * population.mass
        if self.kernel.name == "dot":  # s(u, v) ≤ ‖u‖·‖v‖
            self.top = self.exact_top = np.inf
            if population.holds_picks:
                longest = float(population.stats["max"][0])
                norms = np.sqrt(self.kernel.diagonal(self.reference))
                self.top = longest * float(norms @ self.weights)
                if MASS not in population.stats:
                    self.exact_top = longest * float(population.stats["norms"].value[0])

    def chosen(self) -> Point:
        return BestSimilarities(self)

    def point(self) -> Point:
        return RankedSimilarities(self.weights, self.rounding)

    def condensed(self, anchors: Rows) -> Function:
        if len(anchors) < 8 * _ANCHOR_RANK:
            return self  # too many similarities would stay
        best = np.zeros((0, len(self.weights)), np.float32)
        for block in anchors.blocks(self.row_bytes):
            best = np.concatenate([best, self.prepare(block)["similar"]])
            best = np.partition(best, -_ANCHOR_RANK, axis=0)[-_ANCHOR_RANK:]
        return _SparseCover(self, best.min(axis=0), 2 * _ANCHOR_RANK / len(anchors))

    def ceiling(self, size: int) -> float:
        return self.top

    def exact_ceiling(self, size: int) -> float:
        return self.exact_top

    def need(self, picks: Rows, block: Rows) -> tuple[Array, Array]:
        """What a row's best similarity lacks of that to a pick in its very direction."""
        nearest, best = np.zeros(len(block), np.int64), np.zeros(len(block), np.float32)
        if len(picks):
            nearest, best = self.kernel.nearest(block["x"], picks["x"])
        longest = self.kernel.diagonal(picks["x"]).max() if len(picks) else 1.0
        lack = np.sqrt(longest * self.kernel.diagonal(block["x"])) - best
        return lack.clip(min=0) * block.columns.get(MASS, 1), nearest

    def running_totals(self, picks: Matrix, x: Matrix, weights: Array | None) -> Array:
        served, gains = np.zeros(x.shape[0], self.final), np.empty(picks.shape[0])
        weights = np.ones(len(served)) if weights is None else weights
        for span, similar in self.similarities(picks, x):
            _serve_in_turn(np.ascontiguousarray(similar), weights, served, gains[span])
        return np.cumsum(gains)


@compiled
def _serve_in_turn(similar: Array, weights: Array, served: Array, gains: Array) -> None:
    """What each pick adds to those before it, in sums that run side by side."""
    sums = np.empty(_LANES)
    for i in range(len(similar)):
        sums[:] = 0
        for first in range(0, len(served), _LANES):
            own, before, each = similar[i, first:], served[first:], weights[first:]
            for v in range(min(_LANES, len(before))):
                after = max(own[v], before[v])
                sums[v] += each[v] * (np.float64(after) - before[v])
                before[v] = after
        gains[i] = 0
        for total in sums:
            gains[i] += total


class BestSimilarities(ReferencePoint):
    """A set, as each reference row's best similarity to it."""

    def __init__(self, cover: FacilityFunction) -> None:
        super().__init__(cover.weights, cover.rounding)
        self.kernel, self.reference = cover.kernel, cover.reference
        self.best: Array = np.zeros(len(cover.weights), np.float32)

    def value(self) -> float:
        return float(self.weights @ self.best)

    def derivatives(self, rows: Rows) -> Array:
        return excess(rows["similar"], self.best[None], self.weights[None])

    def add(self, rows: Rows, weights: Array) -> None:
        self.best = np.maximum(self.best, rows["similar"].max(axis=0))

    def instance(self, rows: Rows) -> FacilityInstance:
        """For adding some of these rows."""
        known = DenseSimilarities(rows["similar"].T.copy()) if "similar" in rows.columns else None
        weights, base = (np.array(each, np.float64) for each in (self.weights, self.best))
        return FacilityInstance(
            self.kernel.transposed(), self.reference, rows["x"], weights, base, known
        )


class _SparseSolver(Solver):
    def gains(self, picks: Array) -> Gains:
        empty = self.function.chosen()
        assert isinstance(empty, _SparseBest)
        return SparseGains(
            SparseSimilarities(self.prepared["close"]), empty.weights, empty.best, picks
        )


class _SparseCover(Function):
    """Σᵥ max(floorᵥ, max_{u∈S} s(u, v)): equal to f where S covers each v above its floor."""

    monotone = nonnegative = True
    closed_form = False
    solver = _SparseSolver

    def __init__(self, cover: FacilityFunction, floors: Array, kept_share: float) -> None:
        self.kept_share = kept_share
        self.cover, self.floors, self.row_bytes = cover, floors, cover.row_bytes

    def prepare(self, rows: Rows) -> Rows:
        if "close" in rows.columns:
            return rows
        similar = self.cover.prepare(rows)["similar"]
        return rows.adding(close=Ragged.where(similar > self.floors, similar))

    def chosen(self) -> Point:
        return _SparseBest(self.cover.weights, self.floors.copy())

    def ready(self, rows: Rows) -> Rows:
        return super().ready(rows).without("x", "similar")


class _SparseBest(Point):
    def __init__(self, weights: Array, best: Array) -> None:
        self.weights, self.best = weights, best

    def value(self) -> float:
        return float(self.weights @ self.best)

    def derivatives(self, rows: Rows) -> Array:
        close: Ragged = rows["close"]
        above = (close.values - self.best.take(close.codes)).clip(min=0)
        return close.row_sums(above * self.weights.take(close.codes))

    def add(self, rows: Rows, weights: Array) -> None:
        np.maximum.at(self.best, rows["close"].codes, rows["close"].values)

    def copy(self) -> Self:
        return type(self)(self.weights, self.best.copy())
