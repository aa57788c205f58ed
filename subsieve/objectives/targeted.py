"""targeted: rows that resemble some given ones, and cover all of them."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.errors import check_number, option
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.facility_location import BestSimilarities, FacilityFunction
from subsieve.objectives.pairwise import SimilarityObjective, width_of
from subsieve.objectives.weighted_sum import SumPoint, WeightedSum, WeightedTerm
from subsieve.solve.cover.gains import DenseGains
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.gains import Gains
from subsieve.solve.solver import Solver


@dataclass(frozen=True, kw_only=True)
class Targeted(SimilarityObjective):
    """f(S) = Σ_{q∈Q} max_{u∈S} s(u, q) + eta·Σ_{u∈S} max_{q∈Q} s(u, q), with Q as `like`."""

    eta: float = 1.0

    name = "targeted"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("eta"), self.eta)

    def bind(self, population: Population) -> Function:
        kernel, count = self.kernel(population), len(population.like)
        if kernel.name == "dot":  # the data's lengths say nothing of Q's
            kernel = dataclasses.replace(kernel, dtype=np.float64)
        asked = Population(
            count, {}, population.like, np.ones(count), True, False, population.example
        )
        cover = FacilityFunction(kernel, asked)
        if not self.eta:
            return cover
        nearness = _Nearness(cover, kernel.rounding(width_of(population)))
        total = WeightedSum([WeightedTerm(1.0, cover, ""), WeightedTerm(self.eta, nearness, "")])
        total.solver = _TargetedSolver
        return total


class _TargetedSolver(Solver):
    """Facility location over Q, where each row also gains its own nearness."""

    @cached
    def _parts(self) -> tuple[FacilityInstance, Array]:
        empty = self.function.chosen()
        assert isinstance(empty, SumPoint)
        (_, cover, _), (eta, _, _) = empty.parts
        assert isinstance(cover, BestSimilarities)
        return cover.instance(self.prepared), eta * self.prepared["gain"]

    def gains(self, picks: Array) -> Gains:
        if self.stand_in is not self.function:
            return super().gains(picks)
        own, bonus = self._parts
        return DenseGains(own.similar, own.weights, own.base, picks, bonus)


class _Nearness(Function):
    """Σ_{u∈S} max_{q∈Q} s(u, q)."""

    monotone = nonnegative = True

    def __init__(self, cover: FacilityFunction, rounding: tuple[float, float]) -> None:
        self.cover, self.rounding = cover, rounding

    def prepare(self, rows: Rows) -> Rows:
        if "gain" in rows.columns:
            return rows
        return rows.adding(gain=self.cover.prepare(rows)["similar"].max(axis=1).astype(np.float64))

    def chosen(self) -> Point:
        return _Added(*self.rounding)

    def ceiling(self, size: int) -> float:
        return size * self.cover.kernel.most if size else 0.0

    def exact_gains(self, picks: Rows) -> Array:
        parts = self.cover.similarities(picks["x"], self.cover.reference) if picks else ()
        return np.concatenate([np.zeros(0), *(similar.max(axis=1) for _, similar in parts)])


class _Added(Point):
    def __init__(self, precision: float, each: float) -> None:
        self.precision, self.each, self.total = precision, each, 0.0

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        return np.array(rows["gain"])

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(super().rounding_errors(rows, derivatives) + self.each)

    def add(self, rows: Rows, weights: Array) -> None:
        self.total += float(weights @ rows["gain"])
        self.grain += self.each * len(rows)
