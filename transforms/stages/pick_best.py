"""The stage that turns the sieves' rows into the final picks and the report, and the `Score` stage.

For each group, one worker rounds every sieve's fractional solution to a set, and polishes the sets
with greedy and local search. The best sets, the *finalists*, are evaluated on all rows, and the
winner is reported. `Score` uses the same evaluation for rows that the user has chosen.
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
    """The sixth stage: chooses each group's final picks, and makes its report.

    It rounds each sieve's fractional solution to a set of rows, improves the sets with greedy and
    local search, and keeps the best one. It scans the input to evaluate the sets, unless their
    values are exact already and the upper bound cannot be tightened. It scans once more if every
    row's nearest pick is needed, for example for weights.

    It takes "shards" and everything that the stages from `Summarize` to `RunSieves` gave. It gives:

        results: Each group's report, its picks in blocks, and its assigned rows if the job asks for
            assignments. `ToRows` converts these elements into your own rows.

    Args:
        job: The job, from `plan`.
    """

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
    """The stage that computes the exact objective value of a job's initial rows, and picks nothing.

    `subsieve score` runs it in place of the stages from `Singletons` to `PickBest`. It takes
    "shards" and what `Summarize` gave. It gives "results", which hold each group's report and no
    picks.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield ForEachGroup(_pick_nothing, [PROBLEM], [_FINALISTS, _EVALUATOR])
        yield from _evaluation_steps(self.job)
        if "layouts" in flow:
            yield from partitioned.score(self.job, flow)


def _evaluation_steps(job: Job) -> Iterator[Step]:
    """Yield the steps that evaluate each group's best sets on all rows, and report the winner.

    If the job needs every row's nearest pick, a further scan finds those before the report is made.
    """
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
    """Build one group's best candidate sets from its sieves, by rounding and local search.

    Return the sets, and an `Evaluator` if a scan of the input must still evaluate them. `more`
    holds the column scales, the rows of highest gain, and the reference sample on which the search
    estimates the objective.
    """
    finalists = combine(job, problem, gain_survey, sample.start, [*primed, *sieved], *more)
    metrics.ACCEPTED.inc(finalists.counts["rows_accepted"])
    return _with_evaluator(job, problem, finalists)


def _pick_nothing(job: Job, problem: Problem) -> tuple[Finalists, Evaluator | None]:
    """Return an empty selection and its evaluator, so that only the initial rows are scored."""
    return _with_evaluator(job, problem, no_finalists())


def _with_evaluator(
    job: Job, problem: Problem, finalists: Finalists
) -> tuple[Finalists, Evaluator | None]:
    """Return the candidate sets with an `Evaluator` for them, or with None if no scan is needed."""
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
    """Choose a group's winning set, and return (result, picks that rows are to be assigned to).

    The second item is None unless a last scan must find every row's nearest pick. In that case
    `_assess` completes the result after the scan. Both items are None for a partitioned group,
    whose result comes from other steps.
    """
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
    """Complete a group's result with what the scan for each row's nearest pick has measured.

    That adds the weights, the distances to the nearest picks, and the warnings.
    """
    if not summary.rows:
        return result
    return assess_whole(with_final_k(job, summary), result, summary, scales, assignment_stats)
