"""Patches of the feature space, by k-means in a few levels.

A row finds its patch with a few small products, and where it ends depends on its features alone.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import (
    Array,
    Matrix,
    group_sums,
    places_by_label,
    ranks_by_label,
    squared_norms,
)
from subsieve.base.hashing import hash_column, mix
from subsieve.geometry.offsets import middle, moved
from subsieve.geometry.products import highest_products, products, steps

_MAX_BRANCHES = 48
_ROWS_A_CENTRE = 128  # that k-means looks at
_SEED_ROWS_A_CENTRE, _SEED_TRIALS = 24, 4
_LLOYD_STEPS = 6
_FARTHEST = 1e12  # units
_SKETCH_WIDTH = 512  # sparse rows are hashed into this many columns


class _Frame(NamedTuple):
    """An origin among some rows, and a unit in which float32 holds their squared distances."""

    origin: Array
    unit: float = 1.0

    @staticmethod
    def of(points: Array) -> "_Frame":
        origin = middle(points)
        lengths = np.sqrt(squared_norms(moved(points[:256], origin)))
        usual = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
        return _Frame(origin, 1.0 if 1e-6 < usual < 1e6 else 2.0 ** math.frexp(usual)[1])

    def place(self, x: Matrix) -> Array:
        if self.unit == 1:
            return np.asarray(moved(as_dense(x), self.origin, np.float32))
        placed = moved(as_dense(x), self.origin) / self.unit
        return np.asarray(placed.clip(-_FARTHEST, _FARTHEST), np.float32)


@dataclass(frozen=True)
class Tree:
    """A leaf, or a split of the space among `children`.

    Rows go to the child of the nearest centre, measured in a `frame` so that float32 keeps small
    differences. Where k-means cannot tell rows apart there are no centres, and a hash decides.
    """

    children: tuple["Tree", ...] = ()
    frame: _Frame | None = None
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

    def neighbours(self, x: Matrix, margin: float, most: int) -> tuple[Array, Array]:
        """Rows, and for each time a row is named a leaf whose borders are within `margin` of it.

        A row gets up to `most` leaves, the nearest ones. Its own is always among them.
        """
        rows, leaves, gaps = self._near(x, np.zeros(x.shape[0]), margin**2, most)
        kept = ranks_by_label(rows, gaps) < most
        return rows[kept], leaves[kept]

    def _near(self, x: Matrix, spent: Array, limit: float, most: int) -> tuple[Array, Array, Array]:
        """Also the squared distances across the borders, on top of those already `spent`."""
        rows = np.arange(x.shape[0])
        if self.centres is None or self.frame is None or not len(rows):
            return rows, self.route(x), spent
        parts = (self.frame.place(x[span]) for span in steps(len(rows), self.centres.shape[1]))
        beyond = np.concatenate([_beyond(part, self.centres) for part in parts])
        gaps = beyond * self.frame.unit**2 + spent[:, None]
        last = np.sort(gaps, axis=1)[:, min(most, len(self.children)) - 1]
        near, first, found = gaps <= np.minimum(last, limit)[:, None], 0, []
        for child, mask, own in zip(self.children, near.T, gaps.T, strict=True):
            some = np.flatnonzero(mask)
            at, leaves, total = child._near(
                x[some] if child.children else some, own[some], limit, most
            )
            found.append((some[at], first + leaves, total))
            first += child.leaves
        rows, leaves, totals = map(np.concatenate, zip(*found, strict=True))
        return rows, leaves, totals

    def _branch(self, x: Matrix) -> Array:
        if self.centres is None or self.frame is None:
            hashes = mix(hash_column(x) + np.uint64(len(self.children)))
            return (hashes % np.uint64(len(self.children))).astype(np.int64)
        parts = (self.frame.place(x[span]) for span in steps(x.shape[0], self.centres.shape[1]))
        return np.concatenate([_closest(part, self.centres) for part in parts])


def _grow(x: Matrix, rows: Array, leaves: int, most: int, rng: np.random.Generator) -> Tree:
    if len(rows) > most:
        leaves = max(leaves, math.ceil(1.5 * len(rows) / most))
    leaves = min(leaves, len(rows))
    if leaves <= 1:
        return Tree()
    count = leaves if leaves <= _MAX_BRANCHES else min(math.isqrt(leaves), _MAX_BRANCHES)
    own = x if len(rows) == x.shape[0] else x[rows]
    points = as_dense(own[: _ROWS_A_CENTRE * count])
    frame = _Frame.of(points)
    centres = _k_means(frame.place(points), count, rng)
    node = Tree((Tree(),) * len(centres), frame, centres)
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
    return Tree(children, node.frame, node.centres, sum(child.leaves for child in children))


def share_out(sizes: Array, leaves: int) -> list[int]:
    """One leaf for each child, and the others by size."""
    spare = np.maximum(sizes / sizes.sum() * leaves - 1, 1e-9)
    ends = np.round(np.cumsum(spare) / spare.sum() * max(leaves - len(sizes), 0))
    return [1 + int(more) for more in np.diff(ends, prepend=0)]


def _k_means(points: Array, count: int, rng: np.random.Generator) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        centres = _seeds(points[: max(_SEED_ROWS_A_CENTRE * count, 512)], count, rng)
        for _ in range(_LLOYD_STEPS):
            labels = _closest(points, centres, padded=False)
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


def _closest(points: Array, centres: Array, padded: bool = True) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        halves = (squared_norms(centres) / 2).astype(np.float32)
        return highest_products(points, centres, halves, padded)[0]


def _beyond(points: Array, centres: Array) -> Array:
    """The squared distance from each point to its closest centre's border with each other one."""
    with np.errstate(over="ignore", invalid="ignore"):
        scores = products(points, centres, 4096 // len(centres)) - (
            squared_norms(centres) / 2
        ).astype(np.float32)
        own = scores.argmax(axis=1)
        apart = np.square(centres[:, None] - centres, dtype=np.float64).sum(axis=2)
        gaps = (scores.max(axis=1)[:, None] - scores) ** 2 / apart[own]
    gaps[np.arange(len(own)), own] = 0
    return np.asarray(np.where(gaps >= 0, gaps, np.inf))


def as_dense(x: Matrix) -> Array:
    """Sparse rows are hashed into a few columns, which keeps their distances roughly."""
    if not sp.issparse(x):
        return np.asarray(x)
    codes = mix(x.indices)
    signs = np.where((x.indices < _SKETCH_WIDTH) | (codes >> np.uint64(63) == 0), 1, -1)
    columns = np.where(x.indices < _SKETCH_WIDTH, x.indices, (codes % _SKETCH_WIDTH).astype(int))
    entries = (x.data * signs.astype(np.float32), columns, x.indptr)
    return np.asarray(sp.csr_array(entries, shape=(x.shape[0], _SKETCH_WIDTH)).toarray())
