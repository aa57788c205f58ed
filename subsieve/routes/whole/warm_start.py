"""The step between the first two scans, which finds a first good set of picks on the sample.

That set is called the warm start. Later steps use it to bound the optimum, to judge which other
rows are promising, and as a start for local search.
"""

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
from subsieve.routes.whole.searches.within_limits import ConstrainedSearch, search_class_for


def set_up_problem(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> tuple[Problem, DrawnSample]:
    """Bind the objective to a group's data, and find a first set of picks on the group's sample.

    `drawn` holds what the first scan drew from each block. The group must have at least one row.

    Returns:
        The problem, which includes that first set and the search that will improve on it, and the
            sample, joined from all blocks.
    """
    if job.search.share is not None or job.search.needs_costs:
        check_job(job, summary.rows)
    sample = DrawnSample.of(job, drawn, summary.rows)
    reference = Rows.concat(part.reference for part in drawn)
    initial_in_data = Rows.concat(part.initial for part in drawn)
    problem = bind(job, group, summary, reference, initial_in_data, scales)
    search: Search
    if job.search.constraints:
        warm_start, search = ConstrainedSearch.begin(job, problem, sample.start, reference)
    elif not len(sample.start) or job.search.scoring:
        return dataclasses.replace(problem, search=PoolSearch()), sample
    else:
        warm_start, search = search_class_for(job).begin(job, problem, sample.start, reference)
    point = problem.function.at(warm_start)
    return dataclasses.replace(
        problem, search=search, warm_start=point, warm_start_uids=warm_start.uid
    ), sample
