"""The objective `facility-location`: pick rows so that every row has a similar pick.

The objective adds up each row's similarity to its most similar pick. The rows in that sum are
called *reference rows*. They are either all rows or a weighted sample. For a set of picks,
`BestSimilarities` stores each reference row's best similarity. The module `ranked_similarities`
handles rows that are picked only with some probability.

If the similarities of all candidate rows would not fit in memory, `FacilityFunction.condensed`
gives an approximation that keeps only the high ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from subsieve.base.arrays import Array, Matrix, Ragged
from subsieve.base.compiled import compiled
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import MASS
from subsieve.errors import check_number, option
from subsieve.functions.function import Function, Point
from subsieve.geometry.other_similarities import Precomputed
from subsieve.geometry.similarity import PRECOMPUTED, Kernel
from subsieve.objectives.base import Population
from subsieve.objectives.levels import excess
from subsieve.objectives.pairwise import SimilarityObjective, product_terms
from subsieve.objectives.quadratic import Redundancy
from subsieve.objectives.ranked_similarities import RankedSimilarities
from subsieve.objectives.reference_sums import ReferenceFunction, ReferencePoint
from subsieve.objectives.weighted_sum import WeightedSum, WeightedTerm
from subsieve.solve.cover.gains import SparseGains
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities
from subsieve.solve.cover.solver import CoverSolver
from subsieve.solve.gains import Gains
from subsieve.solve.solver import Solver

# The sparse approximation keeps a similarity to a reference row only if it beats that row's fourth
# best similarity to the anchors, which are a good set of picks. The rank is a guess.
_ANCHOR_RANK = 4
# How many partial sums `_gains_in_order` keeps, so that the CPU can add several at once without
# reordering any of them.
_LANES = 64


@dataclass(frozen=True, kw_only=True)
class FacilityLocation(SimilarityObjective):
    """Pick rows that represent the data, so that every row has a similar row among the picks.

    This is the objective of the goal "representative", and the usual choice for a summary.

        f(S) = Σ_{v∈V} max_{u∈S} s(u, v) − (redundancy/n)·Σ_{u,v∈S} s(u, v)

    V is all n rows, S is the set of picks, and s(u, v) is the similarity of two rows. The last sum
    runs over ordered pairs, and includes each pick paired with itself.

    Args:
        redundancy: The weight of a penalty for picks that are similar to each other. It must be at
            least 0, which is the default. Above 1, the approximation guarantee is lost.
        similarity: How s(u, v) is computed from the rows' features. "cosine", the default, is
            (1 + cos)/2. "dot" is the dot product, and refuses negative features. "rbf" is
            exp(−gamma·‖u − v‖²). "tanimoto" is for fingerprints of bits or counts. With
            "precomputed" or "precomputed-distance", the data is the square matrix of similarities
            or distances. "auto" normally means "cosine". It means "rbf" if `select` is given the
            argument `goal`, and the features are ordinary table columns such as age and price.
        gamma: How quickly the "rbf" similarity falls with distance. The default is 1 over the total
            variance of the features.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import FacilityLocation, select
        >>> x = [[0.0], [1.0], [2.0], [10.0], [11.0], [12.0]]
        >>> sorted(select(x, k=2, objective=FacilityLocation(similarity="rbf")).indices.tolist())
        [1, 4]
    """

    redundancy: float = 0.0
    name = "facility-location"
    needs_population = splits = takes_weights = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)

    def check_matrix(self, matrix: Precomputed) -> None:
        """Raise InputError if the user's similarity matrix is asymmetric and `redundancy` is not 0.

        Only the penalty for similar picks needs symmetry. Plain facility location does not.
        """
        if self.redundancy:
            super().check_matrix(matrix)

    def wants_reference(self) -> bool:
        return True

    def suits_cluster_search(self) -> bool:
        return not self.redundancy and self.similarity not in PRECOMPUTED

    def bind(self, population: Population) -> Function:
        cover = FacilityFunction(self.kernel(population), population)
        if not self.redundancy:
            return cover
        penalty = Redundancy(
            cover.kernel, self.redundancy / population.mass, product_terms(population)
        )
        total = WeightedSum([WeightedTerm(1.0, cover, ""), WeightedTerm(1.0, penalty, "")])
        # The first sum outweighs the penalty if the picks are among the rows that it runs over,
        # each with a weight of 1. The reason is that Σ_{u,v∈S} s(u, v) ≤ |S|·Σ_{v∈S} max_u s(u, v).
        picks_count_once = population.holds_picks and MASS not in population.stats
        total.nonnegative = self.redundancy <= 1 and picks_count_once and not cover.estimated
        return total


class _FacilitySolver(CoverSolver):
    """Runs greedy and local search for facility location, directly on the similarity matrix."""

    def make_instance(self) -> FacilityInstance:
        empty = self.function.chosen()
        assert isinstance(empty, BestSimilarities)
        return empty.instance(self.rows)


class Penalty(Protocol):
    """An amount for each row, which is subtracted from its similarities when it is a pick."""

    @property
    def most(self) -> float:
        """The highest penalty of any row. No penalty is below 0."""

    def __call__(self, rows: Rows, /) -> Array:
        """Return the penalty of each of `rows`."""


class FacilityFunction(ReferenceFunction):
    """The set function of facility location: how well the picks represent the reference rows.

        f(S) = Σᵥ weight(v)·max_{u∈S} s(u, v)

    S is the set of picks, and s is the similarity. v runs over the reference rows, which are all
    rows or a weighted sample of them.

    With a `penalty`, the similarity is max(0, s(u, v) − penalty(u)). That is still facility
    location, so every algorithm and every upper bound applies.

    Attributes:
        penalty: What is subtracted from each pick's similarities, or None.
        reference_ceiling: An upper bound on f as it is computed on the reference rows.
        data_ceiling: An upper bound on f over all rows of the data.
    """

    solver = _FacilitySolver

    def __init__(
        self, kernel: Kernel, population: Population, penalty: Penalty | None = None
    ) -> None:
        super().__init__(kernel, population)
        self.penalty = penalty
        if penalty is not None:
            # A similarity's rounding error is relative to its size before the subtraction.
            relative, absolute = self.rounding
            lost = min(penalty.most, kernel.most) * float(self.weights.sum())
            self.rounding = relative, absolute + relative * lost
        max_similarity = self.kernel.most
        self.reference_ceiling = max_similarity * float(self.weights.sum())
        self.data_ceiling = max_similarity * population.mass
        if self.kernel.name == "dot":  # s(u, v) ≤ ‖u‖·‖v‖
            self.reference_ceiling = self.data_ceiling = np.inf
            if population.holds_picks:
                longest = float(population.stats["max"][0])
                norms = np.sqrt(self.kernel.diagonal(self.reference))
                self.reference_ceiling = longest * float(norms @ self.weights)
                if MASS not in population.stats:
                    self.data_ceiling = longest * float(population.stats["norms"].value[0])

    def penalties(self, rows: Rows) -> Array | None:
        """Return the penalty of each of `rows`, or None if the function has no penalties."""
        if self.penalty is None or not len(rows):
            return None
        return self.penalty(rows).astype(self.kernel.dtype)

    def _penalized(self, similar: Array, picks: Rows) -> Array:
        """Subtract each pick's penalty from its row of the matrix `similar`, in place."""
        if (penalties := self.penalties(picks)) is not None:
            similar -= penalties[:, None]
            np.maximum(similar, 0, out=similar)
        return similar

    def prepare(self, rows: Rows) -> Rows:
        if "similar" in rows.columns:
            return rows
        similar = self.kernel.matrix(rows["x"], self.reference)
        return rows.adding(similar=self._penalized(similar, rows))

    def similarities(self, picks: Rows, x: Matrix) -> Iterator[tuple[slice, Array]]:
        for span, similar in super().similarities(picks, x):
            yield span, self._penalized(similar, picks.without("x").take(span))

    def chosen(self) -> Point:
        return BestSimilarities(self)

    def point(self) -> Point:
        return RankedSimilarities(self.weights, self.rounding)

    def condensed(self, anchors: Rows) -> Function:
        """Return an approximation of facility location that saves memory by dropping similarities.

        `anchors` must be a good set of picks. Each row to be represented gets a floor, which is its
        similarity to its fourth most similar anchor. A candidate's similarity to that row is stored
        only if it is above the floor.
        """
        if len(anchors) < 8 * _ANCHOR_RANK:
            return self  # too many similarities would stay
        best = np.zeros((0, len(self.weights)), np.float32)
        for block in anchors.blocks(self.row_bytes):
            best = np.concatenate([best, self.prepare(block)["similar"]])
            best = np.partition(best, -_ANCHOR_RANK, axis=0)[-_ANCHOR_RANK:]
        return _SparseFacilityFunction(self, best.min(axis=0), 2 * _ANCHOR_RANK / len(anchors))

    def ceiling(self, size: int) -> float:
        return self.reference_ceiling

    def exact_ceiling(self, size: int) -> float:
        return self.data_ceiling

    def need(self, picks: Rows, block: Rows) -> tuple[Array, Array]:
        """Return how poorly each row of `block` is represented, and the index of its nearest pick.

        The first number is the row's similarity to an ideal pick minus its similarity to the
        nearest actual pick, multiplied by the row's weight.
        """
        # The ideal pick points in the row's own direction, and has the largest norm of any pick.
        # Under the cosine, the similarity to it is 1.
        nearest, best = np.zeros(len(block), np.int64), np.zeros(len(block), np.float32)
        if len(picks):
            nearest, best = self.kernel.nearest(block["x"], picks["x"])
        longest = self.kernel.diagonal(picks["x"]).max() if len(picks) else 1.0
        shortfall = np.sqrt(longest * self.kernel.diagonal(block["x"])) - best
        return shortfall.clip(min=0) * block.columns.get(MASS, 1), nearest

    def running_totals(self, picks: Rows, x: Matrix, weights: Array | None) -> Array:
        best, gains = np.zeros(x.shape[0], self.final_dtype), np.empty(len(picks))
        weights = np.ones(len(best)) if weights is None else weights
        for span, similar in self.similarities(picks, x):
            _gains_in_order(np.ascontiguousarray(similar), weights, best, gains[span])
        return np.cumsum(gains)


