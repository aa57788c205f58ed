"""Input that is costly to read, such as CSV or text to embed, decoded once for all scans."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from subsieve.base import progress
from subsieve.beam.plumbing.shards import ExtractedShard, Shard, require_good
from subsieve.beam.plumbing.steps import Stage
from subsieve.beam.plumbing.store import StoredValue, put
from subsieve.beam.sources.file_shards import FileShard
from subsieve.plan.job import Job


@dataclass(frozen=True)
class _Decoded:
    handle: StoredValue
    takes_cells: bool

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        yield self.handle.get()


class Decode(Stage):
    """File shards in; shards out that are cheap to read again, spread over the workers."""

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        decoded = shards | beam.FlatMap(_decode, self.job).with_output_types(Any)
        return decoded if self.job.scratch else decoded | beam.Reshuffle()


def _decode(shard: FileShard, job: Job) -> Iterator[Shard]:
    if not shard.costly:
        yield shard
        return
    for part in shard.extracted(with_content=job.reading.skip_bad_rows):
        require_good(job.reading, part.bad)
        if not shard.extractor.embeds:  # which reports by itself
            progress.report("Decoding", len(part.blocks.rows))
        for handle in put(job.scratch, [part]):
            yield _Decoded(handle, shard.takes_cells)
