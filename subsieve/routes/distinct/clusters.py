"""Group the rows into clusters of possible duplicates, so that one worker can check each cluster.

Hashing has found *links*, which are pairs of rows that may be duplicates. The clusters are the
connected components of those pairs. One worker computes them, from row indexes alone.

A *large cluster* has too many rows for one worker, so it is shrunk first:

- Its first rows, the *prefix*, are de-duplicated by themselves.
- The kept rows that had the most duplicates there become its *representatives*.
- All workers drop the cluster's later rows that duplicate a representative.

That usually leaves few rows. If too many are left, the cluster is split at its least similar pairs.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, ranks_by_label
from subsieve.base.union_find import UnionFind
from subsieve.routes.distinct.links import Links
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.distinct.signatures import SignatureFormat
from subsieve.routes.distinct.tables import max_distance, tail_chances

# Every worker gets the representatives of all large clusters. The clusters share
# _MAX_REPRESENTATIVES equally, but each may send between _MIN_PER_CLUSTER and _MAX_PER_CLUSTER. All
# three values are guesses.
_MAX_REPRESENTATIVES, _MAX_PER_CLUSTER, _MIN_PER_CLUSTER = 32768, 8192, 64
# A link is weak if at most this share of the pairs at the similarity limit have signatures that far
# apart. In a large cluster, weak links mostly join unrelated rows, so they may build only small
# clusters when it is split. The value is a guess.
_WEAK_LINK_CHANCE = 0.01

_name = operator.attrgetter("name")


class ClusterLabels(NamedTuple):
    """Which cluster of possible duplicates each row is in, for a run of consecutive rows.

    Attributes:
        first: The row number of the first of these rows.
        clusters: Each row's cluster number, or −1 if the row is in no cluster.
    """

    # Labels are made twice. `find_large_clusters` labels only the clusters that are too large for
    # one worker, so that they can be shrunk. `find_clusters` then labels the final clusters.
    first: int
    clusters: Array
    # Whether each row is checked before the other rows of its cluster. In a large cluster, this
    # marks the prefix. In a final cluster, it marks the rows that are already known to be kept.
    goes_first: Array
    # How many clusters are sent to one worker together.
    clusters_per_batch: int = 1
    # To shrink a large cluster, its later rows are compared with at most this many of its kept
    # rows.
    representatives: int = 0


class Recall(NamedTuple):
    """How thoroughly locality-sensitive hashing searched for duplicates, for the report.

    Attributes:
        tables: The average number of hash tables that a row was put in.
        chance: The chance of finding two rows that are only just similar enough to be duplicates.
        split: How many rows were in clusters of possible duplicates that were too large for one
            worker. Such a cluster is checked in pieces, which can miss duplicates.
    """

    tables: int
    chance: float
    split: int


def find_large_clusters(
    matcher: Matcher, sizes: RangeSizes, links: Sequence[Links]
) -> dict[int, ClusterLabels]:
    """Find the clusters of possible duplicates that are too large for one worker.

    The clusters are the connected components of `links`, the similar pairs that hashing found. The
    rows are stored in consecutive slices, whose lengths are in `sizes`.

    Returns:
        A dict from a slice's index to the cluster labels of its rows. A slice is left out if none
            of its rows is in a large cluster.
    """
    if matcher.signer is None:
        return {}
    forest = _connected_components(matcher, sizes, links, ())
    roots = forest.roots()
    members = np.flatnonzero((forest.sizes > matcher.max_rows)[roots])
    if not len(members):
        return {}
    large_clusters, in_prefix = np.full(len(roots), -1, roots.dtype), np.zeros(len(roots), bool)
    cluster_roots, large_clusters[members] = np.unique(roots[members], return_inverse=True)
    # A cluster's prefix is all its rows that were chosen before this run, and its first input rows.
    # The labels mark the prefix, because it is de-duplicated before the rest of the cluster.
    in_prefix[: matcher.initial_count] = True
    members = members[members >= matcher.initial_count]
    in_prefix[members] = ranks_by_label(large_clusters[members]) < matcher.max_rows // 4
    representatives = min(
        max(_MAX_REPRESENTATIVES // len(cluster_roots), _MIN_PER_CLUSTER), _MAX_PER_CLUSTER
    )
    return _by_range(matcher, sizes, large_clusters, in_prefix, 1, representatives)


def find_clusters(
    matcher: Matcher,
    sizes: RangeSizes,
    links: Sequence[Links],
    dropped: Sequence[Array],
    kept: Iterable[Array],
) -> tuple[dict[int, ClusterLabels], Recall | None]:
    """Group the rows into clusters of possible duplicates, each small enough for one worker.

    Args:
        sizes: The lengths of the consecutive slices in which the rows are stored.
        links: The similar pairs of rows that hashing found. The clusters are their connected
            components, except that large ones are split and small ones are merged.
        dropped: The indexes of the rows that are already dropped. They get no cluster.
        kept: The indexes of the rows that are already known to be kept.

    Returns:
        (labels, recall). `labels` maps a slice's index to the cluster labels of its rows. `recall`
            says how likely a pair of duplicates was to be found. It is None if no hashing was used,
            since then no pair is missed.
    """
    count = int(sizes.ends(matcher.initial_count)[-1])
    fixed = np.zeros(count, bool)
    fixed[: matcher.initial_count] = True
    for numbers in kept:
        fixed[numbers] = True
    if matcher.match_rule is None:
        return {}, None
    if matcher.signer is None:
        return _by_range(matcher, sizes, np.zeros(count, np.int8), fixed, 1), None
    forest = _connected_components(matcher, sizes, links, dropped)
    split, miss_chance = _split_large(
        forest, links, dropped, matcher.max_rows, matcher.signer.signature_format
    )
    merged = min(matcher.match_rule.call_rows, matcher.batch_rows)
    clusters = _merge_small(forest, merged)
    for numbers in dropped:
        clusters[numbers] = -1
    searched = sum(part.rows for part in links)
    chance = math.fsum(part.chance * part.rows for part in links) / searched if searched else 1.0
    tables = round(sum(part.tables * part.rows for part in links) / count)
    recall = Recall(max(tables, 1), chance * (1 - miss_chance * split / count), split)
    return _by_range(matcher, sizes, clusters, fixed, matcher.batch_rows // merged), recall


def _connected_components(
    matcher: Matcher, sizes: RangeSizes, links: Sequence[Links], dropped: Sequence[Array]
) -> UnionFind:
    """Group the rows into clusters of possible duplicates, and return them as a union-find.

    `links` lists pairs of similar rows, and the two rows of each pair end up in one cluster.
    `dropped` holds the indexes of rows that are already known to be duplicates.
    """
    # `matcher` and `sizes` only give the total number of rows. A cluster's size decides whether one
    # worker can compare its rows. Dropped rows are not compared again, so they count as 0, although
    # they still connect other rows.
    forest = UnionFind(int(sizes.ends(matcher.initial_count)[-1]))
    for numbers in dropped:
        forest.sizes[numbers] = 0
    # Links are applied in a fixed order, because the order decides which row becomes a root.
    for part in sorted(links, key=_name):
        forest.join(part.pairs)
    return forest


def _split_large(
    forest: UnionFind,
    links: Sequence[Links],
    dropped: Sequence[Array],
    max_rows: int,
    signature_format: SignatureFormat,
) -> tuple[int, float]:
    """Split each cluster in `forest` that has more than `max_rows` rows, in place.

    The cluster is rebuilt from `links`, the pairs of possible duplicates, most similar first. A
    pair is skipped if it would make a cluster too large. Rows in `dropped` do not count towards the
    size.

    Returns:
        The number of rows in the clusters that were split, and an estimate of the chance that the
            split separates two duplicates among them.
    """
    large = (forest.sizes > max_rows)[forest.roots()]
    if not large.any():
        return 0, 0.0
    forest.parent[large], forest.sizes[large] = np.flatnonzero(large), 1
    for numbers in dropped:
        forest.sizes[numbers[large[numbers]]] = 0
    count, miss_chance, links = int(forest.sizes[large].sum()), 0.0, sorted(links, key=_name)
    for distance, chance in enumerate(
        tail_chances(signature_format)[: max_distance(signature_format) + 1].tolist()
    ):
        for part in links:
            start, stop = part.distances.searchsorted(np.arange(2, dtype=np.int16) + distance)
            joined = forest.join(
                part.pairs[start:stop], max_rows if chance > _WEAK_LINK_CHANCE else max_rows // 16
            )
            # The estimate is the chance that the signatures of two rows at the similarity limit
            # differ at least as much as those of the first refused link.
            miss_chance = max(miss_chance, chance) if (joined < 0).any() else miss_chance
    return count, miss_chance


def _merge_small(forest: UnionFind, rows: int) -> Array:
    """Combine small clusters of possible duplicates, so that they can be checked in fewer calls.

    `forest` holds the clusters, and each combined cluster gets about `rows` rows. Return each row's
    new cluster number, or −1 for a row that has no possible duplicate.
    """
    roots = forest.roots()
    cluster_roots = np.flatnonzero(forest.sizes > 1)
    cluster_roots = cluster_roots[roots[cluster_roots] == cluster_roots]
    cluster_roots = cluster_roots[np.argsort(forest.sizes[cluster_roots], kind="stable")]
    merged = np.full(len(roots), -1, roots.dtype)
    # The clusters are laid end to end by rising size, and those that start within the same stretch
    # of `rows` rows are merged.
    merged[cluster_roots] = (
        np.cumsum(forest.sizes[cluster_roots]) - forest.sizes[cluster_roots]
    ) // rows
    return np.asarray(merged[roots])


def _by_range(
    matcher: Matcher, sizes: RangeSizes, clusters: Array, goes_first: Array, *settings: int
) -> dict[int, ClusterLabels]:
    """Cut the cluster labels of all rows into consecutive slices, one for each worker.

    Args:
        sizes: The length of each slice.
        clusters: Each row's cluster of possible duplicates, or −1 for none.
        goes_first: Whether each row is checked for duplicates before the rest of its cluster.
        settings: The remaining arguments of `ClusterLabels`, which are equal for all slices.

    Returns:
        A dict from a slice's index to its part of `clusters` and `goes_first`. A slice is left out
            if none of its rows is in a cluster.
    """
    ends = sizes.ends(matcher.initial_count).tolist()
    return {
        range_number: ClusterLabels(start, clusters[start:end], goes_first[start:end], *settings)
        for range_number, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
        if (clusters[start:end] >= 0).any()
    }
