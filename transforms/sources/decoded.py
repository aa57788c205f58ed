"""The Beam stage that parses slow input, such as CSV or text to embed, only once.

A job makes several passes over its input, and normally reads the files again each time. `Decode`
saves the parsed rows with their features, so that the later passes can load them quickly.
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
    """A piece of the input that was parsed once and pickled, so that it is quick to read again.

    Attributes:
        handle: The pickled rows, or a reference to them in a temporary file.
        takes_cells: Whether the rows hold raw table cells, such as numbers and categories, and not
            only ready-made vectors.
    """

    handle: StoredValue
    takes_cells: bool

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        yield self.handle.get()


class Decode(Stage):
    """The Beam stage that parses slow input, such as CSV or text to embed, once for all passes.

    It takes a PCollection of pieces of files, and gives pieces that are cheap to read again. The
    parsed rows are written to the job's temporary folder. Without such a folder, they travel in the
    Beam elements, which are reshuffled over the workers.
    """

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        decoded = shards | beam.FlatMap(_decode, self.job).with_output_types(Any)
        return decoded if self.job.scratch else decoded | beam.Reshuffle()


def _decode(shard: FileShard, job: Job) -> Iterator[Shard]:
    """Parse `shard`, a piece of a file, once, so that later passes over the input need not.

    The parsed rows are pickled, into the job's temporary folder if it has one. Yield replacements
    for `shard` that load those pickles. If `shard` is quick to read anyway, yield it unchanged.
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
