"""Algorithm 1: a row u joins x with weight min(p, k − ‖x‖₁) when ∂ᵤF(x) ≥ cτ/k.

One `Sieve` stands for a run of guesses that have made the same decisions so far, and splits in
two at the first row that they disagree on.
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

_MANY_SIEVES = 8  # from here on, bounding the derivatives of all at once spares more than it costs


@dataclass(frozen=True)
class Support:
    """The x that a run of guesses ended with."""

    exponents: Array
    uids: Array  # in the order of joining
    weights: Array
    full: bool  # ‖x‖₁ = k


class Sieve:
    def __init__(self, parameters: Parameters, k: int, exponents: Array, point: Point) -> None:
        self.parameters, self.k, self.point = parameters, k, point
        self.uids: Array = np.zeros(0, np.uint64)
        self.cover(exponents)

    def feed(self, queue: Lookahead) -> Iterator[tuple["Sieve", int]]:
        """Take the rows in order. Yield each sieve that splits off, and the row it goes on from."""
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
        """Stand for these guesses, given in rising order."""
        self.exponents = exponents
        self.thresholds = self.parameters.c * guesses.taus(self.parameters, exponents) / self.k

    @property
    def room(self) -> int:
        """How many more rows can join."""
        return self.parameters.support(self.k) - len(self.uids)

    def can_take(self, singleton_gains: Array) -> Array:
        """Which rows could still join, by their singleton gains or any tighter bounds."""
        return np.asarray((singleton_gains >= self.thresholds[0] * FILTER_SLACK) & (self.room > 0))

    def survivors(self, rows: Rows, singleton_gains: Array) -> Array:
        """The prepared rows that could still join. Derivatives only fall, so no other can."""
        hopeful = self.can_take(singleton_gains)
        if not hopeful.any() or not self.point.falls:
            return np.flatnonzero(hopeful)
        floor = self.thresholds[0] * FILTER_SLACK
        hopeful[hopeful] = self.point.screen(rows.where(hopeful), floor, floor) >= floor
        return np.flatnonzero(hopeful)

    def support(self) -> Support:
        weights = self.parameters.weights(self.k, 0, len(self.uids))
        return Support(self.exponents, self.uids, weights, self.room == 0)

    def _split(self, count: int) -> "Sieve":
        """Keep the lowest `count` guesses, and return a sieve of the others."""
        upper = copy.copy(self)
        upper.point = self.point.copy()
        upper.exponents, upper.thresholds = self.exponents[count:], self.thresholds[count:]
        self.exponents, self.thresholds = self.exponents[:count], self.thresholds[:count]
        return upper


def feed(function: Function, sieves: Iterable[Sieve], rows: Rows, singles: Array) -> list[Sieve]:
    """Give prepared rows, with their singleton gains, to each sieve. Return all, by rising τ."""
    sieves = list(sieves)
    done = [sieve for sieve in sieves if not sieve.room]
    still_open = [sieve for sieve in sieves if sieve.room]
    if still_open:
        rows = still_open[0].point.queued(rows)
    pending = [(sieve, 0, most) for sieve, most in _bounded(still_open, rows, singles)]
    while pending:
        sieve, start, most = pending.pop()
        hopeful = start + np.flatnonzero(sieve.can_take(most[start:]))
        queue = Lookahead(rows, hopeful, function.in_runs(sieve.point), sieve.point.least_turn)
        pending += [(upper, place, most) for upper, place in sieve.feed(queue)]
        done.append(sieve)
    return sorted(done, key=lambda sieve: int(sieve.exponents[0]))


def _bounded(sieves: list[Sieve], rows: Rows, singles: Array) -> Iterable[tuple[Sieve, Array]]:
    """Each sieve, with bounds on the rows' derivatives that hold however its x grows."""
    points = [sieve.point for sieve in sieves]
    shared = points[0].at_most(points, rows) if len(points) >= _MANY_SIEVES else None
    if shared is None:
        return [(sieve, singles) for sieve in sieves]
    return zip(sieves, np.minimum(shared, singles), strict=True)


def run(function: Function, sieves: list[Sieve], rows: Rows) -> list[Sieve]:
    """Give any number of rows to the sieves, in the order that they stand in."""
    empty = function.chosen()
    for block in function.prepared_blocks(rows):
        if not any(sieve.room for sieve in sieves):
            break
        sieves = feed(function, sieves, block, empty.derivatives(block))
    return sieves


def holding(sieves: Iterable[Sieve], rows: Rows) -> Array:
    """Which of the rows that the sieves were last given is in the support of any."""
    newest = (sieve.uids[-len(rows) :] for sieve in sieves)
    return np.isin(rows.uid, np.concatenate([rows.key[:0], *newest]))
