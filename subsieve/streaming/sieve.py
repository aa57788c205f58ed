"""Algorithm 1: a row u joins x with weight min(p, k − ‖x‖₁) when ∂ᵤF(x) ≥ cτ/k.

One `Sieve` stands for a run of guesses that have made the same decisions so far, and splits in
two at the first row that they disagree on.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.streaming import guesses
from subsieve.streaming.parameters import Parameters

# Filters that run ahead of a sieve pass this much more than they must, so that rounding in
# float32 never drops a row that the sieve itself would take.
_FILTER_SLACK = 1 - 1e-5
_MAX_LOOKAHEAD = 2048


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

    def cover(self, exponents: Array) -> None:
        """Stand for these guesses, given in rising order."""
        self.exponents = exponents
        self.thresholds = self.parameters.c * guesses.taus(self.parameters, exponents) / self.k

    @property
    def room(self) -> int:
        """How many more rows can join."""
        return self.parameters.support(self.k) - len(self.uids)

    def can_take(self, singleton_gains: Array) -> Array:
        """Which of the rows with these singleton gains could still join."""
        return np.asarray((singleton_gains >= self.thresholds[0] * _FILTER_SLACK) & (self.room > 0))

    def survivors(self, rows: Rows, singleton_gains: Array) -> Array:
        """The prepared rows that could still join. Derivatives only fall, so no other can."""
        hopeful = self.can_take(singleton_gains)
        if not hopeful.any() or not self.point.falls:
            return np.flatnonzero(hopeful)
        floor = self.thresholds[0] * _FILTER_SLACK
        hopeful[hopeful] = self.point.screen(rows.where(hopeful), floor, floor) >= floor
        return np.flatnonzero(hopeful)

    def support(self) -> Support:
        weights = self._weights(0, len(self.uids))
        return Support(self.exponents, self.uids, weights, self.room == 0)

    def _weights(self, start: int, stop: int) -> Array:
        p = self.parameters.p
        return np.minimum(p, self.k - p * np.arange(start, stop))

    def _grow(self, point: Point, rows: Rows) -> Point:
        point.add(rows, self._weights(len(self.uids), len(self.uids) + len(rows)))
        return point

    def _accept(self, rows: Rows, grown: Point | None = None) -> None:
        self.point = grown or self._grow(self.point, rows)
        self.uids = np.concatenate([self.uids, rows.uid])

    def _split(self, derivative: float) -> "Sieve | None":
        """Keep the guesses that take a row of this derivative, and return the others."""
        count = int(np.searchsorted(self.thresholds, derivative, side="right"))
        if count == len(self.exponents):
            return None
        upper = copy.copy(self)
        upper.point = self.point.copy()
        upper.exponents, upper.thresholds = self.exponents[count:], self.thresholds[count:]
        self.exponents, self.thresholds = self.exponents[:count], self.thresholds[:count]
        return upper

    def _accept_run(self, rows: Rows) -> int:
        """Take the first row, and as many after it as would pass even with all `rows` in x."""
        trial = self._grow(self.point.copy(), rows)
        sure = trial.at_least(rows) >= self.thresholds[-1] / _FILTER_SLACK
        sure[0] = True
        if sure.all():
            self._accept(rows, trial)
            return len(rows)
        count = int(sure.argmin())
        self._accept(rows.take(slice(0, count)))
        return count

    def feed(
        self, rows: Rows, singleton_gains: Array, start: int, in_runs: bool
    ) -> list[tuple["Sieve", int]]:
        """Take prepared rows in order, from `start`. Return what split off, and where."""
        waiting = start + np.flatnonzero(self.can_take(singleton_gains[start:]))
        split_off = []
        run, lookahead = 1, 1
        while len(waiting) and self.room:
            head, waiting = waiting[:lookahead], waiting[lookahead:]
            derivatives = self.point.screen(rows.take(head), *self.thresholds[[0, -1]])
            passing = derivatives >= self.thresholds[0]
            head, derivatives = head[passing], derivatives[passing]
            if len(head) < run and self.point.falls:
                lookahead = min(2 * lookahead, _MAX_LOOKAHEAD)
            if not len(head):
                continue
            if upper := self._split(derivatives[0]):
                split_off.append((upper, int(head[0]) + 1))
            agreed = np.append(derivatives >= self.thresholds[-1], False).argmin()
            count = min(int(agreed), run, self.room)
            if count > 1:
                count = self._accept_run(rows.take(head[:count]))
            else:
                self._accept(rows.take(head[:1]))
            if in_runs:
                run = min(2 * count, _MAX_LOOKAHEAD)
            if len(head) > 2 * run:
                lookahead = max(lookahead // 2, 1)
            waiting = np.concatenate([head[count:], waiting])
        return split_off


def feed(function: Function, sieves: Iterable[Sieve], rows: Rows, singles: Array) -> list[Sieve]:
    """Give prepared rows, with their singleton gains, to each sieve. Return all, by rising τ."""
    pending, done = [(sieve, 0) for sieve in sieves], []
    while pending:
        sieve, start = pending.pop()
        pending += sieve.feed(rows, singles, start, function.builtin and sieve.point.in_runs)
        done.append(sieve)
    return sorted(done, key=lambda sieve: int(sieve.exponents[0]))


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
