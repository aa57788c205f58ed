"""saturated-coverage: every row of the data wants similar picks, up to a limit."""

from dataclasses import dataclass

import numpy as np

from subsieve.blocks.arrays import Array, spans
from subsieve.blocks.rows import Rows
from subsieve.errors import option
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population, check_number
from subsieve.objectives.pairwise import Pairwise, Relevance
from subsieve.objectives.referenced import Referenced


@dataclass(frozen=True, kw_only=True)
class SaturatedCoverage(Pairwise):
    """f(S) = Σ_{v∈V} min(Σ_{u∈S} s(u, v), saturation·Σ_{u∈V} s(u, v))."""

    saturation: float = 0.1
    name = "saturated-coverage"
    needs_population = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("saturation"), self.saturation, positive=True)

    def wants_reference(self) -> bool:
        return True

    def bind(self, population: Population) -> Function:
        return _Saturated(self, population)


class _Saturated(Referenced):
    closed_form = False

    def __init__(self, objective: SaturatedCoverage, population: Population) -> None:
        super().__init__(objective.kernel(population), population)
        self.saturation, self.relevance = objective.saturation, Relevance(self.kernel, population)
        self.inexact = self.relevance.estimated  # exact limits would take n² similarities
        self.limits = self.saturation * self.relevance(self.reference)
        self.all_limits = np.inf
        if self.kernel.linear:
            size, total = population.size, population.stats["sum"]
            pairs = self.kernel.offset * size**2 + self.kernel.scale * float(total @ total)
            self.all_limits = self.saturation * pairs
        bounded = self.kernel.name != "dot" or population.holds_picks
        self.per_pick = population.size * objective.most_similar(population) if bounded else np.inf

    def chosen(self) -> Point:
        return _Room(self.weights, self.limits)

    def ceiling(self, size: int) -> float:
        return float(self.weights @ self.limits)

    def exact_ceiling(self, size: int) -> float:
        return min(self.all_limits, size * self.per_pick)

    def running_totals(self, similar: Array, block: Rows, carried: Array) -> tuple[Array, Array]:
        sums = np.cumsum(similar, axis=0, dtype=np.float64) + carried
        limits = self.saturation * self.relevance(block["x"])
        return np.minimum(sums, limits).sum(axis=1), sums[-1]


class _Room(Point):
    """A set, as what each reference row still lacks of its limit."""

    def __init__(self, weights: Array, limits: Array) -> None:
        self.weights, self.limits, self.room = weights, limits, limits

    def value(self) -> float:
        return float(self.weights @ (self.limits - self.room))

    def derivatives(self, rows: Rows) -> Array:
        room, weights = self.room.astype(np.float32), self.weights.astype(np.float32)
        gains = np.empty(len(rows))
        for span in spans(len(rows), 16):
            gains[span] = np.vecdot(np.minimum(rows["similar"][span], room), weights)
        return gains

    def add(self, rows: Rows, weights: Array) -> None:
        self.room = (self.room - rows["similar"].sum(axis=0, dtype=np.float64)).clip(min=0)
