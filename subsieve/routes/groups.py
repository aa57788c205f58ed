"""A separate selection for each group of rows in memory, as `select` does with `group_by`."""

from collections.abc import Mapping, Sequence

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job
from subsieve.report.result import GroupResult
from subsieve.routes.batch import run_without_leaks, scales_of
from subsieve.routes.leaks import separate_leaks


def run_grouped(
    job: Job, raw: Sequence[Rows], usage: ColumnUsage, groups: Mapping[str, Array]
) -> list[GroupResult]:
    """Select from each group separately, and return the results in the order of `groups`.

    `groups` maps each group's name to the indexes of its rows in the concatenated blocks of `raw`.
    Columns are scaled over all groups together.
    """
    scales = scales_of(
        job, [separate_leaks(job, block)[0] for block in raw] if job.sides.against else raw
    )
    rows, results = Rows.concat(raw), []
    for name, indexes in progress.track(groups.items(), "Selecting in groups"):
        with progress.muted():
            results.append(
                run_without_leaks(job, list(rows.take(indexes).blocks()), usage, name, scales)
            )
    if job.sides.initial is not None:
        job.sides.initial().require(
            np.concatenate([Rows().key, *(result.found for result in results)])
        )
    return results
