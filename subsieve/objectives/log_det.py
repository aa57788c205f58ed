"""log-det: rows that span as much volume as they can."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, column_sums, spans
from subsieve.base.rows import Rows
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Names, Population, named
from subsieve.objectives.log_det_digits import with_many_digits
from subsieve.objectives.log_det_factors import (
    PANEL,
    TILE,
    WELL_SCALED,
    FeatureFactorization,
    NormedVectors,
    PriorCovariance,
    RowFactorization,
)
from subsieve.objectives.pairwise import SimilarityObjective, kernel_settings
from subsieve.solve.determinants import Covariance, ObservedSet, PivotSolver

_SIGMAS = 1e-50, 1e50  # beyond these, products of variances leave the range of float64
_MOST_FEATURES = 1024  # up to here, a small set may be factored over the features for accuracy
_FINE_SIGMA = 0.1  # below this, the noise no longer hides what float32 does to unit rows
_ENOUGH = 1e-6  # the share of a value that may be in doubt
_OVER_ROWS, _OVER_FEATURES = 1e-13, 2e-15  # the errors of a variance, and of its root
_SPAN_ENTRIES = 1 << 17


@dataclass(frozen=True, kw_only=True)
class LogDet(SimilarityObjective):
    """f(S) = log det(I + K_S/sigma²), where K_S holds s(u, v) for u and v in S."""

    sigma: float = 1.0
    name = "log-det"
    splits = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("sigma"), self.sigma, positive=True)
        if not _SIGMAS[0] <= self.sigma <= _SIGMAS[1]:
            raise InputError(f"{option('sigma')} must be from 1e-50 to 1e50, not {self.sigma!r}")

    def precise(self) -> bool:
        return super().precise() or self.sigma < _FINE_SIGMA

    def unit_dtype(self, x: Matrix) -> Any:
        return np.float64 if self.sigma < _FINE_SIGMA else np.float32

    def bind(self, population: Population) -> Function:
        return _LogDet(self.kernel(population), self.sigma**2, population.names.get("x", ()))


class _LogDet(Function):
    monotone = nonnegative = True
    closed_form = False
    solver = PivotSolver

    def __init__(self, kernel: Kernel, noise: float, names: Names) -> None:
        self.kernel, self.noise, self.settings = kernel, noise, kernel_settings(kernel)
        self.names = names

    def chosen(self) -> "_Volume":
        return _Volume(PriorCovariance(self.kernel, self.noise))

    def ceiling(self, size: int) -> float:
        return size * math.log1p(self.kernel.most / self.noise) if size else 0.0

    def exact_gains(self, picks: Rows) -> Array:
        """In float64 where that is shown to be enough, and else in decimals or not at all."""
        if not len(picks):
            return np.zeros(0)
        x, point = picks["x"], self.chosen()
        gains = point.grow(x)
        enough = _ENOUGH * point.total
        if point.size * point.lost(point.largest) <= enough or self._off(point, x, gains) <= enough:
            return gains
        if (sure := with_many_digits(point.prior, x, point.largest)) is not None:
            return sure
        cause = f"--sigma {math.sqrt(self.noise):g} is too small for rows so alike: raise it"
        if self.kernel.name == "dot":
            column = named(self.names, int(column_sums(x).argmax()))
            cause = f"{column} is too large beside the rows' differences: use --standardize"
        raise InputError(f"log-det of {len(picks):,} rows cannot be computed reliably, as {cause}")

    def _off(self, point: "_Volume", x: Matrix, gains: Array) -> float:
        """A measure of the error: by the pivots, or by what a change of the last bits does."""
        if isinstance(point.factor, RowFactorization):
            return float(np.sum(_OVER_ROWS * point.largest * np.exp(-gains)))
        nudges = np.random.default_rng(0).uniform(-_OVER_FEATURES, _OVER_FEATURES, x.shape)
        return float(np.abs(self.chosen().grow(x * (1 + nudges)) - gains).sum())


class _Volume(ObservedSet):
    """A set, factored over its rows until it is cheaper or safer to do so over the features."""

    precision = 2 * _ENOUGH

    def __init__(self, prior: PriorCovariance) -> None:
        self.size, self.largest = 0, 0.0  # of the rows' variances
        self.prior = prior
        self.factor: RowFactorization | FeatureFactorization = RowFactorization(prior)
        self.total = 0.0

    def value(self) -> float:
        return self.total

    def lost(self, variances: Any) -> Any:
        """How far rounding can move a gain, where the rows have up to these variances."""
        if isinstance(self.factor, RowFactorization):
            return np.log1p(_OVER_ROWS * variances)
        return 2 * np.log1p(_OVER_FEATURES * np.sqrt(variances)) * min(variances, 1)

    def value_rounding_error(self) -> float:
        return float(super().value_rounding_error() + self.size * self.lost(self.largest))

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        own = self.prior.kernel.diagonal(rows["x"]).max() / self.prior.noise
        lost = self.lost(max(own, self.largest)) if self.size else 0.0
        return np.asarray(super().rounding_errors(rows, derivatives) + lost)

    def derivatives(self, rows: Rows) -> Array:
        return self._gains(rows["x"], TILE)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        return self._gains(rows["x"], 1)  # a sieve's batches do not follow the input's blocks

    def _gains(self, x: Matrix, tile: int) -> Array:
        variances = np.empty(count := x.shape[0])
        step = max(_SPAN_ENTRIES // max(len(self.factor), 128) // TILE, 4) * TILE
        for span in spans(count, step):
            part = NormedVectors.of(x if count <= step else x[span], tile)
            variances[span] = self.factor.covariance(part).variances[: span.stop - span.start]
        return np.log1p(variances)

    def add(self, rows: Rows, weights: Array) -> None:
        self.grow(rows["x"])

    def grow(self, x: Matrix) -> Array:
        """Add rows, and give the gain of each given those before it."""
        vectors, gains = NormedVectors.of(x), np.empty(x.shape[0])
        if isinstance(self.factor, RowFactorization) and self._suits_features(vectors):
            support = self.factor.support
            self.factor = FeatureFactorization(self.prior, np.eye(x.shape[1] + 1))
            if support is not None:
                for span in spans(len(support.x), PANEL):
                    self.factor, _ = self.factor.grown(support.take(span))
        for span in spans(len(gains), PANEL):
            part = vectors if len(gains) <= PANEL else vectors.take(span)
            self.factor, gains[span] = self.factor.grown(part)
        self.total, self.size = self.total + float(gains.sum()), self.size + len(gains)
        self.largest = max(self.largest, float(self.prior.diagonal(vectors).max()))
        return gains

    def _suits_features(self, more: NormedVectors) -> bool:
        if not self._has_features(more.x):
            return False
        count, width = len(self.factor) + len(more.x), more.x.shape[1]
        cancels = width <= _MOST_FEATURES and self.prior.diagonal(more).max() > WELL_SCALED
        return bool(cancels or count * (count + width) > width**2)

    def _has_features(self, x: Matrix) -> bool:
        return self.prior.kernel.linear and not sp.issparse(x)

    def covariance(self, rows: Rows) -> Covariance:
        return self.factor.rough(NormedVectors.of(rows["x"]))

    def width(self, rows: Rows, more: int) -> tuple[int, int]:
        if self._has_features(rows["x"]):  # a factor that outgrows the features costs more
            more = min(more, rows["x"].shape[1] + 1)
        return len(self.factor), more
