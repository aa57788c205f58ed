"""A union-find structure, which joins pairs of rows into clusters."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled

_NO_LIMIT = 2**62


def number_type(rows: int) -> type[np.signedinteger]:
    """Return int32 if it can number this many rows, and otherwise int64."""
    return np.int32 if rows < 2**31 else np.int64


class UnionFind:
    """A union-find (disjoint-set) structure that joins rows into clusters, pair by pair.

    Attributes:
        parent: Each row's parent in its cluster's tree. A root is its own parent.
        sizes: For a root, the number of rows in its cluster. A caller may set a row's size to 0
            before joining. The row then still connects other rows, but is not counted.
    """

    def __init__(self, rows: int) -> None:
        self.parent = np.arange(rows, dtype=number_type(rows))
        self.sizes = np.ones(rows, self.parent.dtype)

    def join(self, pairs: Array, max_rows: int = _NO_LIMIT) -> Array:
        """Join the clusters of each pair of rows in turn, unless the result exceeds `max_rows`.

        Return an entry for each pair: 1 if it joined two clusters, −1 if the joined cluster would
        have been too large, and 0 if the two rows were already in the same cluster.
        """
        joined = np.zeros(len(pairs), np.int8)
        _join(
            np.ascontiguousarray(pairs, self.parent.dtype),
            max_rows,
            self.parent,
            self.sizes,
            joined,
        )
        return joined

    def roots(self) -> Array:
        """Return each row's root, which is the row that identifies its cluster.

        The array is not a copy, so the next call of `join` changes it.
        """
        _flatten(self.parent)
        return self.parent


@compiled
def _join(pairs: Array, max_rows: int, parent: Array, sizes: Array, joined: Array) -> None:
    """Merge the union-find sets of each pair of rows, unless that exceeds `max_rows` rows.

    It updates `parent` and `sizes`, with path halving and union by size. `joined[i]` is set to 1 if
    pair i merged two sets, and to −1 if the merged set would have been too large.
    """
    for i in range(len(pairs)):
        a, b = pairs[i, 0], pairs[i, 1]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        if a != b and sizes[a] + sizes[b] > max_rows:
            joined[i] = -1
        elif a != b:
            if sizes[a] < sizes[b]:
                a, b = b, a
            parent[b], joined[i] = a, 1
            sizes[a] += sizes[b]


@compiled
def _flatten(parent: Array) -> None:
    """Point every row of a union-find forest directly at its root, in place."""
    for row in range(len(parent)):
        while parent[parent[row]] != parent[row]:
            parent[row] = parent[parent[row]]
