"""Greedy in each partition, and the combine of their gains."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, StageFn, for_side_input
from subsieve.beam.stages.partitioned import letters
from subsieve.beam.stages.partitioned.partition import LayoutFn, Stored, partitions_in
from subsieve.routes.partitioned.ways import way_for


class Outlines(Stage):
    """In: "layouts", and "partitions" or what makes them. Out: those, and sliced "outlines"."""

    def expand(self, flow: Flow) -> Flow:
        partitions = partitions_in(self.job, flow)["partitions"]
        outlines = partitions | "Outline" >> beam.ParDo(
            _Outline(self.job), self.side(flow["layouts"])
        )
        return {"outlines": outlines} | ({} if "partitions" in flow else {"partitions": partitions})


class Aim(Stage):
    """In: "summaries", "layouts", "outlines".

    Out: sliced "aims", and "short", the outlines of the partitions where greedy must go on.
    """

    def expand(self, flow: Flow) -> Flow:
        sides = self.side(flow["layouts"]), self.side(flow["outlines"])
        aimed = flow["summaries"] | "Aim" >> beam.ParDo(_Aim(self.job), *sides).with_outputs(
            "short", main="aims"
        )
        return for_side_input(aimed, "aims", "short")


def by_name(values: Iterable[Any]) -> list[Any]:
    """One value a partition, in the order of their names. A later one replaces an earlier."""
    named = {each.name: each for each in values}
    return [named[name] for name in sorted(named)]


class _Outline(LayoutFn):
    def process(self, stored: Stored, layouts: Any) -> Iterator[Any]:
        layout = self.layout(layouts, stored.group)

        def task() -> Iterator[Any]:
            own = self.work(way_for(self.job).outline, stored.group, layout, stored.partition)
            return self.pack(stored.group, own)

        yield from self.submit("Solving partitions", stored.size, task)


class _Aim(StageFn):
    def process(self, element: tuple[str, Any], layouts: Any, outlines: Any) -> Iterator[Any]:
        group = element[0]
        for layout in self.read(layouts, group):
            first = by_name(self.read(outlines, group))
            goal, short = way_for(self.job).aim(self.job_for(layout), layout, first)
            yield from self.pack(group, goal)
            for each in short:
                yield from letters.send(self.job, group, each.name, each, "short")
