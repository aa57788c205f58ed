"""The interface of a search, which collects promising rows and chooses the picks among them.

A search works in three steps. Its static method `begin` finds the warm start, a first good set, on
a sample. `scan` lists the promising rows of each block in the second scan. `best` chooses the picks
from the pool, which is all candidate rows gathered on one worker.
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
    """Everything that was gathered on one worker for the final search for a group's picks.

    Attributes:
        pool: The candidate rows.
        limits: The constraints on a set of those rows.
        top_rows: The promising rows that `Search.scan` listed, from all blocks.
        reference: The weighted sample that `Search.scan` drew, for estimating the objective.
        scales: The scaling of the feature columns.
        sieved: The part of the sieves' best set that obeys the constraints, as indexes into `pool`.
        needed: Further rows that the constraints call for, as indexes into `pool`.
    """

    pool: Rows
    limits: RowConstraints
    top_rows: Rows
    reference: Iterable[Rows]
    scales: Scales
    sieved: Array
    needed: Array


class Shortlist(NamedTuple):
    """The candidate rows that are worth searching, with the sets that the search starts from.

    Attributes:
        function: The best available estimate of the objective.
        rows: All candidate rows, in a form that `function` can prepare. The sets below index them.
        places: The indexes of the rows that are worth searching, in rising order.
        starts: Partial sets for greedy to complete. The first one is always completed.
        warm_start: A good set that was found on a sample. It may violate the constraints.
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
        sieved: The best set of the paper's sieves. It is ranked too if an exact evaluation may yet
            show that it beats the answer.
        capacity: The limits that the answer obeys, after unused quotas went to other quota groups.
        filled_at_a_loss: Whether filling the set up to exactly k rows lowered its value.
    """

    answer: Array
    sieved: Array
    capacity: Capacity
    filled_at_a_loss: bool = False


class Search(ABC):
    """A strategy for collecting promising rows in a scan, and choosing the picks among them."""

    @abstractmethod
    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        """Return the promising rows of one block, and a weighted sample of the block.

        The promising rows are entries for top-n lists, as `as_list_entries` makes them. The sample
        is for estimating an objective that sums over all rows, and may be empty.

        `singles` and `gains` have an entry for each row that may be picked: its gain alone, and its
        gain when added to the warm start (the set found on a sample).
        """

    @abstractmethod
    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """Return the candidate rows that are worth searching, including those at indexes `more`."""

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        """Choose the picks among the gathered candidate rows, by greedy and local search.

        With `--no-polish` the picks are the sieves' best set, which is only filled up if
        `--exactly-k` or a quota requires more rows.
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
            """Return whether the set `other` has a clearly lower value than the sieves' set."""
            value, to_beat = (
                function.value(solver.rows.take(indexes)) for indexes in (other, sieve_picks)
            )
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
