"""Chooses the rows of `--cover` among the candidates, and returns them as the job's fixed picks."""

import math

import numpy as np

from subsieve.base.arrays import indexes_by_label
from subsieve.base.rows import Rows
from subsieve.columns.covered_cells import COVERED, CellKind
from subsieve.columns.initial import may_be_picked
from subsieve.errors import InputError, option
from subsieve.features.scaling import Scales
from subsieve.features.summary import capacity_of
from subsieve.plan.fixed_picks import FixedPicks
from subsieve.plan.job import Job
from subsieve.routes.cover.candidates import CoverCandidates
from subsieve.routes.cover.outcome import CoverOutcome
from subsieve.routes.cover.targets import Targets
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.group_constraints import GroupConstraints
from subsieve.solve.limited_set_cover import LimitedSetCover


def choose_cover(job: Job, group: str, scales: Scales, candidates: CoverCandidates) -> FixedPicks:
    """Return a few rows that cover as much as the job's limits allow.

    `candidates` must have been merged over all rows of a group, of which there is at least one.
    """
    histogram, share = candidates.cost_histogram, job.search.share
    if job.search.needs_costs:
        job = job.with_k(job.search.affordable_k(histogram))
    job = job.sized(candidates.row_count)
    capacity = capacity_of(job, histogram) if job.search.constraints else Capacity.of_count(job.k)

    initial = candidates.certain_initial()
    all_rows = Rows.concat([candidates.rows, initial])
    targets = Targets.of(all_rows[COVERED])
    _require_columns(job, targets)
    by_row = [targets.covered[at].tolist() for at in indexes_by_label(targets.rows, len(all_rows))]
    by_initial = {target for covered in by_row[len(candidates.rows) :] for target in covered}
    free = may_be_picked(all_rows)
    rows, sets = all_rows.where(free), [by_row[row] for row in np.flatnonzero(free)]
    reachable = {target for covered in sets for target in covered}

    match_rule, to_avoid = None, Rows()
    if candidates.similarity is not None:
        match_rule, to_avoid = candidates.similarity.settle(job, group, scales)
    terms = GroupConstraints(job.search.constraints, histogram, capacity, match_rule)
    search = LimitedSetCover(
        sets, reachable - by_initial, terms.on(rows, True, to_avoid), histogram
    )
    picks = search.within_limits()
    outcome = CoverOutcome(
        targets,
        covered=by_initial.union(*(sets[row] for row in picks)),
        reachable=reachable,
        coverable={target for row in search.full for target in sets[row]},
        picks=len(picks),
        needed=len(search.full),
        needed_cost=math.fsum(search.limits.costs[search.full]),
    )
    chosen = rows.take(np.array(picks, np.int64))
    return FixedPicks(
        chosen.position,
        job.k,
        share,
        CostHistogram.of(chosen),
        {"cover": outcome.report()},
        list(outcome.warnings(job)),
    )


def _require_columns(job: Job, targets: Targets) -> None:
    """Raise InputError if no element of a PCollection has one of the covered columns."""
    for column in targets.columns:
        if column.kind == CellKind.ABSENT and not job.search.grouped:
            raise InputError(
                f"no row has the column {column.name!r}, which {option('cover')} names"
            )
