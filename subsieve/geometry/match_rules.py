"""Which rows are alike: above a limit in some similarity. This module has that of vectors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans, squared_norms
from subsieve.base.compiled import compiled
from subsieve.base.hashing import hash_column
from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.geometry.offsets import between
from subsieve.geometry.other_similarities import Precomputed
from subsieve.geometry.products import products, steps
from subsieve.geometry.similarity import Kernel, unit_rows

_UNIT_ROUNDING = 2e-7  # a cosine that is no farther above the limit is taken to equal it
_SCREEN = 2e-5  # float32's products of unit rows are off by less
_STEP_ROWS, _PAIRED_ROWS = 1024, 64


class NearestMatches(NamedTuple):
    """For each of some rows: the most similar of some others, or −1, and whether it is alike."""

    place: Array
    alike: Array


@dataclass(frozen=True)
class MatchRule(ABC):
    """It reads the rows' `column`. Their features can be indexed, and have a `shape`.

    Attributes:
        near_misses: Whether the most similar row is wanted also where it is not alike.
    """

    column: str
    limit: float
    near_misses: bool

    match: ClassVar[str]
    call_rows: ClassVar[int]  # fewer rows are not worth a call of their own

    @abstractmethod
    def features(self, rows: Rows) -> Any: ...

    @abstractmethod
    def above(self, a: Any, b: Any) -> Array:
        """For each row of `a` and of `b`, whether the two are alike."""

    @abstractmethod
    def finder(self, b: Any) -> Callable[[Any], NearestMatches]:
        """A function that looks for rows among those of `b`."""

    @abstractmethod
    def keep_in_order(self, x: Any, fixed: Array) -> NearestMatches:
        """Each row's most similar among the kept ones before it.

        A row is kept if it is not alike to that, or if it is `fixed`. Then it gets none.
        """

    @abstractmethod
    def between(self, a: Any, b: Any) -> Array:
        """The similarities, row by row."""

    @abstractmethod
    def content(self, x: Any) -> Array:
        """A hash of each row, which is equal among exact copies."""

    def any_above(self, a: Any, b: Any) -> Array:
        """Whether each row of `a` is alike to some row of `b`."""
        return self.finder(b)(a).alike


@dataclass(frozen=True)
class VectorMatchRule(MatchRule):
    """By a kernel. Its cosine here runs from −1 to 1."""

    kernel: Kernel
    scaled: bool  # whether the column is as the kernel takes it

    match = "meaning"
    call_rows = 128

    def features(self, rows: Rows) -> Matrix:
        return rows[self.column] if self.scaled else unit_rows(rows[self.column])

    def above(self, a: Matrix, b: Matrix) -> Array:
        return np.asarray(self._similar(a, b) > self._cut)

    @property
    def _cut(self) -> float:
        return self.limit + 1e-12 * abs(self.limit)

    def _similar(self, a: Matrix, b: Matrix) -> Array:
        """All similarities. One that rounding leaves in doubt is moved clear of the limit."""
        b = b.copy() if a is b else b  # so that numpy calls gemm, and not the slower syrk
        if self.kernel.name != "cosine":
            similar = self.kernel.matrix(a, b, np.float64)
            if isinstance(self.kernel, Precomputed) and not self.kernel.symmetric:
                similar = np.maximum(similar, self.kernel.matrix(b, a).T)
            return similar
        cosines = products(a, b)
        if (found := cosines > self.limit - _SCREEN).any():
            near = np.flatnonzero(found)
            i, j = np.divmod(near[cosines.ravel()[near] < self.limit + _SCREEN], found.shape[1])
            if len(i):
                above = self.between(a[i], b[j]) > self.limit + _UNIT_ROUNDING
                cosines[i, j] = self.limit + np.where(above, _SCREEN, -_SCREEN)
        return cosines

    def _nearest(self, a: Matrix, b: Matrix) -> tuple[Array, Array]:
        place, top = np.full(a.shape[0], -1), np.full(a.shape[0], -np.inf)

        def search(span: slice) -> None:
            for others in spans(b.shape[0], _STEP_ROWS):
                similar = self._similar(a[span], b[others])
                best = similar.argmax(axis=1)
                own = similar[np.arange(len(best)), best]
                place[span] = np.where(own > top[span], others.start + best, place[span])
                top[span] = np.maximum(top[span], own)

        list(spread(search, steps(a.shape[0], _STEP_ROWS)))
        return place, top

    def finder(self, b: Matrix) -> Callable[[Matrix], NearestMatches]:
        return partial(self._find, b)

    def _find(self, b: Matrix, a: Matrix) -> NearestMatches:
        place, top = self._nearest(a, b)
        return NearestMatches(place, top > self._cut)

    def keep_in_order(self, x: Matrix, fixed: Array) -> NearestMatches:
        place, top = np.full(len(fixed), -1), np.full(len(fixed), -np.inf)
        for span in spans(len(fixed), _STEP_ROWS):
            rows = np.arange(span.start, span.stop)
            if fixed[span].all():
                continue
            if span.start:
                kept, free = np.flatnonzero(top[: span.start] <= self._cut), rows[~fixed[span]]
                found, top[free] = self._nearest(x[free], x[kept])
                place[free] = kept[found]
            own = x[span]
            _keep_in_order(self._similar(own, own), self._cut, span.start, fixed, place, top)
        return NearestMatches(place, top > self._cut)

    def between(self, a: Matrix, b: Matrix) -> Array:
        if self.kernel.name != "cosine":
            parts = spans(a.shape[0], _PAIRED_ROWS)
            return np.concatenate([[], *(self._similar(a[s], b[s]).diagonal() for s in parts)])
        u, v = unit_rows(a, np.float64), unit_rows(b, np.float64)
        lengths = np.sign(squared_norms(u)) + np.sign(squared_norms(v))
        return np.asarray((lengths - between(u, v, np.arange(a.shape[0]))) / 2)

    def content(self, x: Matrix) -> Array:
        return hash_column(x)

    @property
    def radius(self) -> float | None:
        """Rows above the limit are no farther apart: scaled to length 1, unless under rbf."""
        limit = self.limit
        if self.kernel.radial:
            return math.sqrt(-math.log(np.clip(limit, 1e-300, 1)) / self.kernel.gamma)
        if self.kernel.name == "tanimoto":
            limit = 2 * limit / (1 + limit)
        return math.sqrt(2 - 2 * limit) if self.kernel.name in ("cosine", "tanimoto") else None


@compiled
def _keep_in_order(
    similar: Array, cut: float, start: int, fixed: Array, place: Array, top: Array
) -> None:
    """Go on from the row `start`, with the similarities among the next rows."""
    for i in range(len(similar)):
        if top[start + i] <= cut:
            for j in range(i + 1, len(similar)):
                if similar[i, j] > top[start + j] and not fixed[start + j]:
                    place[start + j], top[start + j] = start + i, similar[i, j]
