"""Files as shards: descriptions that each scan reads again, so no engine has to hold the rows."""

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
from subsieve.columns import text
from subsieve.columns.group_names import group_names
from subsieve.columns.images import ImageDigests
from subsieve.errors import BadRow
from subsieve.features.extractor import Extractor
from subsieve.limits import ROW_BITS
from subsieve.plan.job import Job
from subsieve.readers import Batch, Piece, Source, concat_rows
from subsieve.readers.image_places import extractor_for_file


def position(file: int | Array, rows: Array) -> Array:
    """A row's `position`: its file's number in the high bits, and its own in the low ones."""
    return np.asarray(rows.astype(np.uint64) | (np.asarray(file, np.uint64) << np.uint64(ROW_BITS)))


def file_and_row(positions: Array) -> tuple[Array, Array]:
    files, rows = np.divmod(positions.astype(np.int64), 1 << ROW_BITS)
    return files, rows


@dataclass(frozen=True)
class FileShard:
    """A piece of a file. With `carry`, rows take all their columns along as payload."""

    piece: Piece
    extractor: Extractor
    group_by: str | None = None
    carry: bool = False
    number: int = 0  # its place among the input's shards
    token: str = ""  # under which `cache` may keep its batches

    @property
    def costly(self) -> bool:
        """Whether its rows are worth extracting only once."""
        digests = any(isinstance(field, ImageDigests) for _, field in self.extractor.fields)
        return self.piece.costly or self.extractor.embeds or digests

    @property
    def takes_cells(self) -> bool:
        return self.extractor.takes_cells

    def weight(self, rows: int) -> int:
        """The least bytes that the features of so many rows take."""
        return 4 * rows * self.extractor.width()

    def wanted(self) -> dict[str, str]:
        return ({} if self.group_by is None else {self.group_by: "raw"}) | self.extractor.wanted()

    def without_features(self) -> "FileShard":
        return dataclasses.replace(self, extractor=dataclasses.replace(self.extractor, fields=()))

    def extracted(self, with_content: bool = False) -> Iterator[ExtractedShard]:
        usage, whole = self.extractor.usage(), self.carry or with_content
        kept = None if whole else cache.kept(self.token, self.number)
        batches = self.piece.read(self.wanted(), whole) if kept is None else kept
        for batch in _in_parts(batches, text.BLOCK_ROWS) if self.extractor.embeds else batches:
            bad = [(UNGROUPED, row) for row in batch.bad]
            blocks = self._blocks(batch, bad) if len(batch.rows) else GroupedRows()
            yield ExtractedShard(blocks, sorted(bad, key=lambda each: each[1].row or 0), "", usage)

    def fetch(self, rows: Array, parsed: Mapping[str, str]) -> Iterator[tuple[Array, pa.Table]]:
        """As `Piece.fetch_in_parts`, but Parquet columns that are kept are not decoded again."""
        kept = cache.kept(self.token, self.number)
        if kept is None or not self.piece.columnar or self.weight(len(rows)) > cache.MEMORY_BYTES:
            yield from self.piece.fetch_in_parts(rows, parsed)
            return
        places = ((batch, np.flatnonzero(np.isin(batch.rows, rows))) for batch in kept)
        parts = [(batch.rows[at], batch.table.take(at)) for batch, at in places if len(at)]
        if not parts:
            return
        found, table = np.concatenate([own for own, _ in parts]), concat_rows(t for _, t in parts)
        others = {n: own for n, own in self.piece.names.items() if n not in table.column_names}
        piece = dataclasses.replace(self.piece, names=others, only_named=True)
        rest = piece.fetch(found, {})[1] if others else table
        columns = [(rest if name in others else table)[name] for name in self.piece.names]
        yield found, pa.table(columns, names=list(self.piece.names))

    def _blocks(self, batch: Batch, bad: list[tuple[str, BadRow]]) -> GroupedRows:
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
    for batch in batches:
        if batch.bad:
            yield Batch(batch.table[:0], batch.rows[:0], batch.bad)
        for span in spans(len(batch.rows), size):
            whole = None if batch.whole is None else batch.whole[span]
            yield Batch(batch.table[span], batch.rows[span], [], whole)


def file_shards(job: Job, source: Source, group_by: str | None = None) -> list[FileShard]:
    """The shards of a source, after checking that every file has the columns that are needed."""
    pieces = source.pieces()
    if not source.columns:
        return []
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
    carry = job.search.one_pass and not job.edge_list_objective
    return [
        FileShard(piece, extractor_for_file(extractor, piece.handle), group, carry, number)
        for number, piece in enumerate(pieces)
    ]


@contextlib.contextmanager
def cached(
    shards: Sequence[FileShard], rows: int | None, scratch: str | None
) -> Iterator[list[FileShard]]:
    """The shards, with their batches kept by this process if they fit and are not `Decode`d."""
    if not shards or any(shard.costly for shard in shards):
        yield list(shards)
        return
    pieces, size = [shard.piece for shard in shards], shards[0].weight(rows or 0)
    with cache.keeping(pieces, shards[0].wanted(), size, scratch) as token:
        yield [dataclasses.replace(shard, token=token) for shard in shards]


class ReadShards(Composite):
    """Nothing in; the given shards out, spread over the workers."""

    def __init__(self, shards: Sequence[FileShard]) -> None:
        super().__init__()
        self.shards = shards

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return begin | beam.Create(self.shards).with_output_types(Any)
