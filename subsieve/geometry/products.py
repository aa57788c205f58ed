"""Products of rows, in pieces that fit the cache and that round alike in any block."""

import functools
from collections.abc import Iterator

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, spans, widen

# BLAS sums in another order at the edges of a product and in small ones. Padding to whole tiles
# gives a row the same similarities in whichever block it arrives.
_TILE = 64
_LEAST_PRODUCTS = 4096
_FENCE = 8
STEP_FLOATS = 1 << 18  # a product of this size stays in the CPU's second-level cache


def steps(count: int, width: int, times: int = 1) -> Iterator[slice]:
    """Runs of whole tiles of rows, whose products with `width` rows fill the cache `times`."""
    return spans(count, max(times * STEP_FLOATS // max(width, 1) // _TILE, 2) * _TILE)


def highest_products(
    a: Matrix, b: Matrix, less: Array | None = None, padded: bool = True
) -> tuple[Array, Array]:
    """For each row u of `a`, the j of the highest ⟨u, bⱼ⟩ − less[j], and that number."""
    matrix = products(a, b, _LEAST_PRODUCTS // b.shape[0], padded)
    if less is not None:
        matrix -= less
    index = matrix.argmax(axis=1)
    return index, matrix[np.arange(len(index)), index]


def products(a: Matrix, b: Matrix, least_rows: int = 0, padded: bool = True) -> Array:
    """⟨u, v⟩ for each row u of `a` and v of `b`. A fixed `a` need not be `padded`."""
    if sp.issparse(a):
        a, b = widen(a, b.shape[1]), widen(b, a.shape[1])
        return np.asarray((a @ b.T).toarray())
    if not padded or a.dtype != np.float32:
        return np.asarray(a @ b.T)
    if b.dtype == np.float32 and _rounds_by_place():
        return _fenced(a, b)
    return np.asarray(_padded(a, _TILE, least_rows) @ b.T)[: len(a)]


def _padded(a: Array, tile: int, least_rows: int = 0) -> Array:
    size = -(-max(len(a), least_rows) // tile) * tile
    if size == len(a):
        return a
    return np.concatenate([a, np.zeros((size - len(a), a.shape[1]), a.dtype)])


@functools.cache
def _rounds_by_place() -> bool:
    """Whether equal float32 rows get unequal products even within whole tiles.

    The trial is too small for BLAS to use threads, so all processes of a machine agree.
    """
    rows = np.random.default_rng(0).standard_normal((_TILE, 40), np.float32)
    matrix = np.tile(rows[0], (_TILE, 1)) @ rows.T
    return bool((matrix != matrix[0]).any())


def _fenced(a: Array, b: Array) -> Array:
    """For OpenBLAS's AVX2 kernel, which takes 12 rows of `a` and up to 320 of `b` at a time.

    With the first and last 8 of those of `b`, it sums half of the 12 in another order. So rows of
    zeros take these places, and their products are dropped.
    """
    matrix = np.empty((len(a), len(b)), np.float32)
    parts = [(span, _padded(a[span], 12)) for span in spans(len(a), 64 * 12)]
    for columns in spans(len(b), 320 - 2 * _FENCE):
        own = b[columns]
        inside = slice(_FENCE, _FENCE + len(own))
        fenced = np.zeros((len(own) + -len(own) % _FENCE + 2 * _FENCE, b.shape[1]), np.float32)
        fenced[inside] = own
        for span, part in parts:
            target = matrix[span, columns]
            target[:] = (part @ fenced.T)[: len(target), inside]
    return matrix
