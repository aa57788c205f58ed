"""The two classes through which every algorithm uses an objective: `Function` and `Point`.

A `Function` is a set function f, which gives a value to any set of rows. A `Point` is a solution
under construction, which can tell how much each further row would add.

A solution may be fractional: a vector x with a weight xᵤ between 0 and 1 for each row u. The rows
with a weight above 0 are its *support*. Its value is F(x), the multilinear extension of f: the
expected f of a random set that holds each row u with probability xᵤ. An ordinary set S has weights
of 0 and 1, and there the derivative ∂ᵤF is the gain f(S + u) − f(S).
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import parallel_map

# The relative error that we allow for in a long sum of float64 numbers.
FLOAT64_ROUNDING = 1e-12


class Point(ABC):
    """A solution under construction, which knows its value and how much each row would add.

    The solution is a vector x that gives each row u a weight xᵤ between 0 and 1. Its value F(x) is
    the expected objective of a random set that holds each row with that probability. x starts at 0
    and only grows. Rows that are passed in must have been through `Function.prepare`.

    A subclass must implement `value`, `derivatives` and `add`. The other methods have defaults, and
    most are overridden only for speed.
    """

    # Whether a row's derivative never rises as x grows. This is False where derivatives are sampled
    # afresh each time, because an old estimate then does not bound a new one.
    falls = True
    # Whether adding many rows at once is so much faster that a sieve should try it on a copy.
    in_runs = True
    # The fewest rows worth passing to `add_passing` in one call, however few of them join.
    least_turn = 0
    # Rounding may make a value or a derivative too low by the relative error `precision`, and a
    # value also by the absolute error `grain`.
    precision, grain = FLOAT64_ROUNDING, 0.0

    @abstractmethod
    def value(self) -> float:
        """Return the objective's value for this solution, or its expected value if fractional."""

    @abstractmethod
    def derivatives(self, rows: Rows) -> Array:
        """Return how much the value rises per unit of weight given to each of `rows`.

        This is the derivative ∂ᵤF(x) for each row u. If the solution is an ordinary set, it is the
        gain of adding the row. There must be at least one row, and none may be in the solution.
        """

    @abstractmethod
    def add(self, rows: Rows, weights: Array) -> None:
        """Add one or more new rows to the solution, each with a weight between 0 and 1."""

    def value_rounding_error(self) -> float:
        """Return a bound on how far floating-point error may have lowered the result of `value`."""
        return self.precision * abs(self.value()) + self.grain

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        """Return a bound on the floating-point error in each row's marginal gain.

        `derivatives` holds the computed gains of adding each of `rows` to this selection. A true
        gain is at most the computed gain plus the returned bound.
        """
        return np.asarray(self.precision * np.abs(derivatives))

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        """Return each row's derivative (marginal gain), exactly only between `floor` and `top`.

        This is a cheaper `derivatives` for callers that only compare with thresholds. A derivative
        below `floor` may be returned as any number below `floor`, and one of at least `top` as any
        number of at least `top`.
        """
        return self.derivatives(rows)

    def at_least(self, rows: Rows) -> Array:
        """Return a lower bound on each row's derivative (marginal gain).

        The default is the exact derivative. A subclass overrides this if it has a cheaper bound.
        """
        return self.derivatives(rows)

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        """Go through several rows in order, and add each whose marginal gain reaches `top`.

        This is an optional fast path for the streaming algorithm, which otherwise tests and adds
        rows in separate calls. The first row is always added. The method stops before a row whose
        gain lies from `floor` up to `top`, and leaves that row to the caller. It also stops once
        the weights are used up.

        Args:
            rows: A block of rows, with the extra columns from `Function.prepare`.
            turns: The indexes in `rows` to go through, in order.
            weights: The inclusion probabilities to give to the added rows, in order.
            floor: A row with a lower gain is skipped.
            top: A row with at least this gain is added.

        Returns:
            Whether each row before the stop was added. None if this class has no fast path, in
                which case nothing was added.
        """
        return None

    def surrogate(self) -> "Point":
        """Return a lightweight version of this selection that is cheap to copy, or else self.

        The streaming algorithm copies the result to try out adding rows, and asks the copy for
        lower bounds on marginal gains (the method `at_least`). Those bounds must equal the ones
        that this selection would give after adding the same rows.
        """
        return self

    @classmethod
    def queued(cls, rows: Rows) -> Rows:
        """Return `rows` in the storage layout that is fastest for reading a few rows at a time.

        The streaming algorithm calls this once for each block of rows, before going through the
        block.
        """
        return rows

    @classmethod
    def at_most(cls, points: Sequence[Self], rows: Rows) -> Array | None:
        """Return upper bounds on the marginal gains of `rows`, for several selections at once.

        Entry [i, u] of the result bounds the gain of adding row u to the selection `points[i]`.
        This is an optional shortcut, for subclasses that can handle all selections faster together
        than one by one. The default returns None, which means that there is no shortcut.
        """
        return None

    def settle(self) -> None:  # noqa: B027
        """Finish any work that `add` postponed, so that later reads do not modify this object."""

    def copy(self) -> Self:
        """Return a copy of this solution that can grow without changing the original.

        The default is a shallow copy, so a subclass whose `add` writes into arrays must copy them.
        """
        return copy.copy(self)

    def include(self, rows: Rows) -> Self:
        """Add any number of rows to the solution with a weight of 1 each, and return self."""
        for block in rows.blocks():
            self.add(block, np.ones(len(block)))
        return self


