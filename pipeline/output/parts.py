"""Writes and reads the Parquet files, called parts, that make up an output folder."""

import io
import os
import secrets
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from subsieve.errors import InputError
from subsieve.present.encoding import encode_picks
from subsieve.readers import concat_rows
from subsieve.readers.core.stores import download, is_local, upload
from subsieve.readers.folders.features import DatasetFeatures


def write_part(path: str, table: pa.Table, features: DatasetFeatures) -> None:
    """Write `table` as one Parquet file, which appears at `path` only once it is complete.

    `features` holds the Hugging Face column types that are stored in the file's metadata.
    """
    # The write must be atomic, since a retried step may write the same file at the same time.
    content = encode_picks(features.attach_to(table), "parquet")
    try:
        if is_local(path):
            with open(attempt := f"{path}.{secrets.token_hex(4)}", "wb") as file:
                file.write(content)
            os.replace(attempt, path)
        else:
            upload(io.BytesIO(content), path)
    except OSError as error:
        raise InputError(f"cannot write a part of the output: {error.strerror or error}") from error


def give_one_schema(paths: Iterable[str], features: DatasetFeatures) -> None:
    """Rewrite Parquet files so that they all have the same columns and types.

    Files that come from different inputs may differ. Only one file is in memory at a time.
    """
    paths = list(paths)
    examples = concat_rows(type_examples(read_part(path)) for path in paths)
    for path in paths:
        write_part(path, with_common_types(read_part(path), examples), features)


def with_common_types(table: pa.Table, examples: pa.Table) -> pa.Table:
    """Return `table` with the columns and types that it would have if joined to `examples`."""
    return concat_rows([examples, table]).slice(len(examples))


def type_examples(table: pa.Table) -> pa.Table:
    """Return a few rows of `table` that are enough to work out a common type for each column.

    They hold each column's first value that is not null, and the extremes of each integer column.
    """
    rows = {0}
    for column in table.columns:
        rows.add(max(pc.index(column.is_valid(), True).as_py(), 0))
        if pa.types.is_integer(column.type) and column.null_count < len(column):
            rows |= {pc.index(column, end).as_py() for end in pc.min_max(column).values()}
    return table.take(sorted(rows))


def read_part(path: str) -> pa.Table:
    """Read a local or remote Parquet file into a table."""
    return pq.read_table(pa.BufferReader(download(path)))
