"""Functions that add a term for each row and take one off for each similar pair."""

from abc import abstractmethod

import numpy as np

from subsieve.blocks.arrays import Array, Matrix, add_padded, column_sums, concat
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.pairwise import kernel_settings, weighted_similarities
from subsieve.offline.solvers import ByPairs

ROUNDING = 1e-6  # a difference below this share of its terms is what float32 made of 0


class Quadratic(Function):
    """f(S) = Σ_{u∈S} singleton(u) − pair·Σ_{unordered pairs in S} s(u, v)."""

    def __init__(self, kernel: Kernel, pair: float) -> None:
        self.kernel, self.pair = kernel, pair
        self.solver, self.settings = ByPairs(cheap=kernel.linear), kernel_settings(kernel)

    @abstractmethod
    def singletons(self, rows: Rows) -> Array:
        """f({u}) for each row."""

    def prepare(self, rows: Rows) -> Rows:
        return rows if "gain" in rows.columns else rows.adding(gain=self.singletons(rows))

    def chosen(self) -> Point:
        return (_LinearPoint if self.kernel.linear else _KernelPoint)(self.kernel, self.pair)

    def interactions(self, rows: Rows) -> Array:
        matrix = self.kernel.matrix(rows["x"], rows["x"]).astype(np.float64)
        np.fill_diagonal(matrix, 0)
        matrix *= self.pair
        return matrix


class _LinearPoint(Point):
    """x, as its mass and the weighted sum of its rows: O(d) whatever the support."""

    def __init__(self, kernel: Kernel, pair: float) -> None:
        self.kernel, self.pair = kernel, pair
        self.singles = self.mass = self.diagonal = 0.0
        self.total: Array = np.zeros(0)

    def value(self) -> float:
        ordered_pairs = (
            self.kernel.offset * self.mass**2
            + self.kernel.scale * float(self.total @ self.total)
            - self.diagonal
        )
        if ordered_pairs <= ROUNDING * self.diagonal:
            return self.singles
        value = self.singles - self.pair * ordered_pairs / 2
        return value if abs(value) > ROUNDING * abs(self.singles) else 0.0

    def derivatives(self, rows: Rows) -> Array:
        overlap = self.kernel.against_sum(rows["x"], self.mass, self.total)
        return np.asarray(rows["gain"] - self.pair * overlap)

    def add(self, rows: Rows, weights: Array) -> None:
        self.singles += float(weights @ rows["gain"])
        self.mass += float(weights.sum())
        self.diagonal += float(weights**2 @ self.kernel.diagonal(rows["x"]))
        self.total = add_padded(self.total, column_sums(rows["x"], weights))


class _KernelPoint(Point):
    """x, as its rows and their weights."""

    def __init__(self, kernel: Kernel, pair: float) -> None:
        self.kernel, self.pair = kernel, pair
        self.total = 0.0
        self.support: Matrix = None
        self.weights: Array = np.zeros(0)

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        if self.support is None:
            return np.array(rows["gain"])
        overlap = weighted_similarities(self.kernel, rows["x"], self.support, self.weights)
        return np.asarray(rows["gain"] - self.pair * overlap)

    def add(self, rows: Rows, weights: Array) -> None:
        x = rows["x"]
        within = weighted_similarities(self.kernel, x, x, weights)
        within -= weights * self.kernel.diagonal(x)
        self.total += float(weights @ (self.derivatives(rows) - self.pair * within / 2))
        self.support = x.copy() if self.support is None else concat([self.support, x])
        self.weights = np.concatenate([self.weights, weights])


class Redundancy(Quadratic):
    """−weight·Σ_{u,v∈S} s(u, v), over ordered pairs and the diagonal."""

    def __init__(self, kernel: Kernel, weight: float) -> None:
        super().__init__(kernel, 2 * weight)

    def singletons(self, rows: Rows) -> Array:
        return -self.pair / 2 * self.kernel.diagonal(rows["x"])

    def ceiling(self, size: int) -> float:
        return 0.0
