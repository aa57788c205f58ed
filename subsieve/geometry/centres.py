"""The centres of clusters, which Lloyd's steps move to the middle of their rows."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subsieve.blocks import progress
from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import Array, Matrix, group_sums
from subsieve.blocks.rows import Rows
from subsieve.geometry.similarity import Kernel, unit_rows


@dataclass(frozen=True)
class Centres:
    """Under a linear similarity a centre is a direction. Only the first `free` centres move."""

    kernel: Kernel
    x: Matrix
    free: int

    @staticmethod
    def at(kernel: Kernel, free: Rows, fixed: Rows) -> "Centres":
        x = Rows.concat([free.only("x"), fixed.only("x")])["x"]
        if kernel.linear:
            return Centres(Kernel("dot"), unit_rows(x), len(free))
        return Centres(kernel, x, len(free))

    def __len__(self) -> int:
        return int(self.x.shape[0])

    def judge(self, x: Matrix) -> tuple[Array, Array, Array]:
        """Each row's nearest centre, their similarity, and what that lacks of being perfect."""
        nearest, similar = self.kernel.nearest(x, self.x)
        return nearest, similar, (np.sqrt(self.kernel.diagonal(x)) - similar).clip(min=0)

    def moved(self, x: Matrix, steps: int) -> "Centres":
        """After so many steps on these rows. Sparse centres stay, since means are not sparse."""
        centres = self
        for _ in progress.track(range(0 if sp.issparse(x) else steps), "Moving the centres"):
            nearest = self.kernel.nearest(x, centres.x)[0]
            sizes = np.bincount(nearest, minlength=len(self))
            moving = np.flatnonzero(sizes[: self.free])
            # Sums of differences, which float32 holds whatever the features' offset.
            shifts = group_sums(x - centres.x[nearest], nearest, len(self))[moving]
            means = centres.x[moving] + shifts / sizes[moving, None].astype(np.float32)
            after = centres.x.copy()
            after[moving] = unit_rows(means) if self.kernel.linear else means
            centres = dataclasses.replace(self, x=after)
        return centres
