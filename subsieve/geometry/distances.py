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
    """A fixed set of rows, called anchors, that is prepared for many searches by distance.

    For any query rows, it finds the nearest anchor or all anchors within a radius, by squared
    Euclidean distance. `x` holds the features of the anchors, dense or sparse.
    """

    def __init__(self, x: Matrix) -> None:
        self.x, self.sparse = x, sp.issparse(x)
        self.in_float64 = self.sparse or x.shape[1] <= _NARROW

    @cached
    def origin(self) -> Matrix:
        """Return a point near the middle of `self.x`, the rows searched for nearest neighbours.

        Subtracting this point from all rows avoids a loss of floating-point precision when the data
        lies far from zero.
        """
        return median_row(self.x)

    @cached
    def unit(self) -> float:
        """Return a divisor that scales the centred rows of `self.x` to about the range −1 to 1.

        Scaling keeps float32 from overflowing or underflowing when distances are computed. The
        divisor is a power of 2. It is 1 for sparse rows, which are not scaled.
        """
        reach = 0.5 if self.sparse else float(np.abs(self.x - self.origin).max(initial=0))
        return float(np.ldexp(1.0, min(max(np.frexp(reach)[1], -120), 120)))

    @cached
    def placed(self) -> Matrix:
        """Return `self.x`, the rows searched for nearest neighbours, centred and scaled.

        Centring and scaling reduce the floating-point rounding error of computed distances.
        """
        return self._place(self.x)

    @cached
    def half_norms(self) -> Array:
        """Return ‖v‖²/2 for each row v of `self.x`, after the rows have been centred and scaled.

        These speed up nearest-neighbour search: the row nearest to a query u is the one with the
        highest ⟨u, v⟩ − ‖v‖²/2.
        """
        return (squared_norms(self.placed) / 2).astype(self.placed.dtype)

    def __len__(self) -> int:
        return int(self.x.shape[0])

    def _place(self, a: Matrix) -> Matrix:
        """Centre and scale the rows `a`, to reduce the rounding error of computed distances."""
        # Queries and anchors get the same shift and scale: (a − origin) / unit.
        placed = relative_to(a, self.origin, np.float64 if self.in_float64 else np.float32)
        if not self.sparse:
            with np.errstate(over="ignore"):
                placed /= self.unit
        return placed

    @property
    def lowered_half_norms(self) -> Array:
        """Return slightly less than ‖v‖²/2 for each stored row v, after centring and scaling.

        With these values, the formula ‖u − v‖² = ‖u‖² + ‖v‖² − 2⟨u, v⟩ never overestimates a
        distance, despite rounding. So a quick test that rules out far pairs loses no close pair.
        """
        return np.asarray(self.half_norms * (1 - _SLACK) - _UNDERFLOW * (not self.in_float64))

    def _are_few(self, a: Matrix, terms: int) -> bool:
        """Return whether direct subtraction is quicker than a matrix product for the queries `a`.

        That is so if the rows are dense, and comparing `a` with all stored rows takes at most
        `terms` subtractions.
        """
        return not self.sparse and len(a) * self.x.size <= terms

    def nearest(self, a: Matrix) -> tuple[Array, Array]:
        """Return the index of each query's nearest stored row, and the squared distance to it."""
        if self._are_few(a, _FEW_TO_RANK):
            squares = squared_distances_below(a, self.x, np.inf)
            return squares.argmin(axis=1), squares.min(axis=1)
        work = cache_sized_spans(a.shape[0], max(len(self), a.shape[1] * (not self.sparse)), 4)
        parts = list(parallel_map(lambda span: self._nearest(a[span]), work, a.shape[0] > 1024))
        return np.concatenate([i for i, _ in parts]), np.concatenate([d for _, d in parts])

    def _nearest(self, a: Matrix) -> tuple[Array, Array]:
        """Find the nearest stored row for each row of `a`, a batch that fits in the CPU's cache.

        Returns:
            Two arrays with an entry per row of `a`: the index of the nearest stored row, and the
                squared distance to it.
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
        # The matrix product cannot rank very small distances, so search those rows again in
        # float64.
        unsure = np.flatnonzero(~(squares > self.unit**2 * resolution) & (squares > 0))
        if len(unsure):
            index[unsure] = negated_squared_distances(a[unsure], self.x).argmax(axis=1)
            squares[unsure] = paired_squared_distances(a, self.x, index[unsure], unsure)
        return index, squares

    def squares(self, a: Matrix) -> Array:
        """Return the matrix of squared distances from each row of `a` to each stored row."""
        return np.abs(negated_squared_distances(a, self.x))

    def update_nearest_pick(self, squares: Array, picks: Array) -> None:
        """Update each stored row's squared distance to its nearest picked row, after new picks.

        `squares` has one entry per stored row, and is lowered in place. `picks` holds the indexes
        of the stored rows that were just picked.
        """
        lowered = self.lowered_half_norms
        placed, pick_terms = self.placed[picks], lowered[picks]

        def maybe_closer(span: slice) -> Array:
            """Return the indexes of rows that may be nearer to a new pick than to any older one.

            Only the rows `self.x[span]` are checked.
            """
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
        """Yield all pairs of a row of `a` and a stored row at a squared distance below `limit`.

        The pairs come in batches. A batch is three arrays with an entry per pair: the index of the
        row in `a`, the index of the stored row, and their squared distance.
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
