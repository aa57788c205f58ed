"""The Beam stage that decodes slow input, such as CSV or text to embed, once for all scans.

A job scans its input several times, and normally reads the files again each time. The command adds
`Decode` where that would be slow. The extracted rows are stored, and later scans load them instead.
"""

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
class _DecodedShard:
    """A shard whose rows were already extracted from their file, and are loaded from the store.

    Attributes:
        handle: The stored `ExtractedShard`.
        takes_cells: Whether the rows hold plain columns, which must be measured and encoded.
    """

    handle: StoredValue
    takes_cells: bool

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        yield self.handle.get()


class Decode(Stage):
    """The Beam stage that replaces file shards that are slow to read with their extracted rows.

    It takes a PCollection of `FileShard`s, and gives shards that are cheap to read again. If the
    job has no temporary folder, the shards carry their rows and are reshuffled over the workers.
    """

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        decoded = shards | beam.FlatMap(_decode, self.job).with_output_types(Any)
        return decoded if self.job.scratch else decoded | beam.Reshuffle()


def _decode(shard: FileShard, job: Job) -> Iterator[Shard]:
    """Extract and store the rows of a slow file shard, and yield shards that load the stored rows.

    A shard that is already cheap to read is yielded unchanged.
    """
    if not shard.costly:
        yield shard
        return
    for part in shard.extracted(with_content=job.reading.skip_bad_rows):
        require_good(job.reading, part.bad)
        if not shard.extractor.embeds:  # An embedder reports its own progress.
            progress.report("Decoding", len(part.blocks.rows))
        for handle in put(job.scratch, [part]):
            yield _DecodedShard(handle, shard.takes_cells)
