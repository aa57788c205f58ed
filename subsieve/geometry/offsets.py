"""Squared Euclidean distances that stay accurate however far from the origin the rows lie.

The usual formula ‖u‖² + ‖v‖² − 2⟨u, v⟩ is quick. But it loses precision if u and v are close
compared with their lengths, as timestamps and map coordinates are. So a point in the middle of the
data is first subtracted from all rows. Pairs that would still lose precision are then computed from
the differences of their coordinates.
"""

from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, spans, squared_norms, widen
from subsieve.base.compiled import compiled
from subsieve.geometry.products import STEP_FLOATS, products

# The origin is the median of at most this many rows. It only has to lie among the rows, so a few
# are enough. The value is a guess.
_MEDIAN_ROWS = 15
# If a squared distance is above this share of the two rows' squared lengths, the quick formula
# keeps nine digits of it in float64.
CANCELLATION_SHARE = 2.0**-20


def median_row(x: Matrix) -> Matrix:
    """Return a point in the middle of the rows `x`: each column's median over a few of the rows.

    The result is a matrix of one row. It is meant for centring the data before computing distances.
    """
    # An outlier does not move the median. The median is also one of the column's own values, so the
    # centred rows come out the same, bit for bit, when a column is shifted.
    sample = x[:: x.shape[0] // _MEDIAN_ROWS + 1]
    if not sp.issparse(x):
        if not len(sample):
            return np.zeros((1, 1), "f4")
        return np.sort(sample, axis=0)[len(sample) // 2][None]
    columns, counts = np.unique(sample.indices, return_counts=True)
    columns = columns[2 * counts > sample.shape[0]]
    values = median_row(sample[:, columns].toarray())[0] if len(columns) else np.zeros(0)
    return sp.csr_array((values, columns, [0, len(columns)]), shape=(1, x.shape[1]))


def relative_to(x: Matrix, origin: Matrix, dtype: Any = np.float64) -> Matrix:
    """Return `x` − `origin` in the type `dtype`. The subtraction is done before any rounding."""
    if sp.issparse(x):
        x, width = x.astype(np.float64), max(x.shape[1], origin.shape[1])
        if origin.nnz:
            x = widen(x, width) - widen(origin[np.zeros(x.shape[0], np.int64)], width)
        return x.astype(dtype, copy=False)
    wide = np.result_type(x, origin, dtype)
    with np.errstate(over="ignore"):
        return np.subtract(x, origin, dtype=wide, out=np.empty(x.shape, dtype), casting="unsafe")


def paired_squared_distances(
    a: Matrix, b: Matrix, index: Array, a_index: Array | None = None
) -> Array:
    """Return the squared distances between chosen pairs of rows, in float64.

    Entry i is the distance from `a[a_index[i]]` to `b[index[i]]`. By default, `a_index` takes the
    rows of `a` in order.
    """
    squares, a_index = np.empty(len(index)), np.arange(len(index)) if a_index is None else a_index
    if not sp.issparse(a):
        _squared_distances(a, b, a_index, index, squares)
        return squares
    width, entries = max(a.shape[1], b.shape[1]), (a.nnz + b.nnz) // max(a.shape[0] + b.shape[0], 1)
    for span in spans(len(index), STEP_FLOATS // (entries + 1)):
        u, v = widen(a[a_index[span]], width), widen(b[index[span]], width)
        squares[span] = squared_norms(u.astype(np.float64) - v)
    return squares


def squared_distances_below(a: Array, b: Array, limit: float) -> Array:
    """Return the matrix of squared distances from each dense row of `a` to each row of `b`.

    Only distances below `limit` are exact. Any other entry is some number of at least `limit`.
    """
    squares = np.empty((len(a), len(b)))
    _all_squares(a, b, limit, a is b, squares)
    return squares


@compiled
def _squared_distances(a: Array, b: Array, a_index: Array, index: Array, squares: Array) -> None:
    """Write the squared distance from `a[a_index[i]]` to `b[index[i]]` into `squares[i]`."""
    for i in range(len(index)):
        squares[i] = _squared_distance(a[a_index[i]], b[index[i]], np.inf)


@compiled
def _all_squares(a: Array, b: Array, limit: float, same: bool, squares: Array) -> None:
    """Write the squared distance from each row of `a` to each row of `b` into `squares`.

    Only distances below `limit` are exact. `same` says that `a` is `b`, which halves the work.
    """
    for i in range(len(a)):
        for j in range(len(b)):
            squares[i, j] = (
                squares[j, i] if same and j < i else _squared_distance(a[i], b[j], limit)
            )


@compiled
def _squared_distance(u: Array, v: Array, limit: float) -> float:
    """Return ‖u − v‖² in float64, or stop early with a partial sum that has reached `limit`.

    The terms go into four separate sums, so that the CPU can add them in parallel.
    """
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


def negated_squared_distances(a: Matrix, b: Matrix, safe_norm: float = 0.0) -> Array:
    """Return the matrix of −‖u − v‖² for each row u of `a` and each row v of `b`, in float64.

    By default each entry is right to nine digits. A positive `safe_norm` saves time, but allows an
    absolute error of a few times 1e-16 × `safe_norm`.
    """
    # Rows whose squared distance from `origin` is at most `safe_norm` are not checked for
    # cancellation.
    origin = median_row(b)
    u, v = relative_to(a, origin), relative_to(b, origin)
    a_norms, b_norms = squared_norms(u), squared_norms(v)
    matrix = products(u, v)
    matrix *= 2
    matrix -= a_norms[:, None]
    matrix -= b_norms
    far = np.flatnonzero(a_norms > safe_norm)
    if len(far) and b_norms.max(initial=0) > safe_norm:
        rows = matrix if len(far) == len(a_norms) else matrix[far]
        i, j = np.divmod(
            np.flatnonzero(rows > -2 * CANCELLATION_SHARE * a_norms[far, None]), len(b_norms)
        )
        matrix[far[i], j] = -paired_squared_distances(a, b, j, far[i])
    return np.minimum(matrix, 0, out=matrix)
