"""What each row would add to a set that grows."""

from abc import ABC, abstractmethod

import numpy as np

from subsieve.base.arrays import Array, largest
from subsieve.base.rows import Rows
from subsieve.functions.function import Function

_BATCH, _MOST_BATCH = 16, 1024  # rows whose gains are computed at once


class Gains(ABC):
    """Greedy works in rounds. In each it takes picks from the `width` rows of the highest `values`.

    Attributes:
        values: Each row's gain, or more. Those of the picks mean nothing.
        lazy: Whether a round may start on old values. Else it starts with `refresh`.
    """

    values: Array
    width = 4096
    lazy = False

    @abstractmethod
    def add(self, row: int) -> None:
        """Take a row of this round into the set."""

    def refresh(self) -> None:  # noqa: B027
        """Make all values exact."""

    def begin_round(self, contenders: Array) -> None:  # noqa: B027
        """The next picks are among these rising rows."""

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:  # noqa: B027
        """Make values exact until the best for its price among the `free` contenders is."""


def for_price(values: Array, prices: Array) -> Array:
    """What greedy goes by. A loss is no smaller for being dear."""
    return np.where(values > 0, values / prices, values)


class LazyGains(Gains):
    """For any function. Gains only fall, so an old one is a bound, and few need recomputing."""

    lazy = True

    def __init__(self, function: Function, rows: Rows, picks: Array) -> None:
        self.function, self.rows = function, rows
        self.point, self.inside = function.at(rows.take(picks)), np.zeros(len(rows), bool)
        self.inside[picks] = True
        self.values, self.width = np.full(len(rows), np.inf), max(self.width, len(rows) // 16)
        self.size, self.exact_at = len(picks), np.full(len(rows), -1)  # the set's size
        self.least_batch = self.batch = _BATCH if function.builtin else 1

    def add(self, row: int) -> None:
        self.point.add(self.rows.take(slice(row, row + 1)), np.ones(1))
        self.inside[row], self.size = True, self.size + 1
        self.batch = max(self.batch // 4, self.least_batch)

    def refresh(self) -> None:
        if (self.exact_at < self.size).any():
            gains = self.function.gains_outside(self.point, self.rows, self.inside)
            self.values, self.exact_at[:] = np.fmax(gains, -np.inf), self.size  # for NaN too

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:
        rows = contenders[free[contenders]]
        merits, exact = for_price(self.values[rows], prices[rows]), self.exact_at[rows] == self.size
        while len(rows) and not exact[best := merits.argmax()] and merits[best] > -np.inf:
            stale = np.flatnonzero(~exact & (merits >= merits[exact].max(initial=-np.inf)))
            stale = stale[largest(merits[stale], self.batch)]
            some = rows[stale]
            gains = np.fmax(self.function.gains(self.point, self.rows.take(some)), -np.inf)
            self.values[some], self.exact_at[some] = gains, self.size
            merits[stale], exact[stale] = for_price(gains, prices[some]), True
            self.batch = min(2 * self.batch, _MOST_BATCH)
