"""Reads Parquet, in pieces that are runs of row groups."""

import base64
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import pyarrow as pa
import pyarrow.parquet as pq

from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import BATCH_BYTES, BATCH_ROWS, PIECE_BYTES
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span
from subsieve.readers.core.ranges import RangeReader
from subsieve.readers.core.typed import check_schema, chunks_of, describe_schema, needs_sample

# Without a read buffer Arrow loads a column's whole row group. Every column has its own.
_BUFFER_BYTES = 64 << 10
# From a store, a row group's columns are fetched whole up to this size. Above, they share it.
_REMOTE_BYTES = 16 << 20
_SAMPLE_ROWS = 128
_VALUE_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "FIXED_LEN_BYTE_ARRAY": 2}


@dataclass(frozen=True)
class ParquetPart:
    """A run of row groups: the number of the first, its first row, and each one's row count."""

    group: int
    start: int
    sizes: tuple[int, ...]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows, reading only the row groups that hold some."""
        names = None if request.whole else list(request.columns)
        footer = _remote_footer(file) if file.remote else _footer(file)
        buffer = _BUFFER_BYTES
        if file.remote:
            leaves = _leaves(footer.row_group(self.group), names)
            buffer = max(buffer, _REMOTE_BYTES // 2 // max(len(leaves), 1))
        with _opened(file, footer, buffer) as (reader, store):
            start = self.start
            for group, size in enumerate(self.sizes, self.group):
                if group >= footer.num_row_groups or footer.row_group(group).num_rows != size:
                    raise InputError(f"{file.path}: has changed since the run began")
                if size and (request.rows is None or len(request.within(start, start + size))):
                    leaves = _leaves(footer.row_group(group), names)
                    if store:
                        small = sum(leaf.total_compressed_size for leaf in leaves) <= _REMOTE_BYTES
                        store.hold(map(_extent, leaves) if small else ())
                    rows = _batch_rows(size, leaves)
                    yield from chunks_of(_batches(reader, group, names, rows), start, request)
                start += size


def inspect_parquet(file: File) -> FileLayout:
    """Return the layout that the footer gives."""
    footer = _footer(file)
    schema = _reader(pa.BufferReader(b""), footer, _BUFFER_BYTES).schema_arrow
    check_schema(file, schema)
    groups = [footer.row_group(n) for n in range(footer.num_row_groups)]

    def describe() -> list[ColumnInfo]:
        names = [field.name for field in schema if needs_sample(field.type)]
        first = next((n for n, group in enumerate(groups) if group.num_rows), None)
        if not names or first is None:
            return describe_schema(schema, None)
        with _opened(file, footer, _BUFFER_BYTES) as (reader, _):
            leaves = _leaves(groups[first], names)
            rows = min(_SAMPLE_ROWS, _batch_rows(groups[first].num_rows, leaves))
            return describe_schema(schema, next(_batches(reader, first, names, rows)))

    rows = sum(group.num_rows for group in groups)
    return FileLayout(schema.names, rows, list(_spans(groups)), describe, schema=schema)


def _spans(groups: Sequence[pq.RowGroupMetaData]) -> Iterator[Span]:
    first = start = weight = 0
    for end, group in enumerate(groups, 1):
        weight += group.total_byte_size
        if weight >= PIECE_BYTES or end == len(groups):
            sizes = tuple(member.num_rows for member in groups[first:end])
            yield Span(ParquetPart(first, start, sizes), start, start + sum(sizes))
            first, start, weight = end, start + sum(sizes), 0


def _footer(file: File) -> pq.FileMetaData:
    with file.open_arrow() as handle:
        return pq.ParquetFile(handle).metadata


# All pieces of a file need its footer, which may be larger than the columns that one reads.
_remote_footer = lru_cache(maxsize=8)(_footer)


@contextmanager
def _opened(
    file: File, footer: pq.FileMetaData, buffer: int
) -> Iterator[tuple[pq.ParquetFile, RangeReader | None]]:
    ranged = file.remote and file.member is None
    store = RangeReader(file.location, file.stamp.size, 0) if ranged else None
    with pa.PythonFile(store, mode="r") if store else file.open_arrow() as handle:
        yield _reader(handle, footer, buffer), store


def _reader(handle: pa.NativeFile, footer: pq.FileMetaData, buffer: int) -> pq.ParquetFile:
    return pq.ParquetFile(
        handle,
        metadata=footer,
        pre_buffer=False,
        buffer_size=buffer,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit=_int96_unit(footer),
    )


def _int96_unit(footer: pq.FileMetaData) -> str:
    """Nanoseconds reach only from 1677 to 2262, so they are kept only where Arrow wrote them."""
    stored = (footer.metadata or {}).get(b"ARROW:schema")
    if stored is None:
        return "us"
    units = str(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))).types)
    only_nanoseconds = "timestamp[ns" in units and not re.search(r"timestamp\[[mu]?s", units)
    return "ns" if only_nanoseconds else "us"


def _batches(
    reader: pq.ParquetFile, group: int, names: list[str] | None, rows: int
) -> Iterator[pa.RecordBatch]:
    missing = reader.metadata.row_group(group).num_rows
    for batch in reader.iter_batches(rows, row_groups=[group], columns=names, use_threads=False):
        missing -= batch.num_rows
        yield batch
    if missing:
        raise ValueError(f"row group {group} does not hold the rows that the footer states")


def _leaves(group: pq.RowGroupMetaData, names: list[str] | None) -> list[pq.ColumnChunkMetaData]:
    """Return the stored columns that make up the named ones, or all."""
    wanted = set(names or ())

    def is_wanted(leaf: pq.ColumnChunkMetaData) -> bool:
        steps = leaf.path_in_schema.split(".")
        return names is None or any(".".join(steps[: n + 1]) in wanted for n in range(len(steps)))

    return list(filter(is_wanted, map(group.column, range(group.num_columns))))


def _extent(leaf: pq.ColumnChunkMetaData) -> tuple[int, int]:
    start = min(leaf.data_page_offset, leaf.dictionary_page_offset or leaf.data_page_offset)
    return start, start + leaf.total_compressed_size


def _batch_rows(rows: int, leaves: Sequence[pq.ColumnChunkMetaData]) -> int:
    """Return how many of a row group's `rows`, once decoded, fill a batch."""
    size = 1
    for leaf in leaves:
        decoded = leaf.num_values * _VALUE_BYTES.get(leaf.physical_type, 8)
        size += max(decoded, leaf.total_uncompressed_size)
    return max(1, min(BATCH_ROWS, int(BATCH_BYTES * rows // size)))
