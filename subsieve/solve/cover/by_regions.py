"""Greedy facility location on plain arrays, for picking rows that represent a sample.

The pipeline gets its first good set of picks from this module. If the sample is too large for one
similarity matrix, it is split into regions of nearby rows, and greedy runs in each region
separately.
"""

import math

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Matrix, indexes_by_label
from subsieve.base.threads import parallel_map
from subsieve.geometry.similarity import Kernel
from subsieve.geometry.tree import ClusterTree
from subsieve.limits import MAX_PARTITION_ROWS, PARTITION_ROWS
from subsieve.solve.cover.gains import DenseGains
from subsieve.solve.cover.similarities import DenseSimilarities
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints


def greedy_on(similar: Array, weights: Array, base: Array, k: int) -> tuple[Array, Array]:
    """Run greedy facility location on a similarity matrix. Return k picks and their gains.

    `similar` has a row for each client (a row to be represented) and a column for each candidate.
    `weights` holds the clients' weights, and `base` their best similarities before any pick.
    """
    chosen = FeasibleSet(RowConstraints.of_count(similar.shape[1], k, fill=True))
    gains = greedy(DenseGains(DenseSimilarities(similar), weights, base, NO_ROWS), chosen)
    return chosen.rows, gains


def greedy_by_regions(
    kernel: Kernel,
    x: Matrix,
    weights: Array,
    base: Array,
    k: int,
    most: int,
    seed: int,
    penalties: Array | None = None,
) -> Array:
    """Return the indexes of k rows of `x` that represent all its rows, highest gain first.

    More than `most` rows are split into regions of nearby rows. Greedy facility location runs in
    each region, and the k picks with the highest gains are kept. The rows must be distinct and in
    random order. `base` holds each row's best similarity before any pick. `penalties` holds what
    is subtracted from each row's similarities if it is picked.
    """
    size = len(weights)
    tree = (
        ClusterTree()
        if size <= most
        else ClusterTree.learn(x, round(size / PARTITION_ROWS), MAX_PARTITION_ROWS, seed)
    )
    regions = [members for members in indexes_by_label(tree.route(x), tree.leaves) if len(members)]

    def solve(members: Array) -> tuple[Array, Array]:
        # A region offers more than its proportional share of the picks, since it may deserve more.
        # The size of the margin is a guess.
        count = min(math.ceil(1.6 * k * len(members) / size) + 8, k)
        similar = kernel.square(x[members])
        if penalties is not None:
            similar -= penalties[members]
        picks, gains = greedy_on(similar, weights[members], base[members], count)
        return members[picks], np.minimum.accumulate(gains)

    solved = progress.track(parallel_map(solve, regions), "Picking greedily", len(regions))
    picks, gains = map(np.concatenate, zip(*solved, strict=True))
    return np.asarray(picks[np.argsort(-gains, kind="stable")[:k]])
