"""Products of rows, in pieces that fit the cache and that round alike in any block."""

import functools
from collections.abc import Iterator

import numpy as np

from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import Array, Matrix, spans, widen

# BLAS sums in another order at the edges of a product and in small ones. Padding to whole tiles
# gives a row the same similarities in whichever block it arrives.
_TILE = 64
_LEAST_PRODUCTS = 4096
STEP_FLOATS = 1 << 18  # a product of this size stays in the CPU's second-level cache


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
    if a.dtype == b.dtype == np.float32 and _rounds_by_place():
        return _through_float64(a, b)[:count]
    return np.asarray(a @ b.T)[:count]


@functools.cache
def _rounds_by_place() -> bool:
    """Whether equal float32 rows get unequal products even within whole tiles.

    OpenBLAS's kernel for AVX2 sums half of every 12 rows in another order. The trial is too small
    for BLAS to use threads, so all processes of a machine agree.
    """
    rows = np.random.default_rng(0).standard_normal((_TILE, 40), np.float32)
    matrix = np.tile(rows[0], (_TILE, 1)) @ rows.T
    return bool((matrix != matrix[0]).any())


def _through_float64(a: Array, b: Array) -> Array:
    matrix, wide = np.empty((len(a), len(b)), np.float32), b.T.astype(np.float64)
    for span in steps(len(a), max(b.shape)):
        matrix[span] = a[span].astype(np.float64) @ wide
    return matrix
