"""graph-cut: rows that are like the data and unlike each other."""

from dataclasses import dataclass

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows
from subsieve.errors import option
from subsieve.functions.function import Function
from subsieve.objectives.base import Population, check_number
from subsieve.objectives.pairwise import Pairwise, Relevance, weighted_similarities
from subsieve.objectives.quadratic import ROUNDING, Quadratic, Redundancy


@dataclass(frozen=True, kw_only=True)
class GraphCut(Pairwise):
    """f(S) = Σ_{v∈V, u∈S} s(u, v) − redundancy·Σ_{u,v∈S} s(u, v)."""

    redundancy: float = 1.0
    name = "graph-cut"
    needs_population = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)

    def wants_reference(self) -> bool:
        return self.similarity in ("rbf", "auto")

    def bind(self, population: Population) -> Function:
        return _GraphCut(self, population)


class _GraphCut(Quadratic):
    def __init__(self, objective: GraphCut, population: Population) -> None:
        super().__init__(objective.kernel(population), 2 * objective.redundancy)
        self.relevance = Relevance(self.kernel, population)
        self.penalty = Redundancy(self.kernel, objective.redundancy)
        self.estimated = self.relevance.estimated
        # Both claims rest on S being a part of the rows that relevance sums over.
        whole = population.holds_picks and not self.estimated
        self.monotone = self.pair == 0 or (whole and objective.redundancy <= 0.5)
        self.nonnegative = self.pair == 0 or (whole and objective.redundancy <= 1)
        bounded = self.kernel.name != "dot" or population.holds_picks
        self.most_similar = objective.most_similar(population) if bounded else np.inf

    def singletons(self, rows: Rows) -> Array:
        relevance = self.relevance(rows["x"])
        gains = relevance + self.penalty.singletons(rows)
        return np.where(np.abs(gains) > ROUNDING * relevance, gains, 0.0)  # as for a lone row

    def ceiling(self, size: int) -> float:
        return size * self.relevance.size * self.most_similar

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        outweighed = least_gain >= self.pair / 2 * size * self.most_similar
        return self.nonnegative or (self.pair <= 2 and outweighed)

    def tally(self, picks: Rows, block: Rows) -> Array:
        if not self.estimated:
            return super().tally(picks, block)
        return weighted_similarities(self.kernel, picks["x"], block["x"], np.ones(len(block)))

    def exact_gains(self, picks: Rows) -> Array:
        if self.estimated:
            return self.penalty.exact_gains(picks.without("gain"))
        return super().exact_gains(picks)
