"""Shuffle the rows into partitions, and bring each to its sieves."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec

from subsieve.base.arrays import spans
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.beam.plumbing import slices, store
from subsieve.beam.plumbing.channels import NUMBER, BundleContext, Channel, Key, Shuffled
from subsieve.beam.plumbing.hints import declare
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachFn, ForEachPart, Scan, Stage, Step
from subsieve.beam.stages.flow import LAYOUT
from subsieve.plan.job import Job
from subsieve.routes.partitioned import partitioning as plain
from subsieve.routes.partitioned.partitioning import BucketRows, Partitioning
from subsieve.routes.partitioned.sieves import has_sieve

_CARRIED_ROWS = 4096  # in one element


@dataclass(frozen=True)
class StoredPartition:
    """A partition between steps, without what its rows carry."""

    has_sieve: bool
    partition: store.StoredValue


class CarriedPayload(NamedTuple):
    """What some of a partition's pickable rows carry, from the place `start` on."""

    start: int
    rows: Rows


class _Carried(Channel):
    """Given as a bucket's partitions. Only the picks need this, and copies may make it large."""

    def write(
        self, bundle: BundleContext, key: Key, value: Iterable[plain.PartitionRows]
    ) -> Iterator[Any]:
        for each in value:
            rows = each.pickable(PAYLOAD)
            parts = [
                CarriedPayload(at.start, rows.take(at)) for at in spans(len(rows), _CARRIED_ROWS)
            ]
            for handle in store.put(bundle.job.scratch, parts):
                yield (key[0], *each.name), handle

    def load(self, value: store.StoredValue) -> Any:
        return value.get()


class _Partitions(Channel):
    """Given as a bucket's partitions. Each is an element, whose key is its group and its name."""

    def write(
        self, bundle: BundleContext, key: Key, value: Iterable[plain.PartitionRows]
    ) -> Iterator[Any]:
        for each in value:
            (handle,) = store.put(bundle.job.scratch, [each.without_payload()])
            yield (key[0], *each.name), StoredPartition(has_sieve(each), handle)

    def load(self, value: StoredPartition) -> Any:
        return value.partition.get()

    def rows(self, loaded: plain.PartitionRows) -> int:
        return len(loaded.rows)


class _ByGuess(_Partitions):
    """Given as (a stored partition, exponents of τ). Keyed by (group, exponent, *name)."""

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterator[Any]:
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
CARRIED = _Carried("carried")
KEYED = _ByGuess("keyed")
_BUCKET = Shuffled("buckets", BucketRows.join, lambda parts: len(parts.rows))


class Partition(Stage):
    """In: "shards", "profile", "layouts", "split". Out: "partitions", one element for each, and
    what their rows have "carried".

    `Singletons` does this for a job with partitions, unless it has been done.
    """

    def steps(self, flow: Flow) -> Iterable[Step]:
        return partition() if "layouts" in flow else ()


def partition() -> Iterator[Step]:
    yield Scan(_route, [LAYOUT], [_BUCKET], "Routing rows")
    yield ForEachPart(
        _cut, [LAYOUT, NUMBER, _BUCKET], [PARTITION, CARRIED], "Cutting partitions", "buckets"
    )


def _route(job: Job, partitioning: Partitioning, block: Rows) -> dict[int, BucketRows]:
    return partitioning.route(job, block)


def _cut(
    job: Job, partitioning: Partitioning, bucket: int, parts: Sequence[BucketRows]
) -> tuple[list[plain.PartitionRows], list[plain.PartitionRows]]:
    partitions = list(partitioning.cut(job, bucket, parts))
    return partitions, partitions


class _PartitionSieveFn(ForEachFn):
    """A partition's slices wait in state until all have come, as it must be taken in key order."""

    WAITING = BagStateSpec("waiting", beam.coders.BytesCoder())

    def process(  # type: ignore[override]  # Beam puts side inputs before the window
        self,
        element: tuple[Key, bytes],
        partitioning: Any,
        window: Any = beam.DoFn.WindowParam,
        waiting: Any = beam.DoFn.StateParam(WAITING),
    ) -> Iterator[Any]:
        key, piece = element
        pieces = [piece] if slices.is_whole([piece]) else [*waiting.read(), piece]
        if not slices.is_whole(pieces):
            waiting.add(piece)
            return
        if len(pieces) > 1:
            waiting.clear()
        yield from super().process((key, pieces), window, partitioning)


@dataclass(frozen=True)
class ForEachSieve(ForEachPart):
    """One call for each guess and partition, in a stateful DoFn. Its one side input is LAYOUT."""

    over: str = "keyed"
    fn = _PartitionSieveFn
