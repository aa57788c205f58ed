"""Functions that add a term for each row and take one off for each similar pair."""

from abc import abstractmethod

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, add_padded, column_sums, concat, spans
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import SETTLED, Kernel
from subsieve.objectives.pairwise import kernel_settings, weighted_similarities
from subsieve.solve.pairs import PairSolver

CANCELLING = 4  # a difference is taken again in float64 if its terms are so many times larger


class Quadratic(Function):
    """f(S) = Σ_{u∈S} singleton(u) − pair·Σ_{unordered pairs in S} s(u, v)."""

    quadratic, solver = True, PairSolver
    single_grain = 0.0  # a singleton may be off by so much, beside a share of itself

    def __init__(self, kernel: Kernel, pair: float, width: int) -> None:
        self.kernel, self.pair, self.width = kernel, pair, width
        self.cheap, self.settings = kernel.linear, kernel_settings(kernel)

    @abstractmethod
    def singletons(self, rows: Rows) -> Array:
        """f({u}) for each row, in the precision of its features."""

    @property
    def rounding(self) -> tuple[float, float]:
        """As a kernel's. Sums of the others than linear ones are taken in float64."""
        return self.kernel.rounding(self.width) if self.kernel.linear else (SETTLED, 0.0)

    def prepare(self, rows: Rows) -> Rows:
        return rows if "gain" in rows.columns else rows.adding(gain=self.singletons(rows))

    def chosen(self) -> Point:
        return (_LinearPoint if self.kernel.linear else _KernelPoint)(self)

    def interactions(self, rows: Rows) -> Array:
        matrix = self.kernel.matrix(rows["x"], rows["x"]).astype(np.float64)
        np.fill_diagonal(matrix, 0)
        matrix *= self.pair
        return matrix

    def exact_gains(self, picks: Rows) -> Array:
        if not len(picks):
            return np.zeros(0)
        blocks = (block.adding(x=block["x"].astype(np.float64)) for block in picks.blocks())
        singles = np.concatenate([self.singletons(block) for block in blocks])
        return np.asarray(singles - self.pair * overlaps(self.kernel, picks["x"]))


def overlaps(kernel: Kernel, x: Matrix, weights: Array | None = None) -> Array:
    """For each row u, Σ weights[v]·s(u, v) over the rows v before it, in float64."""
    weights = np.ones(x.shape[0]) if weights is None else weights
    sums, total = np.zeros(len(weights)), np.zeros(0)
    for span in spans(len(weights), 64 if kernel.linear and not sp.issparse(x) else 512):
        own, earlier = x[span].astype(np.float64), weights[: span.start]
        sums[span] = np.tril(kernel.matrix(own, own.copy(), np.float64), -1) @ weights[span]
        if kernel.linear:
            sums[span] += kernel.against_sum(own, earlier.sum(), total)
            total = add_padded(total, column_sums(own, weights[span]))
        elif span.start:
            sums[span] += weighted_similarities(kernel, own, x[: span.start], earlier)
    return sums.clip(min=0)


class _Paired(Point):
    """F(x) is `singles` less `pair` times `pairs`. Rounding goes by those, and not by F(x)."""

    def __init__(self, function: Quadratic) -> None:
        self.kernel, self.pair, self.single_grain = (
            function.kernel,
            function.pair,
            function.single_grain,
        )
        self.precision, self.pair_grain = function.rounding
        self.share = self.precision * (1 if self.kernel.name == "cosine" else CANCELLING)
        self.singles = self.magnitude = self.pairs = self.mass = 0.0

    def value(self) -> float:
        return self.singles - self.pair * self.pairs

    def value_rounding_error(self) -> float:
        grains = self.mass * (self.single_grain + self.pair * self.mass * self.pair_grain)
        return self.share * (self.magnitude + self.pair * self.pairs) + grains

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        terms = np.abs(rows["gain"]) + np.abs(rows["gain"] - derivatives)
        grains = self.single_grain + self.pair * self.mass * self.pair_grain
        return np.asarray(self.share * terms + grains)

    def _count(self, rows: Rows, weights: Array, pairs: float) -> None:
        self.singles += float(weights @ rows["gain"])
        self.magnitude += float(weights @ np.abs(rows["gain"]))
        self.mass, self.pairs = self.mass + float(weights.sum()), self.pairs + pairs


class _LinearPoint(_Paired):
    """x, as its mass and the weighted sum of its rows: O(d) whatever the support."""

    total: Array = np.zeros(0)

    def derivatives(self, rows: Rows) -> Array:
        overlap = self.kernel.against_sum(rows["x"], self.mass, self.total)
        return np.asarray(rows["gain"] - self.pair * overlap)

    def add(self, rows: Rows, weights: Array) -> None:
        kernel, x = self.kernel, rows["x"]
        mass, total, within = float(weights.sum()), column_sums(x, weights), 0.0
        if len(rows) > 1:
            diagonal = float(weights**2 @ kernel.diagonal(x))
            within = (kernel.offset * mass**2 + kernel.scale * float(total @ total) - diagonal) / 2
            if 2 * CANCELLING * within < diagonal:
                within = float(weights @ overlaps(kernel, x, weights))
        shared = min(len(total), len(self.total))
        across = kernel.scale * float(total[:shared] @ self.total[:shared])
        self._count(rows, weights, within + across + kernel.offset * mass * self.mass)
        self.total = add_padded(self.total, total)


class _KernelPoint(_Paired):
    """x, as its rows and their weights."""

    support: Matrix = None
    weights: Array = np.zeros(0)

    def _overlaps(self, x: Matrix) -> Array:
        if self.support is None:
            return np.zeros(x.shape[0])
        return weighted_similarities(self.kernel, x, self.support, self.weights)

    def derivatives(self, rows: Rows) -> Array:
        return np.asarray(rows["gain"] - self.pair * self._overlaps(rows["x"]))

    def add(self, rows: Rows, weights: Array) -> None:
        x = rows["x"]
        within = overlaps(self.kernel, x, weights) if len(rows) > 1 else 0.0
        self._count(rows, weights, float(weights @ (self._overlaps(x) + within)))
        self.support = x.copy() if self.support is None else concat([self.support, x])
        self.weights = np.concatenate([self.weights, weights])


class Redundancy(Quadratic):
    """−weight·Σ_{u,v∈S} s(u, v), over ordered pairs and the diagonal."""

    def __init__(self, kernel: Kernel, weight: float, width: int) -> None:
        super().__init__(kernel, 2 * weight, width)

    def singletons(self, rows: Rows) -> Array:
        return -self.pair / 2 * self.kernel.diagonal(rows["x"])

    def ceiling(self, size: int) -> float:
        return 0.0
