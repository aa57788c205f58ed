"""Union-find: rows that are joined into clusters, pair by pair."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled

_NO_LIMIT = 2**62


def number_type(rows: int) -> type[np.signedinteger]:
    return np.int32 if rows < 2**31 else np.int64


class UnionFind:
    """`sizes` counts each root's rows. A row that starts at 0 joins others, and does not count."""

    def __init__(self, rows: int) -> None:
        self.parent = np.arange(rows, dtype=number_type(rows))
        self.sizes = np.ones(rows, self.parent.dtype)

    def join(self, pairs: Array, most: int = _NO_LIMIT) -> Array:
        """Join each pair's clusters, unless that makes more than `most` rows.

        For each, return 1 if it joined two, −1 if that was refused, and else 0.
        """
        joined = np.zeros(len(pairs), np.int8)
        _join(np.ascontiguousarray(pairs, self.parent.dtype), most, self.parent, self.sizes, joined)
        return joined

    def roots(self) -> Array:
        """Each row's cluster, named by one of its rows. The next `join` changes this array."""
        _flatten(self.parent)
        return self.parent


@compiled
def _join(pairs: Array, most: int, parent: Array, sizes: Array, joined: Array) -> None:
    for i in range(len(pairs)):
        a, b = pairs[i, 0], pairs[i, 1]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        if a != b and sizes[a] + sizes[b] > most:
            joined[i] = -1
        elif a != b:
            if sizes[a] < sizes[b]:
                a, b = b, a
            parent[b], joined[i] = a, 1
            sizes[a] += sizes[b]


@compiled
def _flatten(parent: Array) -> None:
    for row in range(len(parent)):
        while parent[parent[row]] != parent[row]:
            parent[row] = parent[parent[row]]
