"""One interface to dense and sparse matrices of non-negative features, such as word counts.

The objective `feature-based` applies a formula to each entry of such a matrix, and then sums or
multiplies the results by row or by column. `DenseAmounts` and `SparseAmounts` offer those few
operations, so that each formula is written only once.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, Ragged, spans

Stored: TypeAlias = Array | Ragged

# Rows are processed in chunks of about this many entries, so that the temporary arrays stay in the
# CPU's cache. The value is a guess.
CACHE_FLOATS = 1 << 16


def stored(x: Matrix) -> Stored:
    """Return dense rows unchanged, and sparse rows as a `Ragged` of their non-zero entries."""
    rows: Stored = Ragged.nonzeros(x) if sp.issparse(x) else x
    return rows


class DenseAmounts:
    """A dense matrix of non-negative features, such as word counts, with sums by row and column.

    A subclass has the same methods for sparse matrices, so that callers need not tell the two
    apart.

    Attributes:
        values: The matrix, with one row for each data row and one column for each feature.
        features: The indexes of the columns: 0, 1, 2 and so on.
        top: The largest number in the matrix.
    """

    # A caller applies an elementwise formula to `values`, and passes the result to `dots` or
    # `by_feature` as `entries`. Several such results can be stacked along an extra first axis.

    def __init__(self, x: Array) -> None:
        self.values = x
        self.features: Array = np.arange(x.shape[1])
        self.top = float(x.max(initial=0))

    @property
    def least(self) -> float:
        """Return the smallest positive number in this matrix of features."""
        # Non-negative floats sort as their bits do. Subtracting 1 wraps the zeros to the top.
        bits = np.abs(self.values, dtype=np.float32).view(np.uint32)
        bits -= 1
        return float((bits.min() + np.uint32(1)).view(np.float32))

    def spread(self, per_row: Array) -> Array:
        """Reshape one number per row so that it broadcasts against the feature matrix `values`."""
        return per_row[:, None]

    def dots(self, entries: Array, per_feature: Array) -> Array:
        """Return the sum of the matrix-vector products `entries[i] @ per_feature[i]` over all i.

        `entries[i]` has the shape (rows, features), and `per_feature[i]` has one weight per
        feature. The result has one number per row.
        """
        return np.asarray(np.vecdot(entries, per_feature[:, None]).sum(axis=0, dtype=np.float64))

    def by_feature(self, merge: np.ufunc, entries: Array) -> Array:
        """Reduce each column of `entries` to one number with `merge`, such as `np.add` for sums.

        `entries` has the shape (rows, features), or is a stack of such matrices.
        """
        if len(self.values) == 1:
            return entries[..., 0, :]
        return np.asarray(merge.reduce(entries, axis=-2))


class SparseAmounts(DenseAmounts):
    """A sparse matrix of non-negative features, such as word counts, with sums by row and column.

    Attributes:
        values: The non-zero entries in one flat array, ordered by column.
        rows: The row of each entry.
        features: The indexes of the columns that have entries.
        starts: The position in `values` of each such column's first entry.
        feature_index: The position of each entry's column in `features`.
        repeats: Whether any column has more than one entry.
    """

    def __init__(self, x: Ragged) -> None:
        self.count, self.top = len(x), float(x.values.max(initial=0))
        order = np.argsort(x.codes, kind="stable")
        self.values, self.rows = x.values[order], x.spread(np.arange(len(x)))[order]
        codes, first = x.codes[order], np.ones(len(order), bool)
        np.not_equal(codes[1:], codes[:-1], out=first[1:])
        self.starts, self.feature_index = first.nonzero()[0], first.cumsum() - 1
        self.features = codes[self.starts]
        self.repeats = len(self.starts) < len(codes)

    def spread(self, per_row: Array) -> Array:
        return np.asarray(per_row[self.rows])

    def dots(self, entries: Array, per_feature: Array) -> Array:
        per_entry = per_feature.take(self.feature_index, axis=1) if self.repeats else per_feature
        return np.bincount(self.rows, np.einsum("te,te->e", entries, per_entry), self.count)

    def by_feature(self, merge: np.ufunc, entries: Array) -> Array:
        return merge.reduceat(entries, self.starts, axis=-1) if self.repeats else entries


def parts(x: Stored, entries: int = CACHE_FLOATS) -> Iterator[tuple[slice, DenseAmounts]]:
    """Cut the feature matrix `x` into chunks of rows, with about `entries` numbers in each.

    Yield pairs of a slice of row indexes and those rows. The rows come in a wrapper that treats
    dense and sparse data alike. Chunks that are all zero are skipped.
    """
    size = len(x.values) if isinstance(x, Ragged) else x.size
    for span in spans(len(x), entries * len(x) // max(size, 1)):
        part = SparseAmounts(x[span]) if isinstance(x, Ragged) else DenseAmounts(x[span])
        if part.top:
            yield span, part
