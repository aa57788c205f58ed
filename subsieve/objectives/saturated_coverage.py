"""saturated-coverage: every row of the data wants similar picks, up to a limit."""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.rows import Rows
from subsieve.errors import check_number, option
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import Relevance, SimilarityObjective, weighted_similarities
from subsieve.objectives.referenced import ReferenceFunction, ReferencePoint


@dataclass(frozen=True, kw_only=True)
class SaturatedCoverage(SimilarityObjective):
    """f(S) = Σ_{v∈V} min(Σ_{u∈S} s(u, v), saturation·Σ_{u∈V} s(u, v))."""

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
        return _Saturated(self, population)


class _Saturated(ReferenceFunction):
    closed_form = False

    def __init__(self, objective: SaturatedCoverage, population: Population) -> None:
        super().__init__(objective.kernel(population), population)
        self.saturation, self.relevance = objective.saturation, Relevance(self.kernel, population)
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
        return _Room(self.weights, self.rounding, self.limits)

    def ceiling(self, size: int) -> float:
        return float(self.weights @ self.limits)

    def exact_ceiling(self, size: int) -> float:
        return min(self.all_limits, size * self.per_pick)

    def running_totals(self, picks: Matrix, x: Matrix, weights: Array | None) -> Array:
        weights = np.ones(x.shape[0]) if weights is None else weights
        limits, sums = self._limits(picks, x), np.zeros((1, len(weights)))
        totals = np.empty(picks.shape[0])
        for span, similar in self.similarities(picks, x):
            sums = np.cumsum(similar, axis=0, dtype=np.float64) + sums[-1]
            totals[span] = np.minimum(sums, limits) @ weights
        return totals

    def _limits(self, picks: Matrix, x: Matrix) -> Array:
        """Where they take all rows, a limit is added up only until the picks cannot reach it."""
        if self.all_rows is None:
            return self.saturation * self.relevance(x)
        rows, weights = self.all_rows
        reach = weighted_similarities(self.kernel, x, picks, np.ones(picks.shape[0]))
        limits = np.zeros(len(reach))
        for span in spans(len(rows), 1024):
            low = np.flatnonzero(limits < reach)
            more = weighted_similarities(self.kernel, x[low], rows["x"][span], weights[span])
            limits[low] += self.saturation * more
        return limits


class _Room(ReferencePoint):
    """A set, as what each reference row has of its limit."""

    def __init__(self, weights: Array, rounding: tuple[float, float], limits: Array) -> None:
        super().__init__(weights, rounding)
        self.limits, self.had, self.size = limits, np.zeros(len(limits)), 0

    def value(self) -> float:
        return float(self.weights @ self.had)

    def value_rounding_error(self) -> float:
        return super().value_rounding_error() + self.size * self.grain

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(super().rounding_errors(rows, derivatives) + self.grain)

    def derivatives(self, rows: Rows) -> Array:
        dtype, gains = rows["similar"].dtype, np.empty(len(rows))
        room, weights = (self.limits - self.had).astype(dtype), self.weights.astype(dtype)
        for span in spans(len(rows), 16):
            gains[span] = np.vecdot(np.minimum(rows["similar"][span], room), weights)
        return gains

    def add(self, rows: Rows, weights: Array) -> None:
        self.had = np.minimum(self.had + rows["similar"].sum(axis=0, dtype=np.float64), self.limits)
        self.size += len(rows)
