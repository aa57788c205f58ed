"""The last step of every run, which measures how good the picks are and completes the report.

A route hands over its picks with the report from `builder.build_report`. `assess` then adds the
distances from rows to their nearest picks, the goal's figures, the warnings, and the example rows
and charts of the HTML page.

A group without partitions calls `assess_whole`, which takes the measurements and then calls
`assess`. With partitions, each worker takes the measurements for the picks that it holds, and the
merged measurements go to `assess`.
"""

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

# The page shows example rows for this many of the picks with the largest weights. The value is a
# guess at what a reader will look at.
_HEAVIEST = 6
_NO_EXAMPLES = PageExamples({}, (), 0)
# The entries of `account.account` that go into the report's field `columns`.
_ACCOUNTED = ("categories", "filled", "left_out", "text", "image", "embedder")


def assignment_targets(job: Job, result: GroupResult) -> AssignmentTargets:
    """Return the picks of a result, prepared for finding the nearest pick of any row.

    The result must hold all of the group's picks in rank order, with their features.
    """
    ranks = np.arange(1, len(result.picks) + 1)
    return AssignmentTargets.of(job, result.picks, ranks, result.random, result.initial)


def measure_evaluation_sample(
    job: Job, targets: AssignmentTargets, evaluation_sample: Matrix | None, random_ranks: Array
) -> AssignmentStats:
    """Measure how far a sample of rows is from the picks, and count the picks that are copies.

    Args:
        job: The job that is running.
        targets: The picks, the random rows that they are compared with, and the initial rows.
        evaluation_sample: The feature vectors of a small random sample of the input, or None if the
            objective reads no vectors.
        random_ranks: The rank of each random row in `targets`, counted from 1. The page's curve
            uses the ranks to compare the first n picks with the first n random rows.
    """
    if evaluation_sample is None or not job.goal.measures_distances:
        return AssignmentStats(copies=targets.copies())
    distances = targets.measure(evaluation_sample)
    if job.output.draws_page and not job.search.grouped:
        by_size = targets.measure_first(evaluation_sample, sizes_up_to(job.k), random_ranks)
        distances = dataclasses.replace(distances, by_size=np.minimum(by_size, distances.initial))
    # If the picks should follow the distribution of the rows, copies among them are no fault.
    return AssignmentStats(distances, 0 if job.objective.matches_distribution else targets.copies())


def measure_for_goal(
    job: Job, model: Any, summary: InputSummary, picks: Rows, random: Rows, initial: Rows
) -> AssignmentStats:
    """Return the goal's statistic for the picks, and for the random rows that are their baseline.

    `model` is what `Goal.fit` returned, and `initial` holds the rows that were chosen before the
    run.
    """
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
    """Return the feature histograms of (the picks, the random rows), for the page's column charts.

    `picks` yields the picks in parts, each as (feature vectors, weights or None). The random rows
    come from `targets`. If the job gives no weights, the initial rows are counted in both
    histograms. Both are empty if the page charts no columns.
    """
    if HISTOGRAMS not in summary.stats:
        return AssignmentStats().chart_counts
    of_initial = histograms(job.goal, None if job.output.weights else targets.initial)
    of_picks = functools.reduce(
        add_padded, (histograms(job.goal, *part) for part in picks), of_initial
    )
    return of_picks, add_padded(histograms(job.goal, targets.random), of_initial)


