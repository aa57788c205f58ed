"""Shuffles the input into partitions: clusters of about 1,000 similar rows, each solved separately.

First each row is sent to a *bucket*, a large region of the feature space that fits on one worker.
That worker then cuts the bucket into partitions. A partition is named by the pair (bucket number,
number within the bucket).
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
    """A handle to one cluster of similar rows, which Beam steps pass around instead of the rows.

    Attributes:
        has_sieve: Whether there is anything to search, which is so if any row may be picked.
        partition: Loads the feature vectors of the cluster's rows.
    """

    # The sieves run only on a partition with `has_sieve`. The stored rows have no payload.

    has_sieve: bool
    partition: store.StoredValue


class CarriedPayload(NamedTuple):
    """The user's original data for some consecutive rows of a cluster, kept to output the picks.

    Attributes:
        start: The index of the first of these rows among the cluster's rows that may be picked.
        rows: The rows, with only their original data and no features.
    """

    start: int
    rows: Rows


class _PayloadChannel(Channel):
    """Sends the rows, with all the columns that the user gave, to the step that outputs the picks.

    These columns can be large, and the search needs only feature vectors. So they travel in a
    PCollection of their own.
    """

    # `write` is given a list of partitions, and emits the payload of each in small blocks.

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
    """Passes the feature vectors of clusters of similar rows from one pipeline step to later ones.

    Each Beam element is one cluster, keyed by the cluster's id.
    """

    # The key is (group, bucket, number within the bucket). The payload travels separately.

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
    """Writes a cluster of rows to a PCollection several times, once for each search to run on it.

    The searches look for good picks in parallel. Each assumes a different guess of the best
    possible objective value, and that guess is part of the element's key.
    """

    # `write` is given (a `StoredPartition`, the exponents of the guesses). The guesses are powers
    # of one base, and each sets a threshold. A copy's key is (group, exponent, bucket, number
    # within the bucket).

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
    """An optional stage after `Summarize`: shuffles a large input into clusters of similar rows.

    Each cluster, called a partition, has about 1,000 rows and is solved by one worker. You need
    this stage only to inspect the partitions, because the next stage makes them if you leave it
    out. For a job without partitions it does nothing.

    The stage takes a dict of named PCollections: the input under "shards", and all outputs of the
    earlier stages. It gives:

        partitions: One element for each partition. Its key is (name, i, j). The name identifies the
            rows' key in a keyed input, and is "" otherwise. The integers i and j are the
            partition's id.
        carried: Your original rows for each partition, from which `PickBest` emits the picks.

    Args:
        job: The job, from `plan`.
    """

    def steps(self, flow: Flow) -> Iterable[Step]:
        return partition_steps() if "layouts" in flow else ()


def partition_steps() -> Iterator[Step]:
    """Yield the pipeline steps that split the input into partitions, clusters of similar rows.

    The first step shuffles each row to a bucket, a large region of the feature space that fits on
    one worker. The second cuts each bucket into partitions of about 1,000 rows.
    """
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
    """Cut one worker's rows into partitions, which are clusters of about 1,000 similar rows.

    Return the list of partitions twice, because the pipeline step has two outputs.
    """
    # `PARTITION` then writes only the rows' features, and `PAYLOADS` only the user's original data.
    partitions = list(partitioning.cut(job, bucket, parts))
    return partitions, partitions


class _PartitionSieveFn(ForEachFn):
    """The stateful DoFn that looks for candidate picks in one cluster of similar rows.

    It goes through the rows once, keeps those whose marginal gain reaches a threshold, and emits
    them. Each Beam key stands for one cluster and one threshold.
    """

    # A large cluster arrives as several chunks of a pickle. They wait in state until the last has
    # come, because the rows must be read in a fixed order.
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
    """A pipeline step that runs many searches for candidate picks on each cluster of rows.

    Each search, called a sieve, keeps the rows whose marginal gain reaches a threshold. The best
    threshold is unknown, so `function` is called once for each cluster and each threshold to try.
    """

    # The stateful DoFn accepts exactly one side input, which must be `LAYOUT`.
    over: str = "keyed"
    fn = _PartitionSieveFn
