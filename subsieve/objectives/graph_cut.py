"""graph-cut: rows that are like the data and unlike each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subsieve.base.arrays import Array, CompensatedSum, Matrix, column_sums, concat, row_dots, widen
from subsieve.base.hashing import hash_column
from subsieve.base.rows import Rows
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.geometry.scatter import ScatterBound
from subsieve.objectives.base import Population, named
from subsieve.objectives.pairwise import (
    Relevance,
    SimilarityObjective,
    weighted_similarities,
    width_of,
)
from subsieve.objectives.quadratic import CANCELLING, Quadratic, Redundancy

_FLOAT64_NOISE = 1e-14  # a difference below this share of its terms is what float64 made of 0
_UNIT_NOISE = 2.0**-21  # and this, what float32 did to unit rows
_UNEVEN = 1e6  # the longest row over the shortest


@dataclass(frozen=True, kw_only=True)
class GraphCut(SimilarityObjective):
    """f(S) = Σ_{v∈V, u∈S} s(u, v) − redundancy·Σ_{u,v∈S} s(u, v)."""

    redundancy: float = 1.0
    name = "graph-cut"
    needs_population = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)

    def wants_reference(self) -> bool:
        return not self.linear

    def bind(self, population: Population) -> Function:
        return _GraphCut(self, population)


class _GraphCut(Quadratic):
    def __init__(self, objective: GraphCut, population: Population) -> None:
        super().__init__(
            objective.kernel(population), 2 * objective.redundancy, width_of(population)
        )
        self.relevance = Relevance(self.kernel, population)
        self.penalty = Redundancy(self.kernel, objective.redundancy, self.width)
        self.estimated = self.relevance.estimated
        # Both claims rest on S being a part of the rows that relevance sums over.
        whole = population.holds_picks and not self.estimated
        self.monotone = self.pair == 0 or (whole and objective.redundancy <= 0.5)
        self.nonnegative = self.pair == 0 or (whole and objective.redundancy <= 1)
        bounded = self.kernel.name != "dot" or population.holds_picks
        self.most_similar = objective.most_similar(population) if bounded else np.inf
        self.stats, self.names = population.stats, population.names.get("x", ())
        self.holds_picks = population.holds_picks
        share, grain = self.rounding
        self.single_grain = (population.size + self.pair) * grain
        if not self.kernel.linear:
            self.single_grain = share * self.pair
        elif self.kernel.name == "dot" and self.pair > 2:
            self.single_grain += _FLOAT64_NOISE * self.pair * objective.most_similar(population)

    def singletons(self, rows: Rows) -> Array:
        x, relevance = rows["x"], self.relevance(rows["x"])
        gains = relevance + self.penalty.singletons(rows)
        if self.kernel.name == "cosine":
            gains[np.abs(gains) <= _UNIT_NOISE * relevance] = 0  # as for a lone row
        elif self.kernel.name == "dot":
            lost = np.flatnonzero(CANCELLING * np.abs(gains) < relevance)
            gains[lost] = self._cuts(x[lost].astype(np.float64)) if len(lost) else 0
        return np.asarray(gains)

    def _cuts(self, x: Matrix) -> Array:
        """⟨u, T − λu⟩ for the sum T of all rows, with the difference taken first."""
        total: CompensatedSum = self.stats["sum"]
        if isinstance(x, np.ndarray):
            left = total.rounded - self.pair / 2 * x + widen(total.error, x.shape[1])
            return np.asarray(np.vecdot(x, left))
        high, low = (widen(each, x.shape[1])[x.indices] for each in (total.rounded, total.error))
        x.data *= high - self.pair / 2 * x.data + low
        return row_dots(x, np.ones(x.shape[1]))

    def ceiling(self, size: int) -> float:
        return size * self.relevance.size * self.most_similar

    def exact_ceiling(self, size: int) -> float:
        """Among the rows themselves, pairs within S count at most 1 − λ times."""
        if not self.holds_picks:
            return self.ceiling(size)
        rows, redundancy = self.relevance.size, min(self.pair / 2, 1)
        sizes = np.arange(min(size, rows) + 1)
        return float((sizes * (rows - redundancy * sizes)).max()) * self.most_similar

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        outweighed = least_gain >= self.pair / 2 * size * self.most_similar
        return self.nonnegative or (self.pair <= 2 and outweighed)

    def tally(self, picks: Rows, block: Rows) -> Array:
        if not self.estimated:
            return super().tally(picks, block)
        return weighted_similarities(self.kernel, picks["x"], block["x"], np.ones(len(block)))

    @cached_property
    def _scatter(self) -> ScatterBound:
        return ScatterBound(self.relevance.reference)

    def scatter(self, block: Rows) -> Array:
        return self._scatter.sums(block["x"]) if self.kernel.radial else np.zeros(0)

    def scanned_ceiling(self, size: int, scatter: Array) -> float:
        if not self.kernel.radial:
            return np.inf
        return size * self.relevance.size * self._scatter.most_similar(scatter, self.kernel.gamma)

    def exact_gains(self, picks: Rows) -> Array:
        return self.penalty.exact_gains(picks) if self.estimated else super().exact_gains(picks)

    def exact_value(self, picks: Rows, gains: Array) -> float:
        """Σ_{u∈S} Σᵥ s(u, v) over V less λ times S, so that large pairs within S never show."""
        if self.estimated:
            return super().exact_value(picks, gains)
        x, redundancy = picks["x"], self.pair / 2
        if not self.kernel.linear:
            both = concat([self.relevance.reference, x])
            _, firsts, kinds = np.unique(hash_column(both), return_index=True, return_inverse=True)
            counts = np.append(self.relevance.weights, np.full(len(picks), -redundancy))
            sums = weighted_similarities(self.kernel, x, both[firsts], np.bincount(kinds, counts))
            return float(sums.sum())
        if self.holds_picks and redundancy == 1 and len(picks) == self.relevance.size:
            return 0.0
        own = (
            CompensatedSum.of_columns(x)
            if self.kernel.name == "dot"
            else CompensatedSum(column_sums(x))
        )
        left = (self.stats["sum"] + own.times(-redundancy)).value
        value = self.kernel.scale * float(widen(own.value, len(left)) @ left)
        if self.kernel.name == "dot":
            return self._checked(value, x, own)
        first = self.kernel.offset * len(picks) * (self.relevance.size - redundancy * len(picks))
        return first + value if abs(first + value) > _UNIT_NOISE * abs(first) else 0.0

    def _checked(self, value: float, x: Matrix, own: CompensatedSum) -> float:
        """Only the largest entry of a column is kept apart, so a second huge one hides the rest."""
        largest = x.max(axis=0) if isinstance(x, np.ndarray) else x.max(axis=0).toarray().ravel()
        noise = 2.0**-52 * own.value * (own.rounded - largest + own.error)
        if noise.sum() <= 1e-5 * abs(value) or self.stats["max"].prod() < _UNEVEN:
            return value if abs(value) > 16 * noise.sum() else 0.0
        raise InputError(
            f"{named(self.names, int(noise.argmax()))} has several values so far above its others "
            f"that graph-cut with dot loses those: remove such rows, or use --similarity cosine"
        )
