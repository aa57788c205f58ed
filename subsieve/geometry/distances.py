"""Squared Euclidean distances. Products in float32 find the pairs, and float64 measures them."""

from collections.abc import Iterator

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import (
    Array,
    Matrix,
    squared_norms,
)
from subsieve.base.threads import cached, spread
from subsieve.geometry.offsets import (
    CANCELLED,
    between,
    middle,
    moved,
    negated_squares,
    squares_below,
)
from subsieve.geometry.products import highest_products, products, steps

_SLACK = 1e-5  # of two rows' squared lengths: more than float32 can be off by
_COARSE = 1e-2  # of the same: float32 cannot rank smaller distances
_UNDERFLOW = 1e-35  # of the squared unit: float32 loses the digits of smaller products
_FEW_TO_RANK, _FEW_TO_FILTER = 1 << 18, 1 << 22  # differences; a filter stops early
_NARROW = 16  # with so few features, float64 costs no more


class Anchors:
    """One or more rows that many others are measured against."""

    def __init__(self, x: Matrix) -> None:
        self.x, self.sparse = x, sp.issparse(x)
        self.exact = self.sparse or x.shape[1] <= _NARROW

    @cached
    def origin(self) -> Matrix:
        return middle(self.x)

    @cached
    def unit(self) -> float:
        reach = 0.5 if self.sparse else float(np.abs(self.x - self.origin).max(initial=0))
        return float(np.ldexp(1.0, min(max(np.frexp(reach)[1], -120), 120)))

    @cached
    def placed(self) -> Matrix:
        return self._place(self.x)

    @cached
    def halves(self) -> Array:
        return (squared_norms(self.placed) / 2).astype(self.placed.dtype)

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

    def _are_few(self, a: Matrix, terms: int) -> bool:
        """Whether taking all differences is quicker than setting up a product."""
        return not self.sparse and len(a) * self.x.size <= terms

    def nearest(self, a: Matrix) -> tuple[Array, Array]:
        """For each row, the index of its nearest anchor, and their squared distance."""
        if self._are_few(a, _FEW_TO_RANK):
            squares = squares_below(a, self.x, np.inf)
            return squares.argmin(axis=1), squares.min(axis=1)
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

    def come_closer(self, away: Array, picks: Array) -> None:
        """Lower each anchor's squared distance to that from the nearest of the anchors `picks`."""
        lowered = self.lowered
        placed, less = self.placed[picks], lowered[picks]

        def may(span: slice) -> Array:
            matrix = products(placed, self.placed[span], padded=False)
            matrix -= less[:, None]
            least = 2 * (lowered[span] - matrix.max(axis=0)).astype(np.float64) * self.unit**2
            return np.asarray(span.start + np.flatnonzero(least < away[span]))

        some = np.concatenate(list(spread(may, steps(len(self), max(len(picks), 64), 2))))
        if len(some):
            away[some] = np.fmin(away[some], Anchors(self.x[picks]).nearest(self.x[some])[1])

    def within(self, a: Matrix, limit: float) -> Iterator[tuple[Array, Array, Array]]:
        """The pairs of a squared distance below `limit`: rows, anchors and those distances."""
        if self._are_few(a, _FEW_TO_FILTER):
            squares = squares_below(a, self.x, limit)
            rows, anchors = np.nonzero(squares < limit)
            yield rows, anchors, squares[rows, anchors]
            return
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
