"""The step that finds a first good set of picks, the warm start, on a random sample of the rows.

It runs after the first pass over the input, which draws the sample. Later steps use the warm start
to bound the best possible value, to judge which other rows are promising, and as a start for local
search.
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
    """Set up the objective for the data, and find a first set of picks on a random sample.

    Args:
        group: The value of `--group-by` whose rows are being picked from. There must be at least
            one such row.
        drawn: The rows that were sampled from each block of the input.

    Returns:
        A pair. The first item holds the objective, the first set of picks, and the search strategy
            that will improve on them. The second is the whole sample, joined from `drawn`.
    """
    if job.search.share is not None or job.search.needs_costs:
        check_job(job, summary.rows)
    sample = DrawnSample.of(job, drawn, summary.rows)
    reference = Rows.concat(part.reference for part in drawn)
    initial_in_data = Rows.concat(part.initial for part in drawn)
    problem = bind(job, group, summary, reference, initial_in_data, scales)
    if not job.k:  # the fixed picks leave nothing to search for
        return problem, sample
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
