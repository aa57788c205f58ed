"""Splits the input files into shards, the Beam elements that a pipeline over files starts from.

A `FileShard` only describes a piece of a file, and each pass over the input reads that piece again.
So the Beam runner never has to hold the rows between stages.
"""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, spans
from subsieve.beam.plumbing.groups import GroupedRows
from subsieve.beam.plumbing.hints import Composite
from subsieve.beam.plumbing.shards import UNGROUPED, ExtractedShard
from subsieve.beam.sources import cache
from subsieve.beam.sources.lacking import require_columns, text_alternatives, with_any_of
from subsieve.columns import text
from subsieve.columns.costs import CostField
from subsieve.columns.group_names import group_names
from subsieve.columns.images import ImageDigests
from subsieve.errors import BadRow
from subsieve.features.extractor import Extractor
from subsieve.limits import ROW_BITS
from subsieve.plan.job import Job
from subsieve.readers import Batch, Piece, Source, concat_rows
from subsieve.readers.image_places import extractor_for_file


def position(file: int | Array, rows: Array) -> Array:
    """Return the uint64 position that identifies each of a file's rows within the whole input.

    A position has the file's number in its high bits, and the row's number in its low bits.
    """
    return np.asarray(rows.astype(np.uint64) | (np.asarray(file, np.uint64) << np.uint64(ROW_BITS)))


def file_and_row(positions: Array) -> tuple[Array, Array]:
    """Unpack `positions` into two arrays: (file numbers, row numbers within those files).

    A position is one integer with a file number in its high bits and a row number in its low bits.
    """
    files, rows = np.divmod(positions.astype(np.int64), 1 << ROW_BITS)
    return files, rows


@dataclass(frozen=True)
class FileShard:
    """A piece of an input file, with all that a worker needs to read it and extract its features.

    Attributes:
        piece: The part of the file to read.
        extractor: Turns the columns that are read into features.
        group_by: The name of the --group-by column, or None.
        carry: Whether to keep all columns beside the features, so that the picked rows can be
            output without reading the file again.
        number: The index of this piece among all pieces of the input.
        token: The key of this run's cache of decoded rows, or "" if nothing is cached.
        alternatives: Columns of which each row must have at least one, if any are listed.
    """

    piece: Piece
    extractor: Extractor
    group_by: str | None = None
    carry: bool = False
    number: int = 0
    token: str = ""
    alternatives: tuple[str, ...] = ()

    @property
    def costly(self) -> bool:
        """Return whether the shard is slow to read, so its rows should be extracted only once."""
        digests = any(isinstance(field, ImageDigests) for _, field in self.extractor.fields)
        tokens = any(
            isinstance(f, CostField) and f.counts_tokens for _, f in self.extractor.limiting
        )
        return self.piece.costly or self.extractor.embeds or digests or tokens

    @property
    def takes_cells(self) -> bool:
        """Whether any features are built from plain table cells, such as an age or a country.

        It is false if, for example, the only feature column holds embeddings.
        """
        # Such cells need each column's mean or categories, measured over the whole input.
        return self.extractor.takes_cells

    def min_feature_bytes(self, rows: int) -> int:
        """Return a lower bound on the bytes that the features of `rows` rows take."""
        return 4 * rows * self.extractor.width()

    def wanted(self) -> dict[str, str]:
        """Return a dict from the name of each column to read to how it must be parsed.

        The choices are "number", "vector" and "raw", which leaves the cells as they are.
        """
        raw = filter(None, [self.group_by, *self.alternatives])
        return dict.fromkeys(raw, "raw") | self.extractor.wanted()

    def without_features(self) -> "FileShard":
        """Return a copy of the shard that reads the same rows, but extracts no features."""
        return dataclasses.replace(self, extractor=dataclasses.replace(self.extractor, fields=()))

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        usage, whole = self.extractor.usage(), self.carry or with_content
        kept = None if whole else cache.kept(self.token, self.number)
        batches = self.piece.read(self.wanted(), whole) if kept is None else kept
        if self.alternatives:
            batches = (with_any_of(b, self.alternatives, self.piece.path) for b in batches)
        for batch in _in_parts(batches, text.BLOCK_ROWS) if self.extractor.embeds else batches:
            bad = [(UNGROUPED, row) for row in batch.bad]
            blocks = self._blocks(batch, bad) if len(batch.rows) else GroupedRows()
            yield ExtractedShard(blocks, sorted(bad, key=lambda pair: pair[1].row or 0), "", usage)

    def fetch(self, rows: Array, parsed: Mapping[str, str]) -> Iterator[tuple[Array, pa.Table]]:
        """Yield all columns of the rows with these row numbers, in chunks of (row numbers, table).

        `parsed` maps column names to the form in which to parse them. Parquet columns that this run
        has already decoded and cached are not decoded again.
        """
        kept = cache.kept(self.token, self.number)
        if (
            kept is None
            or not self.piece.columnar
            or self.min_feature_bytes(len(rows)) > cache.MEMORY_BYTES
        ):
            yield from self.piece.fetch_in_parts(rows, parsed)
            return
        places = ((batch, np.flatnonzero(np.isin(batch.rows, rows))) for batch in kept)
        parts = [(batch.rows[at], batch.table.take(at)) for batch, at in places if len(at)]
        if not parts:
            return
        found, table = (
            np.concatenate([numbers for numbers, _ in parts]),
            concat_rows(t for _, t in parts),
        )
        others = {
            n: in_file for n, in_file in self.piece.names.items() if n not in table.column_names
        }
        piece = dataclasses.replace(self.piece, names=others, only_named=True)
        rest = piece.fetch(found, {})[1] if others else table
        columns = [(rest if name in others else table)[name] for name in self.piece.names]
        yield found, pa.table(columns, names=list(self.piece.names))

    def _blocks(self, batch: Batch, bad: list[tuple[str, BadRow]]) -> GroupedRows:
        """Extract a batch's features, and return its usable rows, split by their --group-by value.

        Each unusable row, such as one that holds NaN, is appended to `bad` with its --group-by
        value.
        """
        positions = position(self.piece.file, batch.rows)
        extractor = self.extractor.with_decimal(self.piece.decimal)
        rows, faults = extractor.rows(batch.table, positions, batch.whole if self.carry else None)
        names, numbers = [UNGROUPED], np.zeros(len(positions), np.int64)
        if self.group_by is not None:
            names, numbers = group_names(batch.table[self.group_by])
        for index, (column, reason) in faults.items():
            content = None if batch.whole is None else batch.whole[index : index + 1].to_pylist()[0]
            row = BadRow(reason, column, self.piece.path, int(batch.rows[index]), content)
            bad.append((names[numbers[index]], row))
        return GroupedRows.of(rows, names, np.delete(numbers, list(faults)))


