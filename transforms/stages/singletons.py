"""Stage 2: every row's singleton value, and the combine that gives m."""

import functools
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.base.top_rows import TopRows
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn, any_in, for_side_input
from subsieve.beam.stages.partitioned.greedy import Outlines
from subsieve.errors import InputError
from subsieve.routes.problem import Problem
from subsieve.routes.whole.survey import Survey, survey


class Singletons(Stage):
    """In: "shards", "profile", "problems".

    Out: "surveys", one (group, Survey) a group, whose `best_single` is m − f(∅); and sliced
    "standouts", the rows of highest gain, and "witnesses", a reference sample, for the polish.
    """

    def expand(self, flow: Flow) -> Flow:
        if self.job.deduplicates:
            raise InputError("de-duplication ends with Summarize: go on with ToRows")
        scanned = flow["shards"] | "Scan" >> beam.ParDo(
            _Scan(self.job),
            beam.pvalue.AsSingleton(flow["profile"]),
            beam.pvalue.AsIter(flow["whole"]) if self.job.partitions else [True],
            self.side(flow["problems"]),
        ).with_outputs("standouts", "witnesses", main="surveys")
        surveys = merge_by_group(scanned.surveys, Survey())
        own = {"surveys": surveys, **for_side_input(scanned, "standouts", "witnesses")}
        return self.with_partitions(own, flow, Outlines)


class _Scan(StageFn):
    def start_bundle(self) -> None:
        self.tops: dict[str, TopRows] = {}

    def process(self, shard: Shard, profile: Profile, whole: Any, problems: Any) -> Iterator[Any]:
        def worker(problem: Problem) -> Any:
            return functools.partial(survey, self.job_for(problem), problem)

        for group, (found, standouts, reference) in self.scan(
            "Scoring rows",
            shard.extracted() if any_in(whole) else (),
            profile,
            lambda group: self.lookup.get(group, [problems], worker),
        ):
            yield group, found
            yield from self.pack(group, reference, "witnesses") if len(reference) else ()
            if len(standouts):
                admitted = self.tops.setdefault(group, TopRows()).admit(standouts)
                yield from self.pack(group, admitted, "standouts")
