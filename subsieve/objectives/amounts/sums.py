"""The value and the marginal gains of the objective `feature-based`, for a set of picks.

The objective adds up a concave function of each feature's total over the picks, so the totals are
all that must be stored. Greedy and local search use this module directly. The streaming algorithm
uses it for cheap lower bounds on expected gains.
"""

from typing import Self

import numpy as np

from subsieve.base.arrays import Array, Ragged, column_sums, spans, widen
from subsieve.base.rows import Rows
from subsieve.functions.function import Point
from subsieve.objectives.amounts.concave import CONCAVE
from subsieve.objectives.amounts.parts import CACHE_FLOATS, stored


class FeatureSums(Point):
    """A selection of rows, stored as the total of each feature over those rows.

    The totals are all that the objective `feature-based` needs: it applies a concave function such
    as √ to each total, and adds up the results.
    """

    # If rows are added with a probability below 1, `sums` holds the expected totals.

    precision = 1e-6  # the features, and the gains of dense rows, are in float32

    def __init__(self, concave: str) -> None:
        self.concave = concave
        # For sparse rows, the last entry stays 0 and stands for all features beyond it.
        self.sums: Array = np.zeros(1)

    def copy(self) -> Self:
        duplicate = super().copy()
        duplicate.sums = self.sums.copy()
        return duplicate

    def value(self) -> float:
        return float(CONCAVE[self.concave].apply(self.sums[self.sums > 0]).sum())

    def derivatives(self, rows: Rows) -> Array:
        x, phi = stored(rows["x"]), CONCAVE[self.concave].apply
        if isinstance(x, Ragged):
            totals = self.sums.take(x.codes, mode="clip")
            return x.row_sums(phi(totals + x.values) - phi(totals))
        sums = widen(self.sums, x.shape[1]).astype(np.float32)
        before, ones, gains = phi(sums), np.ones_like(sums), np.empty(len(x))
        for span in spans(len(x), CACHE_FLOATS // len(sums)):
            after = phi(x[span] + sums)
            after -= before
            gains[span] = np.vecdot(after, ones)
        return gains

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        """Return a bound on the rounding error of each row's gain.

        A gain is a difference of float32 sums that are as large as the value of the whole set, so
        the error grows with that value.
        """
        return np.asarray(4 * self.precision * derivatives + 2.0**-22 * self.value())

    @classmethod
    def queued(cls, rows: Rows) -> Rows:
        return rows.adding(x=stored(rows["x"]))

    def at_least(self, rows: Rows) -> Array:
        """Return a lower bound on how much each of `rows` would add to this selection's value."""
        # If rows were added with probabilities, the stored totals are expectations. The gain at the
        # expected totals is at most the expected gain.
        # Lowered a little, because `LaplaceTransform` computes the expected gains by a quadrature
        # that has a small error.
        return self.derivatives(rows) * (1 - 1e-4)

    def add(self, rows: Rows, weights: Array) -> None:
        x = stored(rows["x"])
        if isinstance(x, Ragged):
            self.sums = widen(self.sums, int(x.codes.max(initial=0)) + 2)
            np.add.at(self.sums, x.codes, x.values * x.spread(weights))
        else:
            self.sums = widen(self.sums, x.shape[1]) + column_sums(x, weights)
