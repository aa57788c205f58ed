"""What a search does in the second scan and in the combine. It begins with a draft."""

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
    """What the combine has of a group. Sets are indexes into the pool.

    Attributes:
        top_rows, reference: What `scan` found in all blocks.
        sieved: The sieves' best set, as far as it obeys the limits.
        needed: Further rows that the limits call for.
    """

    pool: Rows
    limits: RowConstraints
    top_rows: Rows
    reference: Iterable[Rows]
    scales: Scales
    sieved: Array
    needed: Array


class Shortlist(NamedTuple):
    """The part of the pool that is worth searching.

    Attributes:
        function: The best estimate of f, and `rows` the pool as it can prepare them.
        places: The rising places of that part.
        starts: Sets to complete. The first always is.
        warm_start: A good set, but perhaps for the limits.
    """

    function: Function
    rows: Rows
    places: Array
    starts: Sequence[Array]
    warm_start: Array


class SearchResult(NamedTuple):
    """Indexes into the pool, best first: the answer, and the sieves' set if it may yet win.

    Attributes:
        capacity: With the quotas as they were shared out.
    """

    answer: Array
    sieved: Array
    capacity: Capacity
    filled_at_a_loss: bool = False


class Search(ABC):
    @abstractmethod
    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        """A block's top rows, and its part of the polish's reference.

        The singleton gains and the gains given the draft are of its rows that may be picked.
        """

    @abstractmethod
    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """It holds the places `more`."""

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        """The polish, or without it the sieves' set, filled up where that is asked for."""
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
        picks = own = np.searchsorted(places, sieved)
        if job.search.polish:
            starts = [np.searchsorted(places, each) for each in starts]
            picks = polish(
                solver, starts, job.search.effort, np.random.default_rng(job.search.seed % 2**64)
            )
        elif job.search.exactly_k or solver.limits.lacking(own):
            picks = solver.greedy(own)[0]
        picks, capacity = (
            redistribute_quotas(solver, picks) if picks is not own else (own, limits.capacity)
        )

        def loses(other: Array) -> bool:
            value, to_beat = (function.value(solver.rows.take(each)) for each in (other, own))
            return value < to_beat - 1e-6 * abs(to_beat)

        lost = False
        if not job.search.constraints:
            if solver.surrogate is not function and loses(picks):
                picks = solver.greedy(own)[0]
            lost = (
                job.search.exactly_k
                and not function.monotone
                and len(own) < len(picks)
                and loses(picks)
            )
            if problem.function.estimated:  # a scan will compare the two
                sieved = places[solver.ranked(own)]
        return SearchResult(places[solver.ranked(picks)], sieved, capacity, bool(lost))
