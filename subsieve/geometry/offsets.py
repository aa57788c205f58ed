"""Squared distances that keep their digits however far from 0 the rows lie.

‖u‖² + ‖v‖² − 2⟨u, v⟩ is quick, but cancels where u and v are close beside their lengths. So rows
are measured from a point among them, and pairs that still cancel are taken by their differences.
"""

from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, spans, squared_norms, widen
from subsieve.base.compiled import compiled
from subsieve.geometry.products import STEP_FLOATS, products

_VOTERS = 15
CANCELLED = 2.0**-20  # of two squared lengths: float64 keeps nine digits of a larger distance


def middle(x: Matrix) -> Matrix:
    """Each column's median over a few rows, as one row.

    An outlier does not move it. And it is made of the rows' own values, so rows that are measured
    from it come out the same, bit for bit, when a column is shifted.
    """
    some = x[:: x.shape[0] // _VOTERS + 1]
    if not sp.issparse(x):
        return np.sort(some, axis=0)[len(some) // 2][None] if len(some) else np.zeros((1, 1), "f4")
    columns, counts = np.unique(some.indices, return_counts=True)
    columns = columns[2 * counts > some.shape[0]]
    values = middle(some[:, columns].toarray())[0] if len(columns) else np.zeros(0)
    return sp.csr_array((values, columns, [0, len(columns)]), shape=(1, x.shape[1]))


def moved(x: Matrix, origin: Matrix, dtype: Any = np.float64) -> Matrix:
    """The rows less `origin`. Only the difference is rounded to `dtype`."""
    if sp.issparse(x):
        x, width = x.astype(np.float64), max(x.shape[1], origin.shape[1])
        if origin.nnz:
            x = widen(x, width) - widen(origin[np.zeros(x.shape[0], np.int64)], width)
        return x.astype(dtype, copy=False)
    wide = np.result_type(x, origin, dtype)
    with np.errstate(over="ignore"):
        return np.subtract(x, origin, dtype=wide, out=np.empty(x.shape, dtype), casting="unsafe")


def between(a: Matrix, b: Matrix, index: Array, own: Array | None = None) -> Array:
    """From each row of `a`, or each that `own` names, to the row of `b` that `index` names."""
    squares, own = np.empty(len(index)), np.arange(len(index)) if own is None else own
    if not sp.issparse(a):
        _squared_distances(a, b, own, index, squares)
        return squares
    width, entries = max(a.shape[1], b.shape[1]), (a.nnz + b.nnz) // max(a.shape[0] + b.shape[0], 1)
    for span in spans(len(index), STEP_FLOATS // (entries + 1)):
        u, v = widen(a[own[span]], width), widen(b[index[span]], width)
        squares[span] = squared_norms(u.astype(np.float64) - v)
    return squares


def squares_below(a: Array, b: Array, limit: float) -> Array:
    """From each dense row of `a` to each of `b`. One of `limit` or more may come as any such."""
    squares = np.empty((len(a), len(b)))
    _all_squares(a, b, limit, a is b, squares)
    return squares


@compiled
def _squared_distances(a: Array, b: Array, own: Array, index: Array, squares: Array) -> None:
    for i in range(len(index)):
        squares[i] = _squared_distance(a[own[i]], b[index[i]], np.inf)


@compiled
def _all_squares(a: Array, b: Array, limit: float, same: bool, squares: Array) -> None:
    for i in range(len(a)):
        for j in range(len(b)):
            squares[i, j] = (
                squares[j, i] if same and j < i else _squared_distance(a[i], b[j], limit)
            )


@compiled
def _squared_distance(u: Array, v: Array, limit: float) -> float:
    """In four sums, which do not wait for each other. It stops once it has reached `limit`."""
    w = x = y = z = 0.0
    whole = len(u) // 4 * 4
    for j in range(0, whole, 4):
        w += (np.float64(u[j]) - v[j]) ** 2
        x += (np.float64(u[j + 1]) - v[j + 1]) ** 2
        y += (np.float64(u[j + 2]) - v[j + 2]) ** 2
        z += (np.float64(u[j + 3]) - v[j + 3]) ** 2
        if j % 16 == 12 and (w + x) + (y + z) >= limit:
            break
    for j in range(whole, len(u)):
        w += (np.float64(u[j]) - v[j]) ** 2
    return (w + x) + (y + z)


def negated_squares(a: Matrix, b: Matrix, harmless: float = 0.0) -> Array:
    """−‖u − v‖² for each row u of `a` and v of `b`, in float64.

    Each is right to nine digits, or to float64's rounding of a few times `harmless`.
    """
    origin = middle(b)
    u, v = moved(a, origin), moved(b, origin)
    own, others = squared_norms(u), squared_norms(v)
    matrix = products(u, v)
    matrix *= 2
    matrix -= own[:, None]
    matrix -= others
    far = np.flatnonzero(own > harmless)
    if len(far) and others.max(initial=0) > harmless:
        rows = matrix if len(far) == len(own) else matrix[far]
        i, j = np.divmod(np.flatnonzero(rows > -2 * CANCELLED * own[far, None]), len(others))
        matrix[far[i], j] = -between(a, b, j, far[i])
    return np.minimum(matrix, 0, out=matrix)
