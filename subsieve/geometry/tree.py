"""A tree of k-means clusters, which cuts the feature space into regions of similar rows.

Large problems use the regions as partitions that are solved separately. The tree is learned from a
sample, and then every worker can route its rows through it. A row's region depends only on the
row's features.

Each node sends a row to the nearest of up to 1,024 centres. A node has further levels below it if
more regions than that are needed, or if a cluster is too large.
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
    indexes_by_label,
    ranks_by_label,
    squared_norms,
)
from subsieve.base.compiled import compiled
from subsieve.base.hashing import hash_column, mix
from subsieve.base.threads import cached, parallel_map
from subsieve.geometry.offsets import median_row, negated_squared_distances, relative_to
from subsieve.geometry.products import cache_sized_spans, highest_products, products

# The most centres in one node. Routing compares a row with all of them. The value is a guess.
MAX_BRANCHES = 1024
# Up to this many centres start by k-means++, which suits tables with categories. Seeding takes a
# step for each centre, so more centres start at random rows. The limit is a guess.
_MOST_SEEDED = 128
# k-means looks at this many rows for each centre. The value is a guess.
_ROWS_PER_CENTRE = 128
# k-means++ looks at this many rows for each centre, and tries this many rows for each new centre.
# Both values are guesses.
_SEED_ROWS_PER_CENTRE = 24
_SEED_TRIALS = 4
# The number of k-means iterations. The regions need not be the best ones. The value is a guess.
_LLOYD_STEPS = 6
# Scaled coordinates are clipped to this size, so that float32 can hold their squares.
_MAX_COORDINATE = 1e12
# Sparse rows are hashed into this many dense columns. The value is a guess.
_SKETCH_WIDTH = 512


class _CoordinateFrame(NamedTuple):
    """A transform x → (x − origin) / unit, applied to rows so that float32 distances are accurate.

    Attributes:
        origin: A point near the middle of the data, or None if the rows need no transform.
        unit: The number by which the shifted rows are divided.
    """

    origin: Array | None
    unit: float = 1.0

    @staticmethod
    def of(points: Array) -> "_CoordinateFrame":
        """Choose a shift and a scale that make float32 distances between `points` accurate."""
        # The shift is the rows' median. The scale is 1, unless the centred rows have extremely
        # large or small norms. Widely spread unit vectors need neither, and are left as they are.
        origin = median_row(points)
        lengths = np.sqrt(squared_norms(relative_to(points[:256], origin)))
        typical_length = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
        if typical_length > 0.1 and (np.abs(squared_norms(points[:256]) - 1) < 1e-3).all():
            return _CoordinateFrame(None)
        return _CoordinateFrame(
            origin, 1.0 if 1e-6 < typical_length < 1e6 else 2.0 ** math.frexp(typical_length)[1]
        )

    def place(self, x: Matrix) -> Array:
        """Return (x − origin) / unit as a dense float32 array, ready for computing distances.

        Centring and scaling keep float32 from losing the small differences between rows.
        """
        if self.origin is None:
            return as_dense(x).astype(np.float32, copy=False)
        if self.unit == 1:
            return np.asarray(relative_to(as_dense(x), self.origin, np.float32))
        placed = relative_to(as_dense(x), self.origin) / self.unit
        return np.asarray(placed.clip(-_MAX_COORDINATE, _MAX_COORDINATE), np.float32)


@dataclass(frozen=True)
class ClusterTree:
    """A tree that assigns each row to a region of the feature space, by its nearest centres.

    A node without children is a leaf, which is one region. Leaves are numbered from 0, in order.

    Attributes:
        children: The subtrees. A row goes to the child whose centre is nearest.
        frame: A transform that centres and scales a row before its distances to the centres are
            computed. It reduces rounding error.
        centres: One centre for each child. It is None if k-means could not tell the rows apart, and
            then a hash of the row's features chooses the child.
        leaves: The number of leaves in this tree.
    """

    children: tuple["ClusterTree", ...] = ()
    frame: _CoordinateFrame | None = None
    centres: Array | None = None
    leaves: int = 1

    @staticmethod
    def learn(x: Matrix, leaves: int, max_rows: int, seed: int) -> "ClusterTree":
        """Build a tree with about `leaves` regions from the sample rows `x`.

        The tree gets more regions if one would otherwise hold over `max_rows` rows of the sample.
        The rows must be distinct, and in random order.
        """
        return _grow(
            x, np.arange(x.shape[0]), leaves, max_rows, np.random.default_rng(seed % 2**64)
        )

    def route(self, x: Matrix) -> Array:
        """Return the number of the leaf, or region, that each row of `x` belongs to."""
        if not self.children or not x.shape[0]:
            return np.zeros(x.shape[0], np.int64)
        branches = self._branch(x)
        found = self._first_leaves[branches]
        if self.leaves > len(self.children):
            places = indexes_by_label(branches, len(self.children))
            for child, members in zip(self.children, places, strict=True):
                if child.children:
                    found[members] += child.route(x[members])
        return np.asarray(found)

    @cached
    def _first_leaves(self) -> Array:
        """Return offsets that say which of this tree's leaves lie under each child of its root.

        For example, two children with 3 and 2 leaves give [0, 3, 5].
        """
        return np.cumsum([0, *(child.leaves for child in self.children)])

    def neighbours(self, x: Matrix, margin: float, max_leaves: int) -> tuple[Array, Array]:
        """Find the regions (leaves of the tree) that are within the distance `margin` of each row.

        A row gets the region that contains it and the nearest others, up to `max_leaves` in all.

        Returns:
            Two arrays with an entry for each pair of a row and a leaf: the row's index in `x`, and
                the leaf's number.
        """
        rows, leaves, squares = self._nearby_leaves(x, np.zeros(x.shape[0]), margin**2, max_leaves)
        kept = ranks_by_label(rows, squares) < max_leaves
        return rows[kept], leaves[kept]

    def _nearby_leaves(
        self, x: Matrix, spent: Array, limit: float, max_leaves: int
    ) -> tuple[Array, Array, Array]:
        """Find the regions (leaves of the tree) within the squared distance `limit` of each row.

        The search is recursive, and estimates a squared distance by adding one term per level of
        the tree. `spent` holds each row's total from the levels above this node. At each node, at
        most `max_leaves` children are searched for a row.

        Returns:
            Three arrays with an entry for each pair of a row and a leaf: the row's index in `x`,
                the leaf's number, and the squared distance.
        """
        # A level's term is the squared distance from the row to the cluster that holds the leaf,
        # which is 0 if the row is inside that cluster.
        rows = np.arange(x.shape[0])
        if self.centres is None or self.frame is None or not len(rows):
            return rows, self.route(x), spent
        parts = [
            self._nearby_children(x, span, spent, limit, max_leaves) for span in self._steps(x)
        ]
        rows, branches, squares = map(np.concatenate, zip(*parts, strict=True))
        inner = np.diff(self._first_leaves)[branches] > 1
        found = [(rows[~inner], self._first_leaves[branches[~inner]], squares[~inner])]
        for branch in np.unique(branches[inner]).tolist():
            members = np.flatnonzero(branches == branch)
            at, leaves, total = self.children[branch]._nearby_leaves(
                x[rows[members]], squares[members], limit, max_leaves
            )
            found.append((rows[members][at], self._first_leaves[branch] + leaves, total))
        rows, leaves, totals = map(np.concatenate, zip(*found, strict=True))
        return rows, leaves, totals

    def _nearby_children(
        self, x: Matrix, span: slice, spent: Array, limit: float, max_children: int
    ) -> tuple[Array, Array, Array]:
        """Find the child clusters of this node that are near each row of `x[span]`.

        A row is at distance 0 from the cluster that contains it. Its distance to another cluster is
        measured to the plane halfway between the two clusters' centres.

        Args:
            spent: For each row, the squared distance added up at the higher levels of the tree.
            limit: A cluster is near if its squared distance plus `spent` is at most this.
            max_children: The most clusters for one row. The nearest ones are taken.

        Returns:
            Three arrays with an entry for each pair of a row and a child: the row's index in `x`,
                the child's index, and the squared distance including `spent`.
        """
        assert self.centres is not None and self.frame is not None
        points = self.frame.place(x[span])
        shape = len(points), min(max_children, len(self.centres))
        branches, squares = np.zeros(shape, np.int64), np.full(shape, np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            scores = products(points, self.centres) - _half_norms(self.centres)
        _nearest_borders(
            scores, _closest(points, self.centres), self._centre_squares, branches, squares
        )
        squares = squares * self.frame.unit**2 + spent[span, None]
        rows, ranks = np.nonzero(squares <= limit)
        return span.start + rows, branches[rows, ranks], squares[rows, ranks]

    @cached
    def _centre_squares(self) -> Array:
        """Return the matrix of squared distances between this node's centres."""
        return np.abs(negated_squared_distances(self.centres, self.centres))

    def _steps(self, x: Matrix) -> Iterator[slice]:
        """Cut the rows `x` into slices small enough to compare with all centres at once."""
        assert self.centres is not None
        return cache_sized_spans(x.shape[0], max(self.centres.shape), 4)

    def _branch(self, x: Matrix) -> Array:
        """Return the index of the child of this node that each row of `x` goes to."""
        frame, centres = self.frame, self.centres
        if centres is None or frame is None:
            hashes = mix(hash_column(x) + np.uint64(len(self.children)))
            return (hashes % np.uint64(len(self.children))).astype(np.int64)
        parts = parallel_map(lambda span: _closest(frame.place(x[span]), centres), self._steps(x))
        return np.concatenate(list(parts))


