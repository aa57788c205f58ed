"""The Tanimoto similarity, and similarities that the user supplies as a matrix.

Both are subclasses of `Kernel`. They are neither dot products nor functions of the distance, so
they have none of the shortcuts in `similarity`, and search by computing every similarity.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, squared_norms, widen, with_entries
from subsieve.base.threads import parallel_map
from subsieve.errors import InputError
from subsieve.geometry.products import cache_sized_spans, products
from subsieve.geometry.similarity import Kernel

# When a matrix is tested for symmetry, entries count as equal if they differ by at most this share
# of the largest entry. That is about the rounding of float32.
_SYMMETRY_TOLERANCE = 1e-7


class _BruteForceKernel(Kernel):
    """The base class of similarities that find the nearest row by computing all similarities."""

    def nearest(self, a: Matrix, b: Matrix) -> tuple[Array, Array]:
        def among(span: slice) -> tuple[Array, Array]:
            matrix = self.matrix(b, a[span])
            return matrix.argmax(axis=0), matrix.max(axis=0)

        parts = list(
            parallel_map(among, cache_sized_spans(a.shape[0], b.shape[0]), a.shape[0] > 1024)
        )
        return np.concatenate([i for i, _ in parts]), np.concatenate([s for _, s in parts])


@dataclass(frozen=True)
class Tanimoto(_BruteForceKernel):
    """The Tanimoto similarity, which suits fingerprints of bits or counts, such as of molecules.

    For rows u and v it is ⟨u, v⟩/(‖u‖² + ‖v‖² − ⟨u, v⟩). Two rows of zeros have the similarity 1.
    """

    name: str = "tanimoto"

    def matrix(self, a: Matrix, b: Matrix, dtype: Any = None, padded: bool = True) -> Array:
        exact = np.float32 if _are_bits(a) and _are_bits(b) else np.float64
        a, b = a.astype(exact, copy=False), b.astype(exact, copy=False)
        shared = products(a, b, padded=False)  # float32 is exact on bits
        shared = shared.astype(np.result_type(exact, dtype or self.dtype), copy=False)
        either = squared_norms(a).astype(shared.dtype)[:, None] - shared
        either += squared_norms(b).astype(shared.dtype)
        ratios = np.divide(shared, either, out=np.ones_like(shared), where=either > 0)
        return np.asarray(ratios.astype(dtype or self.dtype, copy=False))


def _are_bits(x: Matrix) -> bool:
    """Return whether every entry of `x` is 0 or 1."""
    values = x.data if sp.issparse(x) else x
    return bool(((values == 0) | (values == 1)).all())


@dataclass(frozen=True)
class Precomputed(_BruteForceKernel):
    """A similarity that is looked up in a square matrix that the user supplied.

    Each row has a single feature, which is its row number. The similarity of the rows numbered u
    and v is `table[u, v]`. The table may be dense or sparse.
    """

    name: str = "precomputed"
    dtype: Any = np.float64
    table: Matrix = field(default=None, repr=False, compare=False)

    @staticmethod
    def of(matrix: Matrix, distances: bool) -> "Precomputed":
        """Make the similarity from the user's square matrix of similarities or of `distances`.

        A distance d becomes the similarity D − d, where D is the largest distance. A distance that
        a sparse matrix does not store counts as D, except that a row's distance to itself is 0.

        Raises:
            InputError: The matrix is not square.
        """
        rows, sparse = matrix.shape[0], sp.issparse(matrix)
        table = (widen(matrix, rows) if sparse else matrix).astype(np.float64)
        if table.shape[1] != rows:
            raise InputError(
                "a precomputed matrix needs a column for each row, but this one has "
                f"{rows:,} rows and {table.shape[1]:,} columns"
            )
        if distances and sparse:
            largest = float(table.data.max(initial=0))
            table = with_entries(table, largest - table.data)
            table = sp.csr_array(table + sp.diags_array(largest - table.diagonal()))
        elif distances:
            table = table.max() - table
        return Precomputed(table=table)

    @cached_property
    def _largest(self) -> float:
        return float(self.table.max())

    @property
    def most(self) -> float:
        return self._largest

    @cached_property
    def symmetric(self) -> bool:
        """Return whether the matrix equals its transpose, up to rounding."""
        return bool(abs(self.table - self.table.T).max() <= _SYMMETRY_TOLERANCE * self.most)

    def transposed(self) -> Kernel:
        return self if self.symmetric else Precomputed(table=self.table.T)

    def symmetrized(self) -> "Precomputed":
        """Return this similarity made exactly symmetric, by averaging it with its transpose."""
        return Precomputed(table=(self.table + self.table.T) / 2)

    def is_semi_definite(self) -> bool:
        """Return whether the matrix is positive semi-definite up to rounding, as log-det needs."""
        table = self.table.toarray() if sp.issparse(self.table) else self.table
        try:
            np.linalg.cholesky(
                table + np.eye(len(table)) * (10 * _SYMMETRY_TOLERANCE * self.most + 1e-300)
            )
        except np.linalg.LinAlgError:
            return False
        return True

    def looks_like_distances(self) -> bool:
        """Return whether the matrix seems to hold distances: it is dense, with a diagonal of 0."""
        return not sp.issparse(self.table) and self.most > 0 and not self.table.diagonal().any()

    def matrix(self, a: Matrix, b: Matrix, dtype: Any = None, padded: bool = True) -> Array:
        rows, columns = a[:, 0].astype(np.int64), b[:, 0].astype(np.int64)
        if sp.issparse(self.table):
            return np.asarray(self.table[rows][:, columns].toarray(), dtype)
        return np.asarray(self.table[np.ix_(rows, columns)], dtype)

    def diagonal(self, a: Matrix) -> Array:
        return np.asarray(self.table.diagonal()[a[:, 0].astype(np.int64)])


class SimilarityAnchors:
    """A fixed set of rows `x`, in which other rows look up their most similar row.

    It serves similarities that are not based on Euclidean distance, such as Tanimoto. The distance
    of two rows is taken to be the highest possible similarity less their similarity.
    """

    # This class takes the place of `distances.Anchors`.

    def __init__(self, kernel: Kernel, x: Matrix) -> None:
        self.kernel, self.x = kernel, x

    def nearest(self, a: Matrix) -> tuple[Array, Array]:
        """Find the most similar stored row for each row of `a`.

        Returns:
            Two arrays with an entry per row of `a`: the index of that stored row, and (m − s)²,
                which serves as a squared distance. Here s is the two rows' similarity, and m is the
                highest possible similarity.
        """
        index, similar = self.kernel.nearest(a, self.x)
        return index, (self.kernel.most - similar.astype(np.float64)) ** 2
