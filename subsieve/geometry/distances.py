"""Squared Euclidean distances. Products in float32 find the pairs, and float64 measures them."""

from collections.abc import Iterator

import numpy as np

from subsieve.blocks import progress
from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import (
    Array,
    Matrix,
    column_sums,
    largest,
    row_dots,
    spans,
    squared_norms,
    widen,
)
from subsieve.blocks.threads import spread
from subsieve.geometry.similarity import STEP_FLOATS, highest_products, products, steps

_SLACK = 1e-5  # of two rows' squared lengths: more than float32 can be off by
_COARSE = 1e-2  # of the same: float32 cannot rank smaller distances
_NARROW = 16  # with so few features, float64 costs no more
_CONTENDERS = 256


class Anchors:
    """One or more rows that many others are measured against."""

    def __init__(self, x: Matrix) -> None:
        self.x, self.sparse = x, sp.issparse(x)
        self.origin, self.unit = np.zeros(0), 1.0
        if not self.sparse:
            self.origin = x.mean(axis=0, dtype=np.float64).astype(x.dtype)
            reach = float(np.abs(x - self.origin).max(initial=0))
            self.unit = float(np.ldexp(1.0, np.clip(np.frexp(reach)[1], -120, 120)))
        self.exact = self.sparse or x.shape[1] <= _NARROW
        self.placed = self._place(x, self.exact)
        self.halves = (squared_norms(self.placed) / 2).astype(self.placed.dtype)

    def __len__(self) -> int:
        return int(self.x.shape[0])

    def _place(self, a: Matrix, exact: bool) -> Matrix:
        """Measured from the anchors' mean, in a unit of about their spread."""
        if self.sparse:
            return a.astype(np.float64)
        with np.errstate(over="ignore"):
            moved = np.subtract(a, self.origin, dtype=np.float64 if exact else np.float32)
            moved /= self.unit
        return moved

    def nearest(self, a: Matrix) -> tuple[Array, Array]:
        """For each row, the index of its nearest anchor, and their squared distance."""
        work = steps(a.shape[0], max(len(self), a.shape[1] * (not self.sparse)), 4)
        parts = list(spread(lambda span: self._nearest(a[span]), work, a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([d for _, d in parts])

    def _nearest(self, a: Matrix) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            own = self._place(a, self.exact)
            index = highest_products(own, self.placed, self.halves)[0]
        squares = between(a, self.x, index)
        if not self.exact:
            lengths = self.unit**2 * (squared_norms(own) + 2 * self.halves[index])
            unsure = np.flatnonzero(~(squares > _COARSE * lengths) & (squares > 0))
            if len(unsure):
                index[unsure] = self.squares(a[unsure]).argmin(axis=1)
                squares[unsure] = between(a[unsure], self.x, index[unsure])
        return index, squares

    def squares(self, a: Matrix) -> Array:
        """From each row to each anchor."""
        own, placed = self._place(a, True), self.placed if self.exact else self._place(self.x, True)
        matrix = products(own, placed.copy())
        matrix *= -2
        matrix += squared_norms(own)[:, None]
        matrix += squared_norms(placed)
        return np.asarray(matrix.clip(min=0) * self.unit**2)

    def within(self, a: Matrix, limit: float) -> Iterator[tuple[Array, Array, Array]]:
        """The pairs of a squared distance below `limit`: rows, anchors and those distances."""
        lowered = self.halves * (1 - _SLACK)
        for span in steps(a.shape[0], len(self)):
            part = a[span]
            with np.errstate(over="ignore", invalid="ignore"):
                own = self._place(part, self.exact)
                matrix = products(own, self.placed)
                matrix -= lowered
                least = (squared_norms(own) * (1 - _SLACK) - limit / self.unit**2) / 2
                far = matrix < least.astype(matrix.dtype)[:, None]
            rows, anchors = np.divmod(np.flatnonzero(~far), len(self))
            if len(rows) * max(part.shape[1], 8) > 8 * far.size:
                squares = self.squares(part)[rows, anchors]
            else:
                squares = between(part[rows], self.x, anchors)
            close = squares < limit
            yield span.start + rows[close], anchors[close], squares[close]


def between(a: Matrix, b: Matrix, index: Array) -> Array:
    """From each row of `a` to the row of `b` that `index` names for it."""
    if sp.issparse(a):
        width = max(a.shape[1], b.shape[1])
        return squared_norms(widen(a, width).astype(np.float64) - widen(b[index], width))
    squares = np.empty(len(a))
    for span in spans(len(a), STEP_FLOATS // 4 // max(a.shape[1], 1)):
        differences = np.subtract(a[span], b[index[span]], dtype=np.float64)
        squares[span] = np.vecdot(differences, differences)
    return squares


def farthest_first(x: Matrix, count: int, chosen: Matrix | None = None) -> tuple[Array, Array]:
    """Again and again the row that is farthest from all before it, and that squared distance.

    Unless some rows are already `chosen`, it starts at the row nearest the mean. Picks are made
    among a few contenders while no other row can be farther, and then all rows are updated.
    """
    count, picks, levels = min(count, x.shape[0]), list[int](), list[float]()
    if count <= 0:
        return np.arange(0), np.zeros(0)
    if chosen is None:
        mean = column_sums(x) / x.shape[0]
        if sp.issparse(x):
            off = squared_norms(x) - 2 * row_dots(x, mean)
        else:
            off = between(x, mean[None], np.zeros(len(x), np.int64))
        picks, levels = [int(off.argmin())], [np.inf]
        chosen = x[picks]
    rows, away = Anchors(x), Anchors(chosen).nearest(x)[1]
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
            np.minimum(own, squares[best], out=own)
            own[best] = -np.inf
        picks += top[taken].tolist()
        away[top[taken]] = -np.inf
        _come_closer(away, rows, top[taken])
        progress.advance(len(taken))
    return np.array(picks, np.int64), np.array(levels)


def _come_closer(away: Array, rows: Anchors, picks: Array) -> None:
    """Lower each row's squared distance to that from the nearest of some further picks."""
    lowered = rows.halves * (1 - _SLACK)
    placed, less = rows.placed[picks], lowered[picks]

    def may(span: slice) -> Array:
        matrix = products(placed, rows.placed[span])
        matrix -= less[:, None]
        least = 2 * (lowered[span] - matrix.max(axis=0)).astype(np.float64) * rows.unit**2
        return np.asarray(span.start + np.flatnonzero(least < away[span]))

    some = np.concatenate(list(spread(may, steps(len(rows), max(len(picks), 64), 2))))
    if len(some):
        away[some] = np.minimum(away[some], Anchors(rows.x[picks]).nearest(rows.x[some])[1])