@compiled
def _gains_in_order(similar: Array, weights: Array, best: Array, gains: Array) -> None:
    """Write into `gains` what each pick adds to facility location, given the earlier picks.

    `similar[i, v]` is the similarity of pick i to row v, and `weights[v]` is the weight of row v.
    `best[v]` is the row's highest similarity to a pick so far, and is updated in place.
    """
    sums = np.empty(_LANES)
    for i in range(len(similar)):
        sums[:] = 0
        for first in range(0, len(best), _LANES):
            pick_similar, before, lane_weights = similar[i, first:], best[first:], weights[first:]
            for v in range(min(_LANES, len(before))):
                after = max(pick_similar[v], before[v])
                sums[v] += lane_weights[v] * (np.float64(after) - before[v])
                before[v] = after
        gains[i] = 0
        for total in sums:
            gains[i] += total


class BestSimilarities(ReferencePoint):
    """A set of picks for facility location, stored as each reference row's best similarity.

    The reference rows are the rows that the objective sums over. `best[v]` is the highest
    similarity of reference row v to any pick.
    """

    def __init__(self, cover: FacilityFunction) -> None:
        super().__init__(cover.weights, cover.rounding)
        self.cover = cover
        self.best: Array = np.zeros(len(cover.weights), np.float32)

    def value(self) -> float:
        return float(self.weights @ self.best)

    def derivatives(self, rows: Rows) -> Array:
        return excess(rows["similar"], self.best[None], self.weights[None])

    def add(self, rows: Rows, weights: Array) -> None:
        self.best = np.maximum(self.best, rows["similar"].max(axis=0))

    def instance(self, rows: Rows) -> FacilityInstance:
        """Return the inputs that a facility-location solver needs to pick more rows from `rows`.

        They are the vectors of `rows`, the vectors and weights of the data to be represented, and
        how well the current picks already represent that data.
        """
        known = DenseSimilarities(rows["similar"].T.copy()) if "similar" in rows.columns else None
        weights, base = (np.array(array, np.float64) for array in (self.weights, self.best))
        kernel, penalties = self.cover.kernel.transposed(), self.cover.penalties(rows)
        return FacilityInstance(
            kernel, self.cover.reference, rows["x"], weights, base, known, penalties
        )


