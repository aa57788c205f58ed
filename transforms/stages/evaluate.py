"""The finalists' exact values on all rows, and the report."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.results import as_elements
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn, any_in, for_side_input
from subsieve.beam.stages.assess import Assess
from subsieve.plan.job import Job
from subsieve.report.assess import assess_whole
from subsieve.report.result import Result, empty_result
from subsieve.report.serving import Served
from subsieve.routes.problem import Problem
from subsieve.routes.whole.combine import Finalists
from subsieve.routes.whole.result import Evaluation, Evaluator, conclude, needs_scan


class Evaluate(Stage):
    """In: "shards", "profile", "summaries", "problems", and the two of `finalist_outputs`.

    Out: "results", a Reported and some Picked for each group. Nothing is read if the values are
    exact already and the bound cannot be tightened.
    """

    def expand(self, flow: Flow) -> Flow:
        sides = [
            beam.pvalue.AsSingleton(flow["profile"]),
            self.side(flow["problems"]),
            self.side(flow["finalists"]),
        ]
        evaluations = flow["shards"] | "Scan" >> beam.ParDo(
            _Scan(self.job), *sides, beam.pvalue.AsIter(flow["unevaluated"])
        )
        merged = merge_by_group(evaluations, Evaluation()) | beam.FlatMapTuple(slices.pack)
        last = beam.ParDo(_Conclude(self.job), *sides, self.side(merged))
        concluded = flow["summaries"] | "Conclude" >> last
        if not self.job.serves_all:
            return {"results": concluded}
        results: Flow = flow | {"concluded": concluded} | Assess(self.job)
        return results


def evaluate(job: Job, flow: Flow, outputs: Any) -> Flow:
    """Apply `Evaluate` to the outputs of a DoFn that yields `finalist_outputs`."""
    needed = {name: flow[name] for name in ("shards", "profile", "summaries", "problems")}
    results: Flow = needed | for_side_input(outputs, "finalists", "unevaluated") | Evaluate(job)
    return results


def finalist_outputs(job: Job, group: str, problem: Problem, finalists: Finalists) -> Iterator[Any]:
    """The main output "finalists", and "unevaluated", the groups that need the scan."""
    yield from slices.pack(group, finalists)
    if needs_scan(job, problem, finalists):
        yield beam.pvalue.TaggedOutput("unevaluated", group)


class _Scan(StageFn):
    def process(
        self, shard: Shard, profile: Profile, problems: Any, finalists: Any, unevaluated: Any
    ) -> Iterator[Any]:
        def worker(problem: Problem, own: Finalists) -> Any:
            needed = needs_scan(self.job, problem, own)
            return Evaluator(self.job_for(problem), problem, own).evaluate if needed else None

        yield from self.scan(
            "Evaluating",
            shard.extracted() if any_in(unevaluated) else (),
            profile,
            lambda group: self.lookup.get(group, [problems, finalists], worker),
        )


class _Conclude(StageFn):
    def process(
        self,
        element: tuple[str, Any],
        profile: Profile,
        problems: Any,
        finalists: Any,
        evaluations: Any,
    ) -> Iterator[Any]:
        group, summary = element
        if not summary.rows:
            yield from self._out(group, empty_result(self.job, summary))
            return
        posed = self.read(problems, group)
        if not posed:  # it has partitions
            return
        (problem,), (own,) = posed, self.read(finalists, group)
        (evaluation,) = self.read(evaluations, group) or [Evaluation()]
        with single_blas():
            result = conclude(self.job_for(problem), problem, own, evaluation, profile.scales)
            if not self.job.serves_all:
                result = assess_whole(self.job, result, summary, profile.scales, Served())
        yield from self._out(group, result)

    def _out(self, group: str, result: Result) -> Iterator[Any]:
        return self.pack(group, result) if self.job.serves_all else as_elements(group, result)
