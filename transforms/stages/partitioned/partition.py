"""Shuffle the rows into partitions."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import apache_beam as beam

from subsieve.base.rows import PAYLOAD
from subsieve.beam.plumbing.helpers import helpers_of
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.profile import Profile
from subsieve.beam.plumbing.shards import Flow, Shard
from subsieve.beam.plumbing.stage import Stage, StageFn, any_in
from subsieve.beam.plumbing.store import Batcher, Handle, Store
from subsieve.beam.plumbing.threaded import ThreadedFn, at_the_end
from subsieve.columns.initial import MARK
from subsieve.plan.job import Job
from subsieve.routes.partitioned.layout import Layout, Name, Parts
from subsieve.routes.partitioned.sieves import has_sieve

T = TypeVar("T")

_WORTH_HELPERS = 50_000  # rows


@dataclass(frozen=True)
class Stored:
    """A partition between stages. What its rows carry is kept apart, as only the picks need it."""

    group: str
    name: Name
    size: int
    has_sieve: bool
    partition: Handle
    carried: Handle


class Partition(Stage):
    """In: "shards", "profile", "layouts", "split". Out: "partitions", one element for each.

    `Singletons` applies it to a job with partitions, unless that has been done.
    """

    def expand(self, flow: Flow) -> Flow:
        if not self.job.partitions:
            return {}
        side = self.side(flow["layouts"])
        routed = flow["shards"] | "Route" >> beam.ParDo(
            _Route(self.job),
            beam.pvalue.AsSingleton(flow["profile"]),
            beam.pvalue.AsIter(flow["split"]),
            side,
        )
        declare(tuple[tuple[str, int], Any], routed)
        partitions = routed | beam.GroupByKey() | "Cut" >> beam.ParDo(_Cut(self.job), side)
        declare(Any, partitions)
        return {"partitions": partitions}


def partitions_in(job: Job, flow: Flow) -> Flow:
    """The flow, with "partitions"."""
    return flow if "partitions" in flow else flow | (flow | Partition(job))


class LayoutFn(ThreadedFn):
    def layout(self, side: Any, group: str) -> Layout:
        found: Layout = self.lookup.get(group, [side], lambda layout: layout)
        return found

    def work(
        self, step: Callable[..., T], group: str, layout: Layout, partition: Handle, *more: Any
    ) -> T:
        """step(job, layout, partition, *more), in a helper process where that pays."""
        helpers = helpers_of(self.job.scratch)
        if helpers is None or layout.summary.rows < _WORTH_HELPERS:
            return step(self.job_for(layout), layout, partition.get(), *more)
        result: T = helpers.call(step, group, (self.job_for(layout), layout), partition, *more)
        return result


class _Route(StageFn):
    def start_bundle(self) -> None:
        self.batcher = Batcher(Store(self.job.scratch), Parts.join)

    def process(self, shard: Shard, profile: Profile, split: Any, side: Any) -> Iterator[Any]:
        def worker(layout: Layout) -> Any:
            return functools.partial(layout.route, self.job_for(layout))

        for group, routed in self.scan(
            "Routing rows",
            shard.extracted() if any_in(split) else (),
            profile,
            lambda group: self.lookup.get(group, [side], worker),
        ):
            for bucket, parts in routed.items():
                yield from self.batcher.add((group, bucket), parts, parts.nbytes)

    def finish_bundle(self) -> Iterator[Any]:
        return at_the_end(self.batcher.flush())


class _Cut(LayoutFn):
    def process(
        self, element: tuple[tuple[str, int], Iterable[Handle]], side: Any
    ) -> Iterator[Any]:
        (group, bucket), handles = element[0], list(element[1])
        layout, store = self.layout(side, group), Store(self.job.scratch)

        def cut() -> Iterator[Stored]:
            for each in layout.cut(
                self.job_for(layout), bucket, [handle.get() for handle in handles]
            ):
                bare = dataclasses.replace(each, rows=each.rows.without(PAYLOAD))
                kept = store.put([bare, each.rows.only(PAYLOAD, MARK)])
                yield Stored(group, each.name, len(each.rows), has_sieve(each), *kept)

        yield from self.submit("Cutting partitions", layout.summary.rows // layout.tree.leaves, cut)
