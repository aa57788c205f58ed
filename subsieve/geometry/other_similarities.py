"""Similarities that are neither a product nor a function of the distance."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, squared_norms, widen, with_entries
from subsieve.base.threads import spread
from subsieve.errors import InputError
from subsieve.geometry.products import products, steps
from subsieve.geometry.similarity import Kernel

_EVEN = 1e-7  # entries that differ by this share of the largest count as equal


class _ByMatrix(Kernel):
    def nearest(self, a: Matrix, b: Matrix) -> tuple[Array, Array]:
        def among(span: slice) -> tuple[Array, Array]:
            matrix = self.matrix(b, a[span])
            return matrix.argmax(axis=0), matrix.max(axis=0)

        parts = list(spread(among, steps(a.shape[0], b.shape[0]), a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([s for _, s in parts])


@dataclass(frozen=True)
class Tanimoto(_ByMatrix):
    """⟨u, v⟩/(‖u‖² + ‖v‖² − ⟨u, v⟩), and 1 between two rows of zeros."""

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
    values = x.data if sp.issparse(x) else x
    return bool(((values == 0) | (values == 1)).all())


@dataclass(frozen=True)
class Precomputed(_ByMatrix):
    """A row's one feature is its number, and s(u, v) is `table[u, v]`."""

    name: str = "precomputed"
    dtype: Any = np.float64
    table: Matrix = field(default=None, repr=False, compare=False)

    @staticmethod
    def of(given: Matrix, distances: bool) -> "Precomputed":
        """A distance d becomes the largest less d. One that is not stored is the largest."""
        rows, sparse = given.shape[0], sp.issparse(given)
        table = (widen(given, rows) if sparse else given).astype(np.float64)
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
        return bool(abs(self.table - self.table.T).max() <= _EVEN * self.most)

    def transposed(self) -> Kernel:
        return self if self.symmetric else Precomputed(table=self.table.T)

    def evened(self) -> "Precomputed":
        """One that is `symmetric`, without what rounding left of a difference."""
        return Precomputed(table=(self.table + self.table.T) / 2)

    def is_semi_definite(self) -> bool:
        table = self.table.toarray() if sp.issparse(self.table) else self.table
        try:
            np.linalg.cholesky(table + np.eye(len(table)) * (10 * _EVEN * self.most + 1e-300))
        except np.linalg.LinAlgError:
            return False
        return True

    def looks_like_distances(self) -> bool:
        return not sp.issparse(self.table) and self.most > 0 and not self.table.diagonal().any()

    def matrix(self, a: Matrix, b: Matrix, dtype: Any = None, padded: bool = True) -> Array:
        rows, columns = a[:, 0].astype(np.int64), b[:, 0].astype(np.int64)
        if sp.issparse(self.table):
            return np.asarray(self.table[rows][:, columns].toarray(), dtype)
        return np.asarray(self.table[np.ix_(rows, columns)], dtype)

    def diagonal(self, a: Matrix) -> Array:
        return np.asarray(self.table.diagonal()[a[:, 0].astype(np.int64)])


class SimilarityAnchors:
    """Like `Anchors`, where a distance is what a similarity lacks of the highest."""

    def __init__(self, kernel: Kernel, x: Matrix) -> None:
        self.kernel, self.x = kernel, x

    def nearest(self, a: Matrix) -> tuple[Array, Array]:
        index, similar = self.kernel.nearest(a, self.x)
        return index, (self.kernel.most - similar.astype(np.float64)) ** 2
