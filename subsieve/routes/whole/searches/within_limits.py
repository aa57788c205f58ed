"""The search for the best picks under a budget or quotas.

A search first narrows the input down to candidate rows that fit in memory, and then picks among
them. A budget or quotas may need rows that it would normally pass over, such as cheap rows or the
rows of a rare category. `ConstrainedSearch` adds those rows to the candidates.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST
from subsieve.columns.initial import candidates
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem
from subsieve.routes.whole.searches.by_clusters import ClusterSearch, assign_to_centres
from subsieve.routes.whole.searches.by_distance import DistanceSearch
from subsieve.routes.whole.searches.in_pool import PoolSearch
from subsieve.routes.whole.searches.limited_lists import FIRST_LIST, ClusterLists, GainLists, supply
from subsieve.routes.whole.searches.search import Search, SearchInput, SearchResult, Shortlist
from subsieve.solve.constraints.group_constraints import GroupConstraints


@dataclass(frozen=True)
class ConstrainedSearch(Search):
    """A wrapper that makes a search for the best picks work under a budget or quotas.

    It adds cheap rows, and rows of every category that has a quota, to the candidates for the
    picks.

    Attributes:
        terms: The budget and quotas.
        inner: The wrapped search.
    """

    terms: GroupConstraints
    inner: PoolSearch | ClusterSearch
    # A filter for each quota group's rows of high gain, or high gain per cost. It is set only if
    # `inner` is a plain `PoolSearch`, and is used in place of that search's `gain_floor`.
    gain_lists: GainLists | None = None

    @staticmethod
    def begin(
        job: Job, problem: Problem, sample: Rows, reference: Rows
    ) -> tuple[Rows, "ConstrainedSearch"]:
        """Start the search for picks under a budget or quotas, by solving on the random `sample`.

        `reference` is a second random sample, for estimating an objective that sums over all rows.

        Returns:
            The rows picked from `sample`, which are only preliminary, and a search object that will
                use the whole input to improve on them.
        """
        terms, function, search_class = (
            problem.summary.group_constraints(job),
            problem.function,
            search_class_for(job),
        )
        if not len(sample):
            return sample, ConstrainedSearch(terms, PoolSearch())
        warm_start, inner = search_class.begin(job, problem, sample, reference)
        if isinstance(inner, ClusterSearch) and inner.centres is not None:
            clusters, centrality, _ = assign_to_centres(problem, inner.centres, sample)
            cluster_lists = ClusterLists.of(terms, sample, clusters, centrality)
            inner = dataclasses.replace(inner, cluster_lists=cluster_lists)
        if search_class is not PoolSearch:
            return warm_start, ConstrainedSearch(terms, inner)
        point, singles, gains = function.at(warm_start), [], []
        for part in function.prepared_blocks(sample):
            singles.append(function.gains(function.chosen(), part))
            gains.append(function.gains_again(point, part, np.isin(part.uid, warm_start.uid)))
        count = job.sizes.top_row_count(problem.summary.rows)
        gain_lists = GainLists.of(
            terms, sample, np.concatenate(singles), np.concatenate(gains), count
        )
        assert isinstance(inner, PoolSearch)
        # `gain_lists` replaces the inner search's list by gain, so close that list.
        inner = dataclasses.replace(inner, gain_floor=np.inf)
        return warm_start, ConstrainedSearch(terms, inner, gain_lists)

    def scan(
        self, job: Job, problem: Problem, block: Rows, singles: Array, gains: Array
    ) -> tuple[Rows, Rows]:
        top_rows, reference = self.inner.scan(job, problem, block, singles, gains)
        rows = candidates(block)
        lists = self.gain_lists.lists(rows, singles, gains) if self.gain_lists else ()
        return Rows.concat([top_rows, *supply(self.terms, rows), *lists]), reference

    def shortlist(
        self, job: Job, problem: Problem, gathered: SearchInput, more: Array
    ) -> Shortlist:
        return self.inner.shortlist(job, problem, gathered, more)

    def best(self, job: Job, problem: Problem, gathered: SearchInput) -> SearchResult:
        """Return the best set of rows found in `gathered` that obeys the job's constraints.

        The objective's usual strategy, `self.inner`, does the choosing. That strategy may narrow
        the candidates down first. It must keep those that help to meet the budget and quotas, such
        as the cheapest rows.

        Raises:
            InputError: The cheapest rows that meet the quotas cost more than the budget.
        """
        # The objective's usual strategy, `self.inner`, does the choosing. It is told to keep as
        # candidates the rows that were collected for the constraints, such as the cheapest ones.
        terms, limits, top_rows = self.terms, gathered.limits, gathered.top_rows
        cheapest = limits.cheapest(terms.capacity.least, np.ones(len(limits), bool))
        terms.capacity.require_affordable(terms.requested, float(limits.costs[cheapest].sum()))
        for_constraints = top_rows[LIST] >= FIRST_LIST if top_rows else np.zeros(0, bool)
        needed = np.concatenate([cheapest, gathered.pool.find(top_rows.uid[for_constraints])])
        inner_input = gathered._replace(top_rows=top_rows.where(~for_constraints), needed=needed)
        return self.inner.best(job, problem, inner_input)


def search_class_for(job: Job) -> type[ClusterSearch] | type[PoolSearch]:
    """Return the class that finds candidate picks in the way that suits the job's objective.

    `ClusterSearch` looks for rows near cluster centres, for facility-location. `DistanceSearch`
    looks for rows that are far apart, for dispersion. `PoolSearch` looks for rows of high gain, and
    works for any objective.
    """
    return (
        ClusterSearch
        if job.by_clusters
        else DistanceSearch
        if job.objective.spreads
        else PoolSearch
    )
