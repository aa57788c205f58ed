"""Under constraints, further lists add the rows that the limits favour to those of a search."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST
from subsieve.columns.initial import candidates
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem
from subsieve.routes.whole.searches.by_clusters import ClusterSearch
from subsieve.routes.whole.searches.by_distance import DistanceSearch
from subsieve.routes.whole.searches.in_pool import PoolSearch
from subsieve.routes.whole.searches.limited_lists import FIRST_LIST, ClusterLists, GainLists, supply
from subsieve.routes.whole.searches.search import Search, SearchInput, SearchResult, Shortlist
from subsieve.solve.constraints.group_constraints import GroupConstraints


@dataclass(frozen=True)
class ConstrainedSearch(Search):
    terms: GroupConstraints
    inner: PoolSearch | ClusterSearch
    merits: GainLists | None = None

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "ConstrainedSearch"]:
        terms, function, kind = problem.summary.terms(job), problem.function, kind_of_search(job)
        if not len(sample):
            return sample, ConstrainedSearch(terms, PoolSearch())
        warm_start, inner = kind.begin(job, problem, sample, reference)
        if isinstance(inner, ClusterSearch) and inner.centres is not None:
            zones = ClusterLists.of(terms, sample, *inner.centres.assign(sample["x"])[:2])
            inner = dataclasses.replace(inner, zones=zones)
        if kind is not PoolSearch:
            return warm_start, ConstrainedSearch(terms, inner)
        point, singles, gains = function.at(warm_start), [], []
        for part in function.prepared_blocks(sample):
            singles.append(function.gains(function.chosen(), part))
            gains.append(function.gains_again(point, part, np.isin(part.uid, warm_start.uid)))
        count = job.sizes.top_row_count(problem.summary.rows)
        merits = GainLists.of(terms, sample, np.concatenate(singles), np.concatenate(gains), count)
        assert isinstance(inner, PoolSearch)
        inner = dataclasses.replace(inner, gain_floor=np.inf)  # the merits take that list's place
        return warm_start, ConstrainedSearch(terms, inner, merits)

    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        top_rows, reference = self.inner.scan(job, problem, block, singles, gains)
        rows = candidates(block)
        lists = self.merits.lists(rows, singles, gains) if self.merits else ()
        return Rows.concat([top_rows, *supply(self.terms, rows), *lists]), reference

    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        return self.inner.shortlist(job, problem, gathered, more)

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        terms, limits, top_rows = self.terms, gathered.limits, gathered.top_rows
        cheapest = limits.cheapest(terms.capacity.least, np.ones(len(limits), bool))
        terms.capacity.require_affordable(terms.requested, float(limits.costs[cheapest].sum()))
        own = top_rows[LIST] >= FIRST_LIST if top_rows else np.zeros(0, bool)
        needed = np.concatenate([cheapest, gathered.pool.find(top_rows.uid[own])])
        given = gathered._replace(top_rows=top_rows.where(~own), needed=needed)
        return self.inner.best(job, problem, given)


def kind_of_search(job: Job) -> type[ClusterSearch] | type[PoolSearch]:
    """By what the objective says of itself."""
    return (
        ClusterSearch
        if job.by_clusters
        else DistanceSearch
        if job.objective.spreads
        else PoolSearch
    )
