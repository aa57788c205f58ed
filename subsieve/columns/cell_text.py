"""Extracts the text of each row, for embedding, for matching words and for counting tokens.

A cell may hold a string, a list of strings, a chat or any other nested value. `chats` knows how to
read a chat. Several columns, list elements or turns are joined with line breaks.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrow import is_text, single_array
from subsieve.columns.base import RowFaults
from subsieve.columns.chats import SYSTEM_ROLES, chat_text
from subsieve.columns.paths import python_cells
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.errors import InputError

# Matches the start of a string that may hold a chat as JSON.
JSON_CHAT_START = r'^\s*(?:\[\s*)?\{\s*"'
_TEXT = pa.large_string()


def joined_names(names: str | Sequence[str]) -> str:
    """Return one column name or several as a single string, with commas between the names."""
    return names if isinstance(names, str) else ",".join(names)


def named_columns(names: str, schema: Schema) -> list[ColumnInfo]:
    """Return the columns that a comma-separated list of names, such as "title,body", refers to.

    If a column has a comma in its name, that column is preferred to splitting at the comma.
    """
    parts, found = names.split(","), dict[str, ColumnInfo]()
    while parts:
        runs = (n for n in range(len(parts), 1, -1) if schema.has(",".join(parts[:n])))
        length = next(runs, 1)
        column, parts = schema.find(",".join(parts[:length])), parts[length:]
        found[column.name] = column
    return list(found.values())


def row_texts(
    table: pa.Table,
    names: Sequence[str],
    faults: RowFaults,
    skipped_roles: Collection[str] = SYSTEM_ROLES,
) -> pa.Array:
    """Return each row's text: its cells in the named columns, a line each, without empty cells.

    Chat turns by the speakers in `skipped_roles` are left out, unless a row has no other text.
    """
    return _texts([(name, table[name]) for name in names], faults, skipped_roles)


def cell_texts(
    column: Any, name: str, faults: RowFaults, skipped_roles: Collection[str] = SYSTEM_ROLES
) -> pa.Array:
    """Return the text of each cell in a column of strings, chats or other nested values.

    Chat turns by the speakers in `skipped_roles` are left out, unless a chat has no other text. A
    cell that cannot be read gives "", and is recorded in `faults` under the column's `name`.
    """
    return _texts([(name, column)], faults, skipped_roles)


def text_array(texts: Sequence[str]) -> pa.Array:
    """Convert Python strings, which may come from JSON, to an Arrow array."""
    # JSON allows lone surrogates, which UTF-8 cannot encode.
    return pa.array([text.encode(errors="replace") for text in texts], _TEXT)


def _texts(
    columns: Sequence[tuple[str, Any]], faults: RowFaults, skipped_roles: Collection[str]
) -> pa.Array:
    """Return each row's text in the (name, column) pairs, skipping turns only if text remains."""

    def joined(skipped: Collection[str]) -> pa.Array:
        texts = [_column_texts(column, name, faults, skipped) for name, column in columns]
        if len(texts) == 1:
            return texts[0]
        rows = zip(*(column.to_pylist() for column in texts), strict=True)
        return pa.array(["\n".join(filter(str.strip, row)) for row in rows], _TEXT)

    texts = joined(skipped_roles)
    if not skipped_roles:
        return texts
    # Unlike `is_blank`, this test does not copy the texts.
    blank = pc.or_(pc.equal(texts, ""), pc.utf8_is_space(texts))
    return pc.if_else(blank, joined(()), texts) if pc.any(blank).as_py() else texts


def _column_texts(
    column: Any, name: str, faults: RowFaults, skipped_roles: Collection[str]
) -> pa.Array:
    """Return the text of each cell in one column, without the turns of `skipped_roles`."""

    def read(row: int, cell: Any) -> str:
        try:
            return chat_text(cell, skipped_roles)
        except RecursionError:
            faults.found.setdefault(row, (name, "is nested too deeply to be read as text"))
            return ""

    if isinstance(column.type, pa.JsonType) or pa.types.is_nested(column.type):
        return text_array([read(row, cell) for row, cell in enumerate(python_cells(column))])
    array = single_array(column)
    if not is_text(array.type):
        try:
            array = pc.if_else(array.is_null(nan_is_null=True), None, array.cast(pa.string()))
        except pa.ArrowException:
            raise InputError(f"column {name!r} holds {array.type}, not text") from None
    array = array.cast(_TEXT).fill_null("")
    maybe_chats = pc.match_substring_regex(array, JSON_CHAT_START)
    texts = [read(row, array[row].as_py()) for row in np.flatnonzero(maybe_chats).tolist()]
    return pc.replace_with_mask(array, maybe_chats, text_array(texts)) if texts else array
