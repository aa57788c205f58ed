"""The final steps of a one-pass run, which choose and measure the picks using only a sample.

A batch job reads the input again to compute the objective's exact value, and to count the rows that
are nearest to each pick. A stream cannot be read again. So this module picks from the rows that
were kept in memory, and estimates those figures on a uniform sample. `one_pass` calls it.
"""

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
    job: Job,
    reservoir: Reservoir,
    totals: InputSummary,
    supports: Sequence[Support],
    sieve_rows: Rows,
) -> GroupResult:
    """Choose the final picks of a stream that was too long to store, and return them with a report.

    The picks come from the rows that were kept in memory while the stream was read.

    Args:
        job: The job's options, with `--one-pass` switched off.
        reservoir: A random sample of the stream, with some promising rows that the sample missed.
            Call its method `reduce` first, so that it covers the newest rows.
        totals: The statistics of the whole stream, such as the number of unusable rows.
        supports: Candidate sets of rows, each collected from the stream by keeping the rows whose
            gain was above some threshold.
        sieve_rows: The rows of those sets, with their raw column values.
    """
    # The code for batch jobs does the picking, so `job` has its one-pass mode switched off.
    sample, scales = reservoir.encoded(job, reservoir.sample), reservoir.scales
    others = reservoir.encoded(job, Rows.concat([reservoir.notable, sieve_rows]))
    summary = reservoir.summary(job, totals.usage, sample, others)
    summary = dataclasses.replace(summary, rejected=totals.rejected)
    reference = reservoir.reference(sample)
    drawn = DrawnRows(candidates(sample), reference, reservoir.found(job), Rows())
    problem, drawn_sample = set_up_problem(job, reservoir.group, summary, [drawn], scales)
    pool = Rows.concat([drawn.sample, others]).in_order()
    gain_survey, top_rows, _ = survey(job, problem, pool)
    gain_survey = dataclasses.replace(gain_survey, rows=summary.rows)
    sieved = [SieveSupports(supports, pool)]
    finalists = combine(
        job, problem, gain_survey, drawn_sample.start, sieved, scales, [top_rows], [reference]
    )
    finalists = dataclasses.replace(finalists, bound=math.inf, bound_is_final=True, priced=None)
    result = conclude(job, problem, finalists, _evaluation(job, problem, finalists, sample), scales)
    # There is no guarantee and no upper bound, because the streaming algorithm maximized an
    # objective that was estimated from only the first rows.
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
    """Estimate the objective of each candidate set in `finalists`, from a sample of the stream.

    This serves objectives that are a sum with one term for each input row, such as facility
    location. The result's `tallies` hold the sums over `sample`, scaled up to the whole stream. For
    any other objective the result is empty.
    """
    if not needs_all_rows(job, problem):
        return Evaluation()
    evaluator = Evaluator(job, problem, finalists)
    # A row of a candidate set matches itself perfectly, so scaling up its term would flatter the
    # set. Such rows are taken out of the sample, and are counted exactly once.
    members = Rows.concat(
        finalist.without(PAYLOAD) for finalist in finalists.sets.values()
    ).in_order()
    others, rows_per_sample_row = _sample_without(sample, members, problem.summary.rows)
    tallies = {
        name: tally.times(rows_per_sample_row) for name, tally in evaluator.tallies(others).items()
    }
    return Evaluation(tallies=tallies).merge(Evaluation(tallies=evaluator.tallies(members)))


def estimate_weights(job: Job, result: GroupResult, sample: Rows, rows: int) -> AssignmentStats:
    """Estimate from a uniform `sample` how many of a stream's `rows` are nearest to each pick.

    The `counts` of the returned statistics are whole numbers that add up to `rows`. They are exact
    if the sample holds all rows. The statistics are empty if the job asks for no weights.
    """
    if not (job.output.weights and len(result.picks)):
        return AssignmentStats()
    targets, space = assignment_targets(job, result), job.objective.space() or ""

    def nearest_to_each(encoded: Rows) -> Array:
        ranks = targets.measure(encoded[space], False).ranks if len(encoded) else np.arange(0)
        return np.bincount(ranks, minlength=len(result.picks) + 1)[1:]

    others, rows_per_sample_row = _sample_without(sample, result.picks, rows)
    counts = np.diff(np.round(np.cumsum(nearest_to_each(others)) * rows_per_sample_row), prepend=0)
    counts += nearest_to_each(result.picks)
    return AssignmentStats(counts=counts, weighted=FeatureTotals.weighted(targets.picks, counts))


def _sample_without(sample: Rows, members: Rows, rows: int) -> tuple[Rows, float]:
    """Remove the picked rows, `members`, from a uniform `sample` of a stream that has `rows` rows.

    Returns:
        The rest of the sample, and a scale factor. A sum over the rest of the sample, times the
        factor, estimates that sum over all unpicked rows of the stream.
    """
    # The callers count each picked row exactly once, and scale up only the rest of the sample.
    others = sample.where(~np.isin(sample.uid, members.uid))
    return others, (rows - len(members)) / max(len(others), 1)
