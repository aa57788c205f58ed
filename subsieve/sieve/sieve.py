"""The sieve: read rows in order, and keep each row whose marginal gain reaches a threshold.

This is Algorithm 1 of Alaluf and Feldman's "Making a Sieve Random". The pipeline calls `run` or
`feed` with blocks of rows, and then chooses picks among the kept rows.

A sieve gives each kept row u a weight xᵤ, its probability of being selected. F(x) is the
objective's expected value under those probabilities. For a guess τ of the best value of k rows, a
row u is kept when ∂ᵤF(x) ≥ cτ/k. It gets the weight min(p, k − ‖x‖₁), where ‖x‖₁ is the total
weight so far. p and c are constants from `Parameters`.

Many guesses are tried at once. Guesses that have kept the same rows so far share one `Sieve`, which
splits in two at the first row that they disagree on.
"""

import bisect
import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.sieve import guesses
from subsieve.sieve.lookahead import FILTER_SLACK, Lookahead
from subsieve.sieve.parameters import Parameters

# With at least this many sieves, bounding the derivatives for all of them at once saves more time
# than it costs.
_MANY_SIEVES = 8


@dataclass(frozen=True)
class Support:
    """The rows that passed a threshold on marginal gain during one pass over the data.

    These rows are not yet the picks. A candidate solution is drawn from them at random afterwards.

    Attributes:
        exponents: The thresholds that led to these rows. Many thresholds are tried, and several may
            keep the same rows. The integer i stands for the i-th term of a geometric series.
        uids: The unique ids of the kept rows, in the order in which they were kept.
        weights: Each kept row's probability of being drawn.
        full: Whether the weights add up to the number of picks k, so that no further row fits.
    """

    # The ratio of the geometric series is 1 + `Parameters.grid_step`.

    exponents: Array
    uids: Array
    weights: Array
    full: bool


class Sieve:
    """A filter that reads rows in order, and keeps those whose marginal gain reaches a threshold.

    Each kept row gets the fixed weight `parameters.p`, and the sieve is full when the weights add
    up to k.

    The best threshold is unknown, so the algorithm tries many side by side. One `Sieve` object
    stands for all the thresholds that have given the same result so far.

    Attributes:
        point: The kept rows with their weights, in a form that computes the gains of new rows.
        uids: The unique ids of the kept rows, in the order in which they were kept.
        thresholds: The thresholds that share this sieve, in rising order.
        exponents: The position of each threshold in the geometric series of all thresholds.
    """

    # A candidate solution is drawn from the kept rows afterwards, with the weights as
    # probabilities.

    # The weights are small because an objective need not be monotone: a kept row may lower the
    # gains of better rows that come later, and a small weight limits that harm.
    # The exponent i stands for the guess τ = (1 + `parameters.grid_step`)^i of the best value of k
    # rows. Its threshold is `parameters.c` × τ/k.

    def __init__(self, parameters: Parameters, k: int, exponents: Array, point: Point) -> None:
        self.parameters, self.k, self.point = parameters, k, point
        self.uids: Array = np.zeros(0, np.uint64)
        self.cover(exponents)

    def feed(self, queue: Lookahead) -> Iterator[tuple["Sieve", int]]:
        """Go through the rows in `queue`, and keep each whose marginal gain reaches a threshold.

        The best threshold is unknown, so a `Sieve` tries several at once. If a row passes only some
        of them, a copy of the `Sieve` is split off to go on without that row. Yield each copy, with
        the index of the next row that it must read.
        """
        while queue and self.room:
            derivative = queue.next_derivative(self.point, self.thresholds)
            taking = bisect.bisect_right(self.thresholds, derivative)  # ∂ᵤF(x) ≥ cτ/k
            if not taking:
                continue
            if taking < len(self.thresholds):
                yield self._split(taking), queue.first + 1
            weights = self.parameters.weights(self.k, len(self.uids), min(queue.reach, self.room))
            self.point, joined = queue.join(self.point, weights, self.thresholds)
            self.uids = np.concatenate([self.uids, joined])

    def cover(self, exponents: Array) -> None:
        """Set the thresholds to try, each a minimum marginal gain for keeping a row.

        Each integer i in the sorted array `exponents` gives one threshold, which is proportional to
        (1 + `parameters.grid_step`)^i.
        """
        self.exponents = exponents
        self.thresholds = self.parameters.c * guesses.taus(self.parameters, exponents) / self.k

    @property
    def room(self) -> int:
        """Return how many more rows this run of the streaming algorithm may keep."""
        return self.parameters.support(self.k) - len(self.uids)

    def can_take(self, singleton_gains: Array) -> Array:
        """Return a mask of the rows whose marginal gain might be high enough for them to be kept.

        `singleton_gains` holds each row's gain when added to the empty set, or any tighter upper
        bound on its current gain. The mask is all false if there is no room for more rows.
        """
        return np.asarray((singleton_gains >= self.thresholds[0] * FILTER_SLACK) & (self.room > 0))

    def survivors(self, rows: Rows, singleton_gains: Array) -> Array:
        """Return the indexes of the `rows` whose marginal gain is now high enough to be kept.

        Nothing is added. Gains only fall as more rows are kept, so the caller can safely discard
        all other rows. `rows` must come from `Function.prepare`, and `singleton_gains` holds each
        row's gain when added to the empty set.
        """
        may_join = self.can_take(singleton_gains)
        if not may_join.any() or not self.point.falls:
            return np.flatnonzero(may_join)
        floor = self.thresholds[0] * FILTER_SLACK
        may_join[may_join] = self.point.screen(rows.where(may_join), floor, floor) >= floor
        return np.flatnonzero(may_join)

    def support(self) -> Support:
        """Return the ids of the rows that this run of the streaming algorithm has kept so far.

        The result also holds each row's probability of being drawn into a candidate solution.
        """
        weights = self.parameters.weights(self.k, 0, len(self.uids))
        return Support(self.exponents, self.uids, weights, self.room == 0)

    def _split(self, count: int) -> "Sieve":
        """Split this sieve in two, and return the new one.

        A sieve filters rows by marginal gain, and tries several thresholds at once. This sieve goes
        on with its lowest `count` thresholds, and the new one takes the rest. Both start with the
        rows that were kept so far.
        """
        # A split is needed when a row passes only the lower thresholds.
        upper = copy.copy(self)
        upper.point = self.point.copy()
        upper.exponents, upper.thresholds = self.exponents[count:], self.thresholds[count:]
        self.exponents, self.thresholds = self.exponents[:count], self.thresholds[:count]
        return upper


