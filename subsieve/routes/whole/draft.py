"""Between the first two scans: bind the objective, and solve it on the sample."""

import dataclasses
from collections.abc import Sequence

from subsieve.base.rows import Rows
from subsieve.features.scaling import Scales
from subsieve.features.summary import Summary
from subsieve.plan.job import Job
from subsieve.routes.problem import Problem, bind
from subsieve.routes.sample import Drawn, Sample
from subsieve.routes.whole.searches.in_pool import InPool
from subsieve.routes.whole.searches.search import Search
from subsieve.routes.whole.searches.within_limits import WithinLimits, kind_of_search


def pose(
    job: Job, group: str, summary: Summary, drawn: Sequence[Drawn], scales: Scales
) -> tuple[Problem, Sample]:
    """The problem and the sample, for a group of at least one row."""
    if job.share is not None or job.needs_costs:
        job.check(summary.rows)
    sample = Sample.of(job, drawn, summary.rows)
    reference = Rows.concat(part.reference for part in drawn)
    found = Rows.concat(part.initial for part in drawn)
    problem = bind(job, group, summary, reference, found, scales)
    search: Search
    if job.constraints:
        draft, search = WithinLimits.begin(job, problem, sample.start, reference)
    elif not len(sample.start) or job.scoring:
        return dataclasses.replace(problem, search=InPool()), sample
    else:
        draft, search = kind_of_search(job).begin(job, problem, sample.start, reference)
    point = problem.function.at(draft)
    return dataclasses.replace(problem, search=search, draft=point, draft_uids=draft.uid), sample
