"""The best set, ranked in a combine."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np

from subsieve.beam.plumbing import metrics, slices
from subsieve.beam.plumbing.results import as_elements
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, StageFn, flattened, for_side_input
from subsieve.beam.stages.partitioned import letters
from subsieve.beam.stages.partitioned.greedy import by_name
from subsieve.beam.stages.partitioned.partition import LayoutFn, Stored
from subsieve.beam.stages.partitioned.serve import ServePartitions
from subsieve.routes.partitioned.verdict import verdict
from subsieve.routes.partitioned.ways import way_for


class PickByPartition(Stage):
    """In: "results" of the other groups, and all that the stages gave for partitions.

    Out: "results" of all.
    """

    def expand(self, flow: Flow) -> Flow:
        job, groups, partitions = self.job, flow["summaries"], flow["partitions"]
        layouts, outlines, aims = (self.side(flow[n]) for n in ("layouts", "outlines", "aims"))
        ordered = groups | "Order" >> beam.ParDo(
            _Order(job), layouts, outlines, self.side(flow["deepened"]), self.side(flow["accepted"])
        )
        offers = partitions | "Offer" >> beam.ParDo(_Offer(job), layouts, slices.by_key(ordered))
        judged = groups | "Judge" >> beam.ParDo(
            _Judge(job), layouts, outlines, aims, self.side(offers)
        ).with_outputs("awards", main="judged")
        own = flow | for_side_input(judged, "awards", "judged") | ServePartitions(job)
        return {"results": flattened([flow["results"], own["reported"], own["picked"]])}


class ScoreByPartition(Stage):
    """In: "results" of the other groups, "summaries", "layouts", "outlines". Out: "results"."""

    def expand(self, flow: Flow) -> Flow:
        sides = self.side(flow["layouts"]), self.side(flow["outlines"])
        scored = flow["summaries"] | "Score" >> beam.ParDo(_Score(self.job), *sides)
        return {"results": flattened([flow["results"], scored])}


class _Order(StageFn):
    def process(
        self, element: tuple[str, Any], layouts: Any, outlines: Any, deepened: Any, accepted: Any
    ) -> Iterator[Any]:
        group = element[0]
        for layout in self.read(layouts, group):
            final = by_name(self.read(outlines, group) + self.read(deepened, group))
            orders = way_for(self.job).orders(
                self.job_for(layout), layout, final, self.read(accepted, group)
            )
            for name, order in orders.items():
                yield from letters.send(self.job, group, name, order)


class _Offer(LayoutFn):
    def process(self, stored: Stored, layouts: Any, ordered: Any) -> Iterator[Any]:
        layout = self.layout(layouts, stored.group)
        (order,) = letters.received(ordered, stored)

        def task() -> Iterator[Any]:
            step = way_for(self.job).make_offers
            offers = self.work(step, stored.group, layout, stored.partition, order)
            return self.pack(stored.group, offers)

        yield from self.submit("Polishing partitions", stored.size, task)


class _Judge(StageFn):
    def process(
        self, element: tuple[str, Any], layouts: Any, outlines: Any, aims: Any, offers: Any
    ) -> Iterator[Any]:
        group = element[0]
        for layout in self.read(layouts, group):
            (goal,), first = self.read(aims, group), by_name(self.read(outlines, group))
            offered = by_name(self.read(offers, group))
            result, awards = verdict(self.job_for(layout), layout, first, goal.exponents, offered)
            metrics.SHUFFLED.inc(result.report["rows_shuffled"])
            metrics.ACCEPTED.inc(result.report["rows_accepted"])
            yield from self.pack(group, result)
            for name, award in awards.items():
                yield from letters.send(self.job, group, name, award, "awards")


class _Score(StageFn):
    def process(self, element: tuple[str, Any], layouts: Any, outlines: Any) -> Iterator[Any]:
        group = element[0]
        for layout in self.read(layouts, group):
            first = by_name(self.read(outlines, group))
            yield from as_elements(
                group, verdict(self.job_for(layout), layout, first, np.arange(0), [])[0]
            )