class Function(ABC):
    """A submodular set function f: an objective together with the data needed to evaluate it.

    `Objective.bind` creates a function, and the search algorithms maximize it. A subclass must
    implement `chosen`, which returns the empty set as a `Point` that rows can be added to. The
    attributes and the other methods tell the algorithms which shortcuts and proofs apply.

    Some objectives sum over all rows of the data. On large data, such a function is *estimated*: it
    sums over a random reference sample, and a final scan of the data finds the exact value.
    """

    # Whether adding a row never lowers f.
    monotone = False
    # Whether f is at least 0 on every set.
    nonnegative = False
    # Whether `point` works. If not, fractional solutions are evaluated by sampling random sets.
    closed_form = True
    # Whether sums over all rows are estimated from a reference sample.
    estimated = False
    # Whether even the final value, from `exact_gains`, is an estimate.
    inexact = False
    # A positive value below this is refused: it may be made of numbers too small for float32.
    least_value = 0.0
    # Whether computing a row's derivative costs no more than reading the row.
    cheap = False
    # Whether f consists of terms for single rows and for pairs, so that `interactions` works.
    quadratic = False
    # The subclass of `solve.solver.Solver` that is specialized for this function, if any.
    solver: Any = None
    # When the data is split into partitions, rows of neighbouring partitions that are within this
    # distance of each other affect each other's gains, so each partition must know of them.
    border_radius: float | None = None
    # False for the user's own code. A built-in function may be called from several threads, and
    # treats a row that is already in x as a further copy of that row. User code need do neither.
    builtin = True
    # The bytes of memory that `prepare` needs for each row.
    row_bytes = 0
    # The fraction of `row_bytes` that stays in the prepared row.
    kept_share = 1.0
    # Constants of the objective that were chosen from the data.
    settings: Mapping[str, Any] = {}

    def prepare(self, rows: Rows) -> Rows:
        """Return `rows` with the extra columns needed to compute gains, such as similarities.

        The columns do not depend on which rows are picked. Columns that exist already are kept.
        """
        return rows

    @abstractmethod
    def chosen(self) -> Point:
        """Return an empty selection, to which the chosen rows can then be added.

        The returned object tracks the objective's value, and tells how much each further row would
        add. It need only support whole rows. For rows that are included with a probability, use the
        method `point`.
        """

    def point(self) -> Point:
        """Return an empty selection in which each added row is included with some probability.

        The returned object tracks the expected value of the objective, and tells how much each
        further row would add to it.
        """
        return self.chosen()

    def interactions(self, rows: Rows) -> Array:
        """Return a matrix of how much the value drops when two of `rows` are both picked.

        The diagonal is 0. Only a function that declares itself `quadratic` implements this.
        """
        raise NotImplementedError

    def condensed(self, anchors: Rows) -> "Function":
        """Return an approximation of this objective that needs less memory for each row.

        `anchors` must be a good selection of rows. The approximation is accurate for selections
        that are about as good. Random rows will not do: they would hold many copies of a common
        row, and the approximation would treat that row as already covered.
        """
        return self

    def ceiling(self, size: int) -> float:
        """Return an upper bound on the objective for any set of up to `size` rows, or infinity.

        If the objective is estimated from a sample of the data, the bound applies to the estimate.
        """
        return math.inf

    def exact_ceiling(self, size: int) -> float:
        """Return an upper bound on the objective for any set of up to `size` rows, or infinity.

        The bound holds for the objective on the full data, even if the search only estimates the
        objective from a sample.
        """
        return self.ceiling(size)

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        """Return whether every set of up to `size` rows is known to have a value of at least 0.

        `least_gain` is the lowest gain of adding a single row to the empty set.
        """
        return self.nonnegative

    def need(self, picks: Rows, block: Rows) -> tuple[Array, Array]:
        """Measure how poorly `picks` represent each row of `block`, to guide sampling.

        Return two arrays with an entry for each row: how much more the row could contribute to the
        value than it does with these picks, and the index of the pick that represents it best.
        """
        return np.ones(len(block)), np.zeros(len(block), np.int64)

    def tally(self, picks: Rows, block: Rows) -> Array:
        """Return what one block of the data contributes to the marginal gain of each pick.

        Some objectives contain a sum over all rows, which the search estimates from a sample.
        Adding up this method's results over all blocks gives that sum's exact share of each gain.
        The rest of each gain comes from `exact_gains`. The result is all zeros if nothing is
        estimated.
        """
        return np.zeros(len(picks))

    def scatter(self, block: Rows) -> Array:
        """Return sums over one block's rows that help to bound the best value of the objective.

        The sums measure how widely the data is spread, such as the total squared distance of the
        rows from a centre. The caller adds them up over all blocks, and passes the total to
        `scanned_ceiling`, which computes the bound. By default the array is empty.
        """
        return np.zeros(0)

    def scanned_ceiling(self, size: int, scatter: Array) -> float:
        """Return an upper bound on the objective for any set of up to `size` rows, or infinity.

        The bound holds on the full data, even though the search estimates the objective from a
        sample. It follows from how widely the data is spread. `scatter` describes that spread by
        sums over all rows, such as their total squared distance from a centre (see
        `Function.scatter`).
        """
        return math.inf

    def exact_gains(self, picks: Rows) -> Array:
        """Return how much each pick adds to the objective, given the picks before it.

        Nothing in the result is estimated. If the objective contains a sum over all rows and only a
        sample of them is in memory, that sum is left out. The caller gets it from a pass over the
        data with `tally`, and adds it.
        """
        point = self.chosen()
        values = [point.value()]
        for block in self.prepared_blocks(picks):
            for i in range(len(block)):
                point.add(block.take(slice(i, i + 1)), np.ones(1))
                values.append(point.value())
        return np.diff(values)

    def exact_value(self, picks: Rows, gains: Array) -> float:
        """Return the objective's value for `picks`, where `gains` holds what each pick added.

        The default adds up the gains. If large gains can cancel each other, a subclass computes the
        value directly from the picks, which is more accurate.

        If the objective contains a sum over all rows and only a sample of them is in memory, that
        sum is left out. The method `score` adds it afterwards.
        """
        return self.chosen().value() + math.fsum(gains.tolist())

    def score(self, rows: Rows, tally: Array | None = None) -> tuple[float, Array]:
        """Return the objective's exact value for `rows`, and what each row adds to earlier rows.

        Some objectives contain a sum over all rows of the data, which the search only estimates
        from a sample. They need `tally`, which holds how much each of `rows` adds to that sum on
        the full data. To get it, add up `Function.tally` over all blocks.
        """
        if not len(rows):
            return self.chosen().value(), np.zeros(0)
        gains = self.exact_gains(rows)
        value = self.exact_value(rows, gains)
        return (value, gains) if tally is None else (value + float(tally.sum()), gains + tally)

    def prepared_blocks(self, rows: Rows) -> Iterator[Rows]:
        """Yield `rows` in blocks of bounded size, with the columns needed to compute gains.

        The payload column, which carries the original input rows, is dropped.
        """
        return map(self.prepare, rows.without(PAYLOAD).blocks(self.row_bytes))

    def ready(self, rows: Rows) -> Rows:
        """Return any number of rows as one block, with the columns needed to compute gains.

        This calls `prepare` on a block at a time to limit memory use. The payload column, which
        carries the original input rows, is dropped.
        """
        rows = rows.without(PAYLOAD)
        blocks = list(rows.blocks(self.row_bytes))
        if len(blocks) <= 1:
            return self.prepare(rows) if blocks else rows
        new_columns = (
            block.without(*rows.columns)
            for block in parallel_map(self.prepare, blocks, self.builtin)
        )
        return rows.adding(**Rows.concat(new_columns).columns)

    def gains(self, point: Point, rows: Rows) -> Array:
        """Return the marginal gain of adding each of `rows` to the solution `point`.

        The rows must have been through `prepare`. There may be any number of them.
        """
        blocks = list(rows.blocks())
        parts = list(parallel_map(point.derivatives, blocks, self.builtin and len(blocks) > 2))
        return np.concatenate(parts) if parts else np.zeros(0)

    def gains_outside(self, point: Point, rows: Rows, inside: Array) -> Array:
        """Return the gain of adding each of `rows` to a set, or −∞ for the set's members.

        `point` represents the set, and `inside` marks its members in `rows`, by a mask or by
        indexes. The rows must have been through `prepare`.
        """
        gains = self.gains_again(point, rows, inside)
        gains[inside] = -np.inf
        return gains

    def gains_again(self, point: Point, rows: Rows, inside: Array) -> Array:
        """Return the marginal gain of adding each of `rows` to a set, even for the set's members.

        `point` represents the set, and `inside` marks its members in `rows`. A member is scored as
        if a duplicate of it were added. An objective written by the user may not support
        duplicates, so there a member gets −∞. The rows must have the extra columns that `prepare`
        adds.
        """
        if self.builtin:
            return self.gains(point, rows)
        gains, outside = np.full(len(rows), -np.inf), np.ones(len(rows), bool)
        outside[inside] = False
        gains[outside] = self.gains(point, rows.where(outside))
        return gains

    def in_runs(self, point: Point) -> bool:
        """Return whether adding many rows to the selection `point` at once is safe and faster."""
        return self.builtin and point.in_runs

    def at(self, rows: Rows) -> Point:
        """Return an object that gives the value of the set `rows`, and any further row's gain."""
        point = self.chosen()
        for block in self.prepared_blocks(rows):
            point.include(block)
        return point

    def value(self, rows: Rows) -> float:
        return self.at(rows).value()
