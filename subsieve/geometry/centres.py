"""Cluster centres, and the steps of Lloyd's algorithm (k-means) that improve them.

They help to maximize the objective facility-location, for which the rows nearest to k-means centres
tend to be good picks.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subsieve.base import progress
from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, group_sums, widen
from subsieve.base.rows import Rows
from subsieve.geometry import offsets
from subsieve.geometry.similarity import Kernel, unit_rows

# With sparse rows, more centres than this are not moved, because the mean of a cluster has far more
# entries than a row. The value is a guess.
_MAX_SPARSE_CENTRES = 256


@dataclass(frozen=True)
class Centres:
    """The centres of some clusters, with the similarity that assigns rows to them.

    Attributes:
        kernel: The similarity between a row and a centre.
        x: One row per centre. With cosine or dot, a centre is a direction of length 1.
        free: How many of the centres, counted from the first, may move. The others are fixed.
        origin: With rbf, a point that has been subtracted from the centres, to keep precision when
            the data lies far from zero. Otherwise None.
    """

    kernel: Kernel
    x: Matrix
    free: int
    origin: Matrix | None = None

    @staticmethod
    def at(kernel: Kernel, free: Rows, fixed: Rows) -> "Centres":
        """Return starting centres for k-means: one at each row of `free` and of `fixed`.

        Later steps of k-means move only the centres that came from `free`.
        """
        x = Rows.concat([free.only("x"), fixed.only("x")])["x"]
        if kernel.linear:
            return Centres(Kernel("dot", dtype=kernel.dtype), unit_rows(x), len(free))
        if not kernel.radial:
            return Centres(kernel, x, len(free))
        origin = offsets.median_row(x)
        return Centres(kernel, offsets.relative_to(x, origin), len(free), origin)

    def __len__(self) -> int:
        return int(self.x.shape[0])

    def _place(self, x: Matrix) -> Matrix:
        """Subtract `self.origin` from the rows `x`, or return them unchanged if it is None."""
        # With rbf, `origin` was subtracted from the centres for precision. Subtract it here too.
        return x if self.origin is None else offsets.relative_to(x, self.origin)

    def assign(self, x: Matrix) -> tuple[Array, Array, Array]:
        """Assign each row of `x` to its most similar cluster centre.

        Returns:
            Three arrays with an entry per row: the index of the centre, the similarity to it, and
                the shortfall. The shortfall is how much higher the similarity would be if a centre
                were placed on the row itself.
        """
        nearest, similar = self.kernel.nearest(self._place(x), self.x)
        return nearest, similar, (np.sqrt(self.kernel.diagonal(x)) - similar).clip(min=0)

    def after_lloyd_steps(self, x: Matrix, steps: int, weights: Array | None = None) -> "Centres":
        """Return the centres after `steps` steps of k-means on the rows `x`.

        `weights` says how much each row counts. Only the first `self.free` centres move.
        """
        x = weighted = self._place(x)
        if weights is not None:
            weighted = sp.diags_array(weights.astype(x.dtype)) @ x
        # If the rows are sparse and the centres are many, no step is taken.
        centres, too_many = self, sp.issparse(x) and len(self) > _MAX_SPARSE_CENTRES
        for _ in progress.track(range(0 if too_many else steps), "Moving the centres"):
            nearest = self.kernel.nearest(x, centres.x)[0]
            sizes = np.bincount(nearest, weights, len(self))
            sizes[self.free :] = 0
            average = _sparse_means if sp.issparse(x) else _means
            means = average(weighted, centres.x, nearest, sizes)
            centres = dataclasses.replace(self, x=unit_rows(means) if self.kernel.linear else means)
        return centres


def _means(x: Array, centres: Array, nearest: Array, sizes: Array) -> Array:
    """Return the mean of each cluster of dense rows, or the old centre if the cluster's size is 0.

    `nearest` holds each row's cluster, and `sizes` holds each cluster's total weight. The rows `x`
    must already be multiplied by their weights.
    """
    means = group_sums(x, nearest, len(centres)) * _inverses(sizes)[:, None]
    return np.where(sizes[:, None] > 0, means, centres)


def _sparse_means(x: Matrix, centres: Matrix, nearest: Array, sizes: Array) -> Matrix:
    """Return the mean of each cluster of sparse rows, or the old centre if its size is 0.

    `nearest` holds each row's cluster, and `sizes` holds each cluster's total weight. The rows `x`
    must already be multiplied by their weights.
    """
    entries = _inverses(sizes)[nearest], (nearest, np.arange(len(nearest)))
    means = sp.csr_array(entries, shape=(len(sizes), len(nearest))) @ x
    kept = sp.diags_array((sizes == 0).astype(np.float32)) @ centres
    return sp.csr_array(widen(means, kept.shape[1]) + widen(kept, means.shape[1]))


def _inverses(sizes: Array) -> Array:
    """Return 1/size for each size, and 0 where the size is 0."""
    return np.asarray((sizes > 0) / np.where(sizes > 0, sizes, 1))