def assess_whole(
    job: Job, result: GroupResult, summary: InputSummary, scales: Scales, scanned: AssignmentStats
) -> GroupResult:
    """Measure the picks of a group without partitions, and return its finished result.

    The picks in `result` must still have their features, which the returned picks lack. `scanned`
    holds the statistics from the scan that finds every row's nearest pick. Pass an empty
    `AssignmentStats` if the job needs no such scan.
    """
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
    both_histograms = pick_histograms(job, summary, targets, [(targets.picks, weights)])
    assignment_stats = dataclasses.replace(assignment_stats, chart_counts=both_histograms)
    without_features = GroupResult(
        result.picks.only(PAYLOAD), result.gains, result.report, result.found, result.plane
    )
    return assess(
        job,
        dataclasses.replace(without_features, weights=weights),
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
    """Return the result with its report completed, and with the data for the HTML page if needed.

    The report gains `lead_share`, `nearest`, `columns`, the goal's field and the warnings.

    Args:
        job: The job that is running.
        result: The picks, with the report from `build_report`.
        summary: The statistics of the group's input.
        scales: What turns extracted rows into feature vectors.
        assignment_stats: The measurements of the picks, merged over all blocks and partitions.
        evaluation_sample: The feature vectors of a small random sample of the input, or None if the
            objective reads no vectors.
    """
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
        weights_count_rows = job.output.weights and not job.reading.weight_column
        report["warnings"] = [
            *column_warnings(job, summary.usage, summary.evaluation_sample.rows, scales),
            *input_warnings(columns, summary.evaluation_sample.remarks),
            *about_goal(job, report, summary.usage, summary.evaluation_sample.rows),
            *about_shares(
                summary,
                scales,
                assignment_stats.weighted if weights_count_rows else FeatureTotals(),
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
    if isinstance(table, TableScales) and all(map(np.any, assignment_stats.chart_counts)):
        counts = np.array([summary.stats[HISTOGRAMS].value, *assignment_stats.chart_counts])
        charts, examples = (
            column_charts(job.reading, table, counts, summary.evaluation_sample.rows),
            examples or _NO_EXAMPLES,
        )
        chart_rows = [
            ExampleRow(position, 0, 0.0, False) for chart in charts for position in chart.examples
        ]
        examples = examples._replace(shown=[*examples.shown, *chart_rows], columns=charts)
    return dataclasses.replace(result, report=report, examples=examples)


def _flags(
    job: Job, objective: Task, columns: Mapping[str, Any], report: Mapping[str, Any]
) -> list[str]:
    """Return the command-line arguments that would give the same picks without `--goal`."""
    flags = objective_flags(objective)[2 * job.deduplicates :] + account.flags(
        columns, job.reading.columns
    )
    if job.given.goal and GOALS[job.given.goal].deduplicates:
        match, limit = (report["duplicates"][name] for name in ("match", "max_similarity"))
        flags += ["--text", job.reading.text] if job.reading.text and match != "meaning" else []
        flags += ["--match", match] + ["--max-similarity", f"{limit:g}"] * (match != "exact")
    flags += ["--weight-column", job.reading.weight_column] if job.reading.weight_column else []
    flags += ["--dates", job.reading.dates] if job.reading.dates else []
    flags += ["--partitions", str(job.search.partitions)] * (job.search.partitions is not None)
    return (
        flags
        + ["--exactly-k"] * bool(job.search.exactly_k)
        + ["--weights"] * bool(job.output.weights)
    )


def _examples(
    assignment_stats: AssignmentStats, summary: InputSummary, scanned: bool
) -> PageExamples:
    """Return the page's example rows: those near the heaviest picks, and those far from any pick.

    If `scanned` is true, the examples come from the scan that assigned every row to its nearest
    pick. Otherwise they come from the evaluation sample, which is a small random sample of the
    rows.
    """
    assert assignment_stats.evaluation_sample is not None
    evaluation_sample = summary.evaluation_sample.rows.take(
        slice(0, len(assignment_stats.evaluation_sample.ranks))
    )
    if scanned:
        entries, counts = assignment_stats.examples, assignment_stats.counts[:SHOWN_PICKS]
    else:
        entries = best_entries([assignment_stats.evaluation_sample.examples(evaluation_sample)])
        counts = np.bincount(assignment_stats.evaluation_sample.ranks.clip(max=SHOWN_PICKS + 1))[
            1 : SHOWN_PICKS + 1
        ]
    among = summary.rows if scanned else len(evaluation_sample)
    total_weight = summary.stats[WEIGHT].value[0] if scanned and WEIGHT in summary.stats else among
    heaviest = 1 + np.argsort(-counts, kind="stable")[: min(_HEAVIEST, np.count_nonzero(counts))]
    kept = entries.where(np.isin(entries[LIST], [WORST, *heaviest])) if entries else entries
    shares = {int(rank): float(counts[rank - 1] / total_weight) for rank in heaviest}
    columns = [
        (kept[name] if kept else kept.position).tolist() for name in (LIST, RANK, SQUARED_DISTANCE)
    ]
    shown = [
        ExampleRow(position, rank, squared_distance, list_number == WORST)
        for position, list_number, rank, squared_distance in zip(
            kept.position.tolist(), *columns, strict=True
        )
    ]
    return PageExamples(shares, shown, among)
