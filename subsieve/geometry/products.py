"""Dot products of rows that come out the same, bit for bit, however the rows are cut into blocks.

The picks must not depend on the blocks or the workers, but BLAS rounds a row's products differently
depending on where the row stands in the matrix. `products` prevents that by padding with rows of
zeros. `highest_products` lets BLAS only propose candidates, and decides among them in float64. The
similarities and distances in this package are built on these two functions.
"""

import functools
from collections.abc import Iterator

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, spans, squared_norms, widen
from subsieve.base.compiled import compiled

# BLAS sums in another order at the edges of a product, and in small products. Padding the rows to a
# multiple of this number gives a row the same similarities in whichever block it arrives.
_TILE = 64
# OpenBLAS's AVX2 routine rounds differently for this many rows at either end of the second matrix.
_FENCE = 8
# OpenBLAS on AVX-512 has a routine of its own for a product of up to this many entries, if the rows
# are at least this long. That routine sums in another order.
_SMALL_ENTRIES, _SMALL_LEAST_WIDTH = 1200, 32
# A product with this many entries stays in the CPU's second-level cache.
STEP_FLOATS = 1 << 18


def cache_sized_spans(count: int, width: int, times: int = 1) -> Iterator[slice]:
    """Cut `count` rows into slices whose products with `width` other rows fit in the CPU's cache.

    `times` makes the slices that many times larger.
    """
    # Each slice but the last has a multiple of `_TILE` rows, so `products` need not pad it.
    return spans(count, max(times * STEP_FLOATS // max(width, 1) // _TILE, 2) * _TILE)


def highest_products(a: Matrix, b: Matrix, penalties: Array | None = None) -> tuple[Array, Array]:
    """Find, for each row u of `a`, the row j of `b` with the highest ⟨u, b[j]⟩ − penalties[j].

    With half the squared lengths of `b` as the penalties, that is the nearest row by Euclidean
    distance. For dense rows, BLAS only proposes candidates and float64 decides, so the rounding of
    BLAS does not affect the result. Ties go to the lower j.

    Returns:
        The index j for each row of `a`, and the highest score in float64.
    """
    penalties = np.zeros(b.shape[0]) if penalties is None else penalties.astype(np.float64)
    if sp.issparse(a):
        matrix = products(a, b) - penalties
        return matrix.argmax(axis=1), matrix.max(axis=1)
    a, b, count = np.ascontiguousarray(a), np.ascontiguousarray(b, a.dtype), len(a)
    slack = np.finfo(a.dtype).eps * (8 + 2 * a.shape[1] ** 0.5)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix, lowered = b @ a.T, (penalties - slack * penalties).astype(a.dtype)
        lengths, b_lengths = (np.sqrt(squared_norms(x)).astype(a.dtype) for x in (a, b))
    errors = lengths, b_lengths * a.dtype.type(slack), lowered
    index, tops = np.zeros(count, np.int32), np.empty(count)
    first, second = np.full((2, count), -np.inf, a.dtype)
    _two_highest(matrix, *errors, index, first, second)
    _confirm_highest(matrix, *errors, index, second, a, b, penalties, tops)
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
    """Find the two highest scores for each query vector, in a maximum inner product search.

    The score of candidate j for query i is their dot product, minus a penalty for j. Each score is
    first increased by its largest possible rounding error, so the results are upper bounds.

    Args:
        matrix: The dot products, with a row per candidate and a column per query.
        lengths: Each query's Euclidean norm.
        errors: For each candidate, the largest rounding error of its product with a unit vector.
        lowered: Each candidate's penalty, lowered slightly to allow for rounding.
        index: The output for each query's best candidate.
        first, second: The outputs for each query's two highest scores. They must start at −∞.
    """
    for j in range(len(matrix)):
        error, penalty, candidate = errors[j], lowered[j], np.int32(j)
        for i in range(len(lengths)):
            upper, before = matrix[j, i] - penalty + error * lengths[i], first[i]
            second[i] = max(second[i], min(before, upper))
            index[i] = candidate if upper > before else index[i]
            first[i] = max(before, upper)


@compiled
def _confirm_highest(
    matrix: Array,
    lengths: Array,
    errors: Array,
    lowered: Array,
    index: Array,
    second: Array,
    a: Array,
    b: Array,
    penalties: Array,
    tops: Array,
) -> None:
    """Find, for each row i of `a`, the j with the highest score ⟨a[i], b[j]⟩ − penalties[j].

    On entry, `index[i]` holds an estimate of that j from a quick, low-precision matrix product.
    This function checks the estimate in float64, and corrects it in place. It writes the highest
    score to `tops[i]`. The other arguments serve only to skip rows of `b` that cannot win.
    """
    # `matrix` is the rounded product b·aᵀ, and `lengths` holds the norms of the rows of `a`.
    # `errors[j]` is the most that rounding can change the product of b[j] with a unit vector.
    # `lowered` holds the penalties, lowered slightly to allow for rounding.
    # So matrix[j, i] − lowered[j] + errors[j]·lengths[i] is an upper bound on a score. `index[i]`
    # starts as the j with the highest bound, and `second[i]` is the second-highest bound. Only
    # scores whose bound reaches the best exact score are recomputed.
    for i in range(len(a)):
        best = index[i]
        top = _dot(a[i], b[best]) - penalties[best]
        for j in range(len(b) if second[i] >= top else 0):
            if j != index[i] and matrix[j, i] - lowered[j] + errors[j] * lengths[i] >= top:
                score = _dot(a[i], b[j]) - penalties[j]
                if score > top or (score == top and j < best):
                    best, top = j, score
        index[i], tops[i] = best, top


@compiled
def _dot(u: Array, v: Array) -> float:
    """Return the dot product of two vectors in float64.

    The terms go into four separate sums, so that the CPU can add them in parallel.
    """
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
    """Return the dense matrix of dot products of each row of `a` with each row of `b`.

    BLAS may round a float32 row's products differently depending on the row's position in `a`. With
    `padded`, rows of zeros are added during the multiplication to prevent that, which takes a
    little longer.
    """
    if sp.issparse(a):
        a, b = widen(a, b.shape[1]), widen(b, a.shape[1])
        return np.asarray((a @ b.T).toarray())
    # Padding is needless if `a` does not depend on how the input is cut into blocks.
    if not padded or a.dtype != np.float32:
        return np.asarray(a @ b.T)
    if b.dtype == np.float32 and _rounds_by_position():
        return _fenced(a, b)
    tile = _TILE
    if len(b) > 1 and a.shape[1] >= _SMALL_LEAST_WIDTH and len(a) * len(b) <= _SMALL_ENTRIES:
        tile *= _SMALL_ENTRIES // (len(b) * _TILE) + 1
    return np.asarray(_padded(a, tile) @ b.T)[: len(a)]


def _padded(a: Array, tile: int) -> Array:
    """Return `a` followed by rows of zeros, up to a multiple of `tile` rows."""
    size = -(-len(a) // tile) * tile
    if size == len(a):
        return a
    return np.concatenate([a, np.zeros((size - len(a), a.shape[1]), a.dtype)])


@functools.cache
def _rounds_by_position() -> bool:
    """Return whether this machine's BLAS gives identical float32 rows different dot products.

    Some BLAS routines round a row's products differently depending on its position in the matrix.
    """
    # Multiply one whole tile of copies of a row. The test is too small for BLAS to use threads, so
    # all processes on a machine get the same answer.
    rows = np.random.default_rng(0).standard_normal((_TILE, 40), np.float32)
    matrix = np.tile(rows[0], (_TILE, 1)) @ rows.T
    return bool((matrix != matrix[0]).any())


def _fenced(a: Array, b: Array) -> Array:
    """Return a·bᵀ in float32, such that a row's result does not depend on its position in `a`.

    This works around OpenBLAS's AVX2 routine, which rounds differently near the ends of `b`. Rows
    of zeros (the fence) are put at both ends of `b`, and their products are left out of the result.
    """
    # The routine takes 12 rows of `a` and up to 320 rows of `b` at a time. Half of the 12 rows are
    # summed in another order when they meet the first 8 or the last 8 of the 320. So `b` is cut
    # into parts, and each part gets its own fence.
    matrix = np.empty((len(a), len(b)), np.float32)
    parts = [(span, _padded(a[span], 12)) for span in spans(len(a), 64 * 12)]
    for columns in spans(len(b), 320 - 2 * _FENCE):
        b_part = b[columns]
        inside = slice(_FENCE, _FENCE + len(b_part))
        fenced = np.zeros(
            (len(b_part) + -len(b_part) % _FENCE + 2 * _FENCE, b.shape[1]), np.float32
        )
        fenced[inside] = b_part
        for span, part in parts:
            target = matrix[span, columns]
            target[:] = (part @ fenced.T)[: len(target), inside]
    return matrix
