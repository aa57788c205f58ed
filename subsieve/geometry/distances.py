"""Searches by Euclidean distance: for the nearest row, and for all rows within a radius.

The objectives that penalize close pairs use these searches, and so does the report, to find each
row's nearest pick. A quick matrix product, mostly in float32, finds the candidate pairs. Their
distances are then measured in float64. All distances here are squared.
"""

from collections.abc import Iterator

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import (
    Array,
    Matrix,
    squared_norms,
)
from subsieve.base.threads import cached, parallel_map
from subsieve.geometry.offsets import (
    CANCELLATION_SHARE,
    median_row,
    negated_squared_distances,
    paired_squared_distances,
    relative_to,
    squared_distances_below,
)
from subsieve.geometry.products import cache_sized_spans, highest_products, products

# A bound on the float32 error of a squared distance, as a share of the two rows' squared lengths.
_SLACK = 1e-5
# float32 cannot rank squared distances below this share of the two rows' squared lengths.
_COARSE = 1e-2
# float32 loses the digits of products below this, measured in the square of `Anchors.unit`.
_UNDERFLOW = 1e-35
# Up to this many coordinate differences, taking them all is quicker than setting up a matrix
# product. The limit is higher for a search within a radius, which can stop early on a far pair.
# Both values are guesses.
_FEW_TO_RANK = 1 << 18
_FEW_TO_FILTER = 1 << 22
# With up to this many features, products in float64 cost no more than in float32.
_NARROW = 16


