"""Which route a group takes, and its k. Both are settled once, after the first scan."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from subsieve.base.rows import Rows
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.routes.problem import initial_rows
from subsieve.routes.sample import DrawnRows


class RouteChoice(NamedTuple):
    """A group's route.

    Attributes:
        job: With the group's final k, for all later steps.
        finds_duplicates: Whether all duplicates are found before anything is picked.
    """

    route: Literal["whole", "partitioned", "distinct"]
    job: Job
    finds_duplicates: bool


def choose(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> RouteChoice:
    """For a group of at least one row."""
    job = with_final_k(job, summary)
    if job.deduplicates:
        return RouteChoice("distinct", job, True)
    if job.search.partitions is not None:
        found = Rows.concat(part.initial for part in drawn)
        initial = initial_rows(job, group, summary, found, scales)[0]
        if job.is_partitioned(summary.rows, len(initial)):
            return RouteChoice("partitioned", job, may_find_duplicates(job))
    return RouteChoice("whole", job, False)


def with_final_k(job: Job, summary: InputSummary) -> Job:
    """k may be a share of the group's rows, or follow from its costs."""
    if summary.afforded:
        return job.with_k(summary.afforded)
    return job.sized(summary.rows)


def may_find_duplicates(job: Job) -> bool:
    """Whether some group may. One that stays whole keeps its picks apart as it picks them."""
    return job.deduplicates or (job.search.partitions is not None and job.search.compares_rows)
