"""The exact value of a job's initial rows, with nothing added to them."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, StageFn
from subsieve.beam.stages.evaluate import evaluate, finalist_outputs
from subsieve.beam.stages.partitioned.greedy import Outlines
from subsieve.beam.stages.partitioned.pick import ScoreByPartition
from subsieve.routes.whole.combine import no_finalists


class Score(Stage):
    """In: "shards", and what `Summarize` gives. Out: "results", without picks."""

    def expand(self, flow: Flow) -> Flow:
        named = flow["summaries"] | "Name" >> beam.ParDo(
            _Name(self.job), self.side(flow["problems"])
        ).with_outputs("unevaluated", main="finalists")
        outlines = self.with_partitions({}, flow, Outlines)
        own = evaluate(self.job, flow, named)
        return self.with_partitions(own, flow | outlines, ScoreByPartition)


class _Name(StageFn):
    def process(self, element: tuple[str, Any], problems: Any) -> Iterator[Any]:
        for problem in self.read(problems, element[0]):  # none if the group has no good row
            yield from finalist_outputs(self.job, element[0], problem, no_finalists())
