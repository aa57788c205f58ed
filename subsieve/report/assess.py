"""The last step of every run, which measures how good the picks are and completes the report.

`assess` gets the picks with a basic report from `builder.build_report`. It adds the distances from
rows to their nearest picks, any figures that are specific to `--goal`, and the warnings. It also
prepares the example rows and charts of the HTML report.

If all picks are in one place, call `assess_whole`, which takes the measurements and then calls
`assess`. If the picks are spread over workers, each worker measures its picks, and the merged
measurements go to `assess`.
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
ACCOUNTED = (
    "categories",
    "filled",
    "left_out",
    "text",
    "image",
    "embedder",
    "embedder_prompt",
    "tags",
    "merged",
)


def assignment_targets(job: Job, result: GroupResult) -> AssignmentTargets:
    """Return the picks of a result, prepared for finding the nearest pick of any row.

    The result must hold all of the group's picks in rank order, with their features.
    """
    ranks = np.arange(1, len(result.picks) + 1)
    return AssignmentTargets.of(job, result.picks, ranks, result.random, result.initial)


def measure_evaluation_sample(
    job: Job, targets: AssignmentTargets, evaluation_sample: Matrix | None, random_ranks: Array
) -> AssignmentStats:
    """Return each sampled row's distance to its nearest pick, and a count of duplicate picks.

    A pick is a duplicate if its feature vector equals that of an earlier pick.

    Args:
        job: The job that is running.
        targets: The picks, and as many random rows to compare them with.
        evaluation_sample: The feature vectors of a small random sample of the input, or None if the
            objective reads no vectors.
        random_ranks: The order of the random rows in `targets`, as numbers from 1. A chart
            compares the first n picks with the first n random rows.
    """
    # A chart in the HTML report uses `random_ranks` to compare the first n picks with the first n
    # random rows. Distances to the rows chosen before this run are measured too.
    if evaluation_sample is None or not job.goal.measures_distances:
        return AssignmentStats(copies=targets.copies())
    distances = targets.measure(evaluation_sample)
    if job.output.draws_page and not job.search.grouped:
        by_size = targets.measure_first(
            evaluation_sample, sizes_up_to(job.search.total_k), random_ranks
        )
        distances = dataclasses.replace(distances, by_size=np.minimum(by_size, distances.initial))
    # If the picks should follow the distribution of the rows, copies among them are no fault.
    return AssignmentStats(distances, 0 if job.objective.matches_distribution else targets.copies())


def measure_for_goal(
    job: Job, model: Any, picks: Rows, random: Rows, initial: Rows
) -> AssignmentStats:
    """Return statistics of the picks and of `random` rows, to judge how each suits the purpose.

    The user states the purpose of the picks with `--goal`. For example, `--goal sample` asks for
    picks that are distributed like the input, so its statistic is the sum of the feature vectors.
    Only the result's attributes `of_picks` and `of_random` are filled in.

    `model` is what was fitted to the input for that purpose, such as a classifier. `initial` holds
    the rows that were chosen before this run.
    """
    # `model` comes from `Goal.fit`. Both attributes are None if the goal measures nothing.
    if not job.measures_goal:
        return AssignmentStats()
    space = job.task.space() or ""
    of_picks, of_random = (
        job.goal.measure_set(model, rows.only(space, "score"), initial.only(space))
        for rows in (picks, random)
    )
    return AssignmentStats(of_picks=of_picks, of_random=of_random)


def measure_top_scores(
    job: Job, top: Rows, initial: Rows, evaluation_sample: Matrix | None
) -> AssignmentStats:
    """Measure `top`, the rows of the top scores, in the same way as the picks.

    Only the result's attribute `top` is filled in, and only if the objective weighs scores.
    """
    if not job.objective.weighs_scores or evaluation_sample is None:
        return AssignmentStats()
    targets = AssignmentTargets.of(job, top, 1 + np.arange(len(top)), Rows(), initial)
    distances = targets.measure(evaluation_sample)
    # `figures.nearest` needs distances to a baseline too, so the same rows stand in for one.
    distances = dataclasses.replace(distances, random=distances.picks)
    measured = measure_for_goal(job, None, top, Rows(), initial)
    return AssignmentStats(top=dataclasses.replace(measured, evaluation_sample=distances))


def pick_histograms(
    job: Job,
    summary: InputSummary,
    targets: AssignmentTargets,
    picks: Iterable[tuple[Matrix | None, Array | None]],
) -> tuple[Array, ...]:
    """Return a histogram of each feature over the picks, and another over as many random rows.

    The HTML report draws them next to the histograms of the whole input. The result is a pair of
    arrays, which are empty if the job draws no such charts.

    `picks` yields the picks in batches, each as (feature vectors, weights or None). The random rows
    are `targets.random`.
    """
    if HISTOGRAMS not in summary.stats:
        return AssignmentStats().chart_counts
    # Rows chosen before this run count in both histograms, unless the job outputs weighted picks.
    of_initial = histograms(job.goal, None if job.output.weights else targets.initial)
    of_picks = functools.reduce(
        add_padded, (histograms(job.goal, *part) for part in picks), of_initial
    )
    return of_picks, add_padded(histograms(job.goal, targets.random), of_initial)


def assess_whole(
    job: Job, result: GroupResult, summary: InputSummary, scales: Scales, scanned: AssignmentStats
) -> GroupResult:
    """Measure how well the picks represent the rows, and return `result` with its report completed.

    `result` must hold all the picks, with their feature vectors. The returned copy leaves the
    vectors out.

    `scanned` holds the statistics from a pass over the input that found every row's nearest pick.
    Pass an empty `AssignmentStats` if there was no such pass.
    """
    # This serves a selection that was not split into partitions, so all picks are in one place.
    evaluation_sample = summary.evaluation_vectors(job, scales)
    targets = assignment_targets(job, result)
    assignment_stats = scanned.merge(
        measure_evaluation_sample(
            job, targets, evaluation_sample, 1 + np.arange(len(result.random))
        )
    )
    sets = result.picks, result.random, result.initial
    assignment_stats = assignment_stats.merge(
        measure_for_goal(job, goal_model(job, scales), *sets)
    ).merge(measure_top_scores(job, result.top, result.initial, evaluation_sample))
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
    """Return `result` with quality figures and warnings added to its report.

    The figures say how much better the picks are than random rows, and how far the rows are from
    their nearest pick. Some values of `--goal` add further figures. The report also records how
    each column was used. If the job writes an HTML report, the result gets its examples and charts
    too.

    Args:
        job: The job that is running.
        result: The picks, with the basic report from `build_report`.
        summary: The statistics of the input.
        scales: The column statistics that turn raw values into feature vectors.
        assignment_stats: The distances from rows to picks and other measurements, merged over all
            workers.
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
        top, top_nearest = assignment_stats.top or AssignmentStats(), None
        if top.evaluation_sample is not None:
            top_totals = top.evaluation_sample.totals()
            top_nearest = figures.nearest(top_totals, summary.rows, objective.by_cosine())
        measured = GoalMeasurements(
            total_weight=Population(summary.rows, summary.stats).mass,
            objective_stats=summary.stats,
            model=goal_model(job, scales),
            all_rows=summary.goal_statistic,
            picks=assignment_stats.of_picks,
            random=assignment_stats.of_random,
            nearest=report["nearest"],
            top=top.of_picks,
            top_distance=top_nearest["mean"] if top_nearest else None,
        )
        if job.output.is_trial:
            return dataclasses.replace(result, measured=measured)
        report |= goal_fields({job.goal.report_field: job.goal.report(measured)})
    columns = account.account(job, summary.usage, scales)
    report["columns"] = {name: columns[name] for name in ACCOUNTED}
    report["parameters"] = report["parameters"] | {
        "features": [n for n in summary.usage.features if n not in columns["left_out"]],
        "standardize": columns["standardized"],
        "goal_flags": _flags(job, objective, columns, report) if job.given.goal else None,
    }
    if not job.search.scoring:
        weights_count_rows = job.output.weights and not job.reading.weight_column
        report["warnings"] = [
            *(job.search.fixed.warnings if job.search.fixed else ()),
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
                job.search.total_k,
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
    """Return the example rows for the HTML report, which show what the picks represent and miss.

    There are a few rows for each of the picks that represent the most rows. There are also the rows
    that are farthest from any pick.

    If `scanned` is true, the examples come from the pass that found every row's nearest pick.
    Otherwise they come from a small random sample of the rows.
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
