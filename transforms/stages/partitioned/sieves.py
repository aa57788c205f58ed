"""The sieves, keyed by (τ, partition)."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec

from subsieve.beam.plumbing import slices
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.stage import Stage, for_side_input
from subsieve.beam.stages.partitioned import letters
from subsieve.beam.stages.partitioned.partition import LayoutFn, Stored
from subsieve.routes.partitioned.sieves import run_sieve
from subsieve.routes.partitioned.ways import way_for

Key = tuple[str, int, int, int]  # the group, the exponent of τ, and the partition's name


class FanOutPartitions(Stage):
    """In: "partitions", "layouts", "aims", "short".

    Out: "keyed", each partition sliced under a Key for each guess; and sliced "deepened" outlines.
    """

    def expand(self, flow: Flow) -> Flow:
        sides = self.side(flow["layouts"]), self.side(flow["aims"]), slices.by_key(flow["short"])
        fanned = flow["partitions"] | "FanOut" >> beam.ParDo(
            _FanOut(self.job), *sides
        ).with_outputs("deepened", main="keyed")
        return {"keyed": fanned.keyed, **for_side_input(fanned, "deepened")}


class SievePartitions(Stage):
    """In: "keyed", "layouts". Out: sliced "accepted", what each sieve took."""

    def expand(self, flow: Flow) -> Flow:
        declare(tuple[Key, bytes], flow["keyed"])
        sieve = beam.ParDo(_Sieve(self.job), self.side(flow["layouts"]))
        return {"accepted": flow["keyed"] | "Sieve" >> sieve}


class _FanOut(LayoutFn):
    def process(self, stored: Stored, layouts: Any, aims: Any, short: Any) -> Iterator[Any]:
        group = stored.group
        layout, goal = self.lookup.get(group, [layouts, aims], lambda *both: both)
        for exponent in goal.exponents.tolist() if stored.has_sieve else ():
            yield from self.pack((group, exponent, *stored.name), (stored.partition, stored.size))
        first = letters.received(short, stored)

        def task() -> Iterator[Any]:
            for each in first:
                step = way_for(self.job).deepen
                deeper = self.work(step, group, layout, stored.partition, each, goal)
                yield from self.pack(group, deeper, "deepened")

        yield from self.submit("Solving further", stored.size, task)


class _Sieve(LayoutFn):
    """A partition's slices wait in state until all have come, as it must be taken in key order."""

    WAITING = BagStateSpec("waiting", beam.coders.BytesCoder())

    def process(
        self, element: tuple[Key, bytes], layouts: Any, waiting: Any = beam.DoFn.StateParam(WAITING)
    ) -> Iterator[Any]:
        (group, exponent, *_), piece = element
        pieces = [piece] if slices.is_whole([piece]) else [*waiting.read(), piece]
        if not slices.is_whole(pieces):
            waiting.add(piece)
            return
        if len(pieces) > 1:
            waiting.clear()
        layout, ((partition, size),) = self.layout(layouts, group), slices.unpack(pieces)

        def task() -> Iterator[Any]:
            return self.pack(group, self.work(run_sieve, group, layout, partition, exponent))

        yield from self.submit("Sieving partitions", size, task)
