"""Patches of the feature space, by k-means.

A row goes to the nearest of up to 1,024 centres, and only beyond those are there further levels.
Where it ends depends on its features alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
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
from subsieve.base.compiled import compiled
from subsieve.base.hashing import hash_column, mix
from subsieve.base.threads import cached, spread
from subsieve.geometry.offsets import middle, moved, negated_squares
from subsieve.geometry.products import highest_products, products, steps

MAX_BRANCHES = 1024
_MOST_SEEDED = 128  # more centres start at random rows
_ROWS_A_CENTRE = 128  # that k-means looks at
_SEED_ROWS_A_CENTRE, _SEED_TRIALS = 24, 4
_LLOYD_STEPS = 6
_FARTHEST = 1e12  # units
_SKETCH_WIDTH = 512  # sparse rows are hashed into this many columns


class _Frame(NamedTuple):
    """An origin among some rows, and a unit in which float32 holds their squared distances.

    Unit rows that spread widely need neither.
    """

    origin: Array | None
    unit: float = 1.0

    @staticmethod
    def of(points: Array) -> "_Frame":
        origin = middle(points)
        lengths = np.sqrt(squared_norms(moved(points[:256], origin)))
        usual = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
        if usual > 0.1 and (np.abs(squared_norms(points[:256]) - 1) < 1e-3).all():
            return _Frame(None)
        return _Frame(origin, 1.0 if 1e-6 < usual < 1e6 else 2.0 ** math.frexp(usual)[1])

    def place(self, x: Matrix) -> Array:
        if self.origin is None:
            return as_dense(x).astype(np.float32, copy=False)
        if self.unit == 1:
            return np.asarray(moved(as_dense(x), self.origin, np.float32))
        placed = moved(as_dense(x), self.origin) / self.unit
        return np.asarray(placed.clip(-_FARTHEST, _FARTHEST), np.float32)


@dataclass(frozen=True)
class ClusterTree:
    """A leaf, or a split of the space among `children`.

    Rows go to the child of the nearest centre, measured in a `frame` so that float32 keeps small
    differences. Where k-means cannot tell rows apart there are no centres, and a hash decides.
    """

    children: tuple["ClusterTree", ...] = ()
    frame: _Frame | None = None
    centres: Array | None = None
    leaves: int = 1

    @staticmethod
    def learn(x: Matrix, leaves: int, most: int, seed: int) -> "ClusterTree":
        """About so many leaves, or more where one would hold over `most` of these rows.

        The rows must be distinct, and in random order.
        """
        return _grow(x, np.arange(x.shape[0]), leaves, most, np.random.default_rng(seed % 2**64))

    def route(self, x: Matrix) -> Array:
        """The number of each row's leaf."""
        if not self.children or not x.shape[0]:
            return np.zeros(x.shape[0], np.int64)
        branches = self._branch(x)
        found = self._first_leaves[branches]
        if self.leaves > len(self.children):
            places = places_by_label(branches, len(self.children))
            for child, own in zip(self.children, places, strict=True):
                if child.children:
                    found[own] += child.route(x[own])
        return np.asarray(found)

    @cached
    def _first_leaves(self) -> Array:
        return np.cumsum([0, *(child.leaves for child in self.children)])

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
        parts = [self._borders(x, span, spent, limit, most) for span in self._steps(x)]
        rows, branches, gaps = map(np.concatenate, zip(*parts, strict=True))
        inner = np.diff(self._first_leaves)[branches] > 1
        found = [(rows[~inner], self._first_leaves[branches[~inner]], gaps[~inner])]
        for branch in np.unique(branches[inner]).tolist():
            own = np.flatnonzero(branches == branch)
            at, leaves, total = self.children[branch]._near(x[rows[own]], gaps[own], limit, most)
            found.append((rows[own][at], self._first_leaves[branch] + leaves, total))
        rows, leaves, totals = map(np.concatenate, zip(*found, strict=True))
        return rows, leaves, totals

    def _borders(
        self, x: Matrix, span: slice, spent: Array, limit: float, most: int
    ) -> tuple[Array, Array, Array]:
        """Rows, the children whose borders they are nearest to, and those squared distances."""
        assert self.centres is not None and self.frame is not None
        points = self.frame.place(x[span])
        shape = len(points), min(most, len(self.centres))
        branches, gaps = np.zeros(shape, np.int64), np.full(shape, np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            scores = products(points, self.centres) - _halves(self.centres)
        _nearest_borders(scores, _closest(points, self.centres), self._apart, branches, gaps)
        gaps = gaps * self.frame.unit**2 + spent[span, None]
        rows, places = np.nonzero(gaps <= limit)
        return span.start + rows, branches[rows, places], gaps[rows, places]

    @cached
    def _apart(self) -> Array:
        return np.abs(negated_squares(self.centres, self.centres))

    def _steps(self, x: Matrix) -> Iterator[slice]:
        assert self.centres is not None
        return steps(x.shape[0], max(self.centres.shape), 4)

    def _branch(self, x: Matrix) -> Array:
        frame, centres = self.frame, self.centres
        if centres is None or frame is None:
            hashes = mix(hash_column(x) + np.uint64(len(self.children)))
            return (hashes % np.uint64(len(self.children))).astype(np.int64)
        parts = spread(lambda span: _closest(frame.place(x[span]), centres), self._steps(x))
        return np.concatenate(list(parts))


def _grow(x: Matrix, rows: Array, leaves: int, most: int, rng: np.random.Generator) -> ClusterTree:
    if len(rows) > most:
        leaves = max(leaves, math.ceil(1.5 * len(rows) / most))
    leaves = min(leaves, len(rows))
    if leaves <= 1:
        return ClusterTree()
    count = min(leaves, MAX_BRANCHES)
    own = x if len(rows) == x.shape[0] else x[rows]
    points = as_dense(own[: _ROWS_A_CENTRE * count])
    frame = _Frame.of(points)
    centres = _k_means(frame.place(points), count, rng)
    node = ClusterTree((ClusterTree(),) * len(centres), frame, centres)
    sizes = np.bincount(branch := node._branch(own), minlength=len(centres))
    if sizes.max() > max(0.98 * len(rows), most) or sizes.max() == len(rows):
        node = ClusterTree((ClusterTree(),) * count)
        sizes = np.bincount(branch := node._branch(own), minlength=count)
    if sizes.max() == len(rows):
        return ClusterTree()
    shares = share_out(sizes, leaves)
    children = tuple(
        _grow(x, rows[places], share, most, rng)
        for places, share in zip(places_by_label(branch, len(sizes)), shares, strict=True)
    )
    return ClusterTree(children, node.frame, node.centres, sum(child.leaves for child in children))


def share_out(sizes: Array, leaves: int) -> list[int]:
    """One leaf for each child, and the others by size."""
    spare = np.maximum(sizes / sizes.sum() * leaves - 1, 1e-9)
    ends = np.round(np.cumsum(spare) / spare.sum() * max(leaves - len(sizes), 0))
    return [1 + int(more) for more in np.diff(ends, prepend=0)]


def _k_means(points: Array, count: int, rng: np.random.Generator) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        centres = points[:count]
        if count <= _MOST_SEEDED:
            centres = _seeds(points[: max(_SEED_ROWS_A_CENTRE * count, 512)], count, rng)
        for _ in range(_LLOYD_STEPS):
            parts = (points[span] for span in steps(len(points), count, 4))
            labels = np.concatenate([*spread(partial(_closest, centres=centres), parts)])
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


def _halves(centres: Array) -> Array:
    with np.errstate(over="ignore"):
        return (squared_norms(centres) / 2).astype(np.float32)


def _closest(points: Array, centres: Array) -> Array:
    return highest_products(points, centres, _halves(centres))[0]


@compiled
def _nearest_borders(scores: Array, own: Array, apart: Array, branches: Array, gaps: Array) -> None:
    """Each point's `own` centre, then those whose borders with it are nearest to the point."""
    for i in range(len(scores)):
        branches[i, 0], gaps[i, 0] = own[i], 0
        for j in range(len(apart)):
            gap = np.float64(scores[i, own[i]] - scores[i, j]) ** 2 / apart[own[i], j]
            place = gaps.shape[1] - 1
            if j != own[i] and gap < gaps[i, place]:
                while gap < gaps[i, place - 1]:
                    branches[i, place], gaps[i, place] = branches[i, place - 1], gaps[i, place - 1]
                    place -= 1
                branches[i, place], gaps[i, place] = j, gap


def as_dense(x: Matrix) -> Array:
    """Sparse rows are hashed into a few columns, which keeps their distances roughly."""
    if not sp.issparse(x):
        return np.asarray(x)
    codes = mix(x.indices)
    signs = np.where((x.indices < _SKETCH_WIDTH) | (codes >> np.uint64(63) == 0), 1, -1)
    columns = np.where(x.indices < _SKETCH_WIDTH, x.indices, (codes % _SKETCH_WIDTH).astype(int))
    entries = (x.data * signs.astype(np.float32), columns, x.indptr)
    return np.asarray(sp.csr_array(entries, shape=(x.shape[0], _SKETCH_WIDTH)).toarray())
