"""A bound on the mean rbf similarity of any point to all rows, from how the rows scatter.

For a point at a distance r from a centre, t = γ‖u − v‖² has a mean and a deviation over the rows v
that a few sums bound. Of all t ≥ 0 with those, e^−t is highest on average if t is 0 or one other
number: the parabola that meets e^−t at 0 and touches it at that number lies above it.
"""

import numpy as np

from subsieve.base.arrays import Array, Matrix, column_sums, row_dots, squared_norms, widen
from subsieve.geometry.offsets import middle, moved

_RADII = np.concatenate([[0], np.geomspace(1e-2, 1e3, 1000)])  # no farther point comes close


class ScatterBound:
    """Around the mean of a sample."""

    def __init__(self, sample: Matrix) -> None:
        self.origin = middle(sample)
        self.centre = column_sums(moved(sample, self.origin)) / sample.shape[0]

    def sums(self, x: Matrix) -> Array:
        """The count, the sums of the squared distances q and of q², and that of the rows."""
        x = moved(x, self.origin)
        q = squared_norms(x) - 2 * row_dots(x, self.centre) + self.centre @ self.centre
        return np.concatenate([[len(q), q.sum(), q @ q], column_sums(x)])

    def most_similar(self, sums: Array, gamma: float) -> float:
        """From the `sums` of all rows."""
        usual, fourth, mean = sums[1] / sums[0], sums[2] / sums[0], sums[3:] / sums[0]
        if not 1e-6 * (self.centre @ self.centre) + 1e-140 < usual < 1e140:
            return 1.0  # q has cancelled, or q² is out of range
        off = np.linalg.norm(widen(mean, len(self.centre)) - widen(self.centre, len(mean)))
        near, far = _RADII[:-1] * usual**0.5, _RADII[1:] * usual**0.5
        means = gamma * (usual + near**2 - 2 * far * off).clip(min=1e-9 * usual)
        spread = np.sqrt(max(fourth - usual**2, 0) + 1e-8 * fourth) + 2 * far * usual**0.5
        at_zero = 1 / (1 + (means / (gamma * spread)) ** 2)
        return float((at_zero + (1 - at_zero) * np.exp(-means / (1 - at_zero + 1e-300))).max())
