"""Shuffle the rows into partitions, and bring each to its sieves."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec

from subsieve.base.rows import PAYLOAD, Rows
from subsieve.beam.plumbing import slices, store
from subsieve.beam.plumbing.channels import NUMBER, Bundle, Channel, Key, Shuffled
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachFn, ForEachPart, Scan, Stage, Step
from subsieve.beam.stages.flow import LAYOUT
from subsieve.columns.initial import MARK
from subsieve.plan.job import Job
from subsieve.routes.partitioned import layout as layouts
from subsieve.routes.partitioned.layout import Layout, Parts
from subsieve.routes.partitioned.sieves import has_sieve


@dataclass(frozen=True)
class Stored:
    """A partition between steps. What its rows carry is kept apart, as only the picks need it."""

    has_sieve: bool
    partition: store.Handle
    carried: store.Handle


class _Partitions(Channel):
    """Given as a bucket's partitions. Each is an element, whose key is its group and its name."""

    def write(self, bundle: Bundle, key: Key, value: Iterable[layouts.Partition]) -> Iterator[Any]:
        for each in value:
            bare = dataclasses.replace(each, rows=each.rows.without(PAYLOAD))
            handles = store.put(bundle.job.scratch, [bare, each.rows.only(PAYLOAD, MARK)])
            yield (key[0], *each.name), Stored(has_sieve(each), *handles)

    def load(self, value: Stored) -> Any:
        return value.partition.get()

    def rows(self, loaded: layouts.Partition) -> int:
        return len(loaded.rows)


class _ByGuess(_Partitions):
    """Given as (a stored partition, exponents of τ). Keyed by (group, exponent, *name)."""

    def write(self, bundle: Bundle, key: Key, value: Any) -> Iterator[Any]:
        stored, exponents = value
        for exponent in exponents if stored.has_sieve else ():
            own = key[0], int(exponent), *key[1:]
            yield from slices.pack(own, stored.partition, bundle.job.scratch)

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        declare(tuple[tuple[str, int, int, int], bytes], written)
        return written

    def load(self, value: Any) -> Any:
        return slices.unpack(value)[0].get()


PARTITION = _Partitions("partitions")
STORED = Channel("partitions")  # the same elements, without loading them
KEYED = _ByGuess("keyed")
_BUCKET = Shuffled("buckets", Parts.join, lambda parts: len(parts.rows))


class Partition(Stage):
    """In: "shards", "profile", "layouts", "split". Out: "partitions", one element for each.

    `Singletons` does this for a job with partitions, unless it has been done.
    """

    def steps(self, flow: Flow) -> Iterable[Step]:
        return partition() if "layouts" in flow else ()


def partition() -> Iterator[Step]:
    yield Scan(_route, [LAYOUT], [_BUCKET], "Routing rows")
    yield ForEachPart(_cut, [LAYOUT, NUMBER, _BUCKET], [PARTITION], "Cutting partitions", "buckets")


def _route(job: Job, layout: Layout, block: Rows) -> dict[int, Parts]:
    return layout.route(job, block)


def _cut(
    job: Job, layout: Layout, bucket: int, parts: Sequence[Parts]
) -> Iterator[layouts.Partition]:
    return layout.cut(job, bucket, parts)


class _SieveFn(ForEachFn):
    """A partition's slices wait in state until all have come, as it must be taken in key order."""

    WAITING = BagStateSpec("waiting", beam.coders.BytesCoder())

    def process(
        self, element: tuple[Key, bytes], layout: Any, waiting: Any = beam.DoFn.StateParam(WAITING)
    ) -> Iterator[Any]:
        key, piece = element
        pieces = [piece] if slices.is_whole([piece]) else [*waiting.read(), piece]
        if not slices.is_whole(pieces):
            waiting.add(piece)
            return
        if len(pieces) > 1:
            waiting.clear()
        yield from super().process((key, pieces), layout)


@dataclass(frozen=True)
class ForEachSieve(ForEachPart):
    """One call for each guess and partition, in a stateful DoFn. Its one side input is LAYOUT."""

    over: str = "keyed"
    fn = _SieveFn
