"""The interface of a search, which collects candidate rows and chooses the picks among them.

A search works in three steps, after a first pass over the input has drawn a random sample:

- The static method `begin` finds a preliminary solution on the sample.
- `scan` is called on each block of rows in a second pass, and returns the promising rows.
- `best` chooses the picks, once the promising rows have been gathered on one worker.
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
from subsieve.solve.polish import polish, redistribute_quotas, solver_within_memory
from subsieve.solve.row_constraints import RowConstraints


class SearchInput(NamedTuple):
    """Everything that was gathered on one worker for the final greedy and local search.

    Attributes:
        pool: The candidate rows.
        limits: The constraints on a set of those rows.
        top_rows: The promising rows, such as those of high gain, from all blocks of the input.
        reference: A weighted sample of the input, for estimating the objective.
        scales: The scaling of the feature columns.
        sieved: The streaming algorithm's best set, as indexes into `pool`. Rows that would break
            the constraints have been removed.
        needed: The indexes in `pool` of rows that must remain candidates, such as those needed to
            fill a quota or to stay within the budget.
    """

    pool: Rows
    limits: RowConstraints
    top_rows: Rows
    reference: Iterable[Rows]
    scales: Scales
    sieved: Array
    needed: Array


class Shortlist(NamedTuple):
    """The rows that the final local search may pick, with its objective and its starting sets.

    Attributes:
        function: The objective, or the best available approximation of it.
        rows: All gathered rows. The attributes below hold indexes into them.
        places: The rows that the search may pick, in rising order.
        starts: Partial sets for greedy to complete. The first one is always completed.
        warm_start: A good set that was found on a random sample. It may violate the constraints.
    """

    function: Function
    rows: Rows
    places: Array
    starts: Sequence[Array]
    warm_start: Array


class SearchResult(NamedTuple):
    """The picks that a search chose, as indexes into the candidate rows.

    Attributes:
        answer: The best set found, best pick first.
        sieved: The streaming algorithm's set, before local search. If the objective was only
            estimated from a sample, this set may yet prove better, so it may be sorted best first
            too.
        capacity: The counts and the budget that the answer obeys. Quotas that one category could
            not fill have been given to others.
        filled_at_a_loss: Whether filling the set up to exactly k rows lowered its value.
    """

    answer: Array
    sieved: Array
    capacity: Capacity
    filled_at_a_loss: bool = False


class Search(ABC):
    """A strategy for collecting candidate rows from the input, and picking the best of them."""

    @abstractmethod
    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        """Return one block's rows that might make good picks, and a weighted sample of the block.

        Each strategy has its own test for such rows, such as a high gain. Each row is tagged with a
        top-n list and a priority, so that the best can be kept across all blocks. The sample is for
        estimating an objective that sums over all rows, and may be empty.

        `singles` and `gains` have an entry for each row that may be picked: its gain alone, and its
        gain when added to greedy's preliminary solution.
        """

    @abstractmethod
    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """Return the rows, the objective and the starting sets for the final local search.

        The rows are chosen from `gathered.pool`, which holds all candidates that were collected
        from the input. `more` holds the indexes in that pool of rows that must be included.
        """

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        """Choose the picks among the gathered candidate rows, by greedy and local search.

        The flag `--no-polish` turns that search off. The picks are then the set that the streaming
        algorithm found earlier, with rows added only if `--exactly-k` or a quota requires more.
        """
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

        def loses(other: Array) -> bool:
            """Return whether the set `other` is worse than the streaming algorithm's set."""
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
