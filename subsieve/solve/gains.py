"""Keep every row's marginal gain up to date while greedy adds picks.

`Gains` is the interface that `greedy` uses. `LazyGains` implements it for any set function, and the
solvers of particular objectives have faster implementations.
"""

from abc import ABC, abstractmethod

import numpy as np

from subsieve.base.arrays import Array, largest
from subsieve.base.rows import Rows
from subsieve.functions.function import Function

# `LazyGains` recomputes stale gains in batches, to spread Python's overhead over many rows. These
# are the smallest and the largest batch. Both values are guesses.
_BATCH, _MOST_BATCH = 16, 1024


class Gains(ABC):
    """A tracker of how much each row would add to the set that greedy is building.

    Greedy works in rounds. Each round considers only the *contenders*, which are the rows with the
    highest gains, so that only their gains must be updated after every pick.

    Attributes:
        values: Each row's gain, or an upper bound on it. The entries of picked rows are
            meaningless.
        width: The number of contenders in a round.
        lazy: Whether a round may start with stale values. If not, greedy calls `refresh` first.
    """

    values: Array
    width = 4096
    lazy = False

    @abstractmethod
    def add(self, row: int) -> None:
        """Record that greedy has picked the row at index `row`, which changes the other gains."""
        # The row is one of the contenders that were last given to `begin_round`.

    def refresh(self) -> None:  # noqa: B027
        """Recompute `values`, so that every row's gain is exact for the current picks."""

    def begin_round(self, contenders: Array) -> None:  # noqa: B027
        """Tell this object that greedy will take its next picks only from the rows `contenders`.

        `contenders` holds row indexes in rising order. A subclass can use this call to precompute
        what it needs to update the marginal gains of just those rows.
        """

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:  # noqa: B027
        """Recompute stale marginal gains, as in lazy greedy, until the best row's gain is exact.

        The gains in `self.values` are updated in place. The best row has the highest gain / price,
        where `prices` says how much of the budget and the quotas each row uses. Only the rows at
        the indexes `contenders` are compared. Rows that the mask `free` marks as unavailable are
        skipped.
        """


def for_price(values: Array, prices: Array) -> Array:
    """Return the score by which greedy ranks each row: its gain in `values` divided by its price.

    A price measures how much of the budget and the quotas a row uses. A negative gain is not
    divided, because a high price must not make a loss look smaller.
    """
    return np.where(values > 0, values / prices, values)


class LazyGains(Gains):
    """A tracker of marginal gains for any submodular function, as in the lazy greedy algorithm.

    Gains only fall as picks are added, so a stale gain is an upper bound. Only the few rows whose
    stale gain could still be the best are recomputed.
    """

    lazy = True

    def __init__(self, function: Function, rows: Rows, picks: Array) -> None:
        self.function, self.rows = function, rows
        self.point, self.inside = function.at(rows.take(picks)), np.zeros(len(rows), bool)
        self.inside[picks] = True
        self.values, self.width = np.full(len(rows), np.inf), max(self.width, len(rows) // 16)
        # `exact_at` holds the number of picks at which each row's gain was last computed.
        self.size, self.exact_at = len(picks), np.full(len(rows), -1)
        self.least_batch = self.batch = _BATCH if function.builtin else 1

    def add(self, row: int) -> None:
        self.point.add(self.rows.take(slice(row, row + 1)), np.ones(1))
        self.inside[row], self.size = True, self.size + 1
        self.batch = max(self.batch // 4, self.least_batch)

    def refresh(self) -> None:
        if (self.exact_at < self.size).any():
            gains = self.function.gains_outside(self.point, self.rows, self.inside)
            # `fmax` turns NaN into −∞.
            self.values, self.exact_at[:] = np.fmax(gains, -np.inf), self.size

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:
        rows = contenders[free[contenders]]
        scores, exact = for_price(self.values[rows], prices[rows]), self.exact_at[rows] == self.size
        while len(rows) and not exact[best := scores.argmax()] and scores[best] > -np.inf:
            stale = np.flatnonzero(~exact & (scores >= scores[exact].max(initial=-np.inf)))
            stale = stale[largest(scores[stale], self.batch)]
            stale_rows = rows[stale]
            gains = np.fmax(self.function.gains(self.point, self.rows.take(stale_rows)), -np.inf)
            self.values[stale_rows], self.exact_at[stale_rows] = gains, self.size
            scores[stale], exact[stale] = for_price(gains, prices[stale_rows]), True
            self.batch = min(2 * self.batch, _MOST_BATCH)
