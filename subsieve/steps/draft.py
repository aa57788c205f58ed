"""Between the first two scans: bind the objective, and solve it on the sample."""

import dataclasses
from collections.abc import Sequence

from subsieve.blocks.rows import Rows
from subsieve.intake.scaling import Scales
from subsieve.planning.job import Job
from subsieve.steps.problem import Problem, bind
from subsieve.steps.sample import Drawn, Sample
from subsieve.steps.searches.by_clusters import ByClusters
from subsieve.steps.searches.by_distance import ByDistance
from subsieve.steps.searches.in_pool import InPool
from subsieve.steps.summary import Summary


def pose(
    job: Job, group: str, summary: Summary, drawn: Sequence[Drawn], scales: Scales
) -> tuple[Problem, Sample]:
    """The problem and the sample, for a group of at least one row."""
    job = job.sized(summary.rows)
    if job.share is not None:
        job.check(summary.rows)
    sample = Sample.of(job, drawn, summary.rows)
    reference = Rows.concat(part.reference for part in drawn)
    found = Rows.concat(part.initial for part in drawn)
    problem = bind(job, group, summary, reference, found, scales)
    if not len(sample.start) or job.scoring:
        return dataclasses.replace(problem, search=InPool()), sample
    in_pool = ByDistance if job.objective.spreads else InPool
    begin = ByClusters.begin if job.by_clusters else in_pool.begin
    draft, search = begin(job, problem, sample.start, reference)
    point = problem.function.at(draft)
    return dataclasses.replace(problem, search=search, draft=point, draft_uids=draft.uid), sample
