"""Numbers the copies of equal rows in a PCollection, so that a sample can pick several of them.

A PCollection has no row numbers, so a row is identified by a hash of its content. One shuffle
brings equal rows to the same worker, which counts them. Rows travel in blocks, and a worker reads
its blocks one after another, so a row may have more copies than fit in memory.
"""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from subsieve.base.arrays import indexes_by_label
from subsieve.base.hashing import label_codes, mix
from subsieve.base.rows import BLOCK_BYTES, PAYLOAD, Rows
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.shards import ExtractedShard
from subsieve.beam.plumbing.windows import in_window
from subsieve.features.repeats import CopyCounter
from subsieve.features.usage import ColumnUsage
from subsieve.plan.job import Job

# The rows are shuffled to this many keys, so at most this many workers number them. More keys would
# make the shuffled blocks smaller, and each block costs time. The value is a guess.
_BUCKETS = 64


class NumberCopies(Composite):
    """Takes a PCollection of shards, and gives shards in which no two rows share a position."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        return (
            shards
            | "Collect" >> beam.ParDo(_JoinShards()).with_output_types(Any)
            | "ByContent" >> beam.FlatMap(_by_bucket).with_output_types(tuple[int, bytes])
            | beam.GroupByKey()
            | "Number" >> beam.FlatMap(_numbered, self.job).with_output_types(Any)
            | "Rebatch" >> beam.ParDo(_JoinShards()).with_output_types(Any)
        )


class _Buffer:
    """Collects small shards, and joins those that have the same window and the same columns."""

    def __init__(self) -> None:
        self.waiting: dict[Any, list[ExtractedShard]] = {}
        self.nbytes = 0

    def add(self, part: ExtractedShard, window: Any = None) -> Iterator[tuple[Any, ExtractedShard]]:
        """Add a shard, and yield (window, joined shard) pairs if the buffer is then full."""
        if not part.blocks:
            yield window, part
            return
        rows = part.blocks.rows
        schema = rows[PAYLOAD].schema
        layout = part.shape, tuple(rows.columns), schema.serialize().to_pybytes()
        self.waiting.setdefault((window, layout), []).append(part)
        self.nbytes += rows.nbytes
        if self.nbytes >= BLOCK_BYTES:
            yield from self.drain()

    def drain(self) -> Iterator[tuple[Any, ExtractedShard]]:
        """Empty the buffer, and yield (window, joined shard) pairs."""
        waiting, self.waiting, self.nbytes = self.waiting, {}, 0
        for (window, _), parts in waiting.items():
            usage = ColumnUsage()
            for part in parts:
                usage = usage.merge(part.usage)
            blocks = GroupedRows.join([part.blocks for part in parts])
            rows = Rows.concat_contiguous([blocks.rows])
            bad = [row for part in parts for row in part.bad]
            joined = GroupedRows(blocks.names, blocks.sizes, rows)
            yield window, ExtractedShard(joined, bad, parts[0].shape, usage)


class _JoinShards(beam.DoFn):
    """A DoFn that joins the small shards of a bundle into shards of the usual size."""

    def start_bundle(self) -> None:
        self.buffer = _Buffer()

    def process(self, part: ExtractedShard, window: Any = beam.DoFn.WindowParam) -> Iterator[Any]:
        for its_window, joined in self.buffer.add(part, window):
            yield from in_window(its_window, [joined])

    def finish_bundle(self) -> Iterator[Any]:
        for window, joined in self.buffer.drain():
            yield from in_window(window, [joined])


def _by_bucket(part: ExtractedShard) -> Iterator[tuple[int, bytes]]:
    """Split a shard into (bucket, pickled shard) pairs. Equal rows get the same bucket."""
    if part.bad:
        yield 0, pickle.dumps(ExtractedShard(bad=part.bad, shape=part.shape, usage=part.usage))
    blocks = part.blocks
    groups = np.repeat(np.arange(len(blocks)), np.array(blocks.sizes, np.int64))
    buckets = (mix(blocks.rows.position) % np.uint64(_BUCKETS)).astype(np.int64)
    for bucket, members in enumerate(indexes_by_label(buckets, _BUCKETS)):
        if len(members):
            rows = GroupedRows.of(blocks.rows.take(members), blocks.names, groups[members])
            yield bucket, pickle.dumps(ExtractedShard(rows, (), part.shape, part.usage))


def _numbered(bucket: tuple[int, Iterable[bytes]], job: Job) -> Iterator[ExtractedShard]:
    """Yield the shards of one bucket, with the copies of each row numbered within its group."""
    counter = CopyCounter(job)
    for part in _joined(map(pickle.loads, bucket[1])):
        if blocks := part.blocks:
            groups = np.repeat(label_codes(pa.array(blocks.names)), blocks.sizes)
            blocks = GroupedRows(blocks.names, blocks.sizes, counter.numbered(blocks.rows, groups))
        yield ExtractedShard(blocks, part.bad, part.shape, part.usage)


def _joined(parts: Iterable[ExtractedShard]) -> Iterator[ExtractedShard]:
    """Yield the rows of many small shards in shards of the usual size."""
    buffer = _Buffer()
    for part in parts:
        yield from (joined for _, joined in buffer.add(part))
    yield from (joined for _, joined in buffer.drain())
