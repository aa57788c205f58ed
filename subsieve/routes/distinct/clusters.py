"""Clusters: the rows that links join. It is the one step that knows of all rows, by their numbers.

A *crowd* is a cluster too large for one worker. Its first rows, the *head*, are filtered by
themselves, and the rest are compared with the head's keepers wherever they are. Mostly that leaves
few. If it does not, what is left is split where its links are weakest.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, ranks_by_label
from subsieve.routes.distinct.links import Links
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.distinct.signatures import SignatureFormat
from subsieve.routes.distinct.tables import at_least, max_distance
from subsieve.routes.distinct.union_find import UnionFind

_LEADERS, _LEADERS_A_CROWD, _LEAST_LEADERS = 32768, 8192, 64
# So few pairs at the limit have weaker links than this. In a crowd those mostly join unlike rows,
# so they may build only small clusters.
_WEAK = 0.01

_name = operator.attrgetter("name")


class ClusterLabels(NamedTuple):
    """For the rows of one range, from the number `first` on.

    Attributes:
        clusters: Each row's cluster or crowd, or −1.
        early: Whether it is in its crowd's head; later, whether it is known to be kept.
        step: So many clusters in a row go to one worker.
        leaders: How many keepers each crowd may send to all workers.
    """

    first: int
    clusters: Array
    early: Array
    step: int = 1
    leaders: int = 0


class Recall(NamedTuple):
    """How thoroughly the hash tables searched.

    Attributes:
        chance: That a pair at the limit is found.
        split: How many rows were in clusters too large to stay whole.
    """

    tables: int
    chance: float
    split: int


def find_large_clusters(
    matcher: Matcher, sizes: RangeSizes, links: Sequence[Links]
) -> dict[int, ClusterLabels]:
    """The labels of the ranges that hold rows of a crowd."""
    if matcher.signer is None:
        return {}
    forest = _joined(matcher, sizes, links, ())
    roots = forest.roots()
    members = np.flatnonzero((forest.sizes > matcher.max_rows)[roots])
    if not len(members):
        return {}
    crowds, head = np.full(len(roots), -1, roots.dtype), np.zeros(len(roots), bool)
    names, crowds[members] = np.unique(roots[members], return_inverse=True)
    head[: matcher.given] = True
    members = members[members >= matcher.given]
    head[members] = ranks_by_label(crowds[members]) < matcher.max_rows // 4
    leaders = min(max(_LEADERS // len(names), _LEAST_LEADERS), _LEADERS_A_CROWD)
    return _by_range(matcher, sizes, crowds, head, 1, leaders)


def find_clusters(
    matcher: Matcher,
    sizes: RangeSizes,
    links: Sequence[Links],
    dropped: Sequence[Array],
    kept: Iterable[Array],
) -> tuple[dict[int, ClusterLabels], Recall | None]:
    """Some rows are known to be `dropped` or `kept`. The recall is None if all pairs meet."""
    count = int(sizes.ends(matcher.given)[-1])
    fixed = np.zeros(count, bool)
    fixed[: matcher.given] = True
    for numbers in kept:
        fixed[numbers] = True
    if matcher.match_rule is None:
        return {}, None
    if matcher.signer is None:
        return _by_range(matcher, sizes, np.zeros(count, np.int8), fixed, 1), None
    forest = _joined(matcher, sizes, links, dropped)
    split, late = _split(forest, links, dropped, matcher.max_rows, matcher.signer.code)
    merged = min(matcher.match_rule.call_rows, matcher.batch_rows)
    clusters = _merge_small(forest, merged)
    for numbers in dropped:
        clusters[numbers] = -1
    searched = sum(each.rows for each in links)
    chance = math.fsum(each.chance * each.rows for each in links) / max(searched, 1)
    tables = round(sum(each.tables * each.rows for each in links) / count)
    recall = Recall(max(tables, 1), chance * (1 - late * split / count), split)
    return _by_range(matcher, sizes, clusters, fixed, matcher.batch_rows // merged), recall


def _joined(
    matcher: Matcher, sizes: RangeSizes, links: Sequence[Links], dropped: Sequence[Array]
) -> UnionFind:
    """In a fixed order, since the roots follow from it."""
    forest = UnionFind(int(sizes.ends(matcher.given)[-1]))
    for numbers in dropped:
        forest.sizes[numbers] = 0
    for each in sorted(links, key=_name):
        forest.join(each.pairs)
    return forest


def _split(
    forest: UnionFind,
    links: Sequence[Links],
    dropped: Sequence[Array],
    most: int,
    code: SignatureFormat,
) -> tuple[int, float]:
    """Build the clusters of more than `most` rows again, closest pairs first.

    Return how many rows they have, and the chance that a pair at the limit comes too late.
    """
    large = (forest.sizes > most)[forest.roots()]
    if not large.any():
        return 0, 0.0
    forest.parent[large], forest.sizes[large] = np.flatnonzero(large), 1
    for numbers in dropped:
        forest.sizes[numbers[large[numbers]]] = 0
    count, late, links = int(forest.sizes[large].sum()), 0.0, sorted(links, key=_name)
    for distance, chance in enumerate(at_least(code)[: max_distance(code) + 1].tolist()):
        for each in links:
            start, stop = each.distances.searchsorted(np.arange(2, dtype=np.int16) + distance)
            joined = forest.join(each.pairs[start:stop], most if chance > _WEAK else most // 16)
            late = max(late, chance) if (joined < 0).any() else late
    return count, late


def _merge_small(forest: UnionFind, rows: int) -> Array:
    """Each row's cluster, or −1 if it is alone. Small ones are merged up to about so many `rows`.

    They are laid end to end by size, and those that start in one stretch are merged.
    """
    roots = forest.roots()
    names = np.flatnonzero(forest.sizes > 1)
    names = names[roots[names] == names]
    names = names[np.argsort(forest.sizes[names], kind="stable")]
    merged = np.full(len(roots), -1, roots.dtype)
    merged[names] = (np.cumsum(forest.sizes[names]) - forest.sizes[names]) // rows
    return np.asarray(merged[roots])


def _by_range(
    matcher: Matcher, sizes: RangeSizes, clusters: Array, early: Array, *more: int
) -> dict[int, ClusterLabels]:
    ends = sizes.ends(matcher.given).tolist()
    return {
        number: ClusterLabels(start, clusters[start:end], early[start:end], *more)
        for number, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
        if (clusters[start:end] >= 0).any()
    }
