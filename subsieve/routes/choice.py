"""The decision which batch route a group of rows takes, and how many rows it picks.

Both depend on the number of rows, so they are settled once, after the first scan. The run in memory
and the Beam pipeline both call `choose`.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from subsieve.base.rows import Rows
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.routes.problem import initial_rows
from subsieve.routes.sample import DrawnRows


class RouteChoice(NamedTuple):
    """The decision on how one group of rows is processed after the first scan.

    Attributes:
        route: "whole" picks from the group as one problem, "partitioned" splits the group into
            partitions first, and "distinct" only removes duplicates.
        job: The job with the group's final k, which all later steps must use.
        finds_duplicates: Whether all duplicates are found before anything is picked.
    """

    route: Literal["whole", "partitioned", "distinct"]
    job: Job
    finds_duplicates: bool


def choose(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> RouteChoice:
    """Return the route and the final k for a group, from the results of the first scan.

    The group must have at least one row. `drawn` holds the rows that were sampled from each block.
    """
    job = with_final_k(job, summary)
    if job.deduplicates:
        return RouteChoice("distinct", job, True)
    if job.search.partitions is not None:
        found_initial = Rows.concat(part.initial for part in drawn)
        initial = initial_rows(job, group, summary, found_initial, scales)[0]
        if job.is_partitioned(summary.rows, len(initial)):
            return RouteChoice("partitioned", job, may_find_duplicates(job))
    return RouteChoice("whole", job, False)


def with_final_k(job: Job, summary: InputSummary) -> Job:
    """Return the job with k as a number of rows for the group that `summary` describes.

    The user may have given k as a share of the rows, or only a budget from which k follows.
    """
    if summary.k_from_budget:
        return job.with_k(summary.k_from_budget)
    return job.sized(summary.rows)


def may_find_duplicates(job: Job) -> bool:
    """Return whether any group of the job may need a search for duplicates before picking.

    A group without partitions needs none, because it keeps its picks apart while it picks them.
    """
    return job.deduplicates or (job.search.partitions is not None and job.search.compares_rows)
