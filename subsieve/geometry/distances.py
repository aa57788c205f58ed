"""Squared Euclidean distances. Products in float32 find the pairs, and float64 measures them."""

from collections.abc import Iterator

import numpy as np

from subsieve.base import progress
from subsieve.base import sparse as sp
from subsieve.base.arrays import (
    Array,
    Matrix,
    column_sums,
    largest,
    row_dots,
    squared_norms,
)
from subsieve.base.threads import spread
from subsieve.geometry.offsets import CANCELLED, between, middle, moved, negated_squares
from subsieve.geometry.products import highest_products, products, steps

_SLACK = 1e-5  # of two rows' squared lengths: more than float32 can be off by
_COARSE = 1e-2  # of the same: float32 cannot rank smaller distances
_UNDERFLOW = 1e-35  # of the squared unit: float32 loses the digits of smaller products
_NARROW = 16  # with so few features, float64 costs no more
_CONTENDERS = 256


class Anchors:
    """One or more rows that many others are measured against."""

    def __init__(self, x: Matrix) -> None:
        self.x, self.sparse = x, sp.issparse(x)
        self.origin, self.unit = middle(x), 1.0
        if not self.sparse:
            reach = float(np.abs(x - self.origin).max(initial=0))
            self.unit = float(np.ldexp(1.0, np.clip(np.frexp(reach)[1], -120, 120)))
        self.exact = self.sparse or x.shape[1] <= _NARROW
        self.placed = self._place(x)
        self.halves = (squared_norms(self.placed) / 2).astype(self.placed.dtype)

    def __len__(self) -> int:
        return int(self.x.shape[0])

    def _place(self, a: Matrix) -> Matrix:
        """Measured from the anchors' middle, in a unit of about their spread."""
        placed = moved(a, self.origin, np.float64 if self.exact else np.float32)
        if not self.sparse:
            with np.errstate(over="ignore"):
                placed /= self.unit
        return placed

    @property
    def lowered(self) -> Array:
        """`halves`, less what rounding may take off a product."""
        return np.asarray(self.halves * (1 - _SLACK) - _UNDERFLOW * (not self.exact))

    def nearest(self, a: Matrix) -> tuple[Array, Array]:
        """For each row, the index of its nearest anchor, and their squared distance."""
        work = steps(a.shape[0], max(len(self), a.shape[1] * (not self.sparse)), 4)
        parts = list(spread(lambda span: self._nearest(a[span]), work, a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([d for _, d in parts])

    def _nearest(self, a: Matrix) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            own = self._place(a)
            index = highest_products(own, self.placed, self.halves)[0]
        squares = between(a, self.x, index)
        lengths = squared_norms(own) + 2 * self.halves[index]
        least = CANCELLED * lengths if self.exact else _COARSE * lengths + 1e5 * _UNDERFLOW
        unsure = np.flatnonzero(~(squares > self.unit**2 * least) & (squares > 0))
        if len(unsure):
            index[unsure] = negated_squares(a[unsure], self.x).argmax(axis=1)
            squares[unsure] = between(a, self.x, index[unsure], unsure)
        return index, squares

    def squares(self, a: Matrix) -> Array:
        """From each row to each anchor."""
        return np.abs(negated_squares(a, self.x))

    def within(self, a: Matrix, limit: float) -> Iterator[tuple[Array, Array, Array]]:
        """The pairs of a squared distance below `limit`: rows, anchors and those distances."""
        lowered = self.lowered
        for span in steps(a.shape[0], len(self)):
            part = a[span]
            with np.errstate(over="ignore", invalid="ignore"):
                own = self._place(part)
                matrix = products(own, self.placed, padded=False)  # a filter, with slack
                matrix -= lowered
                least = (squared_norms(own) * (1 - _SLACK) - limit / self.unit**2) / 2
                far = matrix < least.astype(matrix.dtype)[:, None]
            rows, anchors = np.divmod(np.flatnonzero(~far), len(self))
            if len(rows) * max(part.shape[1], 8) > 8 * far.size:
                squares = self.squares(part)[rows, anchors]
            else:
                squares = between(part, self.x, anchors, rows)
            close = squares < limit
            yield span.start + rows[close], anchors[close], squares[close]


def farthest_first(x: Matrix, count: int, chosen: Matrix | None = None) -> tuple[Array, Array]:
    """Again and again the row that is farthest from all before it, and that squared distance.

    Unless some rows are already `chosen`, it starts at the row nearest the mean. Picks are made
    among a few contenders while no other row can be farther, and then all rows are updated.
    """
    count, picks, levels = min(count, x.shape[0]), list[int](), list[float]()
    if count <= 0:
        return np.arange(0), np.zeros(0)
    rows = Anchors(x)
    if chosen is None:
        own = rows.placed
        off = squared_norms(own) - 2 * row_dots(own, column_sums(own) / x.shape[0])
        picks, levels = [int(off.argmin())], [np.inf]
        chosen = x[picks]
    away = np.fmax(Anchors(chosen).nearest(x)[1], 0)  # a NaN would never be taken
    away[picks] = -np.inf
    while len(picks) < count:
        top = largest(away, _CONTENDERS)
        own, beaten, taken = away[top], away[top].min(), list[int]()
        if own.max() <= 0:  # only copies are left
            rest = np.flatnonzero(away == 0)[: count - len(picks)]
            return np.concatenate([picks, rest]).astype(np.int64), np.append(levels, rest * 0.0)
        squares = Anchors(x[top]).squares(x[top])
        while len(picks) + len(taken) < count and own[best := int(own.argmax())] >= beaten:
            if own[best] <= 0:
                break
            taken.append(best)
            levels.append(own[best])
            np.fmin(own, squares[best], out=own)
            own[best] = -np.inf
        picks += top[taken].tolist()
        away[top[taken]] = -np.inf
        _come_closer(away, rows, top[taken])
        progress.advance(len(taken))
    return np.array(picks, np.int64), np.array(levels)


def _come_closer(away: Array, rows: Anchors, picks: Array) -> None:
    """Lower each row's squared distance to that from the nearest of some further picks."""
    lowered = rows.lowered
    placed, less = rows.placed[picks], lowered[picks]

    def may(span: slice) -> Array:
        matrix = products(placed, rows.placed[span], padded=False)
        matrix -= less[:, None]
        least = 2 * (lowered[span] - matrix.max(axis=0)).astype(np.float64) * rows.unit**2
        return np.asarray(span.start + np.flatnonzero(least < away[span]))

    some = np.concatenate(list(spread(may, steps(len(rows), max(len(picks), 64), 2))))
    if len(some):
        away[some] = np.fmin(away[some], Anchors(rows.x[picks]).nearest(rows.x[some])[1])
