"""The objective `saturated-coverage`: pick rows so that every row has several similar picks.

Each row adds up its similarities to the picks, but only up to a limit. That limit is a share of the
row's total similarity to all rows. With cosine or dot, the total follows from the sum of the
features. Other similarities need all pairs of rows, so on large data the limits are estimated from
a sample.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.rows import Rows
from subsieve.errors import check_number, option
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import Relevance, SimilarityObjective, weighted_similarities
from subsieve.objectives.reference_sums import ReferenceFunction, ReferencePoint


@dataclass(frozen=True, kw_only=True)
class SaturatedCoverage(SimilarityObjective):
    """Pick rows so that every row of the data has several similar picks, up to a limit per row.

    Each row adds up its similarities to the picks, and stops counting once it reaches its limit.
    Further picks then go to the rows that are still below their limits.

        f(S) = Σ_{v∈V} min(Σ_{u∈S} s(u, v), saturation·Σ_{u∈V} s(u, v))

    V is all n rows, S is the set of picks, and s(u, v) is the similarity of two rows.

    Args:
        saturation: A row's limit, as a share of its total similarity to all rows. It must be above
            0, and the default is 0.1. Rows reach their limits only if it is near k/n or below.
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
        >>> from subsieve import SaturatedCoverage, select
        >>> x = [[1, 0], [1, 1], [0, 1]]
        >>> select(x, k=1, objective=SaturatedCoverage(saturation=0.5)).indices
        array([1])
    """

    saturation: float = 0.1
    name = "saturated-coverage"
    needs_population = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("saturation"), self.saturation, positive=True)

    def wants_reference(self) -> bool:
        return True

    def sums_pairs(self) -> bool:
        return not self.linear

    def bind(self, population: Population) -> Function:
        return _SaturatedCoverageFunction(self, population)


class _SaturatedCoverageFunction(ReferenceFunction):
    """The saturated-coverage objective on one data set.

        f = Σᵥ min(total similarity of row v to the picks, limit of v)

    A row's limit is a fixed share of its total similarity to all rows.

    Attributes:
        limits: The limit of each row v. On large data, this covers only a sample of the rows.
        all_limits: The sum of the limits of all rows, or infinity if that is not known.
        per_pick: An upper bound on what one pick can add.
    """

    closed_form = False

    def __init__(self, objective: SaturatedCoverage, population: Population) -> None:
        super().__init__(objective.kernel(population), population)
        self.saturation, self.relevance = objective.saturation, Relevance(self.kernel, population)
        # The features and weights of all rows, from which the reported value gets its limits
        # without sampling. It is None if that is not needed, or if there are too many rows.
        self.all_rows = population.all_rows if self.relevance.estimated else None
        self.inexact = self.relevance.estimated and self.all_rows is None
        self.limits = self.saturation * self.relevance(self.reference).clip(min=0)
        self.all_limits = np.inf
        if self.kernel.linear:
            size, total = population.size, self.relevance.total
            pairs = self.kernel.offset * size**2 + self.kernel.scale * float(total @ total)
            self.all_limits = self.saturation * pairs
        bounded = self.kernel.name != "dot" or population.holds_picks
        self.per_pick = population.size * objective.most_similar(population) if bounded else np.inf

    def chosen(self) -> Point:
        return _SaturatedCoveragePoint(self.weights, self.rounding, self.limits)

    def ceiling(self, size: int) -> float:
        return float(self.weights @ self.limits)

    def exact_ceiling(self, size: int) -> float:
        return min(self.all_limits, size * self.per_pick)

    def running_totals(self, picks: Rows, x: Matrix, weights: Array | None) -> Array:
        weights = np.ones(x.shape[0]) if weights is None else weights
        limits, sums = self._limits(picks["x"], x), np.zeros((1, len(weights)))
        totals = np.empty(len(picks))
        for span, similar in self.similarities(picks, x):
            sums = np.cumsum(similar, axis=0, dtype=np.float64) + sums[-1]
            totals[span] = np.minimum(sums, limits) @ weights
        return totals

    def _limits(self, picks: Matrix, x: Matrix) -> Array:
        """Return the most that each row of `x` can contribute to the objective.

        A row contributes its total similarity to `picks`, up to this limit. The limit is a fixed
        share of the row's total similarity to all rows.
        """
        # If `picks` do not reach a row's limit, the limit has no effect. A lower number may then be
        # returned, which leaves the objective unchanged.
        if self.all_rows is None:
            return self.saturation * self.relevance(x)
        rows, weights = self.all_rows
        covered = weighted_similarities(self.kernel, x, picks, np.ones(picks.shape[0]))
        limits = np.zeros(len(covered))
        # Stop summing a row's limit once it reaches the row's total similarity to the picks.
        for span in spans(len(rows), 1024):
            below = np.flatnonzero(limits < covered)
            added = weighted_similarities(self.kernel, x[below], rows["x"][span], weights[span])
            limits[below] += self.saturation * added
        return limits


class _SaturatedCoveragePoint(ReferencePoint):
    """A set of picks for saturated coverage, stored as how well each row of the data is covered.

    `covered[v]` is the total similarity of row v to the picks, capped at `limits[v]`. On large
    data, v runs over a weighted sample of the rows.
    """

    def __init__(self, weights: Array, rounding: tuple[float, float], limits: Array) -> None:
        super().__init__(weights, rounding)
        self.limits, self.covered, self.size = limits, np.zeros(len(limits)), 0

    def value(self) -> float:
        return float(self.weights @ self.covered)

    def value_rounding_error(self) -> float:
        return super().value_rounding_error() + self.size * self.grain

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(super().rounding_errors(rows, derivatives) + self.grain)

    def derivatives(self, rows: Rows) -> Array:
        dtype, gains = rows["similar"].dtype, np.empty(len(rows))
        room, weights = (self.limits - self.covered).astype(dtype), self.weights.astype(dtype)
        for span in spans(len(rows), 16):
            gains[span] = np.vecdot(np.minimum(rows["similar"][span], room), weights)
        return gains

    def add(self, rows: Rows, weights: Array) -> None:
        self.covered = np.minimum(
            self.covered + rows["similar"].sum(axis=0, dtype=np.float64), self.limits
        )
        self.size += len(rows)
