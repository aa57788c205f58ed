"""Each feature's mean and spread, mergeable over blocks, and scaling by them."""

from dataclasses import dataclass

import numpy as np

from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import Array, Matrix, column_sums, widen, with_entries


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Array
    squares: Array  # Σ(x − mean)²

    @staticmethod
    def of(matrix: Matrix) -> "Moments":
        count = matrix.shape[0]
        mean = column_sums(matrix) / count
        if sp.issparse(matrix):
            squares = column_sums(with_entries(matrix, matrix.data**2)) - count * mean**2
            return Moments(count, mean, squares.clip(min=0))
        return Moments(count, mean, np.square(matrix - mean).sum(axis=0))

    def merge(self, other: "Moments") -> "Moments":
        width, count = max(len(self.mean), len(other.mean)), self.count + other.count
        shift = widen(other.mean, width) - widen(self.mean, width)
        squares = widen(self.squares, width) + widen(other.squares, width)
        squares = squares + shift**2 * (self.count * other.count / count)
        return Moments(count, widen(self.mean, width) + shift * (other.count / count), squares)

    def scale(self, matrix: Matrix, centre: bool) -> Matrix:
        """Divide by the standard deviation. A constant feature is only centred."""
        mean, spread = settled(self.mean, np.sqrt(self.squares / self.count))
        if sp.issparse(matrix):
            spread = np.pad(spread, (0, max(matrix.shape[1] - len(spread), 0)), constant_values=1)
            return with_entries(matrix, (matrix.data / spread[matrix.indices]).astype(np.float32))
        return ((matrix - mean if centre else matrix) / spread).astype(np.float32)


def settled(mean: Array, spread: Array) -> tuple[Array, Array]:
    """Both rounded, so that the order in which blocks were merged leaves no trace.

    A constant feature gets the spread 1.
    """
    fraction, exponent = np.frexp(np.where(spread <= 1e-13 * np.abs(mean), 1.0, spread))
    spread = np.ldexp(fraction.astype(np.float32).astype(np.float64), exponent)
    return np.ldexp(np.round(np.ldexp(mean, 30 - exponent)), exponent - 30), spread
