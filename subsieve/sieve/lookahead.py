"""The rows that wait for a sieve, with speed-ups that change none of its decisions.

Derivatives only fall as x grows. So a row that fails now would fail at its turn too, and many rows
can be tested at once. And a row that passes with later rows already in x would pass at its turn
too, so a run of rows can join at once. Some points also take a few rows in turn by themselves.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Point

# Filters that run ahead of a sieve pass this much more than they must, so that rounding in
# float32 never drops a row that the sieve itself would take.
FILTER_SLACK = 1 - 1e-5
_MAX_ROWS = 2048
# A point that takes rows in turn gets so many for each that joined the last time, up to a limit.
_IN_TURN_A_JOIN, _MOST_IN_TURN = 16, 256


class Lookahead:
    """A queue of prepared rows. Its steps widen while they pay, and narrow when they do not."""

    def __init__(self, rows: Rows, waiting: Array, in_runs: bool, least_turn: int) -> None:
        self.rows, self.waiting, self.in_runs = rows, waiting, in_runs
        self.width = self.run = 1  # how many rows are tested at once, and may join at once
        self.least_turn = least_turn
        self.turn = max(_IN_TURN_A_JOIN, least_turn)  # how many a point may take in turn
        self.derivatives: Array = np.zeros(0)  # of the first rows that wait

    def __len__(self) -> int:
        return len(self.waiting)

    @property
    def first(self) -> int:
        """Where the next row stands among the rows."""
        return int(self.waiting[0])

    @property
    def reach(self) -> int:
        """The most rows that can join in the next step."""
        return max(self.run, self.turn)

    def next_derivative(self, point: Point, thresholds: Array) -> float:
        """Drop rows that fail every threshold, and give the next one's derivative, or −∞."""
        while len(self.waiting):
            head, rest = self.waiting[: self.width], self.waiting[self.width :]
            derivatives = point.screen(self._take(head), thresholds[0], thresholds[-1])
            passing = derivatives >= thresholds[0]
            head, self.derivatives = head[passing], derivatives[passing]
            if len(head) < self.run and point.falls:
                self.width = min(2 * self.width, _MAX_ROWS)
            self.waiting = np.concatenate([head, rest]) if len(head) else rest
            if len(head):
                return float(self.derivatives[0])
        return -np.inf

    def join(self, point: Point, weights: Array, thresholds: Array) -> tuple[Point, Array]:
        """Add the next row, and later ones that pass every threshold too. Give their uids."""
        head = self.waiting[: self.turn]
        passed = point.add_passing(self.rows, head, weights, thresholds[0], thresholds[-1])
        if passed is None:
            return self._join_run(point, weights[: self.run], thresholds[-1])
        self.waiting = self.waiting[len(passed) :]
        self.width = len(passed) // int(passed.sum())
        self.turn = max(min(_IN_TURN_A_JOIN * int(passed.sum()), _MOST_IN_TURN), self.least_turn)
        return point, self.rows.only().take(head[: len(passed)][passed]).uid

    def _join_run(self, point: Point, weights: Array, threshold: float) -> tuple[Point, Array]:
        """Add the next row, and any right after it that surely pass too."""
        agreed = int(np.append(self.derivatives >= threshold, False).argmin())
        rows = self._take(self.waiting[: min(agreed, len(weights))])
        point, count = _add_run(point, rows, weights[: len(rows)], threshold)
        if self.in_runs:
            self.run = min(2 * count, _MAX_ROWS)
        if len(self.derivatives) > 2 * self.run:
            self.width = max(self.width // 2, 1)
        self.waiting = self.waiting[count:]
        return point, rows.uid[:count]

    def _take(self, index: Array) -> Rows:
        """Rows at rising places: a view if they have no gaps."""
        start, stop = int(index[0]), int(index[-1]) + 1
        return self.rows.take(slice(start, stop) if stop - start == len(index) else index)


def _add_run(point: Point, rows: Rows, weights: Array, threshold: float) -> tuple[Point, int]:
    """Add the first row, and as many after it as would pass even with all `rows` in x."""
    count = 1
    if len(rows) > 1:
        stand_in = point.stand_in()
        trial = stand_in.copy()
        trial.add(rows, weights)
        sure = trial.at_least(rows) >= threshold / FILTER_SLACK
        sure[0] = True
        count = len(rows) if sure.all() else int(sure.argmin())
        if count == len(rows) and stand_in is point:
            return trial, count
        rows = rows.take(slice(0, count))
    point.add(rows, weights[:count])
    return point, count
