"""Estimates how far a row is, on average, from the nearest of k random rows.

The distance is in units of similarity: it is how far the row's best similarity falls short of a
perfect match. With the cosine, whose similarity is (1 + cos)/2, that is (1 − cos)/2.
"""

import math

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.base.hashing import hash_column
from subsieve.geometry.similarity import Kernel

# The mean is taken over this many rows. The value is a guess.
_MEASURED_ROWS = 256
# A distance beyond the sample's reach is extrapolated from how much the distance falls when the
# number of rows grows by this factor. The value is a guess.
_GROWTH = 8
# float32 cannot tell similarities apart much more finely than this share of the highest one.
_LEAST = 1e-6


def random_distance(kernel: Kernel, sample: Matrix, k: int) -> float:
    """Return the mean distance from a row to the nearest of `k` other rows, drawn at random.

    `sample` holds the features of random rows, in random order. Copies count as one row, so the
    result is positive even if most rows are copies.
    """
    x = sample[np.sort(np.unique(hash_column(sample), return_index=True)[1])]
    others, measured = x.shape[0] - 1, x[:_MEASURED_ROWS]
    perfect = np.full(measured.shape[0], kernel.most)
    if kernel.name == "dot":  # a perfect match points the same way, and is the longest row
        perfect = np.sqrt(kernel.diagonal(x).max() * kernel.diagonal(measured))
    scale = float(perfect.max()) or 1.0
    if not others:
        return scale
    similar = kernel.transposed().matrix(measured, x.copy(), padded=False)
    np.fill_diagonal(similar, -np.inf)
    similar.sort(axis=1)
    # The mean distance to the nearest other row, to the second nearest, and so on.
    by_rank = (perfect.mean() - similar[:, :0:-1].mean(axis=0, dtype=np.float64)).clip(min=0)
    distance = _expected_nearest(by_rank, min(k, others))
    if k > others > 1 and distance > 0:
        # The distance falls about as a power of k, whose exponent depends on the data's dimension.
        fewer = max(others // _GROWTH, 1)
        exponent = math.log(distance / _expected_nearest(by_rank, fewer)) / math.log(others / fewer)
        distance *= (k / others) ** exponent
    return max(distance, _LEAST * scale)


def _expected_nearest(distances: Array, k: int) -> float:
    """Return the expected minimum of `k` of the rising `distances`, drawn without replacement."""
    left = len(distances) - np.arange(len(distances))
    chances = np.minimum(max(k, 1) / left, 1)  # of being drawn, given that no earlier one is
    none_before = np.cumprod(np.append(1, 1 - chances[:-1]))
    return math.fsum(distances * chances * none_before)
