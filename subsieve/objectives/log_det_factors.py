"""Matrix factorizations that make the marginal gains of the objective `log-det` cheap.

The objective is log det(I + K), where K holds the similarities among the picks, divided by a noise
variance sigma². Read K as the prior covariance of a Gaussian process, and each pick as an
observation with a noise of 1. A new row then gains log(1 + v), where v is its posterior variance.

`RowFactorization` factors the picks × picks matrix I + K. It works for any similarity, at a cost
that grows with the number of picks. `FeatureFactorization` factors a features × features matrix,
whose size stays fixed. It needs dense rows, and the cosine or dot similarity.

A factorization is never modified, so copies of a selection can share one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Index, Matrix, concat, squared_norms, widen
from subsieve.geometry.offsets import median_row, negated_squared_distances
from subsieve.geometry.similarity import NEAR_ORIGIN, Kernel
from subsieve.solve.determinants import Covariance

# A factorization grows by at most this many rows at a time. The value is a guess.
PANEL = 128
# Up to this variance, a difference of variances keeps ten digits in float64.
WELL_SCALED = 1e6
# BLAS sums in another order at the edges of a matrix product. Padding the rows to a multiple of
# this number gives a row the same gain in whichever block it arrives.
TILE = 64
# The range of prior variances in which float32 keeps about five digits of a covariance.
_FLOAT32_VARIANCES = 1e-2, 32.0
# This share of a row's prior variance is added to its remaining variance, to keep pivots positive.
_JITTER = 1e-14


class NormedVectors(NamedTuple):
    """A matrix of feature rows `x`, together with each row's squared length in `norms`."""

    x: Matrix
    norms: Array

    @staticmethod
    def of(x: Matrix, tile: int = 1) -> "NormedVectors":
        """Convert the rows `x` to float64, and compute their squared lengths.

        Dense rows are followed by rows of zeros, up to a multiple of `tile` rows.
        """
        if sp.issparse(x):
            x = sp.csr_array((x.data.astype(np.float64), x.indices, x.indptr), shape=x.shape)
            return NormedVectors(x, squared_norms(x))
        padded = np.zeros((len(x) + -len(x) % tile, x.shape[1]))
        padded[: len(x)] = x
        return NormedVectors(padded, np.vecdot(padded, padded))

    def in_float32(self, origin: Array | None) -> "NormedVectors":
        """Return these rows in float32, after subtracting `origin` if one is given."""
        if origin is None:
            return NormedVectors(self.x.astype(np.float32), self.norms)
        x = (self.x - origin).astype(np.float32)
        return NormedVectors(x, np.vecdot(x, x))

    def take(self, index: Index) -> "NormedVectors":
        if isinstance(index, slice) and index == slice(None):
            return self
        return NormedVectors(self.x[index], self.norms[index])


@dataclass(frozen=True)
class PriorCovariance:
    """The covariance between rows that log-det starts from, before any row is picked.

    It is K(u, v) = s(u, v)/noise, where s is the similarity `kernel` and `noise` is the square of
    the user's option `sigma`.
    """

    kernel: Kernel
    noise: float

    def diagonal(self, a: NormedVectors) -> Array:
        """Return each row's similarity to itself, divided by the noise variance `self.noise`."""
        if not self.kernel.linear:
            return self.kernel.diagonal(a.x) / self.noise
        return (self.kernel.offset + self.kernel.scale * a.norms) / self.noise

    def _is_far(self, a: NormedVectors) -> bool:
        """Return whether a vector in `a` is too far from the origin for the fast RBF formula.

        That formula gets squared distances as ‖u‖² + ‖v‖² − 2u·v, which loses digits at large
        norms.
        """
        return self.kernel.radial and a.x.dtype == np.float64 and a.norms.max() > self.safe_norm

    @property
    def safe_norm(self) -> float:
        """Return the largest ‖u‖² at which ‖u‖² + ‖v‖² − 2u·v is accurate enough for rbf.

        That formula is the fast way to get the squared distance of two rows u and v.
        """
        # The less noise there is, the more an error in a similarity changes the gains.
        return NEAR_ORIGIN * min(self.noise, 1) / self.kernel.gamma

    def matrix(self, a: NormedVectors, b: NormedVectors) -> Array:
        """Return the similarity of each row of `a` to each row of `b`, divided by `self.noise`."""
        kernel = self.kernel
        if not (kernel.linear or kernel.radial):
            return kernel.matrix(a.x, b.x, a.x.dtype) / self.noise
        if self._is_far(a) and self._is_far(b):
            matrix = negated_squared_distances(a.x, b.x, self.safe_norm)
            matrix /= 2
        else:
            matrix = (_sparse_products if sp.issparse(a.x) else _products)(a.x, b.x)
            if kernel.linear:
                matrix *= kernel.scale / self.noise
                matrix += kernel.offset / self.noise
                return matrix
            matrix -= (a.norms / 2).astype(matrix.dtype)[:, None]
            matrix -= (b.norms / 2).astype(matrix.dtype)
        matrix *= 2 * kernel.gamma
        min_exponent = np.log(np.finfo(matrix.dtype).tiny) / 4  # subnormal products are slow
        np.exp(matrix.clip(min_exponent, 0, out=matrix), out=matrix)
        if self.noise != 1:
            matrix /= self.noise
        return matrix

    def features(self, a: NormedVectors) -> Array:
        """Return Φ such that Φ·Φᵀ is the similarity matrix of `a`, divided by `self.noise`.

        This needs dense rows, and the cosine or dot similarity.
        """
        # The first column of Φ holds the similarity's constant term.
        features = np.empty((len(a.x), a.x.shape[1] + 1))
        np.multiply(a.x, np.sqrt(self.kernel.scale / self.noise), out=features[:, 1:])
        features[:, 0] = np.sqrt(self.kernel.offset / self.noise)
        return features


