"""Reads Parquet, in pieces that are runs of row groups."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from subsieve.beam.readers.core.files import File
from subsieve.beam.readers.core.limits import BATCH_BYTES, BATCH_ROWS, PIECE_BYTES
from subsieve.beam.readers.core.model import Chunk, Column, Layout, Request, Span
from subsieve.beam.readers.core.typed import check_schema, chunks_of, describe_schema, needs_sample
from subsieve.errors import InputError

# Without a read buffer Arrow loads a column's whole row group. Every column has its own.
_BUFFER_BYTES = 64 << 10
_SAMPLE_ROWS = 128
_VALUE_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "FIXED_LEN_BYTE_ARRAY": 2}


@dataclass(frozen=True)
class ParquetPart:
    """A run of row groups: the number of the first, its first row, and each one's row count."""

    group: int
    start: int
    sizes: tuple[int, ...]

    def scan(self, file: File, request: Request) -> Generator[Chunk, None, None]:
        """Yield the requested rows, reading only the row groups that hold some."""
        names = None if request.whole else list(request.columns)
        with _opened(file) as reader:
            start = self.start
            for group, size in enumerate(self.sizes, self.group):
                footer = reader.metadata
                if group >= footer.num_row_groups or footer.row_group(group).num_rows != size:
                    raise InputError(f"{file.path}: has changed since the run began")
                if size and (request.rows is None or len(request.within(start, start + size))):
                    rows = _batch_rows(footer.row_group(group), names)
                    yield from chunks_of(_batches(reader, group, names, rows), start, request)
                start += size


def inspect_parquet(file: File) -> Layout:
    """Return the layout that the footer gives."""
    with _opened(file) as reader:
        schema, footer = reader.schema_arrow, reader.metadata
    check_schema(file, schema)
    groups = [footer.row_group(n) for n in range(footer.num_row_groups)]

    def describe() -> list[Column]:
        names = [field.name for field in schema if needs_sample(field.type)]
        first = next((n for n, group in enumerate(groups) if group.num_rows), None)
        if not names or first is None:
            return describe_schema(schema, None)
        with _opened(file) as reader:
            rows = min(_SAMPLE_ROWS, _batch_rows(groups[first], names))
            return describe_schema(schema, next(_batches(reader, first, names, rows)))

    return Layout(schema.names, sum(g.num_rows for g in groups), list(_spans(groups)), describe)


def _spans(groups: Sequence[pq.RowGroupMetaData]) -> Iterator[Span]:
    first = start = weight = 0
    for end, group in enumerate(groups, 1):
        weight += group.total_byte_size
        if weight >= PIECE_BYTES or end == len(groups):
            sizes = tuple(member.num_rows for member in groups[first:end])
            yield Span(ParquetPart(first, start, sizes), start, start + sum(sizes))
            first, start, weight = end, start + sum(sizes), 0


@contextmanager
def _opened(file: File) -> Iterator[pq.ParquetFile]:
    with file.open_arrow() as handle:
        yield pq.ParquetFile(
            handle, pre_buffer=False, buffer_size=_BUFFER_BYTES, page_checksum_verification=True
        )


def _batches(
    reader: pq.ParquetFile, group: int, names: list[str] | None, rows: int
) -> Iterator[pa.RecordBatch]:
    missing = reader.metadata.row_group(group).num_rows
    for batch in reader.iter_batches(rows, row_groups=[group], columns=names, use_threads=False):
        missing -= batch.num_rows
        yield batch
    if missing:
        raise ValueError(f"row group {group} does not hold the rows that the footer states")


def _batch_rows(group: pq.RowGroupMetaData, names: list[str] | None) -> int:
    """Return how many rows of the named columns, once decoded, fill a batch."""
    wanted = set(names or ())
    size = 1
    for position in range(group.num_columns):
        leaf = group.column(position)
        steps = leaf.path_in_schema.split(".")
        if names is None or any(".".join(steps[: n + 1]) in wanted for n in range(len(steps))):
            decoded = leaf.num_values * _VALUE_BYTES.get(leaf.physical_type, 8)
            size += max(decoded, leaf.total_uncompressed_size)
    return max(1, min(BATCH_ROWS, int(BATCH_BYTES * group.num_rows // size)))
