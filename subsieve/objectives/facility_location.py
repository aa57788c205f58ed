"""facility-location: every row of the data should have a similar row among the picks."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from subsieve.blocks.arrays import Array, Ragged, spans
from subsieve.blocks.rows import Rows
from subsieve.errors import option
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population, check_number
from subsieve.objectives.pairwise import Pairwise
from subsieve.objectives.quadratic import Redundancy
from subsieve.objectives.referenced import Referenced, excess
from subsieve.objectives.weighted_sum import Sum, Term
from subsieve.offline.solvers import Lazy

# A reference row's j-th best similarity weighs (1 − p)ʲ. Those below this weight are forgotten.
_NEGLIGIBLE = 1e-7
# The ranks at which `screen` pins down the distribution of the best similarity.
_KNOTS = (0, 2, 5, 10, 17, 27)
# The stand-in keeps a similarity if it beats this rank among the anchors.
_ANCHOR_RANK = 4


@dataclass(frozen=True, kw_only=True)
class FacilityLocation(Pairwise):
    """f(S) = Σ_{v∈V} max_{u∈S} s(u, v) − (redundancy/n)·Σ_{u,v∈S} s(u, v)."""

    redundancy: float = 0.0
    name = "facility-location"
    needs_population = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)

    def wants_reference(self) -> bool:
        return True

    def bind(self, population: Population) -> Function:
        cover = _Cover(self, population)
        if not self.redundancy:
            return cover
        penalty = Redundancy(cover.kernel, self.redundancy / population.size)
        total = Sum([Term(1.0, cover, ""), Term(1.0, penalty, "")])
        # Σ_{u,v∈S} s(u, v) ≤ |S|·Σ_{v∈S} max_u s(u, v), if S is among the rows summed over.
        total.nonnegative = self.redundancy <= 1 and population.holds_picks and not cover.estimated
        return total


class _Cover(Referenced):
    def __init__(self, objective: FacilityLocation, population: Population) -> None:
        super().__init__(objective.kernel(population), population)
        self.top = self.exact_top = float(population.size)
        if self.kernel.name == "dot":  # s(u, v) ≤ ‖u‖·‖v‖
            self.top = self.exact_top = np.inf
            if population.holds_picks:
                longest = float(population.stats["max"][0])
                norms = np.sqrt(self.kernel.diagonal(self.reference))
                self.top = longest * float(norms @ self.weights)
                self.exact_top = longest * float(population.stats["norms"][0])

    def chosen(self) -> Point:
        return _Best(self.weights)

    def point(self) -> Point:
        return _Ranked(self.weights)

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
        best, nearest = np.zeros(len(block), np.float32), np.zeros(len(block), np.int64)
        for span in spans(len(picks), 256):
            similar = self.kernel.matrix(block["x"], picks["x"][span])
            top = similar.max(axis=1)
            nearest = np.where(top > best, span.start + similar.argmax(axis=1), nearest)
            best = np.maximum(best, top)
        longest = self.kernel.diagonal(picks["x"]).max() if len(picks) else 1.0
        lack = np.sqrt(longest * self.kernel.diagonal(block["x"])) - best
        return lack.clip(min=0), nearest

    def running_totals(self, similar: Array, block: Rows, carried: Array) -> tuple[Array, Array]:
        best = np.maximum.accumulate(similar, axis=0)
        np.maximum(best, carried, out=best)
        return best.sum(axis=1, dtype=np.float64), best[-1]


class _Best(Point):
    """A set, as each reference row's best similarity to it."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.best: Array = np.zeros(len(weights), np.float32)

    def value(self) -> float:
        return float(self.weights @ self.best)

    def derivatives(self, rows: Rows) -> Array:
        return excess(rows["similar"], self.best[None], self.weights[None])

    def add(self, rows: Rows, weights: Array) -> None:
        self.best = np.maximum(self.best, rows["similar"].max(axis=0))


class _Ranked(Point):
    """x, as each reference row's similarities to the support, best first.

    The last level is a similarity of 0, which stands for the empty set.
    """

    in_runs = False

    def __init__(self, weights: Array) -> None:
        self.weights = weights
        self.levels: Array = np.zeros((1, len(weights)), np.float32)
        # The reference row's weight × the chance that a level is its best one.
        self.chances: Array = weights[None].astype(np.float32)
        # Derivatives only fall, so an outline from a few rows ago still bounds them.
        self.outline, self.since_outline = (self.levels, self.chances), 0

    def value(self) -> float:
        return float((self.chances * self.levels).sum(dtype=np.float64))

    def derivatives(self, rows: Rows) -> Array:
        return excess(rows["similar"], self.levels, self.chances)

    def screen(self, rows: Rows, floor: float, top: float = np.inf) -> Array:
        bounds = excess(rows["similar"], *self.outline)
        near = np.flatnonzero(bounds >= floor * (1 - 1e-4))
        if len(near):
            bounds[near] = excess(rows["similar"][near], self.levels, self.chances)
        return bounds

    def add(self, rows: Rows, weights: Array) -> None:
        for similar, weight in zip(rows["similar"].clip(min=0), weights.tolist(), strict=True):
            # Levels above the new one keep their place and their chance. It takes its share of
            # what they leave, and those below move down a place and keep the rest.
            above = self.levels > similar
            below = self.chances * ~above
            levels, chances = (
                np.vstack([each, each[-1:] * 0]) for each in (self.levels, self.chances - below)
            )
            np.maximum(levels[1:], np.minimum(self.levels, similar), out=levels[1:])
            np.maximum(levels[0], similar, out=levels[0])
            chances[1:] += (1 - weight) * below
            chances[above.sum(axis=0), np.arange(len(similar))] = weight * below.sum(axis=0)
            if (chances[-1] <= _NEGLIGIBLE * self.weights).all():
                chances[-2] += chances[-1]
                levels, chances = levels[:-1], chances[:-1]
            self.levels, self.chances = levels, chances
        self.since_outline += len(rows)
        if self.since_outline > len(self.levels) // 16:
            self.settle()

    def settle(self) -> None:
        self.outline, self.since_outline = self._outline(), 0

    def _outline(self) -> tuple[Array, Array]:
        """A few levels that bound the derivative from above.

        Moving each level's chance to the knots around it, keeping the mean, can only raise the
        expected excess, which is convex in the level.
        """
        last = len(self.levels) - 1
        knots = [*(rank for rank in _KNOTS if rank < last - 1), *range(max(last - 1, 0), last + 1)]
        chances = np.zeros((len(knots), len(self.weights)))
        chances[-1] = self.chances[last]
        for i, (upper, lower) in enumerate(pairwise(knots)):
            between, mass = self.levels[upper:lower], self.chances[upper:lower]
            width = np.maximum(self.levels[upper] - self.levels[lower], 1e-30)
            raised = np.einsum("jv,jv->v", mass, between - self.levels[lower]) / width
            chances[i] += raised
            chances[i + 1] += mass.sum(axis=0) - raised
        return self.levels[knots], chances


class _SparseCover(Function):
    """Σᵥ max(floorᵥ, max_{u∈S} s(u, v)): equal to f where S covers each v above its floor."""

    monotone = nonnegative = True
    closed_form = False
    solver = Lazy()

    def __init__(self, cover: _Cover, floors: Array, kept_share: float) -> None:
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
