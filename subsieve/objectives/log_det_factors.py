"""Two factorizations of a set for log-det: over its rows, and over the features.

Nothing changes a factor once it is made, so copies of a point share theirs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Index, Matrix, concat, squared_norms, widen
from subsieve.geometry.offsets import middle, negated_squares
from subsieve.geometry.similarity import NEAR_ORIGIN, Kernel
from subsieve.solve.determinants import Covariance

PANEL = 128  # factors grow by at most so many rows at a time
WELL_SCALED = 1e6  # up to this variance, differences of variances keep ten digits
# BLAS sums in another order at the edges of a product. Padding to whole tiles gives a row the same
# gain in whichever block it arrives.
TILE = 64
_MILD = 1e-2, 32.0  # the variances that float32 serves
_JITTER = 1e-14  # this share of a row's variance is never explained, which keeps pivots positive


class NormedVectors(NamedTuple):
    """Feature rows in float64, with their squared norms."""

    x: Matrix
    norms: Array

    @staticmethod
    def of(x: Matrix, tile: int = 1) -> "NormedVectors":
        """Dense rows are padded with zeros to a multiple of `tile`."""
        if sp.issparse(x):
            x = sp.csr_array((x.data.astype(np.float64), x.indices, x.indptr), shape=x.shape)
            return NormedVectors(x, squared_norms(x))
        padded = np.zeros((len(x) + -len(x) % tile, x.shape[1]))
        padded[: len(x)] = x
        return NormedVectors(padded, np.vecdot(padded, padded))

    def single(self, origin: Array | None) -> "NormedVectors":
        """In float32, and measured from `origin`."""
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
    """K = s(u, v)/σ²."""

    kernel: Kernel
    noise: float

    def diagonal(self, a: NormedVectors) -> Array:
        if not self.kernel.linear:
            return self.kernel.diagonal(a.x) / self.noise
        return (self.kernel.offset + self.kernel.scale * a.norms) / self.noise

    def _is_far(self, a: NormedVectors) -> bool:
        """Whether distances among these rows would cancel, by more than the noise can bear."""
        return self.kernel.radial and a.x.dtype == np.float64 and a.norms.max() > self.near

    @property
    def near(self) -> float:
        return NEAR_ORIGIN * min(self.noise, 1) / self.kernel.gamma

    def matrix(self, a: NormedVectors, b: NormedVectors) -> Array:
        kernel = self.kernel
        if not (kernel.linear or kernel.radial):
            return kernel.matrix(a.x, b.x, a.x.dtype) / self.noise
        if self._is_far(a) and self._is_far(b):
            matrix = negated_squares(a.x, b.x, self.near)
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
        least = np.log(np.finfo(matrix.dtype).tiny) / 4  # subnormal products are slow
        np.exp(matrix.clip(least, 0, out=matrix), out=matrix)
        if self.noise != 1:
            matrix /= self.noise
        return matrix

    def features(self, a: NormedVectors) -> Array:
        """Φ with Φ·Φᵀ = K, for a linear kernel and dense rows."""
        features = np.empty((len(a.x), a.x.shape[1] + 1))
        np.multiply(a.x, np.sqrt(self.kernel.scale / self.noise), out=features[:, 1:])
        features[:, 0] = np.sqrt(self.kernel.offset / self.noise)
        return features


@dataclass(frozen=True)
class RowFactorization:
    """The set's rows, and L⁻¹ for L·Lᵀ = I + K_S, in panels without the trailing zeros."""

    prior: PriorCovariance
    support: NormedVectors | None = None
    panels: tuple[Array, ...] = ()

    def __len__(self) -> int:
        return 0 if self.support is None else len(self.support.norms)

    def covariance(self, a: NormedVectors) -> Covariance:
        explained = np.empty((len(a.norms), len(self)), a.x.dtype)
        if self.support is not None:
            cross = self.prior.matrix(a, self.support)
            for panel in self.panels:
                count, end = panel.shape
                explained[:, end - count : end] = _products(cross[:, :end], panel)
        whole = self.prior.diagonal(a)
        variances = np.fmax(whole - np.vecdot(explained, explained), 0) + _JITTER * whole
        return Covariance(
            lambda i, j: self.prior.matrix(a.take(i), a.take(j)), explained, variances
        )

    def rough(self, a: NormedVectors) -> Covariance:
        """The covariance in float32, at scales where that keeps about five digits."""
        kernel, support = self.prior.kernel, self.support
        origin = middle(a.x) if kernel.radial and not sp.issparse(a.x) else None
        if not _MILD[0] <= self.prior.diagonal(a).max() <= _MILD[1]:
            return self.covariance(a)
        with np.errstate(over="ignore"):
            single = a.single(origin)
            support = None if support is None else support.single(origin)
        reach = max(float(each.norms.max()) for each in (single, support) if each is not None)
        spread = reach * kernel.gamma if kernel.radial else reach / self.prior.noise
        if not (1e-12 < reach < 1e12 and spread <= _MILD[1]):
            return self.covariance(a)
        panels = tuple(panel.astype(np.float32) for panel in self.panels)
        return RowFactorization(self.prior, support, panels).covariance(single)

    def grown(self, a: NormedVectors) -> tuple["RowFactorization", Array]:
        """The factor with these rows, and the gain of each given those before it."""
        covariance = self.covariance(a)
        rest = covariance.between(slice(None), slice(None))
        np.fill_diagonal(rest, covariance.variances)
        lower, gains = _cholesky(rest)
        corner = np.linalg.inv(lower)
        cross, fresh = corner @ covariance.explained, np.zeros((len(rest), len(self) + len(rest)))
        for panel in self.panels:
            count, end = panel.shape
            fresh[:, :end] -= cross[:, end - count : end] @ panel
        fresh[:, len(self) :] = corner
        panels = self.panels
        if panels and len(panels[-1]) + len(fresh) <= PANEL:
            last = np.hstack([panels[-1], np.zeros((len(panels[-1]), len(fresh)))])
            panels, fresh = panels[:-1], np.vstack([last, fresh])
        if self.support is not None:
            a = NormedVectors(*(concat(pair) for pair in zip(self.support, a, strict=True)))
        return RowFactorization(self.prior, a, (*panels, fresh)), gains


