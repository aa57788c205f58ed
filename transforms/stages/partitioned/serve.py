"""The partitions' workers measure their picks, and emit them."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from subsieve.base.threads import single_blas
from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.merging import merge_by_group
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.results import as_elements, as_picked
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, StageFn, for_side_input
from subsieve.beam.stages.partitioned import letters
from subsieve.beam.stages.partitioned.partition import LayoutFn, Stored
from subsieve.report.assess import assess
from subsieve.report.serving import Guides, Served
from subsieve.routes.partitioned.serving import leaders_of, leading, serve_partition, weights_of


class ServePartitions(Stage):
    """In: "partitions", "summaries", "profile", "layouts", and sliced "awards" and "judged".

    Out: "reported" and "picked".
    """

    def expand(self, flow: Flow) -> Flow:
        job, partitions = self.job, flow["partitions"]
        sides = self.side(flow["layouts"]), slices.by_key(flow["awards"])
        leaders = None
        if job.weights:
            leaders = self.side(partitions | "Lead" >> beam.ParDo(_Lead(job), *sides))
        parts = partitions | "Serve" >> beam.ParDo(_Serve(job), *sides, leaders).with_outputs(
            "counts", main="served"
        )
        served = self.side(merge_by_group(parts.served, Served()) | beam.FlatMapTuple(slices.pack))
        counts = slices.by_key(for_side_input(parts, "counts")["counts"])
        profile, judged = beam.pvalue.AsSingleton(flow["profile"]), self.side(flow["judged"])
        report = beam.ParDo(_Report(job), profile, sides[0], judged, served)
        return {
            "reported": flow["summaries"] | "Report" >> report,
            "picked": partitions | "Emit" >> beam.ParDo(_Emit(job), sides[1], counts, served),
        }


class _Lead(LayoutFn):
    def process(self, stored: Stored, layouts: Any, awards: Any) -> Iterator[Any]:
        layout = self.layout(layouts, stored.group)
        (award,) = letters.received(awards, stored)
        if len(award.picks):
            yield from self.pack(
                stored.group, leading(self.job_for(layout), layout, stored.partition.get(), award)
            )


class _Serve(LayoutFn):
    def setup(self) -> None:
        super().setup()
        self.leaders: tuple[str, Guides] | None = None

    def process(self, stored: Stored, layouts: Any, awards: Any, leading: Any) -> Iterator[Any]:
        group, (award,) = stored.group, letters.received(awards, stored)
        if self.leaders is None or self.leaders[0] != group:
            self.leaders = group, leaders_of(self.read(leading, group) if self.job.weights else ())
        layout, leaders = self.layout(layouts, group), self.leaders[1]

        def task() -> Iterator[Any]:
            served, own = serve_partition(
                self.job_for(layout), layout, stored.partition.get(), award, leaders
            )
            yield group, served
            if self.job.weights:
                yield from letters.send(self.job, group, stored.name, own, "counts")

        yield from self.submit("Measuring the picks", stored.size, task)


class _Report(StageFn):
    def process(
        self, element: tuple[str, Any], profile: Profile, layouts: Any, judged: Any, served: Any
    ) -> Iterator[Any]:
        group = element[0]
        for layout in self.read(layouts, group):
            (result,), (own,) = self.read(judged, group), self.read(served, group)
            with single_blas():
                result = assess(self.job, result, layout.summary, profile.scales, own, layout.probe)
            yield from as_elements(group, result)


class _Emit(StageFn):
    def process(self, stored: Stored, awards: Any, counts: Any, served: Any) -> Iterator[Any]:
        (award,), weights = letters.received(awards, stored), None
        if self.job.weights:
            of_leaders = self.lookup.get(stored.group, [served], lambda each: each.counts)
            (own,) = letters.received(counts, stored)
            weights = weights_of(award, own, of_leaders)
        if len(award.picks):
            picks = award.among(stored.carried.get())
            yield from as_picked(stored.group, award.ranks, picks, award.gains, weights)
