"""The centres of clusters, which Lloyd's steps move to the middle of their rows."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subsieve.base import progress
from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, group_sums, widen
from subsieve.base.rows import Rows
from subsieve.geometry.offsets import middle, moved
from subsieve.geometry.similarity import Kernel, unit_rows

_MOST_SPARSE = 256


@dataclass(frozen=True)
class Centres:
    """Under a linear similarity a centre is a direction. Only the first `free` centres move.

    Under rbf they are measured from `origin`, so that an offset takes none of their digits.
    """

    kernel: Kernel
    x: Matrix
    free: int
    origin: Matrix | None = None

    @staticmethod
    def at(kernel: Kernel, free: Rows, fixed: Rows) -> "Centres":
        x = Rows.concat([free.only("x"), fixed.only("x")])["x"]
        if kernel.linear:
            return Centres(Kernel("dot", dtype=kernel.dtype), unit_rows(x), len(free))
        if not kernel.radial:
            return Centres(kernel, x, len(free))
        origin = middle(x)
        return Centres(kernel, moved(x, origin), len(free), origin)

    def __len__(self) -> int:
        return int(self.x.shape[0])

    def _place(self, x: Matrix) -> Matrix:
        return x if self.origin is None else moved(x, self.origin)

    def judge(self, x: Matrix) -> tuple[Array, Array, Array]:
        """Each row's nearest centre, their similarity, and what that lacks of being perfect."""
        nearest, similar = self.kernel.nearest(self._place(x), self.x)
        return nearest, similar, (np.sqrt(self.kernel.diagonal(x)) - similar).clip(min=0)

    def moved(self, x: Matrix, steps: int, weights: Array | None = None) -> "Centres":
        """After so many steps on these rows. Many sparse centres stay, as means are not sparse."""
        x = weighted = self._place(x)
        if weights is not None:
            weighted = sp.diags_array(weights.astype(x.dtype)) @ x
        centres, staying = self, sp.issparse(x) and len(self) > _MOST_SPARSE
        for _ in progress.track(range(0 if staying else steps), "Moving the centres"):
            nearest = self.kernel.nearest(x, centres.x)[0]
            sizes = np.bincount(nearest, weights, len(self))
            sizes[self.free :] = 0
            average = _sparse_means if sp.issparse(x) else _means
            means = average(weighted, centres.x, nearest, sizes)
            centres = dataclasses.replace(self, x=unit_rows(means) if self.kernel.linear else means)
        return centres


def _means(x: Array, centres: Array, nearest: Array, sizes: Array) -> Array:
    """A centre of size 0 stays."""
    means = group_sums(x, nearest, len(centres)) * _inverses(sizes)[:, None]
    return np.where(sizes[:, None] > 0, means, centres)


def _sparse_means(x: Matrix, centres: Matrix, nearest: Array, sizes: Array) -> Matrix:
    entries = _inverses(sizes)[nearest], (nearest, np.arange(len(nearest)))
    means = sp.csr_array(entries, shape=(len(sizes), len(nearest))) @ x
    kept = sp.diags_array((sizes == 0).astype(np.float32)) @ centres
    return sp.csr_array(widen(means, kept.shape[1]) + widen(kept, means.shape[1]))


def _inverses(sizes: Array) -> Array:
    return np.asarray((sizes > 0) / np.where(sizes > 0, sizes, 1))
