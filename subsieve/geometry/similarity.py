"""The similarities s(u, v) between features. All are non-negative and positive semi-definite."""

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
from subsieve.base.threads import spread
from subsieve.geometry.offsets import middle, moved, negated_squares
from subsieve.geometry.products import highest_products, products, steps

PRECOMPUTED = ("precomputed", "precomputed-distance")
SIMILARITIES = ("cosine", "dot", "rbf", "tanimoto", *PRECOMPUTED)
NEAR_ORIGIN = 4096.0  # up to this γ‖u‖², float64 keeps twelve digits of rbf without differences
SETTLED = 1e-8  # the share that rounding the default γ and standard deviations may move s by
_UNIT = 2  # times the precision: a length that is as near to 1 counts as 1
_BAND, _MIRROR_TILE = 128, 16


def unit_rows(matrix: Matrix, dtype: Any = np.float32) -> Matrix:
    """Scale rows to length 1. A zero row stays zero, so its cosine with any row is 0."""
    matrix = directions(matrix) if dtype == np.float32 else matrix.astype(dtype, copy=False)
    norms = np.sqrt(squared_norms(matrix))
    norms[(norms == 0) | (np.abs(norms - 1) <= _UNIT * np.finfo(dtype).eps)] = 1
    if (norms == 1).all():  # as most embeddings come
        return matrix
    if sp.issparse(matrix):
        scaled = matrix.data / np.repeat(norms, np.diff(matrix.indptr))
        return with_entries(matrix, scaled.astype(dtype))
    if not 1e-30 < norms.min(initial=1) <= norms.max(initial=1) < 1e30:
        return (matrix / norms[:, None]).astype(dtype)
    return matrix / norms.astype(dtype)[:, None]


@dataclass(frozen=True)
class Kernel:
    """A similarity between feature rows, which for cosine must have unit length.

    Cosine and dot are linear: s = offset + scale·⟨u, v⟩, so sums over rows need only their sum.

    Attributes:
        dtype: Of the similarities: float64 where they would leave the range of float32.
    """

    name: str
    gamma: float = 1.0
    dtype: Any = np.float32

    @property
    def linear(self) -> bool:
        return self.name in ("cosine", "dot")

    @property
    def radial(self) -> bool:
        """Whether it goes by the distance alone, so that rows may be measured from any origin."""
        return self.name == "rbf"

    @property
    def most(self) -> float:
        """A bound on s(u, v) for any rows."""
        return math.inf if self.name == "dot" else 1.0

    @property
    def offset(self) -> float:
        return 0.5 if self.name == "cosine" else 0.0

    @property
    def scale(self) -> float:
        return 0.5 if self.name == "cosine" else 1.0

    def rounding(self, width: int) -> tuple[float, float]:
        """How far a similarity may be off: a share of itself, and an amount beside that.

        The errors of a product's terms add up as their root mean square does.
        """
        limits = np.finfo(self.dtype)
        share = float(limits.eps) * (12 + math.sqrt(min(width, 4096)) * self.linear) + SETTLED
        lost = 1e-16 if self.name == "rbf" else width * float(limits.tiny)
        return share, self.offset * share + lost

    def matrix(self, a: Matrix, b: Matrix, dtype: Any = None, padded: bool = True) -> Array:
        """s(u, v) for each row u of `a` and v of `b`. A fixed `a` need not be `padded`."""
        dtype = dtype or self.dtype
        if self.linear:
            a, b = a.astype(dtype, copy=False), b.astype(dtype, copy=False)
            matrix = products(a, b, padded=padded)
            if self.name == "cosine":
                matrix *= self.scale
                matrix += self.offset
            return matrix
        return self._falling(negated_squares(a, b, NEAR_ORIGIN / self.gamma), dtype)

    def _falling(self, negated: Array, dtype: Any) -> Array:
        with np.errstate(over="ignore"):
            negated *= self.gamma
            exponents = negated.astype(dtype, copy=False)
        return np.asarray(np.exp(exponents, out=exponents))

    def square(self, a: Matrix) -> Array:
        """s(u, v) for each two rows of `a`, computing only the upper half, a band at a time."""
        count = a.shape[0]
        if count <= _BAND or sp.issparse(a):
            # With a copy numpy calls gemm, and not the slower syrk.
            return self.matrix(a, a.copy(), padded=False)
        square = np.empty((count, count), self.dtype)
        a = a.astype(self.dtype, copy=False) if self.linear else a
        line = square.dtype.type(self.scale), square.dtype.type(self.offset)
        for span in spans(count, _BAND):
            band, own, later = square[span, span.start :], a[span].copy(), a[span.start :]
            if self.linear:
                np.matmul(own, later.T, out=band)
            else:
                band[:] = self.matrix(own, later)
            _mirror(square, span.start, span.stop, *line)
        return square

    def transposed(self) -> "Kernel":
        """s(v, u)."""
        return self

    def nearest(self, a: Matrix, b: Matrix) -> tuple[Array, Array]:
        """For each row of `a`, the index of its most similar row of `b`, and that similarity."""
        origin = None if self.linear else middle(b)
        placed = b.astype(self.dtype, copy=False) if self.linear else moved(b, origin)
        halves = None if self.linear else squared_norms(placed) / 2

        def by_product(span: slice) -> tuple[Array, Array]:
            part = a[span].astype(self.dtype, copy=False)
            index, top = highest_products(part, placed)
            return index, (top * self.scale + self.offset).astype(self.dtype)

        def by_distance(span: slice) -> tuple[Array, Array]:
            part = moved(a[span], origin)
            (index, top), norms = highest_products(part, placed, halves), squared_norms(part)
            negated = np.minimum(2 * top - norms, 0)
            if len(far := np.flatnonzero(norms > NEAR_ORIGIN / self.gamma)):
                each = negated_squares(a[span][far], b, NEAR_ORIGIN / self.gamma)
                index[far], negated[far] = each.argmax(axis=1), each.max(axis=1)
            return index, self._falling(negated, self.dtype)

        among, work = by_product if self.linear else by_distance, steps(a.shape[0], b.shape[0], 4)
        parts = list(spread(among, work, a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([s for _, s in parts])

    def diagonal(self, a: Matrix) -> Array:
        """s(u, u) for each row."""
        if self.linear:
            return self.offset + self.scale * squared_norms(a)
        return np.ones(a.shape[0])

    def against_sum(self, a: Matrix, count: float, total: Array) -> Array:
        """Σᵥ s(u, v) for each row u, from the count and the sum of the rows v. Linear only."""
        a = a.astype(np.result_type(a.dtype, self.dtype), copy=False)
        return self.offset * count + self.scale * row_dots(a, total)


@compiled
def _mirror(square: Array, start: int, stop: int, scale: float, offset: float) -> None:
    """Scale and shift some rows of the upper half, and copy them to the lower one."""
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
