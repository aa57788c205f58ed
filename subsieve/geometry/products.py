"""Products of rows, in pieces that fit the cache and that round alike in any block."""

import functools
from collections.abc import Iterator

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, spans, squared_norms, widen
from subsieve.base.compiled import compiled

# BLAS sums in another order at the edges of a product and in small ones. Padding to whole tiles
# gives a row the same similarities in whichever block it arrives.
_TILE = 64
_FENCE = 8
STEP_FLOATS = 1 << 18  # a product of this size stays in the CPU's second-level cache


def steps(count: int, width: int, times: int = 1) -> Iterator[slice]:
    """Runs of whole tiles of rows, whose products with `width` rows fill the cache `times`."""
    return spans(count, max(times * STEP_FLOATS // max(width, 1) // _TILE, 2) * _TILE)


def highest_products(a: Matrix, b: Matrix, less: Array | None = None) -> tuple[Array, Array]:
    """For each row u of `a`, the j of the highest ⟨u, bⱼ⟩ − less[j], and that number in float64.

    BLAS only names the contenders, so its rounding does not show. Ties go to the lower j.
    """
    less = np.zeros(b.shape[0]) if less is None else less.astype(np.float64)
    if sp.issparse(a):
        matrix = products(a, b) - less
        return matrix.argmax(axis=1), matrix.max(axis=1)
    a, b, count = np.ascontiguousarray(a), np.ascontiguousarray(b, a.dtype), len(a)
    slack = np.finfo(a.dtype).eps * (8 + 2 * a.shape[1] ** 0.5)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix, lowered = b @ a.T, (less - slack * less).astype(a.dtype)
        lengths, others = (np.sqrt(squared_norms(x)).astype(a.dtype) for x in (a, b))
    errors = lengths, others * a.dtype.type(slack), lowered
    index, tops = np.zeros(count, np.int32), np.empty(count)
    first, second = np.full((2, count), -np.inf, a.dtype)
    _two_highest(matrix, *errors, index, first, second)
    _settle(matrix, *errors, index, second, a, b, less, tops)
    return index.astype(np.int64), tops


@compiled
def _two_highest(
    matrix: Array,
    lengths: Array,
    errors: Array,
    lowered: Array,
    index: Array,
    first: Array,
    second: Array,
) -> None:
    """In each column, the two highest of the numbers that the true ones cannot exceed."""
    for j in range(len(matrix)):
        error, less, own = errors[j], lowered[j], np.int32(j)
        for i in range(len(lengths)):
            most, before = matrix[j, i] - less + error * lengths[i], first[i]
            second[i] = max(second[i], min(before, most))
            index[i] = own if most > before else index[i]
            first[i] = max(before, most)


@compiled
def _settle(
    matrix: Array,
    lengths: Array,
    errors: Array,
    lowered: Array,
    index: Array,
    second: Array,
    a: Array,
    b: Array,
    less: Array,
    tops: Array,
) -> None:
    """Take each leader's number in float64, and those of any others that may be as high."""
    for i in range(len(a)):
        best = index[i]
        top = _dot(a[i], b[best]) - less[best]
        for j in range(len(b) if second[i] >= top else 0):
            if j != index[i] and matrix[j, i] - lowered[j] + errors[j] * lengths[i] >= top:
                own = _dot(a[i], b[j]) - less[j]
                if own > top or (own == top and j < best):
                    best, top = j, own
        index[i], tops[i] = best, top


@compiled
def _dot(u: Array, v: Array) -> float:
    """In four sums, which do not wait for each other."""
    w = x = y = z = 0.0
    whole = len(u) // 4 * 4
    for j in range(0, whole, 4):
        w += np.float64(u[j]) * v[j]
        x += np.float64(u[j + 1]) * v[j + 1]
        y += np.float64(u[j + 2]) * v[j + 2]
        z += np.float64(u[j + 3]) * v[j + 3]
    for j in range(whole, len(u)):
        w += np.float64(u[j]) * v[j]
    return (w + x) + (y + z)


def products(a: Matrix, b: Matrix, padded: bool = True) -> Array:
    """⟨u, v⟩ for each row u of `a` and v of `b`. A fixed `a` need not be `padded`."""
    if sp.issparse(a):
        a, b = widen(a, b.shape[1]), widen(b, a.shape[1])
        return np.asarray((a @ b.T).toarray())
    if not padded or a.dtype != np.float32:
        return np.asarray(a @ b.T)
    if b.dtype == np.float32 and _rounds_by_place():
        return _fenced(a, b)
    return np.asarray(_padded(a, _TILE) @ b.T)[: len(a)]


def _padded(a: Array, tile: int) -> Array:
    size = -(-len(a) // tile) * tile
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
