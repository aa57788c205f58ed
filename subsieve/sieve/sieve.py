"""The sieve: read rows in order, and keep each row whose marginal gain reaches a threshold.

This is Algorithm 1 of the paper. The routes call `run` or `feed` with blocks of rows, and then
choose picks from each sieve's `Support`.

A sieve holds a fractional solution x, with a weight for each kept row. F(x) is the expected value
of a random set that holds each row with that probability. For a guess τ of the best value of k
rows, a row u joins x with the weight min(p, k − ‖x‖₁) when ∂ᵤF(x) ≥ cτ/k. Here p and c are
constants from `Parameters`, and ‖x‖₁ is the total weight so far.

Many guesses run at once. Neighbouring guesses that have made the same decisions so far share one
`Sieve`, which splits in two at the first row that they disagree on.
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
    """The result of one sieve: the rows that it kept, with their fractional weights.

    Attributes:
        exponents: The exponents of the guesses of the optimum that all led to this result.
        uids: The unique ids of the kept rows, in the order in which they joined.
        weights: The weight of each kept row.
        full: Whether the weights add up to k, so that no further row could join.
    """

    exponents: Array
    uids: Array
    weights: Array
    full: bool


class Sieve:
    """A filter that keeps the rows whose marginal gain reaches a threshold, until it is full.

    The threshold is cτ/k, where τ is a guess of the best value of k rows and c is a constant. One
    object runs all neighbouring guesses that have kept the same rows so far.

    Attributes:
        point: The fractional solution, which holds the kept rows with their weights.
        uids: The unique ids of the kept rows, in the order in which they joined.
        exponents: The exponent of each guess that this sieve runs, in rising order.
        thresholds: The threshold of each guess.
    """

    def __init__(self, parameters: Parameters, k: int, exponents: Array, point: Point) -> None:
        self.parameters, self.k, self.point = parameters, k, point
        self.uids: Array = np.zeros(0, np.uint64)
        self.cover(exponents)

    def feed(self, queue: Lookahead) -> Iterator[tuple["Sieve", int]]:
        """Go through the queued rows in order, and keep each that reaches the threshold.

        If a row reaches the thresholds of only the lower guesses, the higher guesses split off into
        a new sieve. Yield each new sieve, with the index of the row at which it must continue.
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
        """Set which guesses of the optimum this sieve runs, by their exponents in rising order."""
        self.exponents = exponents
        self.thresholds = self.parameters.c * guesses.taus(self.parameters, exponents) / self.k

    @property
    def room(self) -> int:
        """Return how many more rows this sieve can keep before it is full."""
        return self.parameters.support(self.k) - len(self.uids)

    def can_take(self, singleton_gains: Array) -> Array:
        """Return a mask of the rows that might still reach this sieve's lowest threshold.

        `singleton_gains` holds each row's gain when added to the empty set, or any tighter upper
        bound on its current gain. The mask is all false if the sieve is full.
        """
        return np.asarray((singleton_gains >= self.thresholds[0] * FILTER_SLACK) & (self.room > 0))

    def survivors(self, rows: Rows, singleton_gains: Array) -> Array:
        """Return the indexes of the prepared rows that currently reach the lowest threshold.

        Gains only fall as the sieve keeps more rows, so all other rows can safely be discarded.
        `singleton_gains` holds each row's gain when added to the empty set.
        """
        may_join = self.can_take(singleton_gains)
        if not may_join.any() or not self.point.falls:
            return np.flatnonzero(may_join)
        floor = self.thresholds[0] * FILTER_SLACK
        may_join[may_join] = self.point.screen(rows.where(may_join), floor, floor) >= floor
        return np.flatnonzero(may_join)

    def support(self) -> Support:
        """Return the rows that this sieve has kept so far, with their weights."""
        weights = self.parameters.weights(self.k, 0, len(self.uids))
        return Support(self.exponents, self.uids, weights, self.room == 0)

    def _split(self, count: int) -> "Sieve":
        """Move all but the lowest `count` guesses of the optimum to a new sieve, and return it."""
        upper = copy.copy(self)
        upper.point = self.point.copy()
        upper.exponents, upper.thresholds = self.exponents[count:], self.thresholds[count:]
        self.exponents, self.thresholds = self.exponents[:count], self.thresholds[:count]
        return upper


def feed(
    function: Function, sieves: Iterable[Sieve], rows: Rows, singleton_gains: Array
) -> list[Sieve]:
    """Offer one block of prepared rows to every sieve, and return the sieves afterwards.

    `singleton_gains` holds each row's gain when added to the empty set. The sieves are updated in
    place, and may split. The result includes the new sieves, and is sorted by rising threshold.
    """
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
    """Pair each sieve with upper bounds on the rows' gains, which hold however the sieve grows.

    The bounds are the rows' gains when added to the empty set, or tighter ones if those are cheap.
    """
    points = [sieve.point for sieve in sieves]
    shared = points[0].at_most(points, rows) if len(points) >= _MANY_SIEVES else None
    if shared is None:
        return [(sieve, singleton_gains) for sieve in sieves]
    return zip(sieves, np.minimum(shared, singleton_gains), strict=True)


def run(function: Function, sieves: list[Sieve], rows: Rows) -> list[Sieve]:
    """Offer any number of rows to the sieves in order, and return the sieves afterwards.

    The rows need not be prepared. Sieves may split, so the result can be longer than `sieves`.
    """
    empty = function.chosen()
    for block in function.prepared_blocks(rows):
        if not any(sieve.room for sieve in sieves):
            break
        sieves = feed(function, sieves, block, empty.derivatives(block))
    return sieves


def holding(sieves: Iterable[Sieve], rows: Rows) -> Array:
    """Return a mask of the `rows` that at least one sieve has kept.

    `rows` must be the rows that were most recently offered to the sieves.
    """
    newest = (sieve.uids[-len(rows) :] for sieve in sieves)
    return np.isin(rows.uid, np.concatenate([rows.key[:0], *newest]))
