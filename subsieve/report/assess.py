"""The last step of every run: a result gets its measurements."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix, add_padded, widen
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.top_rows import LIST, best_entries
from subsieve.columns.constraint_columns import WEIGHT
from subsieve.features import account
from subsieve.features.column_warnings import column_warnings
from subsieve.features.histograms import HISTOGRAMS, histograms
from subsieve.features.input_warnings import input_warnings
from subsieve.features.scaling import Scales, goal_model
from subsieve.features.summary import InputSummary
from subsieve.features.table_scales import TableScales
from subsieve.geometry.feature_totals import FeatureTotals
from subsieve.goals.base import GoalMeasurements
from subsieve.goals.registry import GOALS
from subsieve.objectives.base import Population
from subsieve.objectives.task import Task
from subsieve.plan.job import Job
from subsieve.plan.objective_text import objective_flags
from subsieve.report import figures
from subsieve.report.column_charts import column_charts
from subsieve.report.curve import DistanceCurve, sizes_up_to
from subsieve.report.duplicate_warnings import about_duplicates
from subsieve.report.fields import goal_fields
from subsieve.report.goal_warnings import about_goal
from subsieve.report.nearest_picks import (
    RANK,
    SHOWN_PICKS,
    SQUARED_DISTANCE,
    WORST,
    AssignmentStats,
    AssignmentTargets,
    as_weights,
    similarity_as_distance,
)
from subsieve.report.result import ExampleRow, GroupResult, PageExamples
from subsieve.report.share_warning import about_shares
from subsieve.report.warnings import about_bad_rows, about_picks

_HEAVIEST = 6
_NONE = PageExamples({}, (), 0)
_ACCOUNTED = ("categories", "filled", "left_out", "text", "image", "embedder")


def assignment_targets(job: Job, result: GroupResult) -> AssignmentTargets:
    """Of a result that holds all its picks."""
    ranks = np.arange(1, len(result.picks) + 1)
    return AssignmentTargets.of(job, result.picks, ranks, result.random, result.initial)


def measure_evaluation_sample(
    job: Job, targets: AssignmentTargets, evaluation_sample: Matrix | None, random_ranks: Array
) -> AssignmentStats:
    if evaluation_sample is None or not job.goal.measures_distances:
        return AssignmentStats(copies=targets.copies())
    found = targets.measure(evaluation_sample)
    if job.output.draws_page and not job.search.grouped:
        by_size = targets.measure_first(evaluation_sample, sizes_up_to(job.k), random_ranks)
        found = dataclasses.replace(found, by_size=np.minimum(by_size, found.initial))
    # Picks that are distributed like all rows may well hold copies.
    return AssignmentStats(found, 0 if job.objective.matches_distribution else targets.copies())


def measure_for_goal(
    job: Job, model: Any, summary: InputSummary, picks: Rows, random: Rows, initial: Rows
) -> AssignmentStats:
    """Return the goal's own statistic of some picks and of the random rows to compare them with."""
    if not job.measures_goal:
        return AssignmentStats()
    space, uids = job.task.space() or "", summary.evaluation_sample.rows.uid
    of_picks, of_random = (
        job.goal.measure_set(model, rows.only(space), initial.only(space), uids)
        for rows in (picks, random)
    )
    return AssignmentStats(of_picks=of_picks, of_random=of_random)


def pick_histograms(
    job: Job,
    summary: InputSummary,
    targets: AssignmentTargets,
    picks: Iterable[tuple[Matrix | None, Array | None]],
) -> tuple[Array, ...]:
    """The histograms of some picks with their weights, and of the guides' random rows.

    Without weights, the initial rows join both.
    """
    if HISTOGRAMS not in summary.stats:
        return AssignmentStats().charted
    given = histograms(job.goal, None if job.output.weights else targets.initial)
    own = functools.reduce(add_padded, (histograms(job.goal, *each) for each in picks), given)
    return own, add_padded(histograms(job.goal, targets.random), given)


def assess_whole(
    job: Job, result: GroupResult, summary: InputSummary, scales: Scales, scanned: AssignmentStats
) -> GroupResult:
    """For a group without partitions. `scanned` is empty unless the job `assigns_all_rows` rows."""
    evaluation_sample = summary.evaluation_vectors(job, scales)
    targets = assignment_targets(job, result)
    assignment_stats = scanned.merge(
        measure_evaluation_sample(
            job, targets, evaluation_sample, 1 + np.arange(len(result.random))
        )
    )
    sets = result.picks, result.random, result.initial
    assignment_stats = assignment_stats.merge(
        measure_for_goal(job, goal_model(job, scales), summary, *sets)
    )
    weights = (
        as_weights(job.reading, widen(assignment_stats.counts, len(result.picks)))
        if job.output.weights
        else None
    )
    charted = pick_histograms(job, summary, targets, [(targets.picks, weights)])
    assignment_stats = dataclasses.replace(assignment_stats, charted=charted)
    lean = GroupResult(
        result.picks.only(PAYLOAD), result.gains, result.report, result.found, result.plane
    )
    return assess(
        job,
        dataclasses.replace(lean, weights=weights),
        summary,
        scales,
        assignment_stats,
        evaluation_sample,
    )


