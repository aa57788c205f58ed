"""--standardize: each feature's mean and spread over all rows, and scaling by them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.blocks import sparse as sp
from subsieve.blocks.arrays import Array, Matrix, column_sums, widen, with_entries
from subsieve.blocks.rows import Rows
from subsieve.fields.vectors import Vectors
from subsieve.planning.job import Job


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
        spread = np.sqrt(self.squares / self.count)
        spread[spread <= 1e-13 * np.abs(self.mean)] = 1
        # Rounded, so that the order in which blocks were merged leaves no trace.
        fraction, exponent = np.frexp(spread)
        spread = np.ldexp(fraction.astype(np.float32).astype(np.float64), exponent)
        if sp.issparse(matrix):
            spread = np.pad(spread, (0, max(matrix.shape[1] - len(spread), 0)), constant_values=1)
            return with_entries(matrix, (matrix.data / spread[matrix.indices]).astype(np.float32))
        mean = np.ldexp(np.round(np.ldexp(self.mean, 30 - exponent)), exponent - 30)
        return ((matrix - mean if centre else matrix) / spread).astype(np.float32)


Scales = Mapping[str, Moments]  # by the name of the field
NONE: Scales = {}


def measure(job: Job, raw: Rows) -> Scales:
    if not job.standardize or not len(raw):
        return {}
    fields = job.objective.fields().items()
    return {name: Moments.of(raw[name]) for name, field in fields if isinstance(field, Vectors)}


def merge(a: Scales, b: Scales) -> Scales:
    return {name: a[name].merge(b[name]) for name in a} if a and b else a or b


def apply(job: Job, columns: Mapping[str, Any], scales: Scales) -> dict[str, Any]:
    """Features that must not go negative, and sparse ones, are scaled and not centred."""
    scaled = dict(columns)
    for name, field in job.objective.fields().items():
        if isinstance(field, Vectors) and name in scales:
            scaled[name] = scales[name].scale(columns[name], field.no_negatives is None)
    return scaled
