"""A queue that lets the streaming algorithm test and add many rows at once.

The algorithm adds a row to its selection if the row's marginal gain reaches a threshold. Doing that
for one row at a time would be slow in Python. Gains only fall as the selection grows, which allows
two shortcuts that change no decision:
- Many rows can be tested at once, because a row that fails the test now would also fail later.
- Several consecutive rows can be added at once, if each still passes the test when all the others
  are counted as selected.
"""

# Some objectives also go through several rows in a fast loop of their own, `Point.add_passing`.

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Point

# A filter that runs ahead of a sieve multiplies the threshold by this, so that rounding in float32
# never drops a row that the sieve itself would take.
FILTER_SLACK = 1 - 1e-5
# The most rows that are tested or added at once. The value is a guess.
_MAX_ROWS = 2048
# `Point.add_passing` is offered this many rows for each row that joined in the previous call, up to
# the limit below. Both values are guesses.
_OFFERED_PER_JOIN = 16
_MOST_OFFERED = 256


class Lookahead:
    """The queue of rows that the streaming algorithm has yet to accept or reject.

    A row is accepted if its marginal gain reaches a threshold. For speed, the queue handles rows in
    batches, which grow while they save work and shrink when they do not.

    Attributes:
        rows: A block of rows, with the columns that the objective needs to compute gains.
        waiting: The indexes in `rows` that are still undecided, in rising order.
        in_runs: Whether to try accepting several consecutive rows at once.
        test_size: How many rows have their gains computed in one call.
        run_size: The most consecutive rows to accept at once.
        offer_size: How many rows to hand over at once, if the objective has its own fast loop that
            tests and accepts rows.
        least_turn: The lowest allowed `offer_size`.
        derivatives: The last computed gains of the rows at the front of the queue.
    """

    def __init__(self, rows: Rows, waiting: Array, in_runs: bool, least_turn: int) -> None:
        self.rows, self.waiting, self.in_runs = rows, waiting, in_runs
        self.test_size = self.run_size = 1
        self.least_turn = least_turn
        self.offer_size = max(_OFFERED_PER_JOIN, least_turn)
        self.derivatives: Array = np.zeros(0)

    def __len__(self) -> int:
        return len(self.waiting)

    @property
    def first(self) -> int:
        """Return the index in `self.rows` of the row at the front of this queue."""
        return int(self.waiting[0])

    @property
    def reach(self) -> int:
        """Return the most rows that can move from this queue to the selection in one step."""
        # A step is one call of `join`.
        return max(self.run_size, self.offer_size)

    def next_derivative(self, point: Point, thresholds: Array) -> float:
        """Drop rows from the front of this queue until one has a high enough marginal gain.

        Return that row's gain, or −∞ if the queue runs out. The row stays in the queue. The gain is
        for adding the row to `point`, the current selection, and must reach `thresholds[0]`.
        """
        # `thresholds` is sorted in rising order.
        # The highest threshold only tells `screen` above which value a gain need not be exact.
        while len(self.waiting):
            head, rest = self.waiting[: self.test_size], self.waiting[self.test_size :]
            derivatives = point.screen(self._take(head), thresholds[0], thresholds[-1])
            passing = derivatives >= thresholds[0]
            head, self.derivatives = head[passing], derivatives[passing]
            if len(head) < self.run_size and point.falls:
                self.test_size = min(2 * self.test_size, _MAX_ROWS)
            self.waiting = np.concatenate([head, rest]) if len(head) else rest
            if len(head):
                return float(self.derivatives[0])
        return -np.inf

    def join(self, point: Point, weights: Array, thresholds: Array) -> tuple[Point, Array]:
        """Move one or more rows from the front of this queue to `point`, the current selection.

        The first row always moves. A later row moves only if its marginal gain passes all
        `thresholds`. The i-th moved row gets the weight `weights[i]`, between 0 and 1.

        Return the grown selection, which may be a new object, and the ids of the moved rows.
        """
        # A weight is the probability with which the row is drawn into the sieve's solution.
        head = self.waiting[: self.offer_size]
        passed = point.add_passing(self.rows, head, weights, thresholds[0], thresholds[-1])
        if passed is None:
            return self._join_run(point, weights[: self.run_size], thresholds[-1])
        self.waiting = self.waiting[len(passed) :]
        self.test_size = len(passed) // int(passed.sum())
        self.offer_size = max(
            min(_OFFERED_PER_JOIN * int(passed.sum()), _MOST_OFFERED), self.least_turn
        )
        return point, self.rows.only().take(head[: len(passed)][passed]).uid

    def _join_run(self, point: Point, weights: Array, threshold: float) -> tuple[Point, Array]:
        """Move consecutive rows from the front of this queue to `point`, the current selection.

        The first row always moves. The others move only while their marginal gains reach
        `threshold`. The i-th moved row gets the weight `weights[i]`, between 0 and 1.

        Return the grown selection and the ids of the moved rows.
        """
        # The rows move in one step, so a row is taken only if its gain is sure to be high enough.
        passing_count = int(np.append(self.derivatives >= threshold, False).argmin())
        rows = self._take(self.waiting[: min(passing_count, len(weights))])
        point, count = _add_run(point, rows, weights[: len(rows)], threshold)
        if self.in_runs:
            self.run_size = min(2 * count, _MAX_ROWS)
        if len(self.derivatives) > 2 * self.run_size:
            self.test_size = max(self.test_size // 2, 1)
        self.waiting = self.waiting[count:]
        return point, rows.uid[:count]

    def _take(self, index: Array) -> Rows:
        """Return the rows of `self.rows` at the positions in `index`, which must be sorted."""
        # Consecutive rows are taken as a slice, which avoids a copy.
        start, stop = int(index[0]), int(index[-1]) + 1
        return self.rows.take(slice(start, stop) if stop - start == len(index) else index)


def _add_run(point: Point, rows: Rows, weights: Array, threshold: float) -> tuple[Point, int]:
    """Add the first few `rows` to `point`, the current selection, in one step.

    The first row is always added. The rows after it follow for as long as their marginal gains are
    sure to reach `threshold`. The selection is fractional: row i gets the weight `weights[i]`,
    between 0 and 1.

    Return the grown selection and the number of added rows.
    """
    # Gains only fall as the selection grows. So a row's derivative in a trial selection that holds
    # all of `rows` is a lower bound on its derivative at its own turn.
    count = 1
    if len(rows) > 1:
        surrogate = point.surrogate()
        trial = surrogate.copy()
        trial.add(rows, weights)
        sure = trial.at_least(rows) >= threshold / FILTER_SLACK
        sure[0] = True
        count = len(rows) if sure.all() else int(sure.argmin())
        if count == len(rows) and surrogate is point:
            return trial, count
        rows = rows.take(slice(0, count))
    point.add(rows, weights[:count])
    return point, count
