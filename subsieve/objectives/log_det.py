"""log-det: rows that span as much volume as they can."""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import Array, Matrix, spans
from subsieve.blocks.rows import Rows
from subsieve.errors import InputError, option
from subsieve.functions.function import Function
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Population, check_number
from subsieve.objectives.log_det_factors import (
    PANEL,
    TILE,
    WELL_SCALED,
    OverFeatures,
    OverRows,
    Prior,
    Vectors,
)
from subsieve.objectives.pairwise import Pairwise, kernel_settings
from subsieve.offline.determinants import Covariance, Observed
from subsieve.offline.solvers import ByPivots

_SIGMAS = 1e-50, 1e50  # beyond these, products of variances leave the range of float64
_MOST_FEATURES = 1024  # up to here, a small set may be factored over the features for accuracy
_SPAN_ENTRIES = 1 << 17


@dataclass(frozen=True, kw_only=True)
class LogDet(Pairwise):
    """f(S) = log det(I + K_S/sigma²), where K_S holds s(u, v) for u and v in S."""

    sigma: float = 1.0
    name = "log-det"
    splits = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("sigma"), self.sigma, positive=True)
        if not _SIGMAS[0] <= self.sigma <= _SIGMAS[1]:
            raise InputError(f"{option('sigma')} must be from 1e-50 to 1e50, not {self.sigma!r}")

    def bind(self, population: Population) -> Function:
        return _LogDet(self.kernel(population), self.sigma**2)


class _LogDet(Function):
    monotone = nonnegative = True
    closed_form = False
    solver = ByPivots()

    def __init__(self, kernel: Kernel, noise: float) -> None:
        self.kernel, self.noise, self.settings = kernel, noise, kernel_settings(kernel)

    def chosen(self) -> "_Volume":
        return _Volume(Prior(self.kernel, self.noise))

    def ceiling(self, size: int) -> float:
        return math.inf if self.kernel.name == "dot" else size * math.log1p(1 / self.noise)

    def exact_gains(self, picks: Rows) -> Array:
        return self.chosen().grow(picks["x"]) if len(picks) else np.zeros(0)


class _Volume(Observed):
    """A set, factored over its rows until it is cheaper or safer to do so over the features."""

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        self.factor: OverRows | OverFeatures = OverRows(prior)
        self.total = 0.0

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        return self._gains(rows["x"], TILE)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        return self._gains(rows["x"], 1)  # a sieve's batches do not follow the input's blocks

    def _gains(self, x: Matrix, tile: int) -> Array:
        variances = np.empty(count := x.shape[0])
        step = max(_SPAN_ENTRIES // max(len(self.factor), 128) // TILE, 4) * TILE
        for span in spans(count, step):
            part = Vectors.of(x if count <= step else x[span], tile)
            variances[span] = self.factor.covariance(part).variances[: span.stop - span.start]
        return np.log1p(variances)

    def add(self, rows: Rows, weights: Array) -> None:
        self.grow(rows["x"])

    def grow(self, x: Matrix) -> Array:
        """Add rows, and give the gain of each given those before it."""
        vectors, gains = Vectors.of(x), np.empty(x.shape[0])
        if isinstance(self.factor, OverRows) and self._suits_features(vectors):
            support = self.factor.support
            self.factor = OverFeatures(self.prior, np.eye(x.shape[1] + 1))
            if support is not None:
                for span in spans(len(support.x), PANEL):
                    self.factor, _ = self.factor.grown(support.take(span))
        for span in spans(len(gains), PANEL):
            part = vectors if len(gains) <= PANEL else vectors.take(span)
            self.factor, gains[span] = self.factor.grown(part)
        self.total += float(gains.sum())
        return gains

    def _suits_features(self, more: Vectors) -> bool:
        if not self._has_features(more.x):
            return False
        count, width = len(self.factor) + len(more.x), more.x.shape[1]
        cancels = width <= _MOST_FEATURES and self.prior.diagonal(more).max() > WELL_SCALED
        return bool(cancels or count * (count + width) > width**2)

    def _has_features(self, x: Matrix) -> bool:
        return self.prior.kernel.linear and not sp.issparse(x)

    def covariance(self, rows: Rows) -> Covariance:
        return self.factor.rough(Vectors.of(rows["x"]))

    def width(self, rows: Rows, more: int) -> tuple[int, int]:
        if self._has_features(rows["x"]):  # a factor that outgrows the features costs more
            more = min(more, rows["x"].shape[1] + 1)
        return len(self.factor), more