def feed(
    function: Function, sieves: Iterable[Sieve], rows: Rows, singleton_gains: Array
) -> list[Sieve]:
    """Offer one block of `rows` to each of `sieves`, and return the updated sieves.

    A sieve collects the rows whose marginal gain is high enough. It tries several thresholds at
    once, and splits in two when they disagree about a row. The sieves are updated in place. The
    result is sorted by the gain that a sieve demands, lowest first.

    `rows` must come from `function.prepare`. `singleton_gains` holds each row's gain when added to
    the empty set.
    """
    # One sieve stands for several thresholds, and splits when a row passes only some of them.
    sieves = list(sieves)
    done = [sieve for sieve in sieves if not sieve.room]
    still_open = [sieve for sieve in sieves if sieve.room]
    if still_open:
        rows = still_open[0].point.queued(rows)
    pending = [
        (sieve, 0, gain_bounds)
        for sieve, gain_bounds in _bounded(still_open, rows, singleton_gains)
    ]
    while pending:
        sieve, start, gain_bounds = pending.pop()
        may_join = start + np.flatnonzero(sieve.can_take(gain_bounds[start:]))
        queue = Lookahead(rows, may_join, function.in_runs(sieve.point), sieve.point.least_turn)
        pending += [(upper, next_row, gain_bounds) for upper, next_row in sieve.feed(queue)]
        done.append(sieve)
    return sorted(done, key=lambda sieve: int(sieve.exponents[0]))


def _bounded(
    sieves: list[Sieve], rows: Rows, singleton_gains: Array
) -> Iterable[tuple[Sieve, Array]]:
    """Return (sieve, upper bounds on the marginal gains of `rows`) for each of `sieves`.

    A sieve is a growing selection that accepts rows with a high marginal gain. The bounds let it
    skip hopeless rows. `singleton_gains` holds each row's gain when added to the empty set.
    """
    # The bounds stay valid as the selection grows. They are `singleton_gains`, or tighter ones if
    # those are cheap to compute.
    points = [sieve.point for sieve in sieves]
    shared = points[0].at_most(points, rows) if len(points) >= _MANY_SIEVES else None
    if shared is None:
        return [(sieve, singleton_gains) for sieve in sieves]
    return zip(sieves, np.minimum(shared, singleton_gains), strict=True)


def run(function: Function, sieves: list[Sieve], rows: Rows) -> list[Sieve]:
    """Offer all `rows`, in order, to each of `sieves`, and return the updated sieves.

    A sieve collects the rows whose marginal gain under the objective `function` is high enough. A
    sieve tries several thresholds at once, and splits in two when they disagree about a row. So
    more sieves may come back than went in.
    """
    # One sieve stands for several thresholds, and splits when a row passes only some of them.
    # The rows are prepared for the objective here, a block at a time, so there may be any number.
    empty = function.chosen()
    for block in function.prepared_blocks(rows):
        if not any(sieve.room for sieve in sieves):
            break
        sieves = feed(function, sieves, block, empty.derivatives(block))
    return sieves


def holding(sieves: Iterable[Sieve], rows: Rows) -> Array:
    """Return a mask of the `rows` that at least one of `sieves` has kept.

    A sieve reads blocks of rows, and keeps the rows with a high marginal gain. `rows` must be the
    block that the sieves read most recently.
    """
    newest = (sieve.uids[-len(rows) :] for sieve in sieves)
    return np.isin(rows.uid, np.concatenate([rows.key[:0], *newest]))