@dataclass(frozen=True)
class FeatureFactorization:
    """W with Wᵀ·W = (I + Φ_Sᵀ·Φ_S)⁻¹. Its size does not depend on the set's."""

    prior: PriorCovariance
    root: Array

    def __len__(self) -> int:
        return len(self.root)

    def covariance(self, a: NormedVectors) -> Covariance:
        z = _products(self.prior.features(a), self.root)
        return Covariance(lambda i, j: z[i] @ z[j].T, z[:, :0], np.vecdot(z, z))

    rough = covariance

    def grown(self, a: NormedVectors) -> tuple["FeatureFactorization", Array]:
        """The factor with these rows, and the gain of each given those before it."""
        features = self.prior.features(a)
        z = features @ self.root.T
        rest = z @ z.T
        if rest.diagonal().max() > WELL_SCALED:
            return self._reflected(features)
        lower, gains = _cholesky(rest)
        # Andrews' update of a square root.
        change = np.linalg.solve(lower @ (lower.T + np.eye(len(z))), z @ self.root)
        return replace(self, root=self.root - z.T @ change), gains

    def _reflected(self, features: Array) -> tuple["FeatureFactorization", Array]:
        """The same at any scale: reflect each row onto one axis, and shrink that axis."""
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


def _cholesky(rest: Array) -> tuple[Array, Array]:
    """L with L·Lᵀ = I + rest, and log Lᵢᵢ², which keeps its digits where `rest` is tiny."""
    if len(rest) == 1:
        return np.sqrt(1 + rest), np.log1p(rest[0])
    try:
        lower = np.linalg.cholesky(rest + np.eye(len(rest)))
    except np.linalg.LinAlgError:  # rounding in a singular K outweighs I
        spectrum, basis = np.linalg.eigh(rest)
        lower = np.linalg.qr((basis * np.sqrt(1 + spectrum.clip(min=0))).T).R.T
        return lower, np.log(np.fmax(lower.diagonal() ** 2, 1))
    below = np.tril(lower, -1)
    return lower, np.log1p(np.fmax(rest.diagonal() - np.vecdot(below, below), 0))


def _products(a: Array, b: Array) -> Array:
    """a·bᵀ. BLAS has other kernels for small results, so a narrow one is made a tile at a time."""
    if len(b) >= 32 or len(a) % TILE:
        return np.asarray(a @ b.T)
    return np.asarray(a.reshape(-1, TILE, a.shape[1]) @ b.T).reshape(len(a), len(b))


def _sparse_products(a: Matrix, b: Matrix) -> Array:
    a, b = widen(a, b.shape[1]), widen(b, a.shape[1])
    if b.shape[0] <= 64 and b.shape[1] <= min(8 * a.shape[0], 1 << 17):
        return np.asarray(a @ b.toarray(order="F").T)
    return np.asarray((a @ b.T).toarray())