def _grow(
    x: Matrix, rows: Array, leaves: int, max_rows: int, rng: np.random.Generator
) -> ClusterTree:
    """Build a `ClusterTree` with about `leaves` leaves for the rows of `x` at the indexes `rows`.

    The tree gets more leaves if one would otherwise hold over `max_rows` rows.
    """
    if len(rows) > max_rows:
        leaves = max(leaves, math.ceil(1.5 * len(rows) / max_rows))
    leaves = min(leaves, len(rows))
    if leaves <= 1:
        return ClusterTree()
    count = min(leaves, MAX_BRANCHES)
    features = x if len(rows) == x.shape[0] else x[rows]
    points = as_dense(features[: _ROWS_PER_CENTRE * count])
    frame = _CoordinateFrame.of(points)
    centres = _k_means(frame.place(points), count, rng)
    node = ClusterTree((ClusterTree(),) * len(centres), frame, centres)
    sizes = np.bincount(branch := node._branch(features), minlength=len(centres))
    # If k-means left nearly all rows in one cluster, split the rows by a hash instead.
    if sizes.max() > max(0.98 * len(rows), max_rows) or sizes.max() == len(rows):
        node = ClusterTree((ClusterTree(),) * count)
        sizes = np.bincount(branch := node._branch(features), minlength=count)
    if sizes.max() == len(rows):
        return ClusterTree()
    shares = allocate_leaves(sizes, leaves)
    children = tuple(
        _grow(x, rows[places], share, max_rows, rng)
        for places, share in zip(indexes_by_label(branch, len(sizes)), shares, strict=True)
    )
    return ClusterTree(children, node.frame, node.centres, sum(child.leaves for child in children))


