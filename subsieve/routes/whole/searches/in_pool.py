"""For any objective: greedy and local search on the sample and the rows of highest gain."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.top_rows import LIST, listed
from subsieve.columns.initial import candidates, may_be_picked
from subsieve.features.scaling import Scales
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem, for_polish, highest_keys, needs_all_rows
from subsieve.routes.sample import in_share
from subsieve.routes.whole.candidates import Candidates
from subsieve.routes.whole.polish_reference import ReferenceSampler, with_certain
from subsieve.routes.whole.searches.search import Best, Ground, Search
from subsieve.solve.polish import Pool, best_first

_BY_GAIN, _BY_NEED = 0, 1  # the lists of standouts
_NEEDIEST = 256


@dataclass(frozen=True)
class InPool(Search):
    """A row may join the pool if its gain given the draft, its singleton gain or its need is
    above these floors.

    Attributes:
        sampler: Where f is an estimate, draws the reference by the need that `served` leaves.
    """

    gain_floor: float = -math.inf
    single_floor: float = -math.inf
    need_floor: float = math.inf
    sampler: ReferenceSampler | None = None
    served: Rows | None = None

    @staticmethod
    def begin(job: Job, problem: Problem, sample: Rows, reference: Rows) -> tuple[Rows, "InPool"]:
        """The draft, which is greedy's set on the sample, and the search that follows from it."""
        pool = Pool(problem.function, sample, job.k, job.effort)
        return InPool.given(job, problem, sample, reference, pool, pool.extend(np.arange(0), job.k))

    @staticmethod
    def given(
        job: Job, problem: Problem, sample: Rows, reference: Rows, pool: Pool, picks: Array
    ) -> tuple[Rows, "InPool"]:
        """The same for a draft of these `picks` of the sample, whose pool it is."""
        function, sizes, count = problem.function, job.sizes, problem.summary.rows
        own = np.searchsorted(pool.places, picks)
        draft = pool.rows.take(own)
        # The draft's own rows stay in where they can: without its best rows, the sample would set
        # the floor too low.
        gains = function.gains_again(function.at(draft), pool.rows, own)
        gain_floor = floor_for(gains, 1.5 * sizes.standouts(count) / count)
        single_floor = floor_for(function.gains(function.chosen(), pool.rows), 2 * job.k / count)
        if not needs_all_rows(job, problem):
            return draft, InPool(gain_floor, single_floor)
        served = Rows.concat([problem.initial, sample.take(picks).without(PAYLOAD)])
        uniform = highest_keys(reference, sizes.scan_reference(count))
        need, serving = problem.plain.need(served, uniform)
        sampler = ReferenceSampler.of(uniform, need, serving, len(served), sizes.reference / count)
        need_floor = floor_for(need, 2 * _NEEDIEST / count)
        return draft, InPool(gain_floor, single_floor, need_floor, sampler, served)

    def scout(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        rows, count = candidates(block), problem.summary.rows
        standing = np.where(singles > self.single_floor, np.inf, gains)
        high = (standing > self.gain_floor) & ~in_share(rows, job.sizes.pool_share(count))
        standouts = listed(
            rows, np.flatnonzero(high), _BY_GAIN, job.sizes.standouts(count), standing
        )
        if self.sampler is None or self.served is None:
            return standouts, Rows()
        need, serving = problem.plain.need(self.served, block)
        own = need[may_be_picked(block)]
        places = math.ceil(job.effort * _NEEDIEST)
        neediest = listed(rows, np.flatnonzero(own > self.need_floor), _BY_NEED, places, own)
        return Rows.concat([standouts, neediest]), self.sampler.draw(block, need, serving)

    def best(
        self,
        job: Job,
        problem: Problem,
        candidates: Candidates,
        standouts: Rows,
        reference: Iterable[Rows],
        scales: Scales,
    ) -> Best:
        fine, rows, _, draft, ranked = self.ground(
            job, problem, candidates, standouts, reference, scales, np.arange(0)
        )
        sieves_set = candidates.best
        to_beat = fine.value(rows.take(sieves_set))
        answer = _polished(job, fine, rows, sieves_set, to_beat, draft)
        lost = job.exactly_k and fine.value(rows.take(answer)) < to_beat - 1e-6 * abs(to_beat)
        may_win = problem.function.scorer.needs_rows
        return Best(ranked(answer), ranked(sieves_set) if may_win else sieves_set, lost)

    def ground(
        self,
        job: Job,
        problem: Problem,
        candidates: Candidates,
        standouts: Rows,
        reference: Iterable[Rows],
        scales: Scales,
        more: Array,
    ) -> Ground:
        """It is all of the pool, and so holds the places `more`."""
        columns, rows = problem.summary.example.columns, candidates.prepared
        neediest = standouts.where(standouts[LIST] == _BY_NEED) if standouts else Rows()
        fine = for_polish(job, problem, with_certain(neediest.only(*columns), reference), scales)
        if fine is not problem.function:  # what was prepared is of another reference
            rows = rows.only(*columns, PAYLOAD)

        def ranked(picks: Array) -> Array:
            picks = np.sort(picks)
            return np.asarray(picks[best_first(fine, rows.take(picks), job.effort)])

        return Ground(fine, rows, np.arange(len(rows)), rows.find(problem.draft_uids), ranked)


def _polished(
    job: Job, function: Function, rows: Rows, picks: Array, value: float, draft: Array
) -> Array:
    """The sieves' best set, polished and filled up if the job asks for that."""
    if not len(rows) or not (job.polish or job.exactly_k):
        return picks
    pool = Pool(function, rows, job.k, job.effort, picks, draft)
    if job.polish:
        polished = pool.polish(picks, job.k, job.effort, np.random.default_rng(job.seed % 2**64))
        better = function.value(rows.take(polished)) >= value
        picks = polished if better else pool.extend(picks, job.k)
    # A monotone f is filled up too, since rounding may have made a gain of 0 negative.
    if job.exactly_k or (job.polish and function.monotone):
        picks = pool.extend(picks, job.k, floor=-math.inf)
    return picks


def floor_for(sampled: Array, share: float) -> float:
    """A value that about `share` of all rows exceed, judging by a sample of them."""
    rank = max(math.ceil(share * len(sampled)), 2)
    return float(np.partition(sampled, -rank)[-rank]) if rank < len(sampled) else -math.inf