def _in_parts(batches: Iterable[Batch], size: int) -> Iterator[Batch]:
    """Cut batches into smaller ones of at most `size` rows. Bad rows get a separate batch."""
    for batch in batches:
        if batch.bad:
            yield Batch(batch.table[:0], batch.rows[:0], batch.bad)
        for span in spans(len(batch.rows), size):
            whole = None if batch.whole is None else batch.whole[span]
            yield Batch(batch.table[span], batch.rows[span], [], whole)


def file_shards(job: Job, source: Source, group_by: str | None = None) -> list[FileShard]:
    """Split the input files into pieces that workers can read and extract features from.

    Every shard has the columns of all files. Raise InputError if a column that the job needs is in
    no file, or if a file cannot do without it.
    """
    if not source.columns:
        return []
    stored, source = source, source.united()
    pieces = source.pieces()
    group = None if group_by is None else source.resolve(group_by)
    for name in filter(None, [job.reading.vector, job.reading.image, job.reading.id_column]):
        source.resolve(name)
    if job.reading.text and "," not in job.reading.text:
        source.resolve(job.reading.text)
    if not pieces:
        return []
    extractor = Extractor.of(job, source.columns, pieces[0].path, [group] if group else [])
    for name in extractor.wanted():
        source.resolve(name)
    require_columns(job, extractor, stored)
    carry = job.search.one_pass and not job.edge_list_objective
    texts = text_alternatives(job, extractor, stored)
    return [
        FileShard(
            piece,
            extractor_for_file(extractor, piece.handle),
            group,
            carry,
            number,
            alternatives=texts,
        )
        for number, piece in enumerate(pieces)
    ]


@contextlib.contextmanager
def cached(
    shards: Sequence[FileShard], rows: int | None, scratch: str | None
) -> Iterator[list[FileShard]]:
    """Cache the decoded input files during a `with` block, so that repeated reads are quick.

    Yield copies of `shards`, the pieces of the files, that read from the cache. If the input is not
    suited to caching, they read the files as before. `rows` is the input's row count, if known. The
    cache is in memory, or in the temporary folder `scratch`.
    """
    # An input that is too large is not cached. Slow input such as CSV is not cached either, because
    # the stage `Decode` parses it once and stores it.
    if not shards or any(shard.costly for shard in shards):
        yield list(shards)
        return
    pieces, size = [shard.piece for shard in shards], shards[0].min_feature_bytes(rows or 0)
    with cache.prefetch(pieces, shards[0].wanted(), size, scratch) as token:
        yield [dataclasses.replace(shard, token=token) for shard in shards]


class ReadShards(Composite):
    """The transform that starts a pipeline, by making a PCollection of the given file shards.

    It reads no rows itself. The runner spreads the shards over the workers, which read them.
    """

    def __init__(self, shards: Sequence[FileShard]) -> None:
        super().__init__()
        self.shards = shards

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return begin | beam.Create(self.shards).with_output_types(Any)
