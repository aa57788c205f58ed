"""Greedy on rows that serve each other. Too many for one matrix are cut into patches."""

import math

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Matrix, places_by_label
from subsieve.base.threads import spread
from subsieve.geometry.similarity import Kernel
from subsieve.geometry.tree import ClusterTree
from subsieve.limits import MAX_PARTITION_ROWS, PARTITION_ROWS
from subsieve.solve.cover.gains import DenseGains
from subsieve.solve.cover.similarities import DenseSimilarities
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints


def greedy_on(similar: Array, weights: Array, base: Array, k: int) -> tuple[Array, Array]:
    """k picks by a matrix with a row for each client, and their gains."""
    chosen = FeasibleSet(RowConstraints.of_count(similar.shape[1], k, fill=True))
    gains = greedy(DenseGains(DenseSimilarities(similar), weights, base, NO_ROWS), chosen)
    return chosen.rows, gains


def greedy_by_patches(
    kernel: Kernel, x: Matrix, weights: Array, base: Array, k: int, most: int, seed: int
) -> Array:
    """The k picks of the highest gains in all patches, best first.

    The rows are distinct, and in random order. Up to `most` of them are one patch.
    """
    size = len(weights)
    tree = (
        ClusterTree()
        if size <= most
        else ClusterTree.learn(x, round(size / PARTITION_ROWS), MAX_PARTITION_ROWS, seed)
    )
    patches = [own for own in places_by_label(tree.route(x), tree.leaves) if len(own)]

    def solve(own: Array) -> tuple[Array, Array]:
        count = min(math.ceil(1.6 * k * len(own) / size) + 8, k)
        picks, gains = greedy_on(kernel.square(x[own]), weights[own], base[own], count)
        return own[picks], np.minimum.accumulate(gains)

    solved = progress.track(spread(solve, patches), "Picking greedily", len(patches))
    picks, gains = map(np.concatenate, zip(*solved, strict=True))
    return np.asarray(picks[np.argsort(-gains, kind="stable")[:k]])