@dataclass(frozen=True)
class RowFactorization:
    """The Cholesky factorization from which log-det computes the gain of adding a row to the picks.

    It is L·Lᵀ = I + K/sigma². I is the identity matrix, K holds the similarities among the picks,
    and sigma is the user's noise parameter.

    Attributes:
        support: The features of the picks, or None if there are none.
        panels: The lower triangular matrix L⁻¹, cut into bands of rows. Each band leaves out the
            columns of zeros to the right of its diagonal block.
    """

    prior: PriorCovariance
    support: NormedVectors | None = None
    panels: tuple[Array, ...] = ()

    def __len__(self) -> int:
        return 0 if self.support is None else len(self.support.norms)

    def covariance(self, a: NormedVectors) -> Covariance:
        """Return the Gaussian-process posterior covariance of the rows `a`, given the picks so far.

        The result holds each row's variance, and computes other entries on demand.
        """
        explained = np.empty((len(a.norms), len(self)), a.x.dtype)
        if self.support is not None:
            cross = self.prior.matrix(a, self.support)
            for panel in self.panels:
                count, end = panel.shape
                explained[:, end - count : end] = _products(cross[:, :end], panel)
        prior_variances = self.prior.diagonal(a)
        variances = (
            np.fmax(prior_variances - np.vecdot(explained, explained), 0)
            + _JITTER * prior_variances
        )
        return Covariance(
            lambda i, j: self.prior.matrix(a.take(i), a.take(j)), explained, variances
        )

    def approximate_covariance(self, a: NormedVectors) -> Covariance:
        """Return the posterior covariance of the rows `a` given the picks, to about five digits.

        The similarities are read as the covariances of a Gaussian process, and the picks as its
        observations.
        """
        # It is computed in float32 if the scale of the rows allows that, and otherwise in float64.
        kernel, support = self.prior.kernel, self.support
        origin = median_row(a.x) if kernel.radial and not sp.issparse(a.x) else None
        if not _FLOAT32_VARIANCES[0] <= self.prior.diagonal(a).max() <= _FLOAT32_VARIANCES[1]:
            return self.covariance(a)
        with np.errstate(over="ignore"):
            narrow = a.in_float32(origin)
            support = None if support is None else support.in_float32(origin)
        max_norm = max(
            float(vectors.norms.max()) for vectors in (narrow, support) if vectors is not None
        )
        spread = max_norm * kernel.gamma if kernel.radial else max_norm / self.prior.noise
        if not (1e-12 < max_norm < 1e12 and spread <= _FLOAT32_VARIANCES[1]):
            return self.covariance(a)
        panels = tuple(panel.astype(np.float32) for panel in self.panels)
        return RowFactorization(self.prior, support, panels).covariance(narrow)

    def grown(self, a: NormedVectors) -> tuple["RowFactorization", Array]:
        """Add the rows `a` to the picks, and return the updated factorization and the rows' gains.

        The factorization is of the matrix whose log-determinant is the objective. A row's gain is
        the rise in that log-determinant, given the rows before it. This object is not modified.
        """
        covariance = self.covariance(a)
        remaining = covariance.between(slice(None), slice(None))
        np.fill_diagonal(remaining, covariance.variances)
        lower, gains = _cholesky(remaining)
        corner = np.linalg.inv(lower)
        cross = corner @ covariance.explained
        new_panel = np.zeros((len(remaining), len(self) + len(remaining)))
        for panel in self.panels:
            count, end = panel.shape
            new_panel[:, :end] -= cross[:, end - count : end] @ panel
        new_panel[:, len(self) :] = corner
        panels = self.panels
        if panels and len(panels[-1]) + len(new_panel) <= PANEL:
            last = np.hstack([panels[-1], np.zeros((len(panels[-1]), len(new_panel)))])
            panels, new_panel = panels[:-1], np.vstack([last, new_panel])
        if self.support is not None:
            a = NormedVectors(*(concat(pair) for pair in zip(self.support, a, strict=True)))
        return RowFactorization(self.prior, a, (*panels, new_panel)), gains


