"""How far apart k rows can be, judged by a sample."""

import math

import numpy as np

from subsieve.base.arrays import Matrix
from subsieve.geometry.offsets import between
from subsieve.solve.farthest import farthest_first

_NEAR_COPY = 0.1  # of the mean squared distance between rows; for unit rows, a cosine of 0.9
_CLIFF = 1 / 9  # squared distances on a line fall by a quarter when the picks double


def separation(sample: Matrix, k: int, rows: int) -> float:
    """Half of the distance that k of all the rows could keep from each other."""
    return _spacing(sample, k, rows, False)[0] / 2 or 1.0


def near_copy_radius(sample: Matrix, k: int, rows: int) -> float:
    """A distance that is small beside the data's spread, and leaves many ways to pick k rows."""
    spacing, falling = _spacing(sample, k, rows, True)
    mean = np.mean(
        [between(sample, sample, np.roll(np.arange(sample.shape[0]), i)) for i in (1, 2)]
    )
    return min(math.sqrt(_NEAR_COPY * mean), spacing * min(falling, 0.5)) or 1.0


def _spacing(sample: Matrix, k: int, rows: int, above_copies: bool) -> tuple[float, float]:
    """The distance at which farthest-first takes its k-th row, and how it falls for 16 times k.

    Beyond what the sample can show, it follows the power law of the last picks.
    """
    size = sample.shape[0]
    most = max(min(k, size if size >= rows else size // 4), 2)
    levels = farthest_first(sample, most)[1][1:]
    cliffs = levels <= 0
    if above_copies:
        cliffs |= levels < _CLIFF * levels[np.arange(len(levels)) // 2]
    if cliffs.any():
        levels, k = levels[: cliffs.argmax()], 0
    if not len(levels):
        return 0.0, 1.0
    earlier = (len(levels) - 1) // 4
    slope = math.log(levels[-1] / levels[earlier]) / 2 / math.log((len(levels) + 1) / (earlier + 1))
    return math.sqrt(levels[-1]) * max(k / most, 1) ** slope, 16**slope
