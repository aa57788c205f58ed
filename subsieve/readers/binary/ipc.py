"""Reads Arrow's IPC format, as a file or as a stream. Feather files have this format too.

One worker reads the whole file, one record batch at a time.
"""

import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from subsieve.columns.schema import ColumnInfo
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import HEAD_BYTES, HEAD_ROWS
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span
from subsieve.readers.core.typed import check_schema, chunks_of, describe_schema

# Arrow reads a record batch whole. If a local file's batches are on average larger than this, the
# file is memory-mapped, so that the system can page a batch out. The value is a guess.
_MAPPED_BATCH_BYTES = 256 << 20


@dataclass(frozen=True)
class IpcPart:
    """The reader for all rows of an Arrow IPC file, whose column names are `names`."""

    names: tuple[str, ...]

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Read the Arrow file's record batches in order, and yield the requested rows in chunks."""
        asked = [n for n, name in enumerate(self.names) if name in request.columns]
        with _opened(file, [] if request.whole else asked or [0]) as (_, batches):
            yield from chunks_of(_validated(batches), 0, request)


def inspect_ipc(file: File) -> FileLayout:
    """Return the layout (the columns and how to read them) of an Arrow IPC file or stream.

    The format does not store a total row count. The layout has one only if all rows are in a single
    record batch, and the file is local or small.
    """
    with _opened(file, []) as (schema, _):
        check_schema(file, schema)

    def describe() -> list[ColumnInfo]:
        with _opened(file, []) as (_, batches):
            heads = (batch.slice(0, HEAD_ROWS) for batch in _validated(batches) if batch.num_rows)
            return describe_schema(schema, next(heads, None))

    rows = None if file.remote and file.stamp.size > HEAD_BYTES // 2 else _rows_of_one_batch(file)
    spans = [Span(IpcPart(tuple(schema.names)), 0, rows)]
    return FileLayout(schema.names, rows, spans, describe, schema=schema)


def _rows_of_one_batch(file: File) -> int | None:
    """Return the row count of an Arrow IPC file, or None if its rows are in several batches."""
    with _opened(file, [0]) as (_, batches):
        sizes = (batch.num_rows for batch in batches if batch.num_rows)
        first, second = next(sizes, 0), next(sizes, 0)
    return None if second else first


@contextmanager
def _opened(file: File, fields: list[int]) -> Iterator[tuple[pa.Schema, Iterable[pa.RecordBatch]]]:
    """Open an Arrow IPC file or stream, and provide its schema and an iterable of its batches.

    `fields` holds the positions of the columns to read. An empty list reads all columns.
    """
    options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
    with file.open_arrow() as handle:
        is_stream = handle.read(6) != b"ARROW1"
        handle.seek(0)
        if is_stream:
            stream = pa.ipc.open_stream(handle, options=options)
            yield stream.schema, stream
            return
        reader = pa.ipc.open_file(handle, options=options)
        count = reader.num_record_batches
        if isinstance(handle, pa.OSFile) and handle.size() > _MAPPED_BATCH_BYTES * max(count, 1):
            reader = pa.ipc.open_file(pa.memory_map(os.fsencode(file.location)), options=options)
        yield reader.schema, map(reader.get_batch, range(count))


def _validated(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Yield each record batch after checking that its buffers are consistent.

    Arrow trusts the offsets in a file, so a damaged file would otherwise crash the process.
    """
    for batch in batches:
        batch.validate(full=True)
        yield batch
