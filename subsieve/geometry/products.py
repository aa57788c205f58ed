"""Products of rows, in pieces that fit the cache and that round alike in any block."""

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
    return np.asarray(a @ b.T)[:count]
