"""Helps the readers of formats that have an Arrow schema, such as Parquet and Arrow IPC.

It checks and describes a schema, and takes the requested rows out of record batches.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator

import pyarrow as pa

from subsieve.base.arrow import is_list, plain, table_without_views
from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.kinds import describe_typed
from subsieve.readers.core.limits import MAX_NESTING
from subsieve.readers.core.model import Chunk, ReadRequest, RowNumbers
from subsieve.readers.core.names import check_width, is_index_name


def check_schema(file: File, schema: pa.Schema) -> None:
    """Raise `InputError` if a schema has too many columns, nests too deeply or repeats a name."""
    check_width(file.path, len(schema))
    for name, count in Counter(schema.names).items():
        if count > 1:
            raise InputError(f"{file.path}: has {count} columns named {name!r}")
    for field in schema:
        level = [field.type]
        for _ in range(MAX_NESTING + 1):
            level = [t.field(n).type for t in level for n in range(t.num_fields)]
        if level:
            raise InputError(
                f"{file.path}: column {field.name!r} is nested deeper than the limit of "
                f"{MAX_NESTING} levels"
            )


def needs_sample(dtype: pa.DataType) -> bool:
    """Return whether values must be read to describe a column of this Arrow type.

    For example, strings may hold vectors, and only the values show how long lists are.
    """
    if pa.types.is_struct(dtype):
        return any(needs_sample(field.type) for field in dtype)
    return is_list(dtype) or not (pa.types.is_primitive(dtype) or pa.types.is_nested(dtype))


def describe_schema(schema: pa.Schema, sample: pa.RecordBatch | None) -> list[ColumnInfo]:
    """Return a description of what each column of an Arrow schema holds, such as text or vectors.

    `sample` holds the first rows of some columns, which show details such as the vectors' length.
    The other columns are judged by type alone.
    """
    index = _pandas_index(schema)
    sampled = set() if sample is None else set(sample.schema.names)
    return [
        describe_typed(
            field.name,
            plain(
                sample[field.name] if sample and field.name in sampled else pa.nulls(0, field.type)
            ),
            index=field.name in index or is_index_name(field.name),
        )
        for field in schema
    ]


def _pandas_index(schema: pa.Schema) -> set[str]:
    """Return the names of the columns that the schema's pandas metadata lists as the index."""
    try:
        columns = json.loads(schema.metadata[b"pandas"])["index_columns"]
        return {name for name in columns if isinstance(name, str)}
    except (TypeError, KeyError, ValueError):
        return set()


def chunks_of(
    batches: Iterable[pa.RecordBatch], start: int, request: ReadRequest
) -> Iterator[Chunk]:
    """Yield the requested rows of consecutive record batches, as chunks with row numbers.

    `start` is the number of the first row of the first batch.
    """
    for batch in batches:
        rows = request.within(start, start + batch.num_rows)
        if len(rows):
            table = table_without_views(pa.Table.from_batches([batch]))
            yield Chunk(table if len(rows) == len(batch) else take(table, rows - start), rows)
        start += batch.num_rows
        if request.ends_before(start):
            return


def take(table: pa.Table, positions: RowNumbers) -> pa.Table:
    """Return a copy of the table's rows at `positions`. A table without columns is unchanged."""
    return table.take(positions) if table.num_columns else table
