"""Stage 6: round every sieve, polish, evaluate the finalists on all rows, and report the best."""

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

_FINALISTS, _EVALUATOR = OnePerGroup("finalists"), OnePerGroup("evaluators", groups="unevaluated")
_EVALUATION, _SERVED = (
    MergedPerGroup("evaluations", kind=Evaluation),
    MergedPerGroup("served", kind=AssignmentStats),
)
_CONCLUDED, _GUIDES = OnePerGroup("concluded"), OnePerGroup("guides", groups="unweighted")


class PickBest(Stage):
    """In: what the earlier stages gave. Out: "results", a Reported and some Picked for each group.

    It scans the input unless the values are exact already and the bound cannot be tightened, and
    once more if every row's nearest pick is needed.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield ForEachGroup(
            _combine,
            [PROBLEM, SURVEY, SAMPLE, PRIMED, SIEVED, SCALES, BEST_ROWS, REFERENCE],
            [_FINALISTS, _EVALUATOR],
            "Solving and polishing",
            over="surveys",
        )
        yield from _evaluation(self.job)
        if "layouts" in flow:
            yield from partitioned.pick_best(self.job)


class Score(Stage):
    """The exact value of a job's initial rows, with nothing added to them.

    In: "shards", and what `Summarize` gives. Out: "results", without picks.
    """

    def steps(self, flow: Flow) -> Iterator[Step]:
        yield ForEachGroup(_pick_nothing, [PROBLEM], [_FINALISTS, _EVALUATOR])
        yield from _evaluation(self.job)
        if "layouts" in flow:
            yield from partitioned.score(self.job, flow)


def _evaluation(job: Job) -> Iterator[Step]:
    yield Scan(_evaluate, [_EVALUATOR], [_EVALUATION], "Evaluating")
    takes = [PROBLEM.or_none(), SUMMARY, _FINALISTS.or_none(), _EVALUATION, SCALES]
    if not job.assigns_all_rows:
        yield ForEachGroup(_conclude, takes, [RESULT, None])
        return
    yield ForEachGroup(_conclude, takes, [_CONCLUDED, _GUIDES])
    yield Scan(
        assign_block,
        [_GUIDES],
        [_SERVED, ASSIGNED if job.output.assignments else None],
        "Weighing the picks",
    )
    yield ForEachGroup(_assess, [_CONCLUDED, SUMMARY, SCALES, _SERVED], [RESULT])


def _combine(
    job: Job,
    problem: Problem,
    found: GainSurvey,
    sample: DrawnSample,
    primed: Sequence[SieveSupports],
    sieved: Sequence[SieveSupports],
    *more: Any,
) -> tuple[Finalists, Evaluator | None]:
    finalists = combine(job, problem, found, sample.start, [*primed, *sieved], *more)
    metrics.ACCEPTED.inc(finalists.counts["rows_accepted"])
    return _with_evaluator(job, problem, finalists)


def _pick_nothing(job: Job, problem: Problem) -> tuple[Finalists, Evaluator | None]:
    return _with_evaluator(job, problem, no_finalists())


def _with_evaluator(
    job: Job, problem: Problem, finalists: Finalists
) -> tuple[Finalists, Evaluator | None]:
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
    """The result, and if it is still to be assessed, the picks that the last scan measures by."""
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
    if not summary.rows:
        return result
    return assess_whole(with_final_k(job, summary), result, summary, scales, assignment_stats)
