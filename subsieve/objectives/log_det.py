"""The objective `log-det`: pick rows that span as much volume as possible.

Read the similarities as the covariances of a Gaussian process, and a pick as an observation with
noise. A row then gains log(1 + v), where v is its posterior variance given the picks, divided by
the noise variance. `log_det_factors` computes those variances, and `solve.determinants` has the
solver. Final values are checked for rounding, and recomputed by `log_det_decimal` if float64 is not
enough.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, column_sums, spans
from subsieve.base.rows import Rows
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.geometry.other_similarities import Precomputed
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Names, Population, describe_feature
from subsieve.objectives.log_det_decimal import gains_in_decimals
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

# The range allowed for sigma. Beyond it, products of variances leave the range of float64.
_SIGMA_RANGE = 1e-50, 1e50
# With up to this many features, even a small set may be factored over the features for accuracy.
# That factor is a square matrix with a side of the number of features. The limit is a guess.
_MOST_FEATURES = 1024
# Below this sigma, the noise does not hide the rounding of unit rows in float32, so they are kept
# in float64.
_FINE_SIGMA = 0.1
# The relative rounding error that is accepted in a final value.
_TOLERANCE = 1e-6
# The relative rounding error of a variance, when the set is factored over its rows.
_ROW_FACTOR_ERROR = 1e-13
# The relative rounding error of a variance's square root, when it is factored over the features.
_FEATURE_FACTOR_ERROR = 2e-15
# Gains are computed in runs of rows whose temporary arrays hold about this many numbers. The value
# is a guess.
_SPAN_ENTRIES = 1 << 17


@dataclass(frozen=True, kw_only=True)
class LogDet(SimilarityObjective):
    """Pick rows that are as different from each other as possible, by the volume that they span.

    It favours unusual rows, and does not care how many rows of the data resemble a pick.

        f(S) = log det(I + K_S/sigma²)

    S is the set of picks, I is the identity matrix, and K_S is the matrix of the similarities
    s(u, v) between all picks u and v.

    Args:
        sigma: The standard deviation of the noise, if each pick is seen as a noisy observation. The
            smaller it is, the more a small difference between rows counts. It must be between 1e-50
            and 1e50, and the default is 1.
        similarity: How s(u, v) is computed from the rows' features. "cosine", the default, is
            (1 + cos)/2. "dot" is the dot product, and refuses negative features. "rbf" is
            exp(−gamma·‖u − v‖²). "tanimoto" is for fingerprints of bits or counts. With
            "precomputed" or "precomputed-distance", the data is the square matrix of similarities
            or distances. "auto" normally means "cosine". It means "rbf" if `select` is given the
            argument `goal`, and the features are ordinary table columns such as age and price.
        gamma: How quickly the "rbf" similarity falls with distance. The default is 1 over the total
            variance of the features.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import LogDet, select
        >>> sorted(select([[1, 0], [1, 1], [0, 1]], k=2, objective=LogDet()).indices.tolist())
        [0, 2]
    """

    sigma: float = 1.0
    name = "log-det"
    splits = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("sigma"), self.sigma, positive=True)
        if not _SIGMA_RANGE[0] <= self.sigma <= _SIGMA_RANGE[1]:
            raise InputError(f"{option('sigma')} must be from 1e-50 to 1e50, not {self.sigma!r}")

    def precise(self) -> bool:
        return super().precise() or self.sigma < _FINE_SIGMA

    def unit_dtype(self, x: Matrix) -> Any:
        return np.float64 if self.sigma < _FINE_SIGMA else np.float32

    def check_matrix(self, matrix: Precomputed) -> None:
        super().check_matrix(matrix)
        if not matrix.is_semi_definite():
            raise InputError(
                "log-det needs a positive semi-definite matrix of similarities, which this is not: "
                "use facility-location or graph-cut"
            )

    def bind(self, population: Population) -> Function:
        return _LogDetFunction(
            self.kernel(population), self.sigma**2, population.names.get("x", ())
        )


class _LogDetFunction(Function):
    """The log-determinant objective, log det(I + K/noise), where K is the picks' similarity matrix.

    `noise` is the noise variance, the square of the user's option `sigma`. `names` are the names of
    the feature columns, for error messages.
    """

    monotone = nonnegative = True
    closed_form = False
    solver = PivotSolver

    def __init__(self, kernel: Kernel, noise: float, names: Names) -> None:
        self.kernel, self.noise, self.settings = kernel, noise, kernel_settings(kernel)
        self.names = names

    def chosen(self) -> "_LogDetPoint":
        return _LogDetPoint(PriorCovariance(self.kernel, self.noise))

    def ceiling(self, size: int) -> float:
        return size * math.log1p(self.kernel.most / self.noise) if size else 0.0

    def exact_gains(self, picks: Rows) -> Array:
        """Return how much each pick adds to the log-determinant, given the picks before it.

        The rounding error is at most about a millionth of the total of all gains.

        Raises:
            InputError: That accuracy cannot be reached.
        """
        # The gains are computed in float64. If the rounding error may be too large, they are
        # computed again in decimal arithmetic, unless that is too slow or does not support the
        # similarity.
        if not len(picks):
            return np.zeros(0)
        x, point = picks["x"], self.chosen()
        gains = point.grow(x)
        tolerance = _TOLERANCE * point.total
        if (
            point.size * point.gain_error(point.max_variance) <= tolerance
            or self._estimated_error(point, x, gains) <= tolerance
        ):
            return gains
        if (decimal_gains := gains_in_decimals(point.prior, x, point.max_variance)) is not None:
            return decimal_gains
        cause = f"--sigma {math.sqrt(self.noise):g} is too small for rows so alike: raise it"
        if self.kernel.name == "dot":
            column = describe_feature(self.names, int(column_sums(x).argmax()))
            cause = f"{column} is too large beside the rows' differences: use --standardize"
        raise InputError(f"log-det of {len(picks):,} rows cannot be computed reliably, as {cause}")

    def _estimated_error(self, point: "_LogDetPoint", x: Matrix, gains: Array) -> float:
        """Estimate the total floating-point error in `gains`.

        `gains[i]` is how much the log-determinant rose when row `x[i]` was added to the selection
        `point`.
        """
        # For a factorization over the rows, the estimate follows from the size of the pivots. For
        # one over the features, the gains are computed again with the last bits of `x` changed at
        # random, and compared.
        if isinstance(point.factor, RowFactorization):
            return float(np.sum(_ROW_FACTOR_ERROR * point.max_variance * np.exp(-gains)))
        nudges = np.random.default_rng(0).uniform(
            -_FEATURE_FACTOR_ERROR, _FEATURE_FACTOR_ERROR, x.shape
        )
        return float(np.abs(self.chosen().grow(x * (1 + nudges)) - gains).sum())


class _LogDetPoint(ObservedSet):
    """A set of picks for log-det, stored as a matrix factorization that gives each row's gain.

    At first it factors the picks × picks similarity matrix. It switches to an equivalent features ×
    features matrix once that is cheaper or more accurate.

    Attributes:
        size: The number of rows in the set.
        max_variance: The largest prior variance of a row in the set: s(u, u)/sigma², where s is the
            similarity.
        total: The value of the set.
    """

    precision = 2 * _TOLERANCE

    def __init__(self, prior: PriorCovariance) -> None:
        self.size, self.max_variance = 0, 0.0
        self.prior = prior
        self.factor: RowFactorization | FeatureFactorization = RowFactorization(prior)
        self.total = 0.0

    def value(self) -> float:
        return self.total

    def gain_error(self, variances: Any) -> Any:
        """Return a bound on the floating-point error of one row's marginal gain.

        `variances` must be at least s(u, u)/sigma² for every row u involved. Here s is the
        similarity, and sigma is the objective's noise level.
        """
        if isinstance(self.factor, RowFactorization):
            return np.log1p(_ROW_FACTOR_ERROR * variances)
        return 2 * np.log1p(_FEATURE_FACTOR_ERROR * np.sqrt(variances)) * min(variances, 1)

    def value_rounding_error(self) -> float:
        return float(
            super().value_rounding_error() + self.size * self.gain_error(self.max_variance)
        )

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        row_variance = self.prior.kernel.diagonal(rows["x"]).max() / self.prior.noise
        error = self.gain_error(max(row_variance, self.max_variance)) if self.size else 0.0
        return np.asarray(super().rounding_errors(rows, derivatives) + error)

    def derivatives(self, rows: Rows) -> Array:
        return self._gains(rows["x"], TILE)

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        # A sieve's batches do not depend on the input's blocks, so they need no padding.
        return self._gains(rows["x"], 1)

    def _gains(self, x: Matrix, tile: int) -> Array:
        """Return how much each row of `x` would add to the log-determinant of this selection.

        Dense rows are padded with rows of zeros, until their number is a multiple of `tile`.
        """
        # With the padding, a row's gain is rounded the same way in whichever block the row arrives.
        variances = np.empty(count := x.shape[0])
        step = max(_SPAN_ENTRIES // max(len(self.factor), 128) // TILE, 4) * TILE
        for span in spans(count, step):
            part = NormedVectors.of(x if count <= step else x[span], tile)
            variances[span] = self.factor.covariance(part).variances[: span.stop - span.start]
        return np.log1p(variances)

    def add(self, rows: Rows, weights: Array) -> None:
        self.grow(rows["x"])

    def grow(self, x: Matrix) -> Array:
        """Add the rows `x` to this selection, and return how much each raises the log-determinant.

        The rows are added in order, so each gain is measured given the rows before it.
        """
        vectors, gains = NormedVectors.of(x), np.empty(x.shape[0])
        if isinstance(self.factor, RowFactorization) and self._should_factor_features(vectors):
            support = self.factor.support
            self.factor = FeatureFactorization(self.prior, np.eye(x.shape[1] + 1))
            if support is not None:
                for span in spans(len(support.x), PANEL):
                    self.factor, _ = self.factor.grown(support.take(span))
        for span in spans(len(gains), PANEL):
            part = vectors if len(gains) <= PANEL else vectors.take(span)
            self.factor, gains[span] = self.factor.grown(part)
        self.total, self.size = self.total + float(gains.sum()), self.size + len(gains)
        self.max_variance = max(self.max_variance, float(self.prior.diagonal(vectors).max()))
        return gains

    def _should_factor_features(self, new_rows: NormedVectors) -> bool:
        """Return whether to switch to a features × features matrix before adding `new_rows`.

        Log-det can be computed from that matrix, or from the picks × picks similarity matrix. The
        switch pays off if there are many picks compared with the number of features. It also pays
        off if the similarities are so large that factoring them would lose too many digits.
        """
        if not self._can_factor_features(new_rows.x):
            return False
        count, width = len(self.factor) + len(new_rows.x), new_rows.x.shape[1]
        cancels = width <= _MOST_FEATURES and self.prior.diagonal(new_rows).max() > WELL_SCALED
        return bool(cancels or count * (count + width) > width**2)

    def _can_factor_features(self, x: Matrix) -> bool:
        """Return whether log-det can be computed from a features × features matrix.

        That requires the rows `x` to be dense, and the similarity to be cosine or dot.
        """
        return self.prior.kernel.linear and not sp.issparse(x)

    def covariance(self, rows: Rows) -> Covariance:
        return self.factor.approximate_covariance(NormedVectors.of(rows["x"]))

    def width(self, rows: Rows, more: int) -> tuple[int, int]:
        # A factor with more columns than there are features costs more than starting afresh.
        if self._can_factor_features(rows["x"]):
            more = min(more, rows["x"].shape[1] + 1)
        return len(self.factor), more
