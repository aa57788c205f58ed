"""Greedy where the matrix is too large: in each patch of the space by itself."""

import math

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest, places_by_label
from subsieve.base.threads import spread
from subsieve.geometry.tree import Tree
from subsieve.limits import MAX_PARTITION_ROWS, PARTITION_ROWS
from subsieve.solve.cover.greedy import greedy
from subsieve.solve.cover.instance import Instance


def greedy_by_patches(instance: Instance, k: int, seed: int) -> Array:
    """The k highest gains of all patches. All clients are distinct candidates, in random order."""
    x, size = instance.x, len(instance)
    tree = Tree.learn(x, round(size / PARTITION_ROWS), MAX_PARTITION_ROWS, seed)
    patches = [own for own in places_by_label(tree.route(x), tree.leaves) if len(own)]

    def solve(own: Array) -> tuple[Array, Array]:
        weights, base = instance.weights[own], instance.base[own]
        patch = Instance.whole(instance.kernel, x[own], weights, base, len(own))
        picks, gains = greedy(patch, min(math.ceil(2 * k * len(own) / size) + 8, k))
        return own[picks], gains

    solved = progress.track(spread(solve, patches), "Picking greedily", len(patches))
    picks, gains = map(np.concatenate, zip(*solved, strict=True))
    return np.asarray(picks[largest(gains, k)])