@dataclass(frozen=True)
class FeatureFactorization:
    """A features × features matrix from which log-det computes the gain of adding a row.

    The matrix keeps its size however many rows are picked. Let Φ hold the picks' feature vectors,
    scaled so that Φ·Φᵀ is their similarity matrix divided by sigma², where sigma is the user's
    noise parameter. `root` is a matrix W with Wᵀ·W = (I + Φᵀ·Φ)⁻¹. A new row with the scaled
    features φ then gains log(1 + ‖W·φ‖²).
    """

    prior: PriorCovariance
    root: Array

    def __len__(self) -> int:
        return len(self.root)

    def covariance(self, a: NormedVectors) -> Covariance:
        """Return the Gaussian-process posterior covariance of the rows `a`, given the picks so far.

        The result holds each row's variance, and computes other entries on demand.
        """
        z = _products(self.prior.features(a), self.root)
        return Covariance(lambda i, j: z[i] @ z[j].T, z[:, :0], np.vecdot(z, z))

    approximate_covariance = covariance

    def grown(self, a: NormedVectors) -> tuple["FeatureFactorization", Array]:
        """Add the rows `a` to the picks, and return the updated factorization and the rows' gains.

        The factorization is of the matrix whose log-determinant is the objective. A row's gain is
        the rise in that log-determinant, given the rows before it. This object is not modified.
        """
        features = self.prior.features(a)
        z = features @ self.root.T
        remaining = z @ z.T
        if remaining.diagonal().max() > WELL_SCALED:
            return self._grown_by_reflections(features)
        lower, gains = _cholesky(remaining)
        # This is Andrews' formula for updating the square root of a covariance matrix.
        change = np.linalg.solve(lower @ (lower.T + np.eye(len(z))), z @ self.root)
        return replace(self, root=self.root - z.T @ change), gains

    def _grown_by_reflections(self, features: Array) -> tuple["FeatureFactorization", Array]:
        """Add picks with these `features`, by a slow update that is accurate at any scale.

        Return an updated copy of this object, and how much each new pick adds to the
        log-determinant.
        """
        # A Householder reflection of `root` maps the new row onto one axis. The update then only
        # has to divide the row of `root` for that axis. The update in `grown` is faster.
        root, gains = self.root.copy(), np.zeros(len(features))
        for i, row in enumerate(features):
            z = root @ row
            if variance := z @ z:
                axis = np.abs(z).argmax()
                z[axis] += np.copysign(np.sqrt(variance), z[axis])
                root -= np.outer(z, 2 / (z @ z) * z @ root)
                root[axis] /= np.sqrt(1 + variance)
                gains[i] = np.log1p(variance)
        return replace(self, root=root), gains


def _cholesky(covariance: Array) -> tuple[Array, Array]:
    """Return the lower triangular L with L·Lᵀ = I + `covariance`, and log Lᵢᵢ² for each row i.

    The logarithms are the rows' gains in log-det. They are computed in a way that keeps their
    digits even if the covariance is tiny.
    """
    if len(covariance) == 1:
        return np.sqrt(1 + covariance), np.log1p(covariance[0])
    try:
        lower = np.linalg.cholesky(covariance + np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        # The covariance is singular, and its rounding errors outweigh the identity matrix.
        spectrum, basis = np.linalg.eigh(covariance)
        lower = np.linalg.qr((basis * np.sqrt(1 + spectrum.clip(min=0))).T).R.T
        return lower, np.log(np.fmax(lower.diagonal() ** 2, 1))
    below = np.tril(lower, -1)
    return lower, np.log1p(np.fmax(covariance.diagonal() - np.vecdot(below, below), 0))


def _products(a: Array, b: Array) -> Array:
    """Return a·bᵀ, computed so that a row's result does not depend on how the rows are batched.

    This keeps the picks reproducible. It holds if the number of rows of `a` is a multiple of
    `TILE`.
    """
    # BLAS switches to other routines for small results, and those round differently. So if `b` has
    # few rows, the product is computed `TILE` rows of `a` at a time.
    if len(b) >= 32 or len(a) % TILE:
        return np.asarray(a @ b.T)
    return np.asarray(a.reshape(-1, TILE, a.shape[1]) @ b.T).reshape(len(a), len(b))


def _sparse_products(a: Matrix, b: Matrix) -> Array:
    """Return a·bᵀ as a dense array, for two sparse matrices that may differ in width."""
    a, b = widen(a, b.shape[1]), widen(b, a.shape[1])
    # A small `b` is made dense, to avoid a product of two sparse matrices.
    if b.shape[0] <= 64 and b.shape[1] <= min(8 * a.shape[0], 1 << 17):
        return np.asarray(a @ b.toarray(order="F").T)
    return np.asarray((a @ b.T).toarray())
