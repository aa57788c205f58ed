"""The `Partition` stage, which shuffles rows into partitions, and the channels that carry them.

A scan sends each row to a *bucket*, which covers a large region of the feature space. The worker of
a bucket then cuts it into partitions of about 1,000 rows. A partition's name is the pair (bucket,
number within the bucket).

The rows' payload, which is the user's original data, travels apart from the partitions, because
only the step that emits the picks needs it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec

from subsieve.base.arrays import spans
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.beam.plumbing import slices, store
from subsieve.beam.plumbing.channels import NUMBER, BundleContext, Channel, Key, Shuffled
from subsieve.beam.plumbing.hints import declare_type
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachFn, ForEachPart, Scan, Stage, Step
from subsieve.beam.stages.flow import LAYOUT
from subsieve.plan.job import Job
from subsieve.routes.partitioned import partitioning as plain
from subsieve.routes.partitioned.partitioning import BucketRows, Partitioning
from subsieve.routes.partitioned.sieves import has_sieve

# The most rows whose payload goes into one Beam element, to bound its size. The value is a guess.
_CARRIED_ROWS = 4096


@dataclass(frozen=True)
class StoredPartition:
    """A handle to a partition's rows, without their payload, as it passes between Beam steps.

    Attributes:
        has_sieve: Whether any of the rows may be picked, so that the partition needs sieves.
        partition: The handle from which the `PartitionRows` are loaded.
    """

    has_sieve: bool
    partition: store.StoredValue


class CarriedPayload(NamedTuple):
    """The user's original data for a run of a partition's rows, kept for emitting the picks.

    Attributes:
        start: The index of the first of these rows among the partition's rows that may be picked.
        rows: The rows, with only their payload.
    """

    start: int
    rows: Rows


class _PayloadChannel(Channel):
    """The channel that carries the user's original data for each partition, in small blocks.

    A step returns the partitions of one bucket. Their payload travels separately because only the
    picks need it, and many copies of a row can make it large.
    """

    def write(
        self, bundle: BundleContext, key: Key, value: Iterable[plain.PartitionRows]
    ) -> Iterator[Any]:
        for partition in value:
            rows = partition.pickable(PAYLOAD)
            parts = [
                CarriedPayload(span.start, rows.take(span))
                for span in spans(len(rows), _CARRIED_ROWS)
            ]
            for handle in store.put(bundle.job.scratch, parts):
                yield (key[0], *partition.name), handle

    def load(self, value: store.StoredValue) -> Any:
        return value.get()


class _PartitionChannel(Channel):
    """The channel that holds one element for each partition, keyed by (group, bucket, number).

    A step returns the partitions of one bucket. They are stored without their rows' payload.
    """

    def write(
        self, bundle: BundleContext, key: Key, value: Iterable[plain.PartitionRows]
    ) -> Iterator[Any]:
        for partition in value:
            (handle,) = store.put(bundle.job.scratch, [partition.without_payload()])
            yield (key[0], *partition.name), StoredPartition(has_sieve(partition), handle)

    def load(self, value: StoredPartition) -> Any:
        return value.partition.get()

    def rows(self, loaded: plain.PartitionRows) -> int:
        return len(loaded.rows)


class _ByGuessChannel(_PartitionChannel):
    """The channel that sends a copy of a partition to the sieve for each guess of the threshold.

    A step returns (a `StoredPartition`, the integer exponents of the guesses). Each copy is keyed
    by (group, exponent, bucket, number).
    """

    def write(self, bundle: BundleContext, key: Key, value: Any) -> Iterator[Any]:
        stored, exponents = value
        for exponent in exponents if stored.has_sieve else ():
            sieve_key = key[0], int(exponent), *key[1:]
            yield from slices.pack(sieve_key, stored.partition, bundle.job.scratch)

    def finish(self, job: Job, label: str, written: beam.PCollection) -> beam.PCollection:
        declare_type(tuple[tuple[str, int, int, int], bytes], written)
        return written

    def load(self, value: Any) -> Any:
        return slices.unpack(value)[0].get()


PARTITION = _PartitionChannel("partitions")
PARTITION_HANDLE = Channel(
    "partitions"
)  # the elements of PARTITION, as handles that are not loaded
PAYLOADS = _PayloadChannel("carried")
PARTITION_BY_GUESS = _ByGuessChannel("keyed")
_BUCKET = Shuffled("buckets", BucketRows.join, lambda parts: len(parts.rows))


class Partition(Stage):
    """An optional stage after `Summarize`: shuffles the rows of large groups into partitions.

    A partition is a region of the feature space with about 1,000 rows, which one worker can solve.
    You need this stage only to inspect the partitions: if you leave it out, `Singletons` does the
    same work. For a job without partitions it does nothing.

    It takes "shards", and "profile", "layouts" and "split" from `Summarize`. It gives:

        partitions: One element for each partition, keyed by (group, bucket, number in the bucket).
        carried: Your original rows for each partition, from which `PickBest` emits the picks.

    Args:
        job: The job, from `plan`.
    """

    def steps(self, flow: Flow) -> Iterable[Step]:
        return partition_steps() if "layouts" in flow else ()


def partition_steps() -> Iterator[Step]:
    """Yield the steps that shuffle the rows into buckets, and cut each bucket into partitions."""
    yield Scan(_route_to_buckets, [LAYOUT], [_BUCKET], "Routing rows")
    yield ForEachPart(
        _cut_bucket,
        [LAYOUT, NUMBER, _BUCKET],
        [PARTITION, PAYLOADS],
        "Cutting partitions",
        "buckets",
    )


def _route_to_buckets(job: Job, partitioning: Partitioning, block: Rows) -> dict[int, BucketRows]:
    return partitioning.route(job, block)


def _cut_bucket(
    job: Job, partitioning: Partitioning, bucket: int, parts: Sequence[BucketRows]
) -> tuple[list[plain.PartitionRows], list[plain.PartitionRows]]:
    """Cut the rows of one bucket into partitions, and return the list of them twice.

    One list is for the channel that keeps the features, and one for the channel of the payload.
    """
    partitions = list(partitioning.cut(job, bucket, parts))
    return partitions, partitions


class _PartitionSieveFn(ForEachFn):
    """The stateful DoFn that runs a sieve on one partition, once all of the partition has arrived.

    A large partition arrives as several slices of its pickle. They wait in state until the last has
    come, because the sieve must see all rows sorted by their order key, a seeded hash.
    """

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
    """A step that calls its function once for each partition and each guess of the threshold.

    It runs in a stateful DoFn that accepts exactly one side input, which must be `LAYOUT`.
    """

    over: str = "keyed"
    fn = _PartitionSieveFn
