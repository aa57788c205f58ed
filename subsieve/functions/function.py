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
        """Return the objective's value for the rows added so far.

        If rows were added with a probability of being picked, return the expected value.
        """

    @abstractmethod
    def derivatives(self, rows: Rows) -> Array:
        """Return how much the objective would rise if each of `rows` joined the rows added so far.

        If earlier rows were added with a probability of being picked, return the expected rise.
        `rows` must not be empty, and none of them may have been added already.
        """
        # The result is the derivative ∂ᵤF(x) for each row u: the rise in value per unit of weight.

    @abstractmethod
    def add(self, rows: Rows, weights: Array) -> None:
        """Add one or more new rows to this selection.

        `weights` holds each row's probability of being picked. A weight of 1 is an ordinary pick.
        """

    def value_rounding_error(self) -> float:
        """Return a bound on the rounding error in the objective's value for the selected rows.

        The true value is at most the computed value plus this bound.
        """
        return self.precision * abs(self.value()) + self.grain

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        """Return a bound on the floating-point error in each row's marginal gain.

        `derivatives` holds the computed gains of adding each of `rows` to this selection. A true
        gain is at most the computed gain plus the returned bound.
        """
        return np.asarray(self.precision * np.abs(derivatives))

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        """Return each row's marginal gain, which is exact only between `floor` and `top`.

        A gain below `floor` may be returned as any number below `floor`. A gain of at least `top`
        may be returned as any number of at least `top`. This saves time for callers that only
        compare gains with thresholds.
        """
        return self.derivatives(rows)

    def at_least(self, rows: Rows) -> Array:
        """Return a lower bound on how much each of `rows` would add to this selection's value.

        The default returns the exact amount. A subclass overrides this if a bound is cheaper.
        """
        return self.derivatives(rows)

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        """Go through candidate rows in order, and add those with a high gain to this selection.

        This is an optional shortcut. The default declines it, by adding nothing and returning None.
        A subclass that does not decline must add the first candidate without testing it.

        Args:
            rows: The candidate rows.
            turns: The indexes in `rows` to go through, in order.
            weights: The selection is a random set, which holds the i-th added row with the
                probability `weights[i]`. At most `len(weights)` rows are added.
            floor: A row with a lower gain is skipped.
            top: A row with at least this gain is added. A gain between `floor` and `top` ends the
                call, so that the caller can decide on that row.

        Returns:
            One boolean for each entry of `turns` that was handled before the call ended: True if
                the row was added, and False if it was skipped.
        """
        # The caller has already accepted the first candidate.
        # This is an optional fast path for the streaming algorithm, which otherwise tests and adds
        # rows in separate calls. The rows must have been through `Function.prepare`.
        return None

    def surrogate(self) -> "Point":
        """Return a cheap stand-in for this selection of rows, on which to try out adding more rows.

        The stand-in need not give exact marginal gains, only lower bounds on them. The default
        returns the selection itself.
        """
        # The streaming algorithm copies the result, adds rows to the copy, and calls its
        # `at_least`. Those bounds must equal the ones that this selection would give after adding
        # the same rows.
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
        """Bring this selection's cached statistics up to date with all rows added so far.

        A subclass may put off that work until a gain or a value is asked for. After this call,
        asking for them modifies nothing. The default has nothing to update.
        """

    def copy(self) -> Self:
        """Return a copy of this solution that can grow without changing the original.

        The default is a shallow copy, so a subclass whose `add` writes into arrays must copy them.
        """
        return copy.copy(self)

    def include(self, rows: Rows) -> Self:
        """Add all of `rows` to this selection, and return self."""
        # A weight of 1 makes a row an ordinary pick, and not one that is drawn at random.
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
        """Return an object that tracks the objective's value on a set of rows, which starts empty.

        The caller adds rows to the object, and can ask how much any further row would add.
        """
        # The object need only support whole rows. `point` is for rows that are included with a
        # probability.

    def point(self) -> Point:
        """Return an empty selection, which gives marginal gains as the caller adds rows to it.

        The caller gives each added row a probability of being picked, as the randomized streaming
        algorithm requires. The selection's value and gains are expectations over those draws.
        """
        return self.chosen()

    def interactions(self, rows: Rows) -> Array:
        """Return a matrix of how much the value drops when two of `rows` are both picked.

        The diagonal is 0. Only a function that declares itself `quadratic` implements this.
        """
        raise NotImplementedError

    def condensed(self, anchors: Rows) -> "Function":
        """Return an approximation of this objective that stores less data for each candidate row.

        `anchors` must be a good selection of rows, such as greedy's. A subclass compares candidates
        with the anchors to decide which data it can drop. The default returns the objective itself.
        """
        # The approximation is accurate for selections that are about as good as the anchors.
        # Facility location, for example, drops the similarities that several anchors beat. Random
        # anchors will not do: they would hold many copies of a common row, and the approximation
        # would treat that row as already covered.
        return self

    def ceiling(self, size: int) -> float:
        """Return an upper bound on the objective for any set of up to `size` rows, or infinity.

        If the objective is estimated from a sample of the data, the bound applies to the estimate.
        """
        return math.inf

    def exact_ceiling(self, size: int) -> float:
        """Return an upper bound on the objective for any set of up to `size` rows, or infinity.

        The bound holds for the objective on the full data, and not just for an estimate from a
        sample.
        """
        return self.ceiling(size)

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        """Return whether every set of up to `size` rows is known to have a value of at least 0.

        `least_gain` is the lowest gain of adding a single row to the empty set.
        """
        return self.nonnegative

    def need(self, picks: Rows, block: Rows) -> tuple[Array, Array]:
        """Return how poorly `picks` represent each row of `block`, and each row's nearest pick.

        The first array is higher for rows that are far from all picks. The second holds indexes
        into `picks`. The default treats all rows alike, and returns ones and zeros.
        """
        # For an objective that sums over all rows, the first array is how much a row's term could
        # still rise with better picks. The search uses it to decide which rows to sample.
        return np.ones(len(block)), np.zeros(len(block), np.int64)

    def tally(self, picks: Rows, block: Rows) -> Array:
        """Return each pick's gain over the earlier picks, counting only the data rows in `block`.

        This is for objectives that sum a term over all rows of the data, such as facility location.
        The caller adds up the results of all blocks. The default has no such sum, and returns
        zeros.
        """
        # The total over all blocks is exact, whereas the search estimates that sum from a sample.
        # Any other term of the objective is left out here, and comes from `exact_gains`.
        return np.zeros(len(picks))

    def scatter(self, block: Rows) -> Array:
        """Return sums that measure how widely the rows of `block` are spread.

        An example is the rows' total squared distance from the centre of the data. Added up over
        all blocks, the sums give an upper bound on the objective. By default the array is empty.
        """
        # `scanned_ceiling` computes that bound.
        return np.zeros(0)

    def scanned_ceiling(self, size: int, scatter: Array) -> float:
        """Return an upper bound on the objective for up to `size` picks, from the data's spread.

        `scatter` holds statistics of how widely all rows are spread, in a layout that the subclass
        chooses. The default returns infinity, which means that no bound is known.
        """
        # One such statistic is the sum of the rows' squared distances from their centre.
        # `scatter` is the sum of `Function.scatter` over all blocks. The bound holds on the full
        # data, even though the search estimates the objective from a sample.
        return math.inf

    def exact_gains(self, picks: Rows) -> Array:
        """Return how much each pick adds to the objective, given the picks before it.

        Only the terms of the objective that can be computed exactly are counted. A term that is
        estimated from a sample of the data is left out.
        """
        # The caller gets the omitted term from a pass over the data with `tally`, and adds it.
        point = self.chosen()
        values = [point.value()]
        for block in self.prepared_blocks(picks):
            for i in range(len(block)):
                point.add(block.take(slice(i, i + 1)), np.ones(1))
                values.append(point.value())
        return np.diff(values)

    def exact_value(self, picks: Rows, gains: Array) -> float:
        """Return the value of `picks`, counting only the objective's terms that are known exactly.

        A term that is estimated from a sample of the data is left out. `gains` holds what each pick
        added to the exact terms, and the default adds those gains up.
        """
        # `score` adds the omitted term afterwards. If large gains can cancel each other, a subclass
        # computes the value directly from the picks, which is more accurate.
        return self.chosen().value() + math.fsum(gains.tolist())

    def score(self, rows: Rows, tally: Array | None = None) -> tuple[float, Array]:
        """Return the objective's exact value for `rows`, and what each row adds to earlier rows.

        `tally` is needed only if a term of the objective is estimated from a sample of the data. It
        holds what each row adds to that term when all of the data is used.
        """
        # Facility location's sum over all rows is such a term. To get `tally`, add up
        # `Function.tally` over all blocks.
        if not len(rows):
            return self.chosen().value(), np.zeros(0)
        gains = self.exact_gains(rows)
        value = self.exact_value(rows, gains)
        return (value, gains) if tally is None else (value + float(tally.sum()), gains + tally)

    def prepared_blocks(self, rows: Rows) -> Iterator[Rows]:
        """Yield `rows` in chunks, with the extra columns that are needed to compute gains.

        For example, facility location attaches a column with each row's similarities to the data.
        """
        # The payload column carries the original input rows, which gains do not need.
        return map(self.prepare, rows.without(PAYLOAD).blocks(self.row_bytes))

    def ready(self, rows: Rows) -> Rows:
        """Return `rows` with precomputed columns added, from which marginal gains can be computed.

        For example, facility location adds each row's similarities to the data.
        """
        # The payload column, which carries the original input rows, is dropped. `prepare` is called
        # on one block at a time to limit memory use.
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
        """Return the marginal gain of adding each of `rows` to the selection `point`."""
        # The rows must have been through `prepare`. There may be any number of them.
        blocks = list(rows.blocks())
        parts = list(parallel_map(point.derivatives, blocks, self.builtin and len(blocks) > 2))
        return np.concatenate(parts) if parts else np.zeros(0)

    def gains_outside(self, point: Point, rows: Rows, inside: Array) -> Array:
        """Return each row's gain when added to the selection `point`, or −∞ if it is in already.

        `inside` marks the rows that are already selected, by a mask or by indexes into `rows`.
        """
        # The rows must have been through `prepare`.
        gains = self.gains_again(point, rows, inside)
        gains[inside] = -np.inf
        return gains

    def gains_again(self, point: Point, rows: Rows, inside: Array) -> Array:
        """Return the gain of adding each of `rows` to the selection `point`, even if already in it.

        `inside` marks the rows that are already selected. Such a row is scored as if a duplicate of
        it were added. With an objective written by the user, it gets −∞ instead.
        """
        # The rows must have been through `prepare`. The user's code may not support duplicates.
        if self.builtin:
            return self.gains(point, rows)
        gains, outside = np.full(len(rows), -np.inf), np.ones(len(rows), bool)
        outside[inside] = False
        gains[outside] = self.gains(point, rows.where(outside))
        return gains

    def in_runs(self, point: Point) -> bool:
        """Return whether adding rows to the selection `point` in batches ("runs") is fast and safe.

        That is so if the objective is built in, and `point` says that batches are faster for it.
        """
        # Batches must be faster for this kind of point. They are not safe with the user's own code,
        # which makes fewer promises (see `builtin`).
        return self.builtin and point.in_runs

    def at(self, rows: Rows) -> Point:
        """Return the state of the objective after `rows` have been picked.

        The result gives the objective's value for those rows, and how much any further row would
        add to that value.
        """
        point = self.chosen()
        for block in self.prepared_blocks(rows):
            point.include(block)
        return point

    def value(self, rows: Rows) -> float:
        return self.at(rows).value()