def allocate_leaves(sizes: Array, leaves: int) -> list[int]:
    """Decide into how many parts to split each cluster, to get about `leaves` parts in all.

    `sizes` holds each cluster's number of rows. The result holds each cluster's number of parts,
    which is at least 1 and roughly in proportion to its size.
    """
    spare = np.maximum(sizes / sizes.sum() * leaves - 1, 1e-9)
    ends = np.round(np.cumsum(spare) / spare.sum() * max(leaves - len(sizes), 0))
    return [1 + int(more) for more in np.diff(ends, prepend=0)]


def _k_means(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Return up to `count` k-means centres for `points`, which must be in random order.

    A centre that ends up without points is dropped.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        centres = points[:count]
        if count <= _MOST_SEEDED:
            centres = _seeds(points[: max(_SEED_ROWS_PER_CENTRE * count, 512)], count, rng)
        for _ in range(_LLOYD_STEPS):
            parts = (points[span] for span in cache_sized_spans(len(points), count, 4))
            labels = np.concatenate([*parallel_map(partial(_closest, centres=centres), parts)])
            sizes = np.bincount(labels, minlength=len(centres))
            sums = group_sums(points, labels, len(centres))
            centres = (sums[sizes > 0] / sizes[sizes > 0, None]).astype(np.float32)
    return centres


def _seeds(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Choose up to `count` of the points as the first centres for k-means, by greedy k-means++.

    Each step draws a few points, favouring those far from the centres so far. It keeps the one that
    lowers the sum of squared distances the most.
    """
    norms, chosen = squared_norms(points), [0]
    squares = (norms + norms[0] - 2 * (points @ points[0])).clip(min=0)
    while len(chosen) < count and 0 < squares.sum() < np.inf:
        trials = np.searchsorted(
            np.cumsum(squares), rng.random(_SEED_TRIALS) * squares.sum() * 0.999999
        )
        after = (norms[trials, None] + norms - 2 * (points[trials] @ points.T)).clip(0, squares)
        best = int(after.sum(axis=1).argmin())
        squares = after[best]
        chosen.append(int(trials[best]))
    return points[chosen]


def _half_norms(centres: Array) -> Array:
    """Return half the squared length of each centre, in float32."""
    with np.errstate(over="ignore"):
        return (squared_norms(centres) / 2).astype(np.float32)


def _closest(points: Array, centres: Array) -> Array:
    """Return the index of the nearest centre for each point, by Euclidean distance."""
    return highest_products(points, centres, _half_norms(centres))[0]


@compiled
def _nearest_borders(
    scores: Array, nearest: Array, spacing: Array, branches: Array, squares: Array
) -> None:
    """Find the k-means clusters nearest to each point, and write them to `branches`, nearest first.

    A point is at distance 0 from the cluster that contains it. Its distance to another cluster is
    measured to the plane halfway between the two clusters' centres.

    Args:
        scores: ⟨u, c⟩ − ‖c‖²/2 for each point u and centre c. The distances are computed from
            these.
        nearest: For each point, the index of the cluster that contains it.
        spacing: The squared distances between the centres.
        branches: The output, with a row per point. Its width sets how many clusters are listed.
        squares: The output for the squared distances to those clusters. Pass it filled with ∞.
    """
    for i in range(len(scores)):
        branches[i, 0], squares[i, 0] = nearest[i], 0
        for j in range(len(spacing)):
            square = np.float64(scores[i, nearest[i]] - scores[i, j]) ** 2 / spacing[nearest[i], j]
            rank = squares.shape[1] - 1
            if j != nearest[i] and square < squares[i, rank]:
                while square < squares[i, rank - 1]:
                    branches[i, rank], squares[i, rank] = (
                        branches[i, rank - 1],
                        squares[i, rank - 1],
                    )
                    rank -= 1
                branches[i, rank], squares[i, rank] = j, square


def as_dense(x: Matrix) -> Array:
    """Return the rows `x` as a dense array, hashing sparse rows into a fixed number of columns.

    The hashing roughly keeps the distances between rows. Dense rows are returned unchanged.
    """
    if not sp.issparse(x):
        return np.asarray(x)
    codes = mix(x.indices)
    signs = np.where((x.indices < _SKETCH_WIDTH) | (codes >> np.uint64(63) == 0), 1, -1)
    columns = np.where(x.indices < _SKETCH_WIDTH, x.indices, (codes % _SKETCH_WIDTH).astype(int))
    entries = (x.data * signs.astype(np.float32), columns, x.indptr)
    return np.asarray(sp.csr_array(entries, shape=(x.shape[0], _SKETCH_WIDTH)).toarray())
