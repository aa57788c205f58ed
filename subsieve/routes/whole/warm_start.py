"""Between the first two scans: bind the objective, and solve it on the sample."""

import dataclasses
from collections.abc import Sequence

from subsieve.base.rows import Rows
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.plan.planning import check_job
from subsieve.routes.problem import Problem, bind
from subsieve.routes.sample import DrawnRows, DrawnSample
from subsieve.routes.whole.searches.in_pool import PoolSearch
from subsieve.routes.whole.searches.search import Search
from subsieve.routes.whole.searches.within_limits import ConstrainedSearch, kind_of_search


def set_up_problem(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> tuple[Problem, DrawnSample]:
    """The problem and the sample, for a group of at least one row."""
    if job.search.share is not None or job.search.needs_costs:
        check_job(job, summary.rows)
    sample = DrawnSample.of(job, drawn, summary.rows)
    reference = Rows.concat(part.reference for part in drawn)
    found = Rows.concat(part.initial for part in drawn)
    problem = bind(job, group, summary, reference, found, scales)
    search: Search
    if job.search.constraints:
        warm_start, search = ConstrainedSearch.begin(job, problem, sample.start, reference)
    elif not len(sample.start) or job.search.scoring:
        return dataclasses.replace(problem, search=PoolSearch()), sample
    else:
        warm_start, search = kind_of_search(job).begin(job, problem, sample.start, reference)
    point = problem.function.at(warm_start)
    return dataclasses.replace(
        problem, search=search, warm_start=point, warm_start_uids=warm_start.uid
    ), sample
