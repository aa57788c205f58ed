"""A selection for each group, of blocks in memory."""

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
    """Each group's result, from the numbers of its rows. The scales are those of all groups."""
    scales = scales_of(
        job, [separate_leaks(job, block)[0] for block in raw] if job.sides.against else raw
    )
    rows, results = Rows.concat(raw), []
    for name, own in progress.track(groups.items(), "Selecting in groups"):
        with progress.muted():
            results.append(
                run_without_leaks(job, list(rows.take(own).blocks()), usage, name, scales)
            )
    if job.sides.initial is not None:
        job.sides.initial().require(np.concatenate([Rows().key, *(each.found for each in results)]))
    return results
