"""Finds the pairs of rows that are alike under --match, so that they can be kept in one part.

A small input is compared in all pairs. In a large input, the hashing of de-duplication first finds
*clusters* of rows that may be alike, and all pairs are compared within each cluster.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label
from subsieve.base.rows import Rows
from subsieve.base.union_find import number_type
from subsieve.routes.distinct.clusters import Recall, find_clusters
from subsieve.routes.distinct.links import Links
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import NUMBER, RangeSizes

_CLUSTER = "cluster"  # the column that says which cluster a row was sent for


def plan_clusters(
    matcher: Matcher, sizes: RangeSizes, copies: Sequence[Links], links: Sequence[Links]
) -> tuple[dict[int, Array], Array, Recall | None]:
    """Decide which rows are compared with each other, and on which worker.

    Args:
        copies: The pairs of equal rows. Only the first row of each pair needs to be compared.
        links: The pairs of rows whose hashes are similar.

    Returns:
        (members, equal, recall). `members` has a matrix for each range, with the columns (row
        number, cluster, batch), where a batch is the clusters that one worker compares. `equal`
        holds the pairs in `copies`, which must stay together. `recall` is the chance that hashing
        finds a given pair, or None without hashing.
    """
    assert matcher.match_rule is not None
    dtype = number_type(matcher.rows)
    equal = np.concatenate([np.zeros((0, 2), dtype), *(found.pairs for found in copies)])
    labels, recall = find_clusters(matcher, sizes, [*copies, *links], [equal[:, 1]], ())
    clusters, per_batch = np.full(matcher.rows, -1), 1
    for of_range in labels.values():
        clusters[of_range.first :][: len(of_range.clusters)] = of_range.clusters
        per_batch = of_range.clusters_per_batch
    numbers = np.flatnonzero(clusters >= 0)
    members = np.stack([numbers, clusters[numbers]], axis=1)
    # A cluster that was too large for one worker has been cut into pieces. The links that were cut
    # are compared too, in extra clusters, so that a large set of near-copies still becomes one
    # unit.
    cut = [_cut_links(found.pairs, clusters) for found in sorted(links, key=lambda f: f.name)]
    if len(ends := np.concatenate([np.zeros((0, 2), np.int64), *cut]).ravel()):
        extra = clusters.max() + 1 + np.arange(len(ends)) // matcher.match_rule.call_rows
        members = np.concatenate([members, np.unique(np.stack([ends, extra], axis=1), axis=0)])
    members = np.column_stack([members, members[:, 1] // per_batch])
    by_range = indexes_by_label(sizes.ends(0).searchsorted(members[:, 0], side="right"), 0)
    return {n: members[at].astype(dtype) for n, at in enumerate(by_range) if len(at)}, equal, recall


def _cut_links(pairs: Array, clusters: Array) -> Array:
    """Return those of `pairs` whose two rows are not in the same cluster."""
    first, second = clusters[pairs].T
    return np.asarray(pairs[(first != second) | (first < 0)])


def group_by_batch(members: Array, rows: Rows) -> dict[int, Rows]:
    """Return the rows of one range that each batch needs. `members` is from `plan_clusters`."""
    batches, inverse = np.unique(members[:, 2], return_inverse=True)
    return {
        batch: rows.take(members[at, 0] - rows[NUMBER][0]).adding(**{_CLUSTER: members[at, 1]})
        for batch, at in zip(batches.tolist(), indexes_by_label(inverse, 0), strict=True)
    }


def clusters_in(blocks: Sequence[Rows]) -> Iterator[Rows]:
    """Yield the rows of each cluster in one batch, sorted by row number."""
    rows = Rows.concat(blocks)
    rows = rows.take(np.lexsort((rows[NUMBER], rows[_CLUSTER])))
    starts = np.flatnonzero(np.diff(rows[_CLUSTER], prepend=-1)).tolist()
    return (rows.take(slice(*span)) for span in itertools.pairwise([*starts, len(rows)]))


def alike_pairs(matcher: Matcher, blocks: Sequence[Rows]) -> Array:
    """Return enough pairs of row numbers to connect all alike rows in the clusters of one batch."""
    match_rule, found = matcher.match_rule, []
    assert match_rule is not None
    for rows in clusters_in(blocks):
        numbers = rows[NUMBER].astype(number_type(matcher.rows))
        roots = numbers[match_rule.components(match_rule.features(rows))]
        found.append(np.stack([roots, numbers], axis=1)[roots != numbers])
    return np.concatenate(found)
