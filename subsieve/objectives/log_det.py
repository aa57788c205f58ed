"""log-det: rows that span as much volume as they can."""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.blocks.arrays import Array, Matrix, concat, spans
from subsieve.blocks.rows import Rows
from subsieve.errors import option
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Population, check_number
from subsieve.objectives.pairwise import Pairwise, kernel_settings
from subsieve.offline.solvers import Lazy


@dataclass(frozen=True, kw_only=True)
class LogDet(Pairwise):
    """f(S) = log det(I + K_S/sigma²), where K_S holds s(u, v) for u and v in S."""

    sigma: float = 1.0
    name = "log-det"
    splits = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("sigma"), self.sigma, positive=True)

    def bind(self, population: Population) -> Function:
        return _LogDet(self.kernel(population), self.sigma**2)


class _LogDet(Function):
    monotone = nonnegative = True
    closed_form = False
    solver = Lazy()

    def __init__(self, kernel: Kernel, noise: float) -> None:
        self.kernel, self.noise, self.settings = kernel, noise, kernel_settings(kernel)

    def chosen(self) -> Point:
        return _Factor(self.kernel, self.noise)

    def ceiling(self, size: int) -> float:
        return math.inf if self.kernel.name == "dot" else size * math.log1p(1 / self.noise)


class _Factor(Point):
    """A set, as its rows and the inverse of a factor L with L·Lᵀ = I + K_S/σ²."""

    def __init__(self, kernel: Kernel, noise: float) -> None:
        self.kernel, self.noise = kernel, noise
        self.support: Matrix = None
        self.inverse: Array = np.zeros((0, 0))
        self.total = 0.0

    def value(self) -> float:
        return self.total

    def _project(self, x: Matrix) -> Array:
        if self.support is None:
            return np.zeros((x.shape[0], 0))
        return self.kernel.matrix(x, self.support, np.float64) / self.noise @ self.inverse.T

    def derivatives(self, rows: Rows) -> Array:
        gains = np.empty(len(rows))
        for span in spans(len(rows), 1024):
            x = rows["x"][span].astype(np.float64)
            explained = np.square(self._project(x)).sum(axis=1)
            gains[span] = np.log1p((self.kernel.diagonal(x) / self.noise - explained).clip(min=0))
        return gains

    def add(self, rows: Rows, weights: Array) -> None:
        x = rows["x"].astype(np.float64)
        cross = self._project(x)
        rest = self.kernel.matrix(x, x, np.float64) / self.noise - cross @ cross.T
        # Any square root of I + rest serves, and this one survives rounding in a singular K.
        spectrum, basis = np.linalg.eigh(rest)
        spectrum = spectrum.clip(min=0)
        corner = (basis / np.sqrt(1 + spectrum)).T
        self.inverse = np.block(
            [[self.inverse, np.zeros(cross.shape[::-1])], [-corner @ cross @ self.inverse, corner]]
        )
        self.total += float(np.log1p(spectrum).sum())
        self.support = x if self.support is None else concat([self.support, x])
