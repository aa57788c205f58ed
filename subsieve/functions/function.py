"""The interface between objectives and algorithms: a set function f, and points of its extension.

F is the multilinear extension of f: F(x) is the expected f of a set that holds each row u with
probability xᵤ. At a set S, where x is 0 or 1, ∂ᵤF is the gain f(S + u) − f(S).
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import spread

FLOAT64_ROUNDING = 1e-12  # the share that a long sum in float64 may be off by


class Point(ABC):
    """A fractional solution x that only grows. It starts at 0, and takes prepared rows."""

    # False where derivatives are drawn afresh, so that an old one does not bound a new one.
    falls = True
    # Whether adding many rows at once saves enough that a sieve should try it on a copy.
    in_runs = True
    least_turn = 0  # how many rows `add_passing` likes to be given, however few join
    # Rounding may make a value or a derivative too low by this share of it, and by this amount.
    precision, grain = FLOAT64_ROUNDING, 0.0

    @abstractmethod
    def value(self) -> float:
        """F(x)."""

    @abstractmethod
    def derivatives(self, rows: Rows) -> Array:
        """∂ᵤF(x) for each of one or more rows outside the support of x."""

    @abstractmethod
    def add(self, rows: Rows, weights: Array) -> None:
        """Set xᵤ for one or more rows outside the support."""

    def value_rounding_error(self) -> float:
        """How much rounding may have taken off the value."""
        return self.precision * abs(self.value()) + self.grain

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        """How much it may have taken off each of these rows' derivatives."""
        return np.asarray(self.precision * np.abs(derivatives))

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        """Like `derivatives`, but only those from `floor` up to `top` need be exact.

        One below `floor` may come as any number below it, and one of `top` or more likewise.
        """
        return self.derivatives(rows)

    def at_least(self, rows: Rows) -> Array:
        """A lower bound on each derivative, for a point that has a cheap one."""
        return self.derivatives(rows)

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        """Of the rows at `turns`, add the first, and then each whose derivative is `top` or more.

        Stop before one from `floor` up to `top`, or once the weights are used up. Say of each row
        until then whether it joined. A point with no quick way to do so gives None and stays as is.
        """
        return None

    def stand_in(self) -> "Point":
        """A point that is cheaper to copy, and has the same `at_least` as both take more rows."""
        return self

    @classmethod
    def queued(cls, rows: Rows) -> Rows:
        """Prepared rows, in the form in which f takes a few at a time the fastest."""
        return rows

    @classmethod
    def at_most(cls, points: Sequence[Self], rows: Rows) -> Array | None:
        """Upper bounds on each point's derivatives, where the points can share the work."""
        return None

    def settle(self) -> None:  # noqa: B027
        """Finish any work that `add` put off, so that reading the point changes nothing in it."""

    def copy(self) -> Self:
        """An independent point. A subclass whose `add` writes into arrays must copy them."""
        return copy.copy(self)

    def include(self, rows: Rows) -> Self:
        """Add any number of rows whole."""
        for block in rows.blocks():
            self.add(block, np.ones(len(block)))
        return self


