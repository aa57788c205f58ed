"""Farthest-first traversal: repeatedly pick the row that is farthest from all picks so far.

The dispersion objective uses it to spread picks out, and other code uses it to find outlying rows.
It runs as ordinary greedy, in which a row's gain is its squared distance to the nearest pick.
"""

import numpy as np

from subsieve.base.arrays import Array, Matrix, column_sums, row_dots, squared_norms
from subsieve.geometry.distances import Anchors
from subsieve.geometry.offsets import paired_squared_distances
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains
from subsieve.solve.greedy import greedy
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints

# How many of the farthest rows each round of greedy picks among. The value is a guess.
_CONTENDERS = 256


class DistanceGains(Gains):
    """A tracker of each row's squared distance to the nearest pick, which greedy uses as its gain.

    `x` holds the rows' vectors, and `chosen` the vectors of any earlier picks. Without earlier
    picks, the row nearest the mean gets the highest gain, so that greedy starts there.
    """

    def __init__(self, x: Matrix, chosen: Matrix | None) -> None:
        self.rows, self.pending = Anchors(x), list[int]()
        self.started = chosen is not None
        if chosen is not None:
            self.values = np.fmax(Anchors(chosen).nearest(x)[1], 0)
            return
        placed = self.rows.placed
        lengths = squared_norms(placed)
        from_mean = lengths - 2 * row_dots(placed, column_sums(placed) / x.shape[0])
        # No two rows have a squared distance as large as this.
        far = 5 * float(lengths.max()) * self.rows.unit**2
        self.values = np.full(x.shape[0], np.fmax(far, 1e-300))
        self.values[from_mean.argmin()] *= 1.01

    @property
    def width(self) -> int:  # type: ignore[override]
        return _CONTENDERS if self.started or len(self.values) <= _CONTENDERS else 1

    def refresh(self) -> None:
        if self.pending:
            self.rows.update_nearest_pick(self.values, np.array(self.pending))
            self.pending, self.started = [], True

    def begin_round(self, contenders: Array) -> None:
        self.contenders, x = contenders, self.rows.x
        self.squares = Anchors(x[contenders]).squares(x[contenders]) if self.rows.sparse else None

    def add(self, row: int) -> None:
        x, contenders = self.rows.x, self.contenders
        if self.squares is None:
            squares = paired_squared_distances(x, x, np.full(len(contenders), row), contenders)
        else:
            squares = self.squares[contenders.searchsorted(row)]
        self.values[contenders] = np.fmin(self.values[contenders], squares)
        self.pending.append(row)


def farthest_first(x: Matrix, count: int, chosen: Matrix | None = None) -> tuple[Array, Array]:
    """Pick `count` rows of `x`, each as far as possible from the picks before it.

    Return the picks' indexes, and each pick's squared distance to the nearest earlier pick.
    `chosen` holds vectors that count as already picked. Without them, the first pick is the row
    nearest the mean, and its distance is infinite.
    """
    if count <= 0 or not x.shape[0]:
        return NO_ROWS, np.zeros(0)
    picks = FeasibleSet(RowConstraints.of_count(x.shape[0], count))
    squares = greedy(DistanceGains(x, chosen), picks)
    squares[: chosen is None] = np.inf
    return picks.rows, squares
