"""The end of one pass, where a uniform sample stands in for the scans of a batch job."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import candidates
from subsieve.features.summary import InputSummary
from subsieve.geometry.feature_totals import FeatureTotals
from subsieve.plan.job import Job
from subsieve.report.assess import assess_whole, assignment_targets
from subsieve.report.fields import goal_fields
from subsieve.report.nearest_picks import AssignmentStats
from subsieve.report.result import GroupResult
from subsieve.routes.problem import Problem, needs_all_rows
from subsieve.routes.reservoir import Reservoir
from subsieve.routes.sample import DrawnRows
from subsieve.routes.whole.combine import Finalists, combine
from subsieve.routes.whole.result import Evaluation, Evaluator, conclude
from subsieve.routes.whole.sieving import SieveSupports
from subsieve.routes.whole.survey import survey
from subsieve.routes.whole.warm_start import set_up_problem
from subsieve.sieve.sieve import Support

_NO_GUARANTEE = (
    "No guarantee: the sieves ran on the objective that the first rows pose, and this report is "
    "about all rows."
)


def from_reservoir(
    job: Job, kept: Reservoir, totals: InputSummary, supports: Sequence[Support], held: Rows
) -> GroupResult:
    """The steps of the batch `job`, on the rows that were kept and those that the sieves hold."""
    sample, scales = kept.encoded(job, kept.sample), kept.scales
    others = kept.encoded(job, Rows.concat([kept.notable, held]))
    summary = kept.summary(job, totals.usage, sample, others)
    summary = dataclasses.replace(summary, rejected=totals.rejected)
    reference = kept.reference(sample)
    drawn = DrawnRows(candidates(sample), reference, kept.found(job), Rows())
    problem, start = set_up_problem(job, kept.group, summary, [drawn], scales)
    pool = Rows.concat([drawn.sample, others]).in_order()
    found, listed, _ = survey(job, problem, pool)
    found = dataclasses.replace(found, rows=summary.rows)
    sieved = [SieveSupports(supports, pool)]
    finalists = combine(job, problem, found, start.start, sieved, scales, [listed], [reference])
    finalists = dataclasses.replace(finalists, bound=math.inf, bound_is_final=True, priced=None)
    result = conclude(job, problem, finalists, _evaluation(job, problem, finalists, sample), scales)
    result = result.with_report(
        value_is_estimate=job.objective.needs_all_rows(),
        upper_bound=None,
        guarantee=None,
        guarantee_note=_NO_GUARANTEE,
    )
    result = assess_whole(
        job, result, summary, scales, estimate_weights(job, result, sample, summary.rows)
    )
    if job.goal.report_field:
        # The picks were chosen on the sample, so figures from that sample would flatter them.
        result = result.with_report(**goal_fields({job.goal.report_field: None}))
    return result


def _evaluation(job: Job, problem: Problem, finalists: Finalists, sample: Rows) -> Evaluation:
    """A finalist serves itself well, so it stands for no other row."""
    if not needs_all_rows(job, problem):
        return Evaluation()
    evaluator = Evaluator(job, problem, finalists)
    members = Rows.concat(each.without(PAYLOAD) for each in finalists.sets.values()).in_order()
    others, each = _others(sample, members, problem.summary.rows)
    tallies = {name: own.times(each) for name, own in evaluator.tallies(others).items()}
    return Evaluation(tallies=tallies).merge(Evaluation(tallies=evaluator.tallies(members)))


def estimate_weights(job: Job, result: GroupResult, sample: Rows, rows: int) -> AssignmentStats:
    """Weights that add up to so many rows. They are exact if the sample is all of them."""
    if not (job.output.weights and len(result.picks)):
        return AssignmentStats()
    targets, space = assignment_targets(job, result), job.objective.space() or ""

    def nearest_to_each(some: Rows) -> Array:
        ranks = targets.measure(some[space], False).ranks if len(some) else np.arange(0)
        return np.bincount(ranks, minlength=len(result.picks) + 1)[1:]

    others, each = _others(sample, result.picks, rows)
    counts = np.diff(np.round(np.cumsum(nearest_to_each(others)) * each), prepend=0)
    counts += nearest_to_each(result.picks)
    return AssignmentStats(counts=counts, weighted=FeatureTotals.weighted(targets.picks, counts))


def _others(sample: Rows, members: Rows, rows: int) -> tuple[Rows, float]:
    """The sample without the members, and how many of the other rows each stands for."""
    others = sample.where(~np.isin(sample.uid, members.uid))
    return others, (rows - len(members)) / max(len(others), 1)
