"""Decides which method of selection a batch job uses, and how many rows it picks.

There are three methods, called routes: picking from all rows as one problem, picking within
clusters of similar rows, and only removing duplicates. The route and k can depend on the number of
rows. So `choose` settles both after the first pass over the input, both in memory and on Beam.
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
    """The method of selection for a set of rows, as decided once the rows have been counted.

    Attributes:
        route: "whole" picks from all rows as one problem, "partitioned" picks within clusters of
            similar rows, and "distinct" only removes duplicates.
        job: The job with k as a definite number of rows. All later steps must use this job.
        finds_duplicates: Whether all duplicates are found before anything is picked.
    """

    route: Literal["whole", "partitioned", "distinct"]
    job: Job
    finds_duplicates: bool


def choose(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> RouteChoice:
    """Decide whether to pick from all rows at once, pick cluster by cluster, or only de-duplicate.

    The result also fixes k, which the user may have given as a share of the rows or through a
    budget. `summary` and `drawn` come from the first pass over the rows, of which there must be at
    least one. `drawn` holds the rows that were sampled from each block.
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

    The user may have given k as a share of the rows, or only a budget from which k follows. If
    some picks were fixed before the search, the returned job has them too.
    """
    if summary.fixed is not None:
        return job.with_fixed_picks(summary.fixed)
    if summary.k_from_budget:
        return job.with_k(summary.k_from_budget)
    return job.sized(summary.rows)


def may_find_duplicates(job: Job) -> bool:
    """Return whether the job may need a separate step that finds all duplicates before picking.

    De-duplication needs that step. So does a job that forbids near-duplicate picks and may solve
    clusters of rows separately. A search over all rows at once does not, because it can refuse each
    near-duplicate of an earlier pick as it goes.
    """
    return job.deduplicates or (job.search.partitions is not None and job.search.compares_rows)
