"""Patches of the feature space, by k-means in a few levels.

A row finds its patch with a few small products, and where it ends depends on its features alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import Array, Matrix, group_sums, places_by_label, squared_norms
from subsieve.blocks.hashing import hash_column, mix
from subsieve.geometry.similarity import highest_products, steps

_MAX_BRANCHES = 48
_ROWS_A_CENTRE = 128  # that k-means looks at
_SEED_ROWS_A_CENTRE, _SEED_TRIALS = 24, 4
_LLOYD_STEPS = 6
_SKETCH_WIDTH = 512  # sparse rows are hashed into this many columns


@dataclass(frozen=True)
class Tree:
    """A leaf, or a split of the space among `children`.

    Rows go to the child of the nearest centre, measured from `origin` so that float32 keeps small
    differences. Where k-means cannot tell rows apart there are no centres, and a hash decides.
    """

    children: tuple["Tree", ...] = ()
    origin: Array | None = None
    centres: Array | None = None
    leaves: int = 1

    @staticmethod
    def learn(x: Matrix, leaves: int, most: int, seed: int) -> "Tree":
        """About so many leaves, or more where one would hold over `most` of these rows.

        The rows must be distinct, and in random order.
        """
        return _grow(x, np.arange(x.shape[0]), leaves, most, np.random.default_rng(seed % 2**64))

    def route(self, x: Matrix) -> Array:
        """The number of each row's leaf."""
        found = np.zeros(x.shape[0], np.int64)
        if self.children and len(found):
            first, branches = 0, places_by_label(self._branch(x), len(self.children))
            for child, own in zip(self.children, branches, strict=True):
                found[own] = first + (child.route(x[own]) if child.children else 0)
                first += child.leaves
        return found

    def _branch(self, x: Matrix) -> Array:
        if self.centres is None:
            hashes = mix(hash_column(x) + np.uint64(len(self.children)))
            return (hashes % np.uint64(len(self.children))).astype(np.int64)
        parts = (_dense(x[span]) - self.origin for span in steps(x.shape[0], self.centres.shape[1]))
        return np.concatenate([_closest(part, self.centres) for part in parts])


def _grow(x: Matrix, rows: Array, leaves: int, most: int, rng: np.random.Generator) -> Tree:
    if len(rows) > most:
        leaves = max(leaves, math.ceil(1.5 * len(rows) / most))
    leaves = min(leaves, len(rows))
    if leaves <= 1:
        return Tree()
    count = leaves if leaves <= _MAX_BRANCHES else min(math.isqrt(leaves), _MAX_BRANCHES)
    own = x if len(rows) == x.shape[0] else x[rows]
    points = _dense(own[: _ROWS_A_CENTRE * count])
    origin = points.mean(axis=0, dtype=np.float64).astype(np.float32)
    centres = _k_means(points - origin, count, rng)
    node = Tree((Tree(),) * len(centres), origin, centres)
    sizes = np.bincount(branch := node._branch(own), minlength=len(centres))
    if sizes.max() > max(0.98 * len(rows), most) or sizes.max() == len(rows):
        node = Tree((Tree(),) * count)
        sizes = np.bincount(branch := node._branch(own), minlength=count)
    if sizes.max() == len(rows):
        return Tree()
    shares = share_out(sizes, leaves)
    children = tuple(
        _grow(x, rows[places], share, most, rng)
        for places, share in zip(places_by_label(branch, len(sizes)), shares, strict=True)
    )
    return Tree(children, node.origin, node.centres, sum(child.leaves for child in children))


def share_out(sizes: Array, leaves: int) -> list[int]:
    """One leaf for each child, and the others by size."""
    spare = np.maximum(sizes / sizes.sum() * leaves - 1, 1e-9)
    ends = np.round(np.cumsum(spare) / spare.sum() * max(leaves - len(sizes), 0))
    return [1 + int(more) for more in np.diff(ends, prepend=0)]


def _k_means(points: Array, count: int, rng: np.random.Generator) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        centres = _seeds(points[: max(_SEED_ROWS_A_CENTRE * count, 512)], count, rng)
        for _ in range(_LLOYD_STEPS):
            labels = _closest(points, centres)
            sizes = np.bincount(labels, minlength=len(centres))
            sums = group_sums(points, labels, len(centres))
            centres = (sums[sizes > 0] / sizes[sizes > 0, None]).astype(np.float32)
    return centres


def _seeds(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++."""
    norms, chosen = squared_norms(points), [0]
    away = (norms + norms[0] - 2 * (points @ points[0])).clip(min=0)
    while len(chosen) < count and 0 < away.sum() < np.inf:
        trials = np.searchsorted(np.cumsum(away), rng.random(_SEED_TRIALS) * away.sum() * 0.999999)
        after = (norms[trials, None] + norms - 2 * (points[trials] @ points.T)).clip(0, away)
        best = int(after.sum(axis=1).argmin())
        away = after[best]
        chosen.append(int(trials[best]))
    return points[chosen]


def _closest(points: Array, centres: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        halves = (squared_norms(centres) / 2).astype(np.float32)
        return highest_products(points, centres, halves)[0]


def _dense(x: Matrix) -> Array:
    if not sp.issparse(x):
        return np.asarray(x)
    codes = mix(x.indices)
    signs = np.where((x.indices < _SKETCH_WIDTH) | (codes >> np.uint64(63) == 0), 1, -1)
    columns = np.where(x.indices < _SKETCH_WIDTH, x.indices, (codes % _SKETCH_WIDTH).astype(int))
    entries = (x.data * signs.astype(np.float32), columns, x.indptr)
    return np.asarray(sp.csr_array(entries, shape=(x.shape[0], _SKETCH_WIDTH)).toarray())
