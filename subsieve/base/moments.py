"""The mean and variance of each feature, and the standardization of features by them.

Each block of rows is measured separately, and the results are merged. `--standardize` uses them,
and so do objectives that need the variance of the data.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, widen, with_entries

# Results are rounded to this many significant bits, so that they do not depend on the order in
# which blocks were merged.
_BITS = 32


@dataclass(frozen=True)
class Moments:
    """The mean and variance of each feature over a set of rows, in a form that can be merged.

    The mean is stored as `low` + `above`, so that a large offset, as in timestamps, costs no
    precision.

    Attributes:
        count: The number of rows.
        low: Each feature's lowest value. For sparse rows, it may be 0 although a value is lower.
        above: Each feature's mean minus `low`.
        squares: Σ(x − mean)² over each feature's values x. It is exactly 0 for a constant feature.
    """

    count: int
    low: Array
    above: Array
    squares: Array

    @staticmethod
    def of(matrix: Matrix) -> "Moments":
        """Compute the row count and each column's mean and variance. `matrix` may be sparse."""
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
        """Return the mean and variance of each feature over the rows of both `self` and `other`."""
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
        """The total variance, which is the sum of the variances of all features."""
        return float(_rounded(self.squares.sum() / self.count))

    @property
    def standard(self) -> "Standardization":
        """The means and standard deviations with which to standardize the features."""
        spread = _rounded(np.sqrt(self.squares / self.count))
        spread[spread == 0] = 1
        exponent = np.frexp(spread)[1] - _BITS
        above = np.ldexp(np.round(np.ldexp(self.above, -exponent)), exponent)
        return Standardization(self.low, above, spread)


class Standardization(NamedTuple):
    """The mean to subtract from each feature, and the standard deviation to divide it by.

    Attributes:
        low: Each feature's lowest value. The mean is `low` + `above`, split in two for precision.
        above: Each feature's mean minus `low`.
        spread: Each feature's standard deviation, or 1 for a constant feature.
    """

    low: Array
    above: Array
    spread: Array

    def scale(self, matrix: Matrix, centre: bool) -> Matrix:
        """Return the matrix in float64, with each feature divided by its standard deviation.

        With `centre`, the mean is subtracted first. Sparse rows are never centred, because they
        would become dense.
        """
        if sp.issparse(matrix):
            more = max(matrix.shape[1] - len(self.spread), 0)
            spread = np.pad(self.spread, (0, more), constant_values=1)
            return with_entries(matrix, matrix.data / spread[matrix.indices])
        if not centre:
            return matrix / self.spread
        x = matrix - self.low
        x -= self.above
        # The stored mean is rounded, so a value within that rounding error counts as the mean.
        x[(np.abs(x) <= 2.0**-_BITS * self.spread) & (self.above > 0)] = 0
        x /= self.spread
        return x


def _rounded(values: Any) -> Array:
    """Round floats to `_BITS` significant bits, which hides the order in which they were summed."""
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(np.ldexp(fraction, _BITS)), exponent - _BITS))
