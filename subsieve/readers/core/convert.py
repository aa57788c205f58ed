"""Converts the requested columns to numbers or vectors, and sets aside the rows that fail.

A format's reader may return numbers as text. `Piece` passes every chunk of rows through `convert`,
so that all formats are parsed alike and report bad rows alike.
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from subsieve.base.arrow import is_list, is_number, is_text
from subsieve.errors import BadRow, InputError
from subsieve.readers.core.cells import Faults, parse_numbers, parse_vectors
from subsieve.readers.core.kinds import unwrapped
from subsieve.readers.core.model import Chunk
from subsieve.readers.core.typed import take

# The forms in which a caller can request a column. "raw" leaves the column as it is stored.
FORMS = ("number", "vector", "raw")


def convert(chunk: Chunk, columns: Mapping[str, str], path: str, decimal: str | None) -> Chunk:
    """Parse a chunk's text columns to numbers or vectors, and set aside the rows that fail.

    A faulty row is reported once, for its first fault.

    Args:
        chunk: The rows as the format's reader returned them.
        columns: Maps a column's name to the requested form: "number", "vector" or "raw".
        path: The file's name, for messages.
        decimal: The file's decimal mark, if known.
    """
    names, arrays = chunk.table.column_names, chunk.table.columns
    bad: dict[int, BadRow] = {}
    for position, name in enumerate(names):
        form = columns.get(name, "raw")
        if form == "raw":
            continue
        arrays[position], faults = _in_form(arrays[position], form, decimal, path, name)
        for at in faults.keys() - bad.keys():
            row = int(chunk.rows[at])
            content = (
                chunk.content(row) if chunk.content else chunk.table.slice(at, 1).to_pylist()[0]
            )
            bad[at] = BadRow(faults[at], name, path, row, content)
    table, rows = pa.table(arrays, names=names), chunk.rows
    if bad:
        good = np.delete(np.arange(len(rows)), list(bad))
        table, rows = take(table, good), rows[good]
    return Chunk(table, rows, sorted([*chunk.bad, *bad.values()], key=lambda b: b.row or 0))


def _in_form(
    values: pa.ChunkedArray, form: str, decimal: str | None, path: str, name: str
) -> tuple[pa.Array, Faults]:
    """Return a column as numbers or as vectors, and the reason for each cell that is neither.

    `form` is "number" or "vector". A column whose type cannot be converted raises `InputError`.
    """
    values = unwrapped(values)
    dtype = values.type
    if is_number(dtype) if form == "number" else is_list(dtype) and is_number(dtype.value_type):
        return values, {}
    if is_text(dtype):
        text = values.combine_chunks()
        return parse_numbers(text, decimal) if form == "number" else parse_vectors(text)
    if pa.types.is_null(dtype.value_type if form == "vector" and is_list(dtype) else dtype):
        return values.cast(pa.float64() if form == "number" else pa.list_(pa.float64())), {}
    raise InputError(f"{path}: column {name!r} holds {dtype}, not {form}s")