class Function(ABC):
    """A submodular set function, bound to the data that it depends on."""

    monotone = False
    nonnegative = False
    closed_form = True  # `point` works; otherwise F is sampled through `chosen`
    estimated = False  # sums over all rows are estimated on a reference sample
    inexact = False  # even `exact_gains` leaves an estimate
    least_value = 0.0  # a lower value above 0 may be made of numbers that float32 could not hold
    cheap = False  # a derivative costs no more than reading the row
    quadratic = False  # `interactions` works
    solver: Any = None  # its own subclass of `solve.solver.Solver`
    # In partitions: rows of neighbouring ones that are this close should know of each other.
    border_radius: float | None = None
    # Built-in functions take a row that is already in x as a further copy of itself, and may be
    # called from several threads. The user's own code is asked for neither.
    builtin = True
    row_bytes = 0  # what `prepare` needs for each row
    kept_share = 1.0  # how much of that stays in the prepared row
    settings: Mapping[str, Any] = {}  # constants chosen from the data

    def prepare(self, rows: Rows) -> Rows:
        """Add the columns that points need, unless they are there. They do not depend on x."""
        return rows

    @abstractmethod
    def chosen(self) -> Point:
        """The empty set, as a point that need only take weights of 1."""

    def point(self) -> Point:
        """The point x = 0."""
        return self.chosen()

    def interactions(self, rows: Rows) -> Array:
        """What each pair of rows takes off f, with 0 on the diagonal."""
        raise NotImplementedError

    def condensed(self, anchors: Rows) -> "Function":
        """A stand-in for f with smaller prepared rows, for sets about as good as `anchors`.

        They must be a good set. Random rows would hold many copies of a common row, and the
        stand-in would take it for covered.
        """
        return self

    def ceiling(self, size: int) -> float:
        """A bound on f, estimate included, over sets of up to `size` rows."""
        return math.inf

    def exact_ceiling(self, size: int) -> float:
        """The same for the exact objective."""
        return self.ceiling(size)

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        """Whether f ≥ 0 on all sets of up to `size` rows, given the least singleton gain."""
        return self.nonnegative

    def need(self, picks: Rows, block: Rows) -> tuple[Array, Array]:
        """How much more each row could add to f than with `picks`, and which pick serves it."""
        return np.ones(len(block)), np.zeros(len(block), np.int64)

    def tally(self, picks: Rows, block: Rows) -> Array:
        """What a block of the data adds to each pick's gain, in the part of f that is estimated."""
        return np.zeros(len(picks))

    def scatter(self, block: Rows) -> Array:
        """A block's part in some sums over the data, from which `scanned_ceiling` follows."""
        return np.zeros(0)

    def scanned_ceiling(self, size: int, scatter: Array) -> float:
        """Like `exact_ceiling`, for an estimated function."""
        return math.inf

    def exact_gains(self, picks: Rows) -> Array:
        """Each pick's gain given those before it, leaving out what `tally` adds up."""
        point = self.chosen()
        values = [point.value()]
        for block in self.prepared_blocks(picks):
            for i in range(len(block)):
                point.add(block.take(slice(i, i + 1)), np.ones(1))
                values.append(point.value())
        return np.diff(values)

    def exact_value(self, picks: Rows, gains: Array) -> float:
        """f of the picks, less their `tally`. A function whose `gains` may cancel does without."""
        return self.chosen().value() + math.fsum(gains.tolist())

    def score(self, rows: Rows, tally: Array | None = None) -> tuple[float, Array]:
        """The exact value of some rows, and each one's gain given those before it.

        An estimated function needs their `tally`, added up over all rows.
        """
        if not len(rows):
            return self.chosen().value(), np.zeros(0)
        gains = self.exact_gains(rows)
        value = self.exact_value(rows, gains)
        return (value, gains) if tally is None else (value + float(tally.sum()), gains + tally)

    def prepared_blocks(self, rows: Rows) -> Iterator[Rows]:
        """Any number of rows, prepared, without payload, in blocks of bounded size."""
        return map(self.prepare, rows.without(PAYLOAD).blocks(self.row_bytes))

    def ready(self, rows: Rows) -> Rows:
        """Prepare any number of rows, a block at a time, and drop their payload."""
        rows = rows.without(PAYLOAD)
        blocks = list(rows.blocks(self.row_bytes))
        if len(blocks) <= 1:
            return self.prepare(rows) if blocks else rows
        fresh = (
            block.without(*rows.columns) for block in spread(self.prepare, blocks, self.builtin)
        )
        return rows.adding(**Rows.concat(fresh).columns)

    def gains(self, point: Point, rows: Rows) -> Array:
        """The derivatives at `point` for any number of prepared rows."""
        blocks = list(rows.blocks())
        parts = list(spread(point.derivatives, blocks, self.builtin and len(blocks) > 2))
        return np.concatenate(parts) if parts else np.zeros(0)

    def gains_outside(self, point: Point, rows: Rows, inside: Array) -> Array:
        """Each prepared row's gain at the point of a set, with −∞ for the rows `inside` it."""
        gains = self.gains_again(point, rows, inside)
        gains[inside] = -np.inf
        return gains

    def gains_again(self, point: Point, rows: Rows, inside: Array) -> Array:
        """The same, but a row `inside` counts as a further copy of itself where f allows that."""
        if self.builtin:
            return self.gains(point, rows)
        gains, outside = np.full(len(rows), -np.inf), np.ones(len(rows), bool)
        outside[inside] = False
        gains[outside] = self.gains(point, rows.where(outside))
        return gains

    def in_runs(self, point: Point) -> bool:
        """Whether a sieve should try adding many rows to this point at once."""
        return self.builtin and point.in_runs

    def at(self, rows: Rows) -> Point:
        """The point of a set of rows, prepared or not."""
        point = self.chosen()
        for block in self.prepared_blocks(rows):
            point.include(block)
        return point

    def value(self, rows: Rows) -> float:
        return self.at(rows).value()
