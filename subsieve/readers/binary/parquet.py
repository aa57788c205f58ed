"""Reads Parquet files, split into ranges of row groups that workers can read in parallel.

The file's footer gives the schema and the row counts, so inspecting a file reads little data. A
scan decodes only the requested columns and row groups. From a remote store, it also fetches only
those.
"""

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

# The size of the read buffer that each column gets. Without a buffer, Arrow loads a column's whole
# row group. The value is a guess, kept small because a table may have many columns.
_BUFFER_BYTES = 64 << 10
# From a remote store, a row group's wanted columns are fetched in advance if together they take at
# most this many bytes. Larger columns are streamed through buffers that share half of this size.
# The value is a guess.
_REMOTE_BYTES = 16 << 20
# How many rows are decoded to tell what the list and text columns hold. The value is a guess.
_SAMPLE_ROWS = 128
# The assumed size of one decoded value of each physical type, for sizing batches. Other types count
# as 8 bytes. The 2 suits float16, which Parquet stores as a fixed-length byte array.
_VALUE_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "FIXED_LEN_BYTE_ARRAY": 2}


@dataclass(frozen=True)
class ParquetPart:
    """The reader for a range of consecutive row groups of a Parquet file.

    Attributes:
        group: The index of the first row group.
        start: The row number, in the file, of that group's first row.
        sizes: The number of rows in each row group of the range.
    """

    group: int
    start: int
    sizes: tuple[int, ...]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows in chunks, skipping the row groups that have none of them."""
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
    """Return the layout of a Parquet file from its footer: columns, row count and row ranges."""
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
    """Split a Parquet file's row groups into ranges that workers can read in parallel.

    Each range but the last holds at least `PIECE_BYTES` of uncompressed data.
    """
    first = start = size_bytes = 0
    for end, group in enumerate(groups, 1):
        size_bytes += group.total_byte_size
        if size_bytes >= PIECE_BYTES or end == len(groups):
            sizes = tuple(member.num_rows for member in groups[first:end])
            yield Span(ParquetPart(first, start, sizes), start, start + sum(sizes))
            first, start, size_bytes = end, start + sum(sizes), 0


def _footer(file: File) -> pq.FileMetaData:
    with file.open_arrow() as handle:
        return pq.ParquetFile(handle).metadata


# A remote file's footer is cached. Every range of row groups needs the footer, which can be larger
# than the columns that are read from the range. The number of cached footers is a guess.
_remote_footer = lru_cache(maxsize=8)(_footer)


@contextmanager
def _opened(
    file: File, footer: pq.FileMetaData, buffer: int
) -> Iterator[tuple[pq.ParquetFile, RangeReader | None]]:
    """Open a Parquet file whose footer is already read, with `buffer` bytes of buffer per column.

    Provides the Parquet reader, and for a remote file the `RangeReader` beneath it, through which
    the caller can fetch byte ranges in advance. The second item is None for other files.
    """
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
    """Return the unit, "us" or "ns", in which to read a Parquet file's legacy INT96 timestamps.

    Nanoseconds only cover the years 1677 to 2262. So they are used only if the stored Arrow schema
    shows that all the file's timestamps were written as nanoseconds.
    """
    stored = (footer.metadata or {}).get(b"ARROW:schema")
    if stored is None:
        return "us"
    units = str(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))).types)
    only_nanoseconds = "timestamp[ns" in units and not re.search(r"timestamp\[[mu]?s", units)
    return "ns" if only_nanoseconds else "us"


def _batches(
    reader: pq.ParquetFile, group: int, names: list[str] | None, rows: int
) -> Iterator[pa.RecordBatch]:
    """Yield one Parquet row group in batches of `rows` rows, with the columns `names` (None: all).

    A `ValueError` is raised at the end if the number of rows differs from what the footer states.
    """
    missing = reader.metadata.row_group(group).num_rows
    for batch in reader.iter_batches(rows, row_groups=[group], columns=names, use_threads=False):
        missing -= batch.num_rows
        yield batch
    if missing:
        raise ValueError(f"row group {group} does not hold the rows that the footer states")


def _leaves(group: pq.RowGroupMetaData, names: list[str] | None) -> list[pq.ColumnChunkMetaData]:
    """Return the metadata of the physical columns in a row group that store the columns `names`.

    Parquet stores a nested column, such as a struct, as one physical column for each leaf field. If
    `names` is None, all physical columns are returned.
    """
    wanted = set(names or ())

    def is_wanted(leaf: pq.ColumnChunkMetaData) -> bool:
        steps = leaf.path_in_schema.split(".")
        return names is None or any(".".join(steps[: n + 1]) in wanted for n in range(len(steps)))

    return list(filter(is_wanted, map(group.column, range(group.num_columns))))


def _extent(leaf: pq.ColumnChunkMetaData) -> tuple[int, int]:
    """Return the start and end byte offsets of one column of one row group in a Parquet file."""
    start = min(leaf.data_page_offset, leaf.dictionary_page_offset or leaf.data_page_offset)
    return start, start + leaf.total_compressed_size


def _batch_rows(rows: int, leaves: Sequence[pq.ColumnChunkMetaData]) -> int:
    """Return how many rows of a Parquet row group fit into one batch once they are decoded.

    `rows` is the row group's row count, and `leaves` describes the physical columns to be read.
    """
    size = 1
    for leaf in leaves:
        decoded = leaf.num_values * _VALUE_BYTES.get(leaf.physical_type, 8)
        size += max(decoded, leaf.total_uncompressed_size)
    return max(1, min(BATCH_ROWS, int(BATCH_BYTES * rows // size)))