class _SparseFacilitySolver(Solver):
    """Runs greedy for facility location on a sparse matrix that holds only high similarities."""

    def gains(self, picks: Array) -> Gains:
        empty = self.function.chosen()
        assert isinstance(empty, _SparseFacilityPoint)
        return SparseGains(
            SparseSimilarities(self.prepared["close"]), empty.weights, empty.best, picks
        )


class _SparseFacilityFunction(Function):
    """An approximation of facility location that saves memory by dropping low similarities.

        g(S) = Σᵥ weight(v)·max(floors[v], max_{u∈S} s(u, v))

    S is the set of picks, s is the similarity, and v runs over the data rows. `floors[v]` is a
    similarity to v that any good set of picks is expected to beat. Lower similarities do not affect
    g, so they are not stored.
    """

    # g equals facility location if every v has a pick that is more similar than its floor.
    # `prepare` puts a row's similarities above the floors into the column "close".

    monotone = nonnegative = True
    closed_form = False
    solver = _SparseFacilitySolver

    def __init__(self, cover: FacilityFunction, floors: Array, kept_share: float) -> None:
        self.kept_share = kept_share
        self.cover, self.floors, self.row_bytes = cover, floors, cover.row_bytes

    def prepare(self, rows: Rows) -> Rows:
        if "close" in rows.columns:
            return rows
        similar = self.cover.prepare(rows)["similar"]
        return rows.adding(close=Ragged.where(similar > self.floors, similar))

    def chosen(self) -> Point:
        return _SparseFacilityPoint(self.cover.weights, self.floors.copy())

    def ready(self, rows: Rows) -> Rows:
        return super().ready(rows).without("x", "similar")


class _SparseFacilityPoint(Point):
    """Tracks the picks so far, to compute approximate gains for facility location.

    To save memory, similarities below a cutoff are ignored.

    Args:
        weights: The weight of each row to be represented.
        best: For each row to be represented, its highest similarity to a pick so far.
    """

    # Before any pick, `best` holds `_SparseFacilityFunction.floors`, below which similarities are
    # ignored.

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
