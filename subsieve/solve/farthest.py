"""Farthest-first: greedy where a row's gain is its squared distance to the nearest pick."""

import numpy as np

from subsieve.base.arrays import Array, Matrix, column_sums, row_dots, squared_norms
from subsieve.geometry.distances import Anchors
from subsieve.geometry.offsets import between
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints

_CONTENDERS = 256


class DistanceGains(Gains):
    """Unless some rows are already `chosen`, it starts at the row nearest the mean."""

    def __init__(self, x: Matrix, chosen: Matrix | None) -> None:
        self.rows, self.waiting = Anchors(x), list[int]()
        self.started = chosen is not None
        if chosen is not None:
            self.values = np.fmax(Anchors(chosen).nearest(x)[1], 0)
            return
        own = self.rows.placed
        lengths = squared_norms(own)
        off = lengths - 2 * row_dots(own, column_sums(own) / x.shape[0])
        most = 5 * float(lengths.max()) * self.rows.unit**2  # no two rows are so far apart
        self.values = np.full(x.shape[0], np.fmax(most, 1e-300))
        self.values[off.argmin()] *= 1.01

    @property
    def width(self) -> int:  # type: ignore[override]
        return _CONTENDERS if self.started or len(self.values) <= _CONTENDERS else 1

    def refresh(self) -> None:
        if self.waiting:
            self.rows.come_closer(self.values, np.array(self.waiting))
            self.waiting, self.started = [], True

    def begin_round(self, contenders: Array) -> None:
        self.contenders, x = contenders, self.rows.x
        self.squares = Anchors(x[contenders]).squares(x[contenders]) if self.rows.sparse else None

    def add(self, row: int) -> None:
        x, some = self.rows.x, self.contenders
        if self.squares is None:
            own = between(x, x, np.full(len(some), row), some)
        else:
            own = self.squares[some.searchsorted(row)]
        self.values[some] = np.fmin(self.values[some], own)
        self.waiting.append(row)


def farthest_first(x: Matrix, count: int, chosen: Matrix | None = None) -> tuple[Array, Array]:
    """So many rows, and the squared distance of each to those before it."""
    if count <= 0 or not x.shape[0]:
        return NO_ROWS, np.zeros(0)
    picks = FeasibleSet(RowConstraints.of_count(x.shape[0], count))
    squares = greedy(DistanceGains(x, chosen), picks)
    squares[: chosen is None] = np.inf
    return picks.rows, squares
