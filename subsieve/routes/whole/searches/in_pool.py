"""For any objective: greedy and local search on the sample and the rows of highest gain."""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.top_rows import LIST, as_list_entries
from subsieve.columns.initial import candidates, may_be_picked
from subsieve.plan.job import Job
from subsieve.routes.problem import (
    Problem,
    constraints_on,
    for_polish,
    highest_keys,
    needs_all_rows,
)
from subsieve.routes.sample import in_share
from subsieve.routes.whole.polish_reference import ReferenceSampler, with_certain
from subsieve.routes.whole.searches.search import Search, SearchInput, Shortlist
from subsieve.solve.polish import solver_within_memory
from subsieve.solve.row_constraints import NO_ROWS

_BY_GAIN, _BY_NEED = 0, 1  # the lists of top rows
_NEEDIEST = 256


@dataclass(frozen=True)
class PoolSearch(Search):
    """A row may join the pool if its gain given the draft, its singleton gain or its need is
    above these floors.

    Attributes:
        sampler: Where f is an estimate, draws the reference by the need that `served` leaves.
        complete: Whether the draft is greedy's set on all rows.
    """

    gain_floor: float = -math.inf
    single_floor: float = -math.inf
    need_floor: float = math.inf
    sampler: ReferenceSampler | None = None
    served: Rows | None = None
    complete: bool = False

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "PoolSearch"]:
        """The draft, which is greedy's set on the sample, and the search that follows from it."""
        function, sizes, count = problem.function, job.sizes, problem.summary.rows
        solver, places = solver_within_memory(
            function, sample, constraints_on(job, problem, sample), job.search.effort
        )
        own, rows = solver.greedy()[0], solver.prepared
        warm_start, picks = rows.take(own), places[own]
        complete = len(rows) + len(problem.found) >= count
        if complete and not function.estimated:
            return warm_start, PoolSearch(math.inf, math.inf, complete=True)
        # The draft's own rows stay in where they can: without its best rows, the sample would set
        # the floor too low.
        gains = function.gains_again(function.at(warm_start), rows, own)
        gain_floor = floor_for(gains, 1.5 * sizes.top_row_count(count) / count)
        single_floor = floor_for(function.gains(function.chosen(), rows), 2 * job.k / count)
        if not needs_all_rows(job, problem):
            return warm_start, PoolSearch(gain_floor, single_floor)
        served = Rows.concat([problem.initial, sample.take(picks).without(PAYLOAD)])
        uniform = highest_keys(reference, sizes.scan_reference(count))
        need, serving = problem.plain.need(served, uniform)
        sampler = ReferenceSampler.of(uniform, need, serving, len(served), sizes.reference / count)
        need_floor = floor_for(need, 2 * _NEEDIEST / count)
        return warm_start, PoolSearch(gain_floor, single_floor, need_floor, sampler, served)

    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        rows, count = candidates(block), problem.summary.rows
        standing = np.where(singles > self.single_floor, np.inf, gains)
        high = (standing > self.gain_floor) & ~in_share(rows, job.sizes.pool_share(count))
        top_rows = as_list_entries(
            rows, np.flatnonzero(high), _BY_GAIN, job.sizes.top_row_count(count), standing
        )
        if self.sampler is None or self.served is None:
            return top_rows, Rows()
        need, serving = problem.plain.need(self.served, block)
        own = need[may_be_picked(block)]
        places = math.ceil(job.search.effort * _NEEDIEST)
        neediest = as_list_entries(
            rows, np.flatnonzero(own > self.need_floor), _BY_NEED, places, own
        )
        return Rows.concat([top_rows, neediest]), self.sampler.draw(block, need, serving)

    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """It is all of the pool."""
        columns, rows, top_rows = (
            problem.summary.example.columns,
            gathered.pool,
            gathered.top_rows,
        )
        neediest = top_rows.where(top_rows[LIST] == _BY_NEED) if top_rows else Rows()
        reference = with_certain(neediest.only(*columns), gathered.reference)
        fine, warm_start = (
            for_polish(job, problem, reference, gathered.scales),
            rows.find(problem.warm_start_uids),
        )
        if fine is not problem.function:  # what was prepared is of another reference
            rows = rows.only(*columns, PAYLOAD)
        start = warm_start if self.complete and fine is problem.function else NO_ROWS
        return Shortlist(fine, rows, np.arange(len(rows)), [start], warm_start)


def floor_for(sampled: Array, share: float) -> float:
    """A value that about `share` of all rows exceed, judging by a sample of them."""
    rank = max(math.ceil(share * len(sampled)), 2)
    return float(np.partition(sampled, -rank)[-rank]) if rank < len(sampled) else -math.inf
