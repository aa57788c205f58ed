"""The search that suits any objective: greedy and local search on the rows of the highest gain.

Greedy first finds a preliminary solution on a random sample. A pass over the input then collects
the rows that gain the most, alone or when added to that solution. If the objective is estimated
from a sample, the pass also collects the rows that the solution represents worst. The final search
runs on the collected rows and the sample.
"""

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
    highest_keys,
    needs_all_rows,
    polish_function,
)
from subsieve.routes.sample import in_share
from subsieve.routes.whole.polish_reference import ReferenceSampler, with_certain
from subsieve.routes.whole.searches.search import Search, SearchInput, Shortlist
from subsieve.solve.polish import solver_within_memory
from subsieve.solve.row_constraints import NO_ROWS

# The numbers of the two lists that the scan fills.
_BY_GAIN, _BY_NEED = 0, 1
# How many of the worst-represented rows are listed, at an effort of 1. The value is a guess.
_NEEDIEST = 256


@dataclass(frozen=True)
class PoolSearch(Search):
    """The strategy for any objective: collect rows of high gain, and run local search on them.

    Greedy first finds a preliminary solution on a random sample. That sample also sets three
    thresholds, and an input row that passes one of them can become a candidate.

    Attributes:
        gain_floor: The threshold for a row's gain when added to the preliminary solution.
        single_floor: The threshold for a row's gain alone.
        need_floor: The threshold for how badly the preliminary solution represents a row.
        sampler: For an objective that sums over all rows, the importance sampler of the rows on
            which that sum is estimated.
        targets: The preliminary solution's rows, and any rows chosen before this run. The sampler
            favours rows that are far from all of these.
        complete: Whether the sample held all rows, so that greedy has already seen every row.
    """

    gain_floor: float = -math.inf
    single_floor: float = -math.inf
    need_floor: float = math.inf
    sampler: ReferenceSampler | None = None
    targets: Rows | None = None
    complete: bool = False

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "PoolSearch"]:
        """Run greedy on the random `sample`, to get a first solution.

        `reference` is a second random sample, for estimating an objective that sums over all rows.

        Returns:
            The picked rows, and a search object that will collect rows of high gain from the whole
                input and use them to improve the solution.
        """
        function, sizes, count = problem.function, job.sizes, problem.summary.rows
        solver, places = solver_within_memory(
            function, sample, constraints_on(job, problem, sample), job.search.effort
        )
        chosen, rows = solver.greedy()[0], solver.prepared
        warm_start, picks = rows.take(chosen), places[chosen]
        complete = len(rows) + len(problem.found) >= count
        if complete and not function.estimated:
            return warm_start, PoolSearch(math.inf, math.inf, complete=True)
        # The warm start's rows keep a gain where the objective allows it. Without its best rows,
        # the sample would set the floor too low.
        gains = function.gains_again(function.at(warm_start), rows, chosen)
        gain_floor = floor_for(gains, 1.5 * sizes.top_row_count(count) / count)
        single_floor = floor_for(function.gains(function.chosen(), rows), 2 * job.k / count)
        if not needs_all_rows(job, problem):
            return warm_start, PoolSearch(gain_floor, single_floor)
        targets = Rows.concat([problem.initial, sample.take(picks).without(PAYLOAD)])
        uniform = highest_keys(reference, sizes.scan_reference(count))
        need, nearest_pick = problem.plain.need(targets, uniform)
        sampler = ReferenceSampler.of(
            uniform, need, nearest_pick, len(targets), sizes.reference / count
        )
        need_floor = floor_for(need, 2 * _NEEDIEST / count)
        return warm_start, PoolSearch(gain_floor, single_floor, need_floor, sampler, targets)

    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        rows, count = candidates(block), problem.summary.rows
        priority = np.where(singles > self.single_floor, np.inf, gains)
        high = (priority > self.gain_floor) & ~in_share(rows, job.sizes.pool_share(count))
        top_rows = as_list_entries(
            rows, np.flatnonzero(high), _BY_GAIN, job.sizes.top_row_count(count), priority
        )
        if self.sampler is None or self.targets is None:
            return top_rows, Rows()
        need, nearest_pick = problem.plain.need(self.targets, block)
        pickable_need = need[may_be_picked(block)]
        list_size = math.ceil(job.search.effort * _NEEDIEST)
        neediest = as_list_entries(
            rows,
            np.flatnonzero(pickable_need > self.need_floor),
            _BY_NEED,
            list_size,
            pickable_need,
        )
        return Rows.concat([top_rows, neediest]), self.sampler.draw(block, need, nearest_pick)

    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        """Set up the final local search, allowing it to pick any candidate row in `gathered`.

        Returns:
            A record of the candidate rows, the objective to maximize, and the sets of rows from
                which local search starts.
        """
        # `more` names candidates that must be kept. All are kept, so it is ignored.
        columns, rows, top_rows = (
            problem.summary.example.columns,
            gathered.pool,
            gathered.top_rows,
        )
        neediest = top_rows.where(top_rows[LIST] == _BY_NEED) if top_rows else Rows()
        # An objective that was estimated on a uniform sample is rebuilt on the importance-weighted
        # sample, which gives a better estimate.
        reference = with_certain(neediest.only(*columns), gathered.reference)
        refined, warm_start = (
            polish_function(job, problem, reference, gathered.scales),
            rows.find(problem.warm_start_uids),
        )
        if (
            refined is not problem.function
        ):  # The prepared columns are for another reference sample.
            rows = rows.only(*columns, PAYLOAD)
        start = warm_start if self.complete and refined is problem.function else NO_ROWS
        return Shortlist(refined, rows, np.arange(len(rows)), [start], warm_start)


def floor_for(sampled: Array, share: float) -> float:
    """Return a value that about the fraction `share` of all rows exceed, judging by a sample.

    `sampled` holds the values of the sample's rows. The result is −∞ if the sample is too small.
    """
    rank = max(math.ceil(share * len(sampled)), 2)
    return float(np.partition(sampled, -rank)[-rank]) if rank < len(sampled) else -math.inf
