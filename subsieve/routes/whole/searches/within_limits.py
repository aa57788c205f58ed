"""Under constraints: the objective's own search scouts, further lists add the rows that the limits
favour, and greedy and local search then keep to the limits."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST
from subsieve.columns.initial import candidates
from subsieve.features.scaling import Scales
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem
from subsieve.routes.whole.candidates import Candidates
from subsieve.routes.whole.searches.by_clusters import ByClusters
from subsieve.routes.whole.searches.in_pool import InPool
from subsieve.routes.whole.searches.kinds import kind_of_search
from subsieve.routes.whole.searches.limited_lists import FIRST_LIST, Merits, Zones, supply
from subsieve.routes.whole.searches.search import Best, Ground, Search
from subsieve.solve.constraints.allowance import Allowance
from subsieve.solve.constraints.margins import margins_for
from subsieve.solve.constraints.room import Limits, Room
from subsieve.solve.constraints.search import Seeker
from subsieve.solve.constraints.terms import Terms
from subsieve.solve.polish import Pool


@dataclass(frozen=True)
class WithinLimits(Search):
    terms: Terms
    inner: InPool | ByClusters
    merits: Merits | None = None

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "WithinLimits"]:
        terms, function, kind = problem.summary.terms(job), problem.function, kind_of_search(job)
        if not len(sample):
            return sample, WithinLimits(terms, InPool())
        if kind is not InPool:
            draft, inner = kind.begin(job, problem, sample, reference)
            if isinstance(inner, ByClusters) and inner.centres is not None:
                zones = Zones.of(terms, sample, *inner.centres.judge(sample["x"])[:2])
                inner = dataclasses.replace(inner, zones=zones)
            return draft, WithinLimits(terms, inner)
        pool = Pool(function, sample, job.k, job.effort)
        limits = terms.on(sample.take(pool.places), problem.initial)
        own = _seeker(job, pool, limits).greedy().picks
        draft, inner = InPool.given(job, problem, sample, reference, pool, pool.places[own])
        singles = function.gains(function.chosen(), pool.rows)
        gains = function.gains_again(function.at(draft), pool.rows, own)
        count = job.sizes.standouts(problem.summary.rows)
        inner = dataclasses.replace(inner, gain_floor=np.inf)  # the merits take that list's place
        return draft, WithinLimits(terms, inner, Merits.of(terms, pool.rows, singles, gains, count))

    def scout(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        standouts, reference = self.inner.scout(job, problem, block, singles, gains)
        rows = candidates(block)
        lists = self.merits.lists(rows, singles, gains) if self.merits else ()
        return Rows.concat([standouts, *supply(self.terms, rows), *lists]), reference

    def best(
        self,
        job: Job,
        problem: Problem,
        candidates: Candidates,
        standouts: Rows,
        reference: Iterable[Rows],
        scales: Scales,
    ) -> Best:
        terms, nothing = self.terms, np.arange(0)
        limits = terms.on(candidates.pool, problem.initial)
        if not len(limits):
            return Best(nothing, nothing, limited=(limits, nothing))
        cheapest = limits.cheapest(terms.allowance.least, np.ones(len(limits), bool))
        terms.allowance.require_affordable(terms.asked, float(limits.costs[cheapest].sum()))
        random, sieved = (
            Room(limits).keep(s).chosen for s in (np.arange(len(limits)), candidates.best)
        )
        needed = np.concatenate([cheapest, random, sieved])
        own = standouts[LIST] >= FIRST_LIST if standouts else np.zeros(0, bool)
        more = np.concatenate([needed, candidates.pool.find(standouts.uid[own])])
        given = candidates, standouts.where(~own), reference, scales, more
        ground = self.inner.ground(job, problem, *given)
        picks, used = self._search(job, ground, limits, needed, sieved, random)
        used.require_met(terms.asked, terms.ledger, limits.counts(picks))
        picks = ground.ranked(picks) if len(picks) else picks
        return Best(picks, sieved, limited=(limits.under(used), random))

    def _search(
        self, job: Job, ground: Ground, limits: Limits, needed: Array, sieved: Array, random: Array
    ) -> tuple[Array, Allowance]:
        start = Room(limits).keep(ground.start).chosen
        kept, anchors = (
            np.searchsorted(ground.places, s) for s in (np.append(needed, start), start)
        )
        rows = ground.rows if len(ground.places) == len(limits) else ground.rows.take(ground.places)
        pool = Pool(ground.function, rows, job.k, job.effort, kept, anchors)
        places = ground.places[pool.places]
        seeker = _seeker(job, pool, limits if len(places) == len(limits) else limits.take(places))
        starts = [np.searchsorted(places, each) for each in (sieved, start, random)]
        if job.polish:
            found = seeker.solve(starts, job.effort, np.random.default_rng(job.seed % 2**64))
        elif job.exactly_k or limits.allowance.lacking(limits.counts(sieved)):
            found = seeker.greedy(starts[0])
        else:
            return sieved, limits.allowance
        found, used = seeker.shared_out(found)
        return places[found.picks], used


def _seeker(job: Job, pool: Pool, limits: Limits) -> Seeker:
    function, fill = pool.function, bool(job.exactly_k)
    margins = margins_for(function, pool.rows, job.objective.spreads and fill)
    return Seeker(margins, limits, fill or function.monotone)
