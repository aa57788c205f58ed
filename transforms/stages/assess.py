"""A last scan, for each row's nearest pick."""

import functools
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.results import as_elements
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn, any_in
from subsieve.features.summary import Summary
from subsieve.report.assess import assess_whole, guides_of
from subsieve.report.result import Result
from subsieve.report.serving import Served, serve


class Assess(Stage):
    """In: "shards", "profile", "summaries", and sliced "concluded" results. Out: "results"."""

    def expand(self, flow: Flow) -> Flow:
        sides = beam.pvalue.AsSingleton(flow["profile"]), self.side(flow["concluded"])
        groups = beam.pvalue.AsIter(flow["concluded"] | beam.Keys())
        parts = flow["shards"] | "Scan" >> beam.ParDo(_Scan(self.job), *sides, groups)
        served = merge_by_group(parts, Served()) | beam.FlatMapTuple(slices.pack)
        last = beam.ParDo(_Finish(self.job), *sides, self.side(served))
        return {"results": flow["summaries"] | "Finish" >> last}


class _Scan(StageFn):
    def process(self, shard: Shard, profile: Profile, results: Any, groups: Any) -> Iterator[Any]:
        def worker(result: Result) -> Any:
            return functools.partial(serve, self.job, guides_of(self.job, result))

        yield from self.scan(
            "Weighing the picks",
            shard.extracted() if any_in(groups) else (),
            profile,
            lambda group: self.lookup.get(group, [results], worker),
        )


class _Finish(StageFn):
    def process(
        self, element: tuple[str, Summary], profile: Profile, results: Any, scanned: Any
    ) -> Iterator[Any]:
        group, summary = element
        for result in self.read(results, group):  # none if it has partitions
            for served in self.read(scanned, group):  # none if it has no good row
                with single_blas():
                    result = assess_whole(self.job, result, summary, profile.scales, served)
            yield from as_elements(group, result)
