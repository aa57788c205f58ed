"""Stage 6: round every sieve, polish, evaluate the finalists on all rows, and report the best."""

from collections.abc import Iterator, Sequence
from typing import Any

from subsieve.base.rows import Rows
from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.channels import Merged, One
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, Scan, Stage, Step
from subsieve.beam.stages.flow import ASSIGNED, PROBLEM, RESULT, SAMPLE, SCALES, SUMMARY
from subsieve.beam.stages.partitioned import steps as partitioned
from subsieve.beam.stages.sieving import BEST_ROWS, PRIMED, REFERENCE, SIEVED, SURVEY
from subsieve.features.scaling import Scales
from subsieve.features.summary import Summary
from subsieve.plan.job import Job
from subsieve.report.assess import assess_whole, guides_of
from subsieve.report.result import Result, empty_result
from subsieve.report.serving import Guides, Served, serve
from subsieve.routes.problem import Problem
from subsieve.routes.sample import Sample
from subsieve.routes.whole.combine import Finalists, combine, no_finalists
from subsieve.routes.whole.result import Evaluation, Evaluator, conclude, needs_scan
from subsieve.routes.whole.sieving import Sieved
from subsieve.routes.whole.survey import Survey

_FINALISTS, _EVALUATOR = One("finalists"), One("evaluators", groups="unevaluated")
_EVALUATION, _SERVED = Merged("evaluations", kind=Evaluation), Merged("served", kind=Served)
_CONCLUDED, _GUIDES = One("concluded"), One("guides", groups="unweighted")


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
    if not job.serves_all:
        yield ForEachGroup(_conclude, takes, [RESULT, None])
        return
    yield ForEachGroup(_conclude, takes, [_CONCLUDED, _GUIDES])
    yield Scan(
        serve, [_GUIDES], [_SERVED, ASSIGNED if job.assignments else None], "Weighing the picks"
    )
    yield ForEachGroup(_assess, [_CONCLUDED, SUMMARY, SCALES, _SERVED], [RESULT])


def _combine(
    job: Job,
    problem: Problem,
    found: Survey,
    sample: Sample,
    primed: Sequence[Sieved],
    sieved: Sequence[Sieved],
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
    summary: Summary,
    finalists: Finalists,
    evaluation: Evaluation,
    scales: Scales,
) -> tuple[Result | None, Guides | None]:
    """The result, and if it is still to be assessed, the picks that the last scan measures by."""
    if problem is None:  # the group has partitions, or no good row
        return None if summary.rows else empty_result(job, summary), None
    result = conclude(job, problem, finalists, evaluation, scales)
    if job.serves_all:
        return result, guides_of(job, result)
    return assess_whole(job, result, summary, scales, Served()), None


def _assess(job: Job, result: Result, summary: Summary, scales: Scales, served: Served) -> Result:
    return assess_whole(job, result, summary, scales, served) if summary.rows else result
