"""An upper bound on the mean rbf similarity that any point can have to the rows of the data.

The objective `graph-cut` uses it to bound the best possible value when there are too many rows to
compare all pairs. The bound needs only one pass over the data. That pass adds up the rows, and the
second and fourth powers of their distances from a central point.
"""

# Take a point u at the distance r from the centre, and let t = γ‖u − v‖² for a random row v. The
# similarity is e^−t. The sums bound the mean and the standard deviation of t.
# Among all distributions of t ≥ 0 with that mean and deviation, e^−t has the highest mean if t
# takes only two values: 0 and one other number b. To see why, take the parabola that meets e^−t at
# 0 and is tangent to it at b. It lies above e^−t for all t ≥ 0, and its mean is the same under all
# those distributions. The bound is the highest such mean over all r.

import numpy as np

from subsieve.base.arrays import Array, Matrix, column_sums, row_dots, squared_norms, widen
from subsieve.geometry.offsets import median_row, relative_to

# The distances r from the centre at which the bound is evaluated, as multiples of the rows' root
# mean square distance from the centre. A point beyond the last is too far to be the most similar.
_RADII = np.concatenate([[0], np.geomspace(1e-2, 1e3, 1000)])


class ScatterBound:
    """An upper bound on the mean rbf similarity that any point can have to the rows of the data.

    Call `sums` on each block of rows, add up the results, and pass the total to `most_similar`.
    Distances are measured from a centre, which is the mean of `sample`.
    """

    def __init__(self, sample: Matrix) -> None:
        self.origin = median_row(sample)
        self.centre = column_sums(relative_to(sample, self.origin)) / sample.shape[0]

    def sums(self, x: Matrix) -> Array:
        """Return statistics of how widely the rows `x` are spread, to be added up over all blocks.

        Let q be a row's squared distance from a fixed point near the data's mean. The array holds
        the number of rows, the sum of q, the sum of q², and then the sum of each feature.
        """
        # For precision, `origin` is subtracted from the rows before the features are summed.
        x = relative_to(x, self.origin)
        q = squared_norms(x) - 2 * row_dots(x, self.centre) + self.centre @ self.centre
        return np.concatenate([[len(q), q.sum(), q @ q], column_sums(x)])

    def most_similar(self, sums: Array, gamma: float) -> float:
        """Return an upper bound on the mean rbf similarity of any point to all rows.

        Args:
            sums: Statistics of all rows' spread: the number of rows, the sum of their squared
                distances from the data's centre, the sum of those distances to the fourth power,
                and then the sum of each feature.
            gamma: The γ in the similarity exp(−γ‖u − v‖²).
        """
        mean_q, mean_q2, mean = sums[1] / sums[0], sums[2] / sums[0], sums[3:] / sums[0]
        # Return the trivial bound 1 if rounding has spoiled the sums.
        if not 1e-6 * (self.centre @ self.centre) + 1e-140 < mean_q < 1e140:
            return 1.0  # the squared distances have cancelled, or their squares are out of range
        shift = np.linalg.norm(widen(mean, len(self.centre)) - widen(self.centre, len(mean)))
        near, far = _RADII[:-1] * mean_q**0.5, _RADII[1:] * mean_q**0.5
        means = gamma * (mean_q + near**2 - 2 * far * shift).clip(min=1e-9 * mean_q)
        spread = np.sqrt(max(mean_q2 - mean_q**2, 0) + 1e-8 * mean_q2) + 2 * far * mean_q**0.5
        at_zero = 1 / (1 + (means / (gamma * spread)) ** 2)
        return float((at_zero + (1 - at_zero) * np.exp(-means / (1 - at_zero + 1e-300))).max())
