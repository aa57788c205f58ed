"""Each feature's mean and spread, mergeable over blocks, and scaling by them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, widen, with_entries

_BITS = 32  # results are rounded to so many, which hides the order in which blocks were merged


@dataclass(frozen=True)
class Moments:
    """Each feature's count, mean and spread.

    The mean is kept as `low` + `above`, so that a large offset costs it no precision.

    Attributes:
        low: The lowest value. For sparse rows, that may be 0 in place of a lower one.
        squares: Σ(x − mean)², which is exactly 0 for a constant feature.
    """

    count: int
    low: Array
    above: Array
    squares: Array

    @staticmethod
    def of(matrix: Matrix) -> "Moments":
        count, width = matrix.shape
        if not count:
            return Moments(0, *np.zeros((3, width)))
        if not sp.issparse(matrix):
            low = matrix.min(axis=0).astype(np.float64)
            x = matrix - low
            x -= (above := x.mean(axis=0))
            return Moments(count, low, above, np.einsum("ij,ij->j", x, x))
        columns, zeros = matrix.indices, count - np.bincount(matrix.indices, minlength=width)
        low, full = np.where(zeros, 0.0, np.inf), zeros[columns] == 0
        np.minimum.at(low, columns[full], matrix.data[full])
        x = matrix.data - low[columns]
        above = np.bincount(columns, x, width) / count
        squares = np.bincount(columns, (x - above[columns]) ** 2, width) + zeros * above**2
        return Moments(count, low, above, squares)

    def merge(self, other: "Moments") -> "Moments":
        if not self.count or not other.count:
            return self if self.count else other
        width, count = max(len(self.low), len(other.low)), self.count + other.count
        low = np.minimum(widen(self.low, width), widen(other.low, width))
        a, b = (widen(m.low, width) - low + widen(m.above, width) for m in (self, other))
        squares = widen(self.squares, width) + widen(other.squares, width)
        squares = squares + (b - a) ** 2 * (self.count * other.count / count)
        return Moments(count, low, a + (b - a) * (other.count / count), squares)

    @property
    def variance(self) -> float:
        """Of all features together."""
        return float(_rounded(self.squares.sum() / self.count))

    @property
    def standard(self) -> "Standardization":
        spread = _rounded(np.sqrt(self.squares / self.count))
        spread[spread == 0] = 1
        exponent = np.frexp(spread)[1] - _BITS
        above = np.ldexp(np.round(np.ldexp(self.above, -exponent)), exponent)
        return Standardization(self.low, above, spread)


class Standardization(NamedTuple):
    """What standardizing takes off and divides by. A constant feature has the spread 1."""

    low: Array
    above: Array
    spread: Array

    def scale(self, matrix: Matrix, centre: bool) -> Matrix:
        """In float64. Sparse rows are never centred."""
        if sp.issparse(matrix):
            more = max(matrix.shape[1] - len(self.spread), 0)
            spread = np.pad(self.spread, (0, more), constant_values=1)
            return with_entries(matrix, matrix.data / spread[matrix.indices])
        if not centre:
            return matrix / self.spread
        x = matrix - self.low
        x -= self.above
        x[(np.abs(x) <= 2.0**-_BITS * self.spread) & (self.above > 0)] = 0  # the mean, as rounded
        x /= self.spread
        return x


def _rounded(values: Any) -> Array:
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(np.ldexp(fraction, _BITS)), exponent - _BITS))
