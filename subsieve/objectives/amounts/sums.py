"""A set, as the sum of its rows."""

from typing import Self

import numpy as np

from subsieve.base.arrays import Array, Ragged, column_sums, spans, widen
from subsieve.base.rows import Rows
from subsieve.functions.function import Point
from subsieve.objectives.amounts.concave import CONCAVE
from subsieve.objectives.amounts.parts import CACHE_FLOATS, stored


class FeatureSums(Point):
    precision = 1e-6

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.sums: Array = np.zeros(1)  # for sparse rows, a last 0 stands for all further features

    def copy(self) -> Self:
        twin = super().copy()
        twin.sums = self.sums.copy()
        return twin

    def value(self) -> float:
        return float(CONCAVE[self.concave].apply(self.sums[self.sums > 0]).sum())

    def derivatives(self, rows: Rows) -> Array:
        x, phi = stored(rows["x"]), CONCAVE[self.concave].apply
        if isinstance(x, Ragged):
            held = self.sums.take(x.codes, mode="clip")
            return x.row_sums(phi(held + x.values) - phi(held))
        sums = widen(self.sums, x.shape[1]).astype(np.float32)
        before, ones, gains = phi(sums), np.ones_like(sums), np.empty(len(x))
        for span in spans(len(x), CACHE_FLOATS // len(sums)):
            after = phi(x[span] + sums)
            after -= before
            gains[span] = np.vecdot(after, ones)
        return gains

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        """A gain is a difference of sums as large as the value, in float32."""
        return np.asarray(4 * self.precision * derivatives + 2.0**-22 * self.value())

    @classmethod
    def queued(cls, rows: Rows) -> Rows:
        return rows.adding(x=stored(rows["x"]))

    def at_least(self, rows: Rows) -> Array:
        """With room for the error of the quadrature, where this is the mean of a random sum."""
        return self.derivatives(rows) * (1 - 1e-4)

    def add(self, rows: Rows, weights: Array) -> None:
        x = stored(rows["x"])
        if isinstance(x, Ragged):
            self.sums = widen(self.sums, int(x.codes.max(initial=0)) + 2)
            np.add.at(self.sums, x.codes, x.values * x.spread(weights))
        else:
            self.sums = widen(self.sums, x.shape[1]) + column_sums(x, weights)
