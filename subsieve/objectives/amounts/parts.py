"""Runs of dense or sparse rows, with the few operations by row and by feature that are needed."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, Ragged, spans

Stored: TypeAlias = Array | Ragged

CACHE_FLOATS = 1 << 16


def stored(x: Matrix) -> Stored:
    """Dense rows as they are, and sparse ones as their entries that are not zero."""
    rows: Stored = Ragged.nonzeros(x) if sp.issparse(x) else x
    return rows


class DenseAmounts:
    """Some rows. An array of entries is shaped like `values`, but for a first axis of nodes."""

    def __init__(self, x: Array) -> None:
        self.values = x
        self.features: Array = np.arange(x.shape[1])
        self.top = float(x.max(initial=0))

    @property
    def least(self) -> float:
        """The least entry above 0. Floats sort as their bits do, and 0 − 1 wraps to the top."""
        bits = np.abs(self.values, dtype=np.float32).view(np.uint32)
        bits -= 1
        return float((bits.min() + np.uint32(1)).view(np.float32))

    def spread(self, per_row: Array) -> Array:
        return per_row[:, None]

    def dots(self, entries: Array, per_feature: Array) -> Array:
        """Each row's sum of products, over all features and nodes."""
        return np.asarray(np.vecdot(entries, per_feature[:, None]).sum(axis=0, dtype=np.float64))

    def by_feature(self, merge: np.ufunc, entries: Array) -> Array:
        if len(self.values) == 1:
            return entries[..., 0, :]
        return np.asarray(merge.reduce(entries, axis=-2))


class SparseAmounts(DenseAmounts):
    """The same, on the entries that are not zero, ordered by feature."""

    def __init__(self, x: Ragged) -> None:
        self.count, self.top = len(x), float(x.values.max(initial=0))
        order = np.argsort(x.codes, kind="stable")
        self.values, self.rows = x.values[order], x.spread(np.arange(len(x)))[order]
        codes, first = x.codes[order], np.ones(len(order), bool)
        np.not_equal(codes[1:], codes[:-1], out=first[1:])
        self.starts, self.which = first.nonzero()[0], first.cumsum() - 1
        self.features = codes[self.starts]
        self.repeats = len(self.starts) < len(codes)

    def spread(self, per_row: Array) -> Array:
        return np.asarray(per_row[self.rows])

    def dots(self, entries: Array, per_feature: Array) -> Array:
        per_entry = per_feature.take(self.which, axis=1) if self.repeats else per_feature
        return np.bincount(self.rows, np.einsum("te,te->e", entries, per_entry), self.count)

    def by_feature(self, merge: np.ufunc, entries: Array) -> Array:
        return merge.reduceat(entries, self.starts, axis=-1) if self.repeats else entries


def parts(x: Stored, entries: int = CACHE_FLOATS) -> Iterator[tuple[slice, DenseAmounts]]:
    """Runs of rows that fit in the cache, but for those that are all zero."""
    size = len(x.values) if isinstance(x, Ragged) else x.size
    for span in spans(len(x), entries * len(x) // max(size, 1)):
        part = SparseAmounts(x[span]) if isinstance(x, Ragged) else DenseAmounts(x[span])
        if part.top:
            yield span, part
