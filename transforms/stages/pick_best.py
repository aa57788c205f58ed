"""The Beam stages that choose the final picks and make the report, or score the user's own rows.

Earlier stages leave several candidate solutions, in which rows have fractional weights. `PickBest`
rounds each solution to a set of rows, and improves the sets with greedy and local search. The best
sets, the *finalists*, are evaluated on all rows, and the winner is reported. `Score` uses the same
evaluation for rows that the user has chosen.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from subsieve.base.rows import Rows
from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.channels import MergedPerGroup, OnePerGroup
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, Scan, Stage, Step
from subsieve.beam.stages.flow import ASSIGNED, PROBLEM, RESULT, SAMPLE, SCALES, SUMMARY
from subsieve.beam.stages.partitioned import steps as partitioned
from subsieve.beam.stages.sieving import BEST_ROWS, PRIMED, REFERENCE, SIEVED, SURVEY
from subsieve.features.scaling import Scales
from subsieve.features.summary import InputSummary
from subsieve.plan.job import Job
from subsieve.report.assess import assess_whole, assignment_targets
from subsieve.report.nearest_picks import AssignmentStats, AssignmentTargets, assign_block
from subsieve.report.result import GroupResult, empty_result
from subsieve.routes.choice import with_final_k
from subsieve.routes.problem import Problem
from subsieve.routes.sample import DrawnSample
from subsieve.routes.whole.combine import Finalists, combine, no_finalists
from subsieve.routes.whole.result import Evaluation, Evaluator, conclude, needs_scan
from subsieve.routes.whole.sieving import SieveSupports
from subsieve.routes.whole.survey import GainSurvey

# The best sets, what a scan needs to evaluate them on all rows, and the outcome of that scan.
_FINALISTS = OnePerGroup("finalists")
_EVALUATOR = OnePerGroup("evaluators", groups="unevaluated")
_EVALUATION = MergedPerGroup("evaluations", kind=Evaluation)
# If every row is assigned to its nearest pick: the result that waits for that last scan, the picks
# that the rows are assigned to, and the outcome of the scan.
_PENDING_RESULT = OnePerGroup("concluded")
_ASSIGNMENT_TARGETS = OnePerGroup("guides", groups="unweighted")
_ASSIGNMENT_STATS = MergedPerGroup("served", kind=AssignmentStats)


class PickBest(Stage):
    """The sixth stage of a selection: chooses the final picks, and makes the report.

    The earlier stages leave several candidate solutions. This stage improves them with greedy and
    local search, and keeps the one with the highest objective value. It may read the input once to
    evaluate the solutions, and once more if the job needs every row's nearest pick.

    The stage takes a dict of named PCollections: the input under "shards", and all outputs of the
    earlier stages. It returns a dict with one PCollection:

        results: The picks and the reports. With `assignments=True`, it also holds each input row
            with its nearest pick. `ToRows` converts these elements into your own rows.

    Args:
        job: The job, from `plan`.
    """

    # The sieves' solutions are fractional, and are first rounded to sets. The evaluating scan is
    # skipped if the sets' values are exact already and the upper bound cannot be tightened.

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield ForEachGroup(
            _combine,
            [PROBLEM, SURVEY, SAMPLE, PRIMED, SIEVED, SCALES, BEST_ROWS, REFERENCE],
            [_FINALISTS, _EVALUATOR],
            "Solving and polishing",
            over="surveys",
        )
        yield from _evaluation_steps(self.job)
        if "layouts" in flow:
            yield from partitioned.pick_best(self.job)


class Score(Stage):
    """The Beam transform that computes the exact objective value of rows that the user chose.

    It picks nothing, and serves the command `subsieve score`. It takes and returns dicts of named
    PCollections, and the output "results" holds the reports.
    """

    # It runs in place of the stages from `Singletons` to `PickBest`, and takes "shards" and the
    # outputs of `Summarize`.

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield ForEachGroup(_pick_nothing, [PROBLEM], [_FINALISTS, _EVALUATOR])
        yield from _evaluation_steps(self.job)
        if "layouts" in flow:
            yield from partitioned.score(self.job, flow)


def _evaluation_steps(job: Job) -> Iterator[Step]:
    """Yield the Beam steps that choose among a few alternative sets of picks, and make the report.

    The steps compute each set's objective value on all input rows, and the highest value wins.
    """
    # If the job needs every row's nearest pick, a further scan finds those before the report.
    yield Scan(_evaluate, [_EVALUATOR], [_EVALUATION], "Evaluating")
    takes = [PROBLEM.or_none(), SUMMARY, _FINALISTS.or_none(), _EVALUATION, SCALES]
    if not job.assigns_all_rows:
        yield ForEachGroup(_conclude, takes, [RESULT, None])
        return
    yield ForEachGroup(_conclude, takes, [_PENDING_RESULT, _ASSIGNMENT_TARGETS])
    yield Scan(
        assign_block,
        [_ASSIGNMENT_TARGETS],
        [_ASSIGNMENT_STATS, ASSIGNED if job.output.assignments else None],
        "Weighing the picks",
    )
    yield ForEachGroup(_assess, [_PENDING_RESULT, SUMMARY, SCALES, _ASSIGNMENT_STATS], [RESULT])


def _combine(
    job: Job,
    problem: Problem,
    gain_survey: GainSurvey,
    sample: DrawnSample,
    primed: Sequence[SieveSupports],
    sieved: Sequence[SieveSupports],
    *more: Any,
) -> tuple[Finalists, Evaluator | None]:
    """Improve the candidate solutions of the earlier stages into a few alternative sets of picks.

    Return (the sets, an object that computes their exact objective values in a pass over the
    input). That object is None if no such pass is needed.
    """
    # The solutions are fractional, and are rounded first. `primed` holds them as they were after
    # the random sample, and `sieved` holds those that went on to receive more rows. `more` holds
    # the column scales, the rows of highest gain, and the reference sample.
    finalists = combine(job, problem, gain_survey, sample.start, [*primed, *sieved], *more)
    metrics.ACCEPTED.inc(finalists.counts["rows_accepted"])
    return _with_evaluator(job, problem, finalists)


def _pick_nothing(job: Job, problem: Problem) -> tuple[Finalists, Evaluator | None]:
    """Stand in for the search when the user only wants the objective value of given rows.

    Return (an empty search result, an object that computes that value in a pass over the input).
    That object is None if the value can be computed without reading the input again.
    """
    return _with_evaluator(job, problem, no_finalists())


def _with_evaluator(
    job: Job, problem: Problem, finalists: Finalists
) -> tuple[Finalists, Evaluator | None]:
    """Return `finalists`, a few alternative sets of picks, with an `Evaluator` for them or None.

    The sets' objective values may so far be estimates from a sample. The evaluator computes the
    exact values in one more pass over the input. It is None if that pass is not needed.
    """
    # The pass is not needed if the sets' values are exact already and the upper bound on the best
    # possible value cannot be tightened.
    needed = needs_scan(job, problem, finalists)
    return finalists, Evaluator(job, problem, finalists) if needed else None


def _evaluate(job: Job, evaluator: Evaluator, block: Rows) -> Evaluation:
    return evaluator.evaluate(block)


def _conclude(
    job: Job,
    problem: Problem | None,
    summary: InputSummary,
    finalists: Finalists,
    evaluation: Evaluation,
    scales: Scales,
) -> tuple[GroupResult | None, AssignmentTargets | None]:
    """Choose the best of the candidate sets `finalists` as the final picks.

    Return (the picks with their report, an object that finds any row's nearest pick). The second
    item is None if the job does not need nearest picks.
    """
    # With targets, the report is completed after one more scan. Both items are None for a
    # partitioned group, which other steps handle.
    if problem is None:  # the group has partitions, or no good row
        return None if summary.rows else empty_result(job, summary), None
    result = conclude(job, problem, finalists, evaluation, scales)
    if job.assigns_all_rows:
        return result, assignment_targets(job, result)
    return assess_whole(job, result, summary, scales, AssignmentStats()), None


def _assess(
    job: Job,
    result: GroupResult,
    summary: InputSummary,
    scales: Scales,
    assignment_stats: AssignmentStats,
) -> GroupResult:
    """Complete `result`, the final picks and report, once each row's nearest pick is known.

    The returned copy says how many rows each pick is nearest to, and how far rows are from their
    nearest pick.
    """
    # This also adds the report's warnings.
    if not summary.rows:
        return result
    return assess_whole(with_final_k(job, summary), result, summary, scales, assignment_stats)