class Anchors:
    """A fixed set of rows, the anchors, prepared so that many other rows can be measured to them.

    It finds each row's nearest anchor, or all anchors within a radius, by squared Euclidean
    distance. `x` holds the features of the anchors, dense or sparse.
    """

    def __init__(self, x: Matrix) -> None:
        self.x, self.sparse = x, sp.issparse(x)
        self.in_float64 = self.sparse or x.shape[1] <= _NARROW

    @cached
    def origin(self) -> Matrix:
        """Return a point amid the anchors, from which rows are measured to keep their digits."""
        return median_row(self.x)

    @cached
    def unit(self) -> float:
        """Return a power of 2 near the anchors' spread, which scales rows into float32's range.

        Sparse rows are not scaled, so their unit is 1.
        """
        reach = 0.5 if self.sparse else float(np.abs(self.x - self.origin).max(initial=0))
        return float(np.ldexp(1.0, min(max(np.frexp(reach)[1], -120), 120)))

    @cached
    def placed(self) -> Matrix:
        """Return the anchors' features, less `origin` and divided by `unit`."""
        return self._place(self.x)

    @cached
    def half_norms(self) -> Array:
        """Return half the squared length of each anchor, after shifting and scaling."""
        return (squared_norms(self.placed) / 2).astype(self.placed.dtype)

    def __len__(self) -> int:
        return int(self.x.shape[0])

    def _place(self, a: Matrix) -> Matrix:
        """Return the rows `a` measured from the anchors' middle, in units of about their spread."""
        placed = relative_to(a, self.origin, np.float64 if self.in_float64 else np.float32)
        if not self.sparse:
            with np.errstate(over="ignore"):
                placed /= self.unit
        return placed

    @property
    def lowered_half_norms(self) -> Array:
        """Return half of each anchor's squared length, lowered by a bound on the rounding error.

        Distances computed with these are never too large, so a filter misses no close pair.
        """
        return np.asarray(self.half_norms * (1 - _SLACK) - _UNDERFLOW * (not self.in_float64))

    def _are_few(self, a: Matrix, terms: int) -> bool:
        """Return whether comparing dense rows `a` with all anchors takes at most `terms` steps.

        A step is one difference of coordinates. With few of them, a matrix product does not pay.
        """
        return not self.sparse and len(a) * self.x.size <= terms

    def nearest(self, a: Matrix) -> tuple[Array, Array]:
        """Return the index of the nearest anchor for each row of `a`, and the squared distance."""
        if self._are_few(a, _FEW_TO_RANK):
            squares = squared_distances_below(a, self.x, np.inf)
            return squares.argmin(axis=1), squares.min(axis=1)
        work = cache_sized_spans(a.shape[0], max(len(self), a.shape[1] * (not self.sparse)), 4)
        parts = list(parallel_map(lambda span: self._nearest(a[span]), work, a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([d for _, d in parts])

    def _nearest(self, a: Matrix) -> tuple[Array, Array]:
        """Return the nearest anchor and its squared distance, for one cache-sized run of rows `a`.

        A matrix product proposes the anchor. If the distance is too small for that product to be
        trusted, the row is searched again in float64.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            placed = self._place(a)
            index = highest_products(placed, self.placed, self.half_norms)[0]
        squares = paired_squared_distances(a, self.x, index)
        lengths = squared_norms(placed) + 2 * self.half_norms[index]
        resolution = (
            CANCELLATION_SHARE * lengths
            if self.in_float64
            else _COARSE * lengths + 1e5 * _UNDERFLOW
        )
        unsure = np.flatnonzero(~(squares > self.unit**2 * resolution) & (squares > 0))
        if len(unsure):
            index[unsure] = negated_squared_distances(a[unsure], self.x).argmax(axis=1)
            squares[unsure] = paired_squared_distances(a, self.x, index[unsure], unsure)
        return index, squares

    def squares(self, a: Matrix) -> Array:
        """Return the matrix of squared distances from each row of `a` to each anchor."""
        return np.abs(negated_squared_distances(a, self.x))

    def update_nearest_pick(self, squares: Array, picks: Array) -> None:
        """Update each anchor's squared distance to its nearest pick, after new picks are made.

        `squares` has one entry per anchor, and is lowered in place. `picks` holds the indexes of
        the anchors that were newly picked.
        """
        lowered = self.lowered_half_norms
        placed, pick_terms = self.placed[picks], lowered[picks]

        def maybe_closer(span: slice) -> Array:
            """Return the indexes of the anchors in `span` that may be closer to a new pick."""
            matrix = products(placed, self.placed[span], padded=False)
            matrix -= pick_terms[:, None]
            bounds = 2 * (lowered[span] - matrix.max(axis=0)).astype(np.float64) * self.unit**2
            return np.asarray(span.start + np.flatnonzero(bounds < squares[span]))

        closer = np.concatenate(
            list(parallel_map(maybe_closer, cache_sized_spans(len(self), max(len(picks), 64), 2)))
        )
        if len(closer):
            squares[closer] = np.fmin(
                squares[closer], Anchors(self.x[picks]).nearest(self.x[closer])[1]
            )

    def within(self, a: Matrix, limit: float) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, in batches, all pairs of a row and an anchor at a squared distance below `limit`.

        A batch is three arrays with an entry per pair: the index of the row in `a`, the index of
        the anchor, and their squared distance.
        """
        if self._are_few(a, _FEW_TO_FILTER):
            squares = squared_distances_below(a, self.x, limit)
            rows, anchors = np.nonzero(squares < limit)
            yield rows, anchors, squares[rows, anchors]
            return
        lowered = self.lowered_half_norms
        for span in cache_sized_spans(a.shape[0], len(self)):
            part = a[span]
            with np.errstate(over="ignore", invalid="ignore"):
                placed = self._place(part)
                # This only filters, with slack for rounding, so it needs no padding.
                matrix = products(placed, self.placed, padded=False)
                matrix -= lowered
                min_score = (squared_norms(placed) * (1 - _SLACK) - limit / self.unit**2) / 2
                far = matrix < min_score.astype(matrix.dtype)[:, None]
            rows, anchors = np.divmod(np.flatnonzero(~far), len(self))
            # If many pairs are left, one product for all is quicker than measuring each pair.
            if len(rows) * max(part.shape[1], 8) > 8 * far.size:
                squares = self.squares(part)[rows, anchors]
            else:
                squares = paired_squared_distances(part, self.x, anchors, rows)
            close = squares < limit
            yield span.start + rows[close], anchors[close], squares[close]
