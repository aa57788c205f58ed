"""Which pairs of rows are above --max-similarity."""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans, squared_norms
from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.geometry.offsets import between
from subsieve.geometry.other_similarities import Precomputed
from subsieve.geometry.products import products, steps
from subsieve.geometry.similarity import Kernel, unit_rows

_UNIT_ROUNDING = 2e-7  # a cosine that is no farther above the limit is taken to equal it
_SCREEN = 2e-5  # float32's products of unit rows are off by less
_STEP_ROWS = 1024


@dataclass(frozen=True)
class Likeness:
    """By the objective's own similarity, or else by the cosine, which here runs from −1 to 1."""

    column: str
    kernel: Kernel
    limit: float
    scaled: bool  # whether the column is as the kernel takes it

    def features(self, rows: Rows) -> Matrix:
        return rows[self.column] if self.scaled else unit_rows(rows[self.column])

    def above(self, a: Matrix, b: Matrix) -> Array:
        """For each row of `a` and of `b`, whether the two are above the limit."""
        if self.kernel.name != "cosine":
            similar = self.kernel.matrix(a, b, np.float64)
            if isinstance(self.kernel, Precomputed) and not self.kernel.symmetric:
                similar = np.maximum(similar, self.kernel.matrix(b, a).T)
            return np.asarray(similar > self.limit + 1e-12 * abs(self.limit))
        cosines = products(a, b)
        found = cosines > self.limit - _SCREEN
        if found.any():
            near = np.flatnonzero(found)
            i, j = np.divmod(near[cosines.ravel()[near] < self.limit + _SCREEN], found.shape[1])
            found[i, j] = _cosines(a[i], b[j]) > self.limit + _UNIT_ROUNDING
        return np.asarray(found)

    def first_above(self, a: Matrix, b: Matrix) -> Array:
        """For each row of `a`, the first row of `b` that it is above the limit to, or −1."""

        def search(span: slice) -> Array:
            own, found = a[span], np.full(span.stop - span.start, -1)
            for others in spans(b.shape[0], _STEP_ROWS):
                if not len(waiting := np.flatnonzero(found < 0)):
                    break
                above = self.above(own[waiting], b[others])
                hit = np.flatnonzero(above.any(axis=1))
                found[waiting[hit]] = others.start + above[hit].argmax(axis=1)
            return found

        return np.concatenate([np.arange(0), *spread(search, steps(a.shape[0], _STEP_ROWS))])

    def repeats(self, x: Matrix) -> Array:
        """Whether each row is above the limit to a copy of itself."""
        if self.kernel.name == "cosine":
            return np.asarray((squared_norms(x) > 0) * 1.0 > self.limit + _UNIT_ROUNDING)
        return np.asarray(self.kernel.diagonal(x) > self.limit + 1e-12 * abs(self.limit))

    @property
    def radius(self) -> float | None:
        """Rows above the limit are no farther apart: scaled to length 1, unless under rbf."""
        limit = self.limit
        if self.kernel.radial:
            return math.sqrt(-math.log(np.clip(limit, 1e-300, 1)) / self.kernel.gamma)
        if self.kernel.name == "tanimoto":
            limit = 2 * limit / (1 + limit)
        return math.sqrt(2 - 2 * limit) if self.kernel.name in ("cosine", "tanimoto") else None


def _cosines(a: Matrix, b: Matrix) -> Array:
    """Row by row, in float64."""
    if not a.shape[0]:
        return np.zeros(0)
    u, v = unit_rows(a, np.float64), unit_rows(b, np.float64)
    lengths = squared_norms(u) + squared_norms(v)
    return np.asarray((lengths - between(u, v, np.arange(a.shape[0]))) / 2)
