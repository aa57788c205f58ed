"""The three similarities s(u, v). All are non-negative and positive semi-definite."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import (
    Array,
    Matrix,
    row_dots,
    spans,
    squared_norms,
    widen,
    with_entries,
)
from subsieve.blocks.threads import spread

SIMILARITIES = ("cosine", "dot", "rbf")

# BLAS sums in another order at the edges of a product and in small ones. Padding to whole tiles
# gives a row the same similarities in whichever block it arrives.
_TILE = 64
_LEAST_PRODUCTS = 4096
_BAND = 128

STEP_FLOATS = 1 << 18  # a product of this size stays in the CPU's second-level cache


def unit_rows(matrix: Matrix) -> Matrix:
    """Scale rows to length 1. A zero row stays zero, so its cosine with any row is 0."""
    norms = np.sqrt(squared_norms(matrix))
    norms[norms == 0] = 1
    if sp.issparse(matrix):
        scaled = matrix.data / np.repeat(norms, np.diff(matrix.indptr))
        return with_entries(matrix, scaled.astype(np.float32))
    return matrix / norms.clip(max=np.finfo(np.float32).max).astype(np.float32)[:, None]


@dataclass(frozen=True)
class Kernel:
    """A similarity between feature rows, which for cosine must have unit length.

    Cosine and dot are linear: s = offset + scale·⟨u, v⟩, so sums over rows need only their sum.
    """

    name: str
    gamma: float = 1.0

    @property
    def linear(self) -> bool:
        return self.name != "rbf"

    @property
    def offset(self) -> float:
        return 0.5 if self.name == "cosine" else 0.0

    @property
    def scale(self) -> float:
        return 0.5 if self.name == "cosine" else 1.0

    def matrix(self, a: Matrix, b: Matrix, dtype: Any = np.float32, padded: bool = True) -> Array:
        """s(u, v) for each row u of `a` and v of `b`. A fixed `a` need not be `padded`."""
        if self.linear:
            a, b = a.astype(dtype, copy=False), b.astype(dtype, copy=False)
            matrix = products(a, b) if padded or sp.issparse(a) else np.asarray(a @ b.T)
            if self.name == "cosine":
                matrix *= self.scale
                matrix += self.offset
            return matrix
        a, b = a.astype(np.float64), b.astype(np.float64)  # distances cancel in float32
        exponents = products(a, b)
        exponents *= 2
        exponents -= squared_norms(a)[:, None]
        exponents -= squared_norms(b)
        exponents *= self.gamma
        similarities: Array = np.exp(exponents.clip(max=0).astype(dtype, copy=False))
        return similarities

    def square(self, a: Matrix) -> Array:
        """s(u, v) for each two rows of `a`, computing only the upper half, a band at a time."""
        count = a.shape[0]
        if count <= _BAND or sp.issparse(a):
            return self.matrix(a, a.copy())  # with a copy numpy calls gemm, and not the slower syrk
        square = np.empty((count, count), np.float32)
        for span in spans(count, _BAND):
            square[span, span.start :] = band = self.matrix(a[span].copy(), a[span.start :])
            square[span.stop :, span] = band[:, span.stop - span.start :].T
        return square

    def nearest(self, a: Matrix, b: Matrix) -> tuple[Array, Array]:
        """For each row of `a`, the index of its most similar row of `b`, and that similarity."""
        if not self.linear:
            b = b.astype(np.float64)
        halves = None if self.linear else squared_norms(b) / 2

        def among(span: slice) -> tuple[Array, Array]:
            part = a[span].astype(b.dtype, copy=False)
            index, top = highest_products(part, b, halves)
            if self.linear:
                return index, top * np.float32(self.scale) + np.float32(self.offset)
            exponents = self.gamma * (2 * top - squared_norms(part))
            return index, np.exp(exponents.clip(max=0).astype(np.float32))

        parts = list(spread(among, steps(a.shape[0], b.shape[0], 4), a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([s for _, s in parts])

    def diagonal(self, a: Matrix) -> Array:
        """s(u, u) for each row."""
        if self.linear:
            return self.offset + self.scale * squared_norms(a)
        return np.ones(a.shape[0])

    def against_sum(self, a: Matrix, count: float, total: Array) -> Array:
        """Σᵥ s(u, v) for each row u, from the count and the sum of the rows v. Linear only."""
        return self.offset * count + self.scale * row_dots(a, total)


def steps(count: int, width: int, times: int = 1) -> Iterator[slice]:
    """Runs of whole tiles of rows, whose products with `width` rows fill the cache `times`."""
    return spans(count, max(times * STEP_FLOATS // max(width, 1) // _TILE, 2) * _TILE)


def highest_products(a: Matrix, b: Matrix, less: Array | None = None) -> tuple[Array, Array]:
    """For each row u of `a`, the j of the highest ⟨u, bⱼ⟩ − less[j], and that number."""
    matrix = products(a, b, _LEAST_PRODUCTS // b.shape[0])
    if less is not None:
        matrix -= less
    index = matrix.argmax(axis=1)
    return index, matrix[np.arange(len(index)), index]


def products(a: Matrix, b: Matrix, least_rows: int = 0) -> Array:
    """⟨u, v⟩ for each row u of `a` and v of `b`."""
    if sp.issparse(a):
        a, b = widen(a, b.shape[1]), widen(b, a.shape[1])
        return np.asarray((a @ b.T).toarray())
    count = len(a)
    size = -(-max(count, least_rows) // _TILE) * _TILE
    if size > count and a.dtype == np.float32:
        padded = np.zeros((size, a.shape[1]), a.dtype)
        padded[:count] = a
        a = padded
    return np.asarray(a @ b.T)[:count]
