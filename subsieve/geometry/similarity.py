"""The similarities s(u, v) between feature vectors: cosine, dot and rbf.

Every objective that compares rows does so through a `Kernel`. The three similarities here are
positive semi-definite and never negative, given that dot is used only on features of at least 0.
Tanimoto and precomputed matrices are in `other_similarities`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import (
    Array,
    Matrix,
    directions,
    row_dots,
    spans,
    squared_norms,
    with_entries,
)
from subsieve.base.compiled import compiled
from subsieve.base.threads import parallel_map
from subsieve.geometry.offsets import median_row, negated_squared_distances, relative_to
from subsieve.geometry.products import cache_sized_spans, highest_products, products

PRECOMPUTED = ("precomputed", "precomputed-distance")
SIMILARITIES = ("cosine", "dot", "rbf", "tanimoto", *PRECOMPUTED)
# While gamma times a row's squared length is at most this, the quick formula for distances keeps
# twelve digits of an rbf similarity in float64.
NEAR_ORIGIN = 4096.0
# The relative change in a similarity that can come from rounding the default gamma and the columns'
# standard deviations.
PARAMETER_ROUNDING = 1e-8
# A row whose length is within this many machine epsilons of 1 is not scaled again.
_UNIT_LENGTH_EPSILONS = 2
# `Kernel.square` computes this many rows at a time. The value is a guess.
_BAND = 128
# `_mirror` transposes this many rows at a time, so that they stay in the cache. The value is a
# guess.
_MIRROR_TILE = 16


def unit_rows(matrix: Matrix, dtype: Any = np.float32) -> Matrix:
    """Return the rows of `matrix` scaled to length 1, in the type `dtype`.

    A row of zeros stays zero, so its cosine with any row is 0.
    """
    matrix = directions(matrix) if dtype == np.float32 else matrix.astype(dtype, copy=False)
    norms = np.sqrt(squared_norms(matrix))
    norms[(norms == 0) | (np.abs(norms - 1) <= _UNIT_LENGTH_EPSILONS * np.finfo(dtype).eps)] = 1
    if (norms == 1).all():  # most embeddings already have length 1
        return matrix
    if sp.issparse(matrix):
        scaled = matrix.data / np.repeat(norms, np.diff(matrix.indptr))
        return with_entries(matrix, scaled.astype(dtype))
    if not 1e-30 < norms.min(initial=1) <= norms.max(initial=1) < 1e30:
        return (matrix / norms[:, None]).astype(dtype)
    return matrix / norms.astype(dtype)[:, None]


@dataclass(frozen=True)
class Kernel:
    """A similarity s(u, v) between feature rows, with the operations that objectives need of it.

    Cosine and dot are *linear*: s(u, v) = offset + scale·⟨u, v⟩. A row's total similarity to many
    rows then needs only the sum of those rows.

    Attributes:
        name: "cosine" is (1 + cos)/2, and needs rows that are already scaled to length 1. "dot" is
            ⟨u, v⟩, and "rbf" is exp(−gamma·‖u − v‖²). Subclasses have other names.
        gamma: How quickly rbf falls with distance.
        dtype: The type of the similarities. It is float64 if they could leave float32's range.
    """

    name: str
    gamma: float = 1.0
    dtype: Any = np.float32

    @property
    def linear(self) -> bool:
        """Return True for cosine and dot, which are linear functions of the rows' dot product."""
        return self.name in ("cosine", "dot")

    @property
    def radial(self) -> bool:
        """Return True if the similarity depends only on the distance between rows, as rbf does."""
        return self.name == "rbf"

    @property
    def most(self) -> float:
        """Return an upper bound on the similarity of any two rows, which may be infinite."""
        return math.inf if self.name == "dot" else 1.0

    @property
    def offset(self) -> float:
        """Return the constant term in the formula: similarity(u, v) = offset + scale·⟨u, v⟩.

        The formula holds only for the similarities dot and cosine. Cosine is (1 + ⟨u, v⟩)/2 for
        unit vectors, so its offset is 0.5.
        """
        return 0.5 if self.name == "cosine" else 0.0

    @property
    def scale(self) -> float:
        """Return the factor `scale` in the formula: similarity(u, v) = offset + scale·⟨u, v⟩.

        The formula holds only for the similarities dot and cosine. Cosine is (1 + ⟨u, v⟩)/2 for
        unit vectors, so its scale is 0.5.
        """
        return 0.5 if self.name == "cosine" else 1.0

    def rounding(self, width: int) -> tuple[float, float]:
        """Return a pair (relative, absolute) that bounds the rounding error of one similarity.

        A computed similarity s is taken to be off by at most relative × s + absolute. `width` is
        the number of terms in a dot product of two rows.
        """
        # The errors of the terms are taken to be independent, so their total grows with the square
        # root of `width`.
        limits = np.finfo(self.dtype)
        relative = (
            float(limits.eps) * (12 + math.sqrt(min(width, 4096)) * self.linear)
            + PARAMETER_ROUNDING
        )
        underflow = 1e-16 if self.name == "rbf" else width * float(limits.tiny)
        return relative, self.offset * relative + underflow

    def matrix(self, a: Matrix, b: Matrix, dtype: Any = None, padded: bool = True) -> Array:
        """Return the matrix of similarities of each row of `a` to each row of `b`.

        Args:
            dtype: The floating-point type of the result. The default is `self.dtype`.
            padded: Whether to pad the matrix product with rows of zeros. This is slower, but
                without it BLAS may round a row's result differently depending on the row's position
                in `a`.
        """
        # Padding is needless if `a` does not depend on how the input is cut into blocks.
        dtype = dtype or self.dtype
        if self.linear:
            a, b = a.astype(dtype, copy=False), b.astype(dtype, copy=False)
            matrix = products(a, b, padded=padded)
            if self.name == "cosine":
                matrix *= self.scale
                matrix += self.offset
            return matrix
        return self._rbf(negated_squared_distances(a, b, NEAR_ORIGIN / self.gamma), dtype)

    def _rbf(self, negated: Array, dtype: Any) -> Array:
        """Return rbf similarities from negated squared distances, overwriting `negated`."""
        with np.errstate(over="ignore"):
            negated *= self.gamma
            exponents = negated.astype(dtype, copy=False)
        return np.asarray(np.exp(exponents, out=exponents))

    def square(self, a: Matrix) -> Array:
        """Return the symmetric matrix of similarities between all rows of `a`."""
        # For many dense rows, only the upper half is computed, a band at a time, and then mirrored.
        count = a.shape[0]
        if count <= _BAND or sp.issparse(a):
            # With a copy numpy calls gemm, and not the slower syrk.
            return self.matrix(a, a.copy(), padded=False)
        square = np.empty((count, count), self.dtype)
        a = a.astype(self.dtype, copy=False) if self.linear else a
        scale_and_offset = square.dtype.type(self.scale), square.dtype.type(self.offset)
        for span in spans(count, _BAND):
            band, part, later = square[span, span.start :], a[span].copy(), a[span.start :]
            if self.linear:
                np.matmul(part, later.T, out=band)
            else:
                band[:] = self.matrix(part, later)
            _mirror(square, span.start, span.stop, *scale_and_offset)
        return square

    def transposed(self) -> "Kernel":
        """Return the similarity with its two arguments swapped, which is itself if symmetric."""
        return self

    def nearest(self, a: Matrix, b: Matrix) -> tuple[Array, Array]:
        """Return, for each row of `a`, the index and the similarity of its best match in `b`."""
        origin = None if self.linear else median_row(b)
        placed = b.astype(self.dtype, copy=False) if self.linear else relative_to(b, origin)
        halves = None if self.linear else squared_norms(placed) / 2

        def by_product(span: slice) -> tuple[Array, Array]:
            part = a[span].astype(self.dtype, copy=False)
            index, top = highest_products(part, placed)
            return index, (top * self.scale + self.offset).astype(self.dtype)

        def by_distance(span: slice) -> tuple[Array, Array]:
            part = relative_to(a[span], origin)
            (index, top), norms = highest_products(part, placed, halves), squared_norms(part)
            negated = np.minimum(2 * top - norms, 0)
            if len(far := np.flatnonzero(norms > NEAR_ORIGIN / self.gamma)):
                accurate = negated_squared_distances(a[span][far], b, NEAR_ORIGIN / self.gamma)
                index[far], negated[far] = accurate.argmax(axis=1), accurate.max(axis=1)
            return index, self._rbf(negated, self.dtype)

        search, work = (
            by_product if self.linear else by_distance,
            cache_sized_spans(a.shape[0], b.shape[0], 4),
        )
        parts = list(parallel_map(search, work, a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([s for _, s in parts])

    def diagonal(self, a: Matrix) -> Array:
        """Return the similarity of each row of `a` to itself."""
        if self.linear:
            return self.offset + self.scale * squared_norms(a)
        return np.ones(a.shape[0])

    def against_sum(self, a: Matrix, count: float, total: Array) -> Array:
        """Return each row's total similarity to a set of rows, given the set's count and sum.

        `count` is the number or total weight of the rows in the set, and `total` is the sum of
        their features. This works only for the linear similarities, cosine and dot.
        """
        a = a.astype(np.result_type(a.dtype, self.dtype), copy=False)
        return self.offset * count + self.scale * row_dots(a, total)


@compiled
def _mirror(square: Array, start: int, stop: int, scale: float, offset: float) -> None:
    """Rescale some rows of the upper triangle of `square`, and copy them to the lower triangle.

    In the rows `start` to `stop`, each entry x on or above the diagonal becomes x·scale + offset.
    The matrix is changed in place.
    """
    for i in range(start, stop):
        upper = square[i, i:]
        for j in range(len(upper)):
            upper[j] = upper[j] * scale + offset
    for first in range(start, stop, _MIRROR_TILE):
        tile = square[first : min(first + _MIRROR_TILE, stop)]
        for j in range(first + 1, len(square)):
            lower = square[j, first:j]
            for i in range(min(len(tile), len(lower))):
                lower[i] = tile[i, j]
