"""Clusters: the connected components of the pairs of similar signatures."""

import functools
from typing import NamedTuple

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled
from subsieve.base.threads import spread
from subsieve.routes.distinct import buckets
from subsieve.routes.distinct.signatures import BITS

# Tables are added in rounds. From _LEAST_RECALL on, they stop once a round makes no more than
# _FEW_JOINS of all joins so far.
_ROUND_TABLES, _LEAST_RECALL, _FEW_JOINS = 8, 0.98, 8e-4
_SMALL_CLUSTER = 64  # rows: it is unlikely to be cut, so its closest pairs are not looked for


class Recall(NamedTuple):
    """How thoroughly the hash tables searched.

    Attributes:
        chance: That a pair at the limit is found, if no row stops early in its bucket.
        crowded: The share of the rows that did stop early, over all tables.
        split: How many rows were in clusters too large to stay whole.
    """

    tables: int
    chance: float
    crowded: float
    split: int


def find_clusters(
    signatures: Array, flips: float, max_rows: int, effort: float, seed: int
) -> tuple[Array, Recall]:
    """Each row's cluster, named by one of its rows. None has more than `max_rows`."""
    count, rng = len(signatures), np.random.default_rng(seed % 2**64)
    limit = buckets.max_distance(flips)
    length, recalls = buckets.plan_tables(signatures, flips, effort, rng)
    cluster, sizes = np.arange(count, dtype=np.int32), np.ones(count, np.int32)
    known = buckets.Known(cluster, np.full(count, BITS, np.int16), np.zeros(count, bool))
    table = functools.partial(buckets.similar_pairs, signatures, limit, known)
    found, stopped, joins = list[Array](), 0, 0
    with progress.step("Clustering rows", len(recalls)):
        while len(found) < len(recalls):
            tables = min(len(found) + 2, _ROUND_TABLES, len(recalls) - len(found))
            for pairs, early in spread(
                table, [buckets.draw_mask(length, rng) for _ in range(tables)]
            ):
                found.append(pairs)
                stopped += early
                progress.advance()
            # `known` changes only between rounds, so the order in which tables end cannot matter.
            pairs = np.concatenate(found[-tables:])
            new = _join(pairs, count, cluster, sizes, known.closest)
            known.settled[:] = (sizes[cluster] <= _SMALL_CLUSTER) | (known.closest <= limit // 2)
            joins += new
            if new <= _FEW_JOINS * joins and recalls[len(found) - 1] >= _LEAST_RECALL:
                break
    large = sizes[cluster] > max_rows
    if large.any():  # build these again, closest pairs first, up to the limit
        pairs = np.concatenate([each[large[each[:, 0]]] for each in found])
        cluster[large], sizes[large] = np.flatnonzero(large), 1
        order = np.argsort(pairs[:, 2].astype(np.int16), kind="stable")
        _join(pairs[order], max_rows, cluster, sizes, known.closest)
    chance, crowded = float(recalls[len(found) - 1]), stopped / len(found) / count
    return cluster, Recall(len(found), chance, crowded, int(large.sum()))


@compiled
def _join(pairs: Array, max_rows: int, parent: Array, sizes: Array, closest: Array) -> int:
    """Union-find: join each pair's clusters, unless that exceeds `max_rows`. Count the joins.

    Afterwards each row's `parent` is its root, and `sizes` holds for the roots.
    """
    joins = 0
    for i in range(len(pairs)):
        a, b, distance = pairs[i, 0], pairs[i, 1], pairs[i, 2]
        closest[a], closest[b] = min(closest[a], distance), min(closest[b], distance)
        while parent[a] != a:
            a = parent[a]
        while parent[b] != b:
            b = parent[b]
        if a != b and sizes[a] + sizes[b] <= max_rows:
            if sizes[a] < sizes[b]:
                a, b = b, a
            parent[b] = a
            sizes[a] += sizes[b]
            joins += 1
    for row in range(len(parent)):
        while parent[parent[row]] != parent[row]:
            parent[row] = parent[parent[row]]
    return joins