def assess(
    job: Job,
    result: GroupResult,
    summary: InputSummary,
    scales: Scales,
    assignment_stats: AssignmentStats,
    evaluation_sample: Matrix | None,
) -> GroupResult:
    report, totals = result.report.copy(), assignment_stats.totals
    if not totals.rows and assignment_stats.evaluation_sample is not None:
        totals = assignment_stats.evaluation_sample.totals()
    objective = job.task.resolved(summary.example.columns)
    report["lead_share"] = figures.lead_share(report)
    report["nearest"] = figures.nearest(totals, summary.rows, objective.by_cosine())
    if report["nearest"] and (kernel := similarity_as_distance(job)):
        report["nearest"]["distance"] = kernel.name
    if job.goal.report_field:
        measured = GoalMeasurements(
            total_weight=Population(summary.rows, summary.stats).mass,
            objective_stats=summary.stats,
            model=goal_model(job, scales),
            all_rows=summary.goal_statistic,
            picks=assignment_stats.of_picks,
            random=assignment_stats.of_random,
            evaluation_vectors=evaluation_sample,
            evaluation_uids=summary.evaluation_sample.rows.uid,
        )
        report |= goal_fields({job.goal.report_field: job.goal.report(measured)})
    columns = account.account(job, summary.usage, scales)
    report["columns"] = {name: columns[name] for name in _ACCOUNTED}
    report["parameters"] = report["parameters"] | {
        "features": [n for n in summary.usage.features if n not in columns["left_out"]],
        "standardize": columns["standardized"],
        "goal_flags": _flags(job, objective, columns, report) if job.given.goal else None,
    }
    if not job.search.scoring:
        counted = job.output.weights and not job.reading.weight_column
        report["warnings"] = [
            *column_warnings(job, summary.usage, summary.evaluation_sample.rows, scales),
            *input_warnings(columns, summary.evaluation_sample.remarks),
            *about_goal(job, report, summary.usage, summary.evaluation_sample.rows),
            *about_shares(
                summary,
                scales,
                assignment_stats.weighted if counted else FeatureTotals(),
                report["size"],
            ),
            *about_duplicates(job, report, summary, scales),
            *(() if job.search.grouped else about_bad_rows(report)),
            *(
                ()
                if job.deduplicates
                else about_picks(job, report, assignment_stats.copies, evaluation_sample)
            ),
        ]
    if not job.output.draws_page or job.search.grouped:
        return dataclasses.replace(result, report=report)
    examples = None
    if assignment_stats.evaluation_sample is not None:
        examples = _examples(
            assignment_stats, summary, job.output.weights or bool(assignment_stats.examples)
        )
        if report["nearest"] and assignment_stats.evaluation_sample.by_size is not None:
            curve = DistanceCurve.of(
                job.k,
                assignment_stats.evaluation_sample.by_size,
                report["size"],
                objective.by_cosine(),
            )
            examples = examples._replace(curve=curve)
    table = scales.get("x")
    if isinstance(table, TableScales) and all(map(np.any, assignment_stats.charted)):
        counts = np.array([summary.stats[HISTOGRAMS].value, *assignment_stats.charted])
        charts, examples = (
            column_charts(job.reading, table, counts, summary.evaluation_sample.rows),
            examples or _NONE,
        )
        named = [
            ExampleRow(position, 0, 0.0, False) for each in charts for position in each.examples
        ]
        examples = examples._replace(shown=[*examples.shown, *named], columns=charts)
    return dataclasses.replace(result, report=report, examples=examples)


def _flags(
    job: Job, objective: Task, columns: Mapping[str, Any], report: Mapping[str, Any]
) -> list[str]:
    """The words that give the same picks without the goal."""
    words = objective_flags(objective)[2 * job.deduplicates :] + account.flags(
        columns, job.reading.columns
    )
    if job.given.goal and GOALS[job.given.goal].objective is None:
        match, limit = (report["duplicates"][name] for name in ("match", "max_similarity"))
        words += ["--text", job.reading.text] if job.reading.text and match != "meaning" else []
        words += ["--match", match] + ["--max-similarity", f"{limit:g}"] * (match != "exact")
    words += ["--weight-column", job.reading.weight_column] if job.reading.weight_column else []
    words += ["--dates", job.reading.dates] if job.reading.dates else []
    words += ["--partitions", str(job.search.partitions)] * (job.search.partitions is not None)
    return (
        words
        + ["--exactly-k"] * bool(job.search.exactly_k)
        + ["--weights"] * bool(job.output.weights)
    )


def _examples(
    assignment_stats: AssignmentStats, summary: InputSummary, scanned: bool
) -> PageExamples:
    assert assignment_stats.evaluation_sample is not None
    evaluation_sample = summary.evaluation_sample.rows.take(
        slice(0, len(assignment_stats.evaluation_sample.ranks))
    )
    if scanned:
        found, counts = assignment_stats.examples, assignment_stats.counts[:SHOWN_PICKS]
    else:
        found = best_entries([assignment_stats.evaluation_sample.examples(evaluation_sample)])
        counts = np.bincount(assignment_stats.evaluation_sample.ranks.clip(max=SHOWN_PICKS + 1))[
            1 : SHOWN_PICKS + 1
        ]
    among = summary.rows if scanned else len(evaluation_sample)
    whole = summary.stats[WEIGHT].value[0] if scanned and WEIGHT in summary.stats else among
    heaviest = 1 + np.argsort(-counts, kind="stable")[: min(_HEAVIEST, np.count_nonzero(counts))]
    kept = found.where(np.isin(found[LIST], [WORST, *heaviest])) if found else found
    shares = {int(rank): float(counts[rank - 1] / whole) for rank in heaviest}
    columns = [
        (kept[name] if kept else kept.position).tolist() for name in (LIST, RANK, SQUARED_DISTANCE)
    ]
    shown = [
        ExampleRow(position, rank, away, own == WORST)
        for position, own, rank, away in zip(kept.position.tolist(), *columns, strict=True)
    ]
    return PageExamples(shares, shown, among)
