"""Stage 6: round every sieve, solve on its support, polish, and keep the best."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, StageFn
from subsieve.beam.stages.evaluate import evaluate, finalist_outputs
from subsieve.beam.stages.partitioned.pick import PickByPartition
from subsieve.routes.whole.combine import combine
from subsieve.routes.whole.survey import Survey


class PickBest(Stage):
    """In: "surveys", "drawn", "standouts", "witnesses", "primed", "sieved", and what
    `Evaluate` takes.

    Out: "results".
    """

    def expand(self, flow: Flow) -> Flow:
        names = ("problems", "drawn", "standouts", "witnesses", "primed", "sieved")
        combined = flow["surveys"] | "Combine" >> beam.ParDo(
            _Combine(self.job),
            beam.pvalue.AsSingleton(flow["profile"]),
            *(self.side(flow[name]) for name in names),
        ).with_outputs("unevaluated", main="finalists")
        return self.with_partitions(evaluate(self.job, flow, combined), flow, PickByPartition)


class _Combine(StageFn):
    def process(
        self,
        element: tuple[str, Survey],
        profile: Profile,
        problems: Any,
        drawn: Any,
        standouts: Any,
        reference: Any,
        primed: Any,
        sieved: Any,
    ) -> Iterator[Any]:
        group, found = element
        progress.report("Solving and polishing")
        (problem,) = self.read(problems, group)
        (sample,) = self.read(drawn, group)
        sieves = self.read(primed, group) + self.read(sieved, group)
        scouted = self.read(standouts, group), self.read(reference, group)
        with single_blas():
            finalists = combine(
                self.job_for(problem),
                problem,
                found,
                sample.start,
                sieves,
                profile.scales,
                *scouted,
            )
        metrics.ACCEPTED.inc(finalists.counts["rows_accepted"])
        yield from finalist_outputs(self.job, group, problem, finalists)
