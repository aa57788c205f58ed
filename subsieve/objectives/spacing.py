"""The default distances below which two picks count as too close, estimated from a sample.

The objectives `dispersion` and `distinct-utility` call this distance their radius. Both defaults
depend on how far apart k rows of the data can be. Farthest-first selection on the sample measures
that: it always takes the row that is farthest from the rows taken before.
"""

import math

import numpy as np

from subsieve.base.arrays import Matrix
from subsieve.geometry.offsets import paired_squared_distances
from subsieve.solve.farthest import farthest_first

# A near-duplicate's squared distance is at most this share of the mean squared distance between
# rows. For unit rows that spread in all directions, that is a cosine of 0.9.
_NEAR_COPY = 0.1
# When the number of picks doubles, their squared spacing falls to a quarter for rows on a line, and
# less steeply in more dimensions. A fall below this share means that only near-duplicates are left.
_CLIFF = 1 / 9


def separation(sample: Matrix, k: int, rows: int) -> float:
    """Return the default distance below which the objective `dispersion` penalizes two picks.

    If k rows are chosen as far apart as possible, the result is half the distance between the
    closest two. It is estimated from `sample`, for a data set that has `rows` rows. The result is 1
    if all sampled rows are equal.
    """
    return _spacing(sample, k, rows, False)[0] / 2 or 1.0


def near_copy_radius(sample: Matrix, k: int, rows: int) -> float:
    """Return a default for the distance below which two rows count as near-duplicates.

    The distance is small compared with the spread of the data, and small enough that it is easy to
    pick k rows without any near-duplicates. It is estimated from `sample`, for a data set that has
    `rows` rows.
    """
    # This is the default radius of `distinct-utility`. It is well below the distance that k rows
    # can keep apart, so many sets have no close pair and the rows' scores decide among them.
    spacing, shrinkage = _spacing(sample, k, rows, True)
    mean = np.mean(
        [
            paired_squared_distances(sample, sample, np.roll(np.arange(sample.shape[0]), i))
            for i in (1, 2)
        ]
    )
    return min(math.sqrt(_NEAR_COPY * mean), spacing * min(shrinkage, 0.5)) or 1.0


def _spacing(sample: Matrix, k: int, rows: int, stop_at_near_copies: bool) -> tuple[float, float]:
    """Estimate how far apart k rows of the data can be, by farthest-first selection on a sample.

    If the sample is too small for k picks, fewer are made. The distance is then extrapolated, by
    assuming that it falls as a power of the number of picks.

    Args:
        sample: The features of a random sample of the data.
        k: The number of picks.
        rows: The number of rows in the whole data set.
        stop_at_near_copies: Whether to stop where the distances drop sharply, which means that only
            near-duplicates are left. Exact copies always end the selection.

    Returns:
        The distance from the k-th pick to the earlier picks, and the factor by which that distance
            would shrink with 16 times as many picks.
    """
    size = sample.shape[0]
    pick_count = max(min(k, size if size >= rows else size // 4), 2)
    squares = farthest_first(sample, pick_count)[1][1:]
    cliffs = squares <= 0
    if stop_at_near_copies:
        cliffs |= squares < _CLIFF * squares[np.arange(len(squares)) // 2]
    if cliffs.any():
        squares, k = squares[: cliffs.argmax()], 0
    if not len(squares):
        return 0.0, 1.0
    earlier = (len(squares) - 1) // 4
    slope = (
        math.log(squares[-1] / squares[earlier]) / 2 / math.log((len(squares) + 1) / (earlier + 1))
    )
    return math.sqrt(squares[-1]) * max(k / pick_count, 1) ** slope, 16**slope
