"""The interface of the strategies that choose k picks from more rows than fit in memory.

A strategy works in three steps, after a first pass over the input has drawn a random sample:

- The static method `begin` finds a preliminary set of picks on the sample.
- `scan` is called on each block of rows in a second pass. It returns the rows that might improve on
  the preliminary picks, such as those that would add the most to their value.
- `best` chooses the final picks, once those rows have been gathered on one worker.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.features.scaling import Scales
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.feasible import feasible_part
from subsieve.solve.leftover import spend_leftover
from subsieve.solve.polish import polish, redistribute_quotas, solver_within_memory
from subsieve.solve.row_constraints import RowConstraints


class SearchInput(NamedTuple):
    """The input of the final search, which chooses the picks among candidate rows held in memory.

    Attributes:
        pool: The candidate rows.
        limits: The constraints on a set of those rows.
        top_rows: The candidates that are in `pool` because they scored best, for example by gain.
        reference: A weighted sample of the input, for estimating the objective.
        scales: The scaling of the feature columns.
        sieved: The best set found so far that obeys the constraints, as indexes into `pool`.
        needed: The indexes in `pool` of rows that must remain candidates, such as those needed to
            fill a quota or to stay within the budget.
    """

    pool: Rows
    limits: RowConstraints
    top_rows: Rows
    reference: Iterable[Rows]
    scales: Scales
    # This is the streaming algorithm's best set, less any rows that would break the constraints.
    sieved: Array
    needed: Array


class Shortlist(NamedTuple):
    """The setup for choosing the final picks by greedy and local search.

    Attributes:
        function: The objective, or the best available approximation of it.
        rows: All candidate rows in memory. The attributes below hold indexes into them.
        places: The rows that may be picked, in rising order.
        starts: Sets of rows, possibly empty, from which greedy may start adding rows.
        warm_start: A good set that was found on a random sample. It may violate the constraints.
    """

    function: Function
    rows: Rows
    places: Array
    # Greedy always completes the first of these sets.
    starts: Sequence[Array]
    warm_start: Array


class SearchResult(NamedTuple):
    """The picks that a search chose, as indexes into the candidate rows.

    Attributes:
        answer: The best set found, best pick first.
        sieved: The best set before local search, which is kept for comparison.
        capacity: The limits that `answer` obeys, on the number of picks and on their total cost.
        filled_at_a_loss: Whether filling the set up to exactly k rows lowered its value.
    """

    answer: Array
    # This is the streaming algorithm's set. If the objective was only estimated, the exact values
    # may show it to beat `answer`. For that case `Search.best` sorts it best first too.
    sieved: Array
    # Quotas that one quota group could not fill have been given to others. The count is above
    # the job's k if further picks have spent the rest of a budget.
    capacity: Capacity
    filled_at_a_loss: bool = False


class Search(ABC):
    """A strategy for collecting candidate rows from the input, and picking the best of them."""

    @abstractmethod
    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        """Return one block's rows that might make good picks, and a weighted sample of the block.

        The sample is for estimating an objective that sums over all rows, and may be empty.

        Args:
            singles: For each row that may be picked, its gain when added to the empty set.
            gains: For each row that may be picked, its gain when added to the picks that greedy
                found earlier on a random sample of the input.
        """
        # Each subclass has its own test for promising rows, such as a high gain. It must tag them
        # with `as_list_entries`, so that the best can be kept across all blocks.

    @abstractmethod
    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """Narrow the candidate rows down to a number that local search can afford to try.

        Args:
            gathered: All candidate rows in memory. Each subclass decides which of them to keep.
            more: The indexes of candidates that must be kept.

        Returns:
            The rows that local search may pick, the sets that it starts from, and the function that
                it maximizes. That function is the objective, or an estimate of the objective.
        """

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        """Choose the picks among the candidate rows in `gathered`, by greedy and local search."""
        limits, sieved = gathered.limits, gathered.sieved
        needed = np.union1d(gathered.needed, sieved)
        function, rows, places, starts, warm_start = self.shortlist(job, problem, gathered, needed)
        warm_start = feasible_part(limits, warm_start)
        starts = [*starts, sieved, *(() if limits.only_count else (warm_start,))]
        if len(places) < len(rows):
            rows, limits = rows.take(places), limits.take(places)
        kept = np.searchsorted(places, np.unique(np.concatenate([needed, *starts])))
        anchors = np.searchsorted(places, warm_start)
        solver, thinned = solver_within_memory(
            function, rows, limits, job.search.effort, kept, anchors
        )
        places = places[thinned]
        picks = sieve_picks = np.searchsorted(places, sieved)
        # With `--no-polish`, the picks are the set that the streaming algorithm found. Rows are
        # added only if `--exactly-k` or a quota requires more.
        if job.search.polish:
            starts = [np.searchsorted(places, indexes) for indexes in starts]
            picks = polish(
                solver, starts, job.search.effort, np.random.default_rng(job.search.seed % 2**64)
            )
        elif job.search.exactly_k or solver.limits.lacking(sieve_picks):
            picks = solver.greedy(sieve_picks)[0]
        picks, capacity = (
            redistribute_quotas(solver, picks)
            if picks is not sieve_picks
            else (sieve_picks, limits.capacity)
        )
        if capacity.extra:
            picks, capacity = spend_leftover(
                solver.limits.under(capacity),
                picks,
                problem.summary.group_constraints(job).cost_histogram.available,
                lambda wider, start: solver.under(wider).greedy(start)[0],
            )

        def loses(other: Array) -> bool:
            """Return whether the rows `other` have a lower objective value than `sieve_picks`.

            Both are arrays of row indexes. `sieve_picks` is the best set before local search.
            """
            value, to_beat = (
                function.value(solver.rows.take(indexes)) for indexes in (other, sieve_picks)
            )
            # The margin allows for rounding.
            return value < to_beat - 1e-6 * abs(to_beat)

        lost = False
        if not job.search.constraints:
            if solver.surrogate is not function and loses(picks):
                picks = solver.greedy(sieve_picks)[0]
            lost = (
                job.search.exactly_k
                and not function.monotone
                and len(sieve_picks) < len(picks)
                and loses(picks)
            )
            if problem.function.estimated:  # The last scan compares the sieves' set with the picks.
                sieved = places[solver.ranked(sieve_picks)]
        return SearchResult(places[solver.ranked(picks)], sieved, capacity, bool(lost))
