"""Extracts the text of each row, for embedding, for matching words and for counting tokens.

A cell may hold a string, a list of strings, or a chat. A chat is a list of turns, each with the
keys "role" and "content", or "from" and "value". Several columns, list elements or turns are joined
with line breaks.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrow import is_text, single_array
from subsieve.columns.base import RowFaults
from subsieve.columns.paths import python_cells
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.errors import InputError

_TEXT = pa.large_string()
# The two formats of a chat turn. Each maps the key for the speaker to the key for the message.
_TURN_FORMATS = {"role": "content", "from": "value"}
# The keys of tool calls, which a turn may have in place of a message.
_TOOL_CALL_KEYS = ("tool_calls", "function_call")
# The speakers whose turns are left out of a chat's text by default.
_SKIPPED_ROLES = ("system", "developer")


class _NoTextError(ValueError):
    """The error for a dict in a table's cell that cannot be converted to text.

    Only chat messages can be converted, such as {"role": "user", "content": "Hello"}.
    """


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
    skipped_roles: Collection[str] = _SKIPPED_ROLES,
) -> pa.Array:
    """Return each row's text: its cells in the named columns, a line each, without empty cells."""
    texts = [cell_texts(table[name], name, faults, skipped_roles) for name in names]
    if len(texts) == 1:
        return texts[0]
    rows = zip(*(column.to_pylist() for column in texts), strict=True)
    return pa.array(["\n".join(filter(str.strip, row)) for row in rows], _TEXT)


def cell_texts(
    column: Any, name: str, faults: RowFaults, skipped_roles: Collection[str] = _SKIPPED_ROLES
) -> pa.Array:
    """Return the text of each cell in a column of strings, lists of strings or chats.

    Chat turns by the speakers in `skipped_roles` are left out. A cell that has no readable text
    gives "", and is recorded in `faults` under the column's `name`.
    """
    if column.type == pa.json_() or pa.types.is_nested(column.type):
        texts = []
        for row, cell in enumerate(python_cells(column)):
            try:
                # JSON allows lone surrogates, which UTF-8 cannot encode.
                texts.append(_text(cell, skipped_roles).encode(errors="replace"))
            except _NoTextError as error:
                faults.found.setdefault(row, (name, str(error)))
                texts.append(b"")
        return pa.array(texts, _TEXT)
    array = single_array(column)
    if not is_text(array.type):
        try:
            array = pc.if_else(array.is_null(nan_is_null=True), None, array.cast(pa.string()))
        except pa.ArrowException:
            raise InputError(f"column {name!r} holds {array.type}, not text") from None
    return array.cast(_TEXT).fill_null("")


def _text(cell: Any, skipped_roles: Collection[str]) -> str:
    """Return the text of one Python value, with list elements and chat turns on separate lines."""
    if isinstance(cell, list):
        return "\n".join(filter(str.strip, (_text(element, skipped_roles) for element in cell)))
    if isinstance(cell, Mapping):
        return _turn_text(cell, skipped_roles)
    return "" if cell is None else str(cell)


def _turn_text(turn: Mapping[str, Any], skipped_roles: Collection[str]) -> str:
    """Return the message of one chat turn, or "" if its speaker is in `skipped_roles`.

    An object that is not a chat turn raises `_NoTextError`.
    """
    for role_key, text_key in _TURN_FORMATS.items():
        speaker, message = turn.get(role_key), turn.get(text_key)
        if isinstance(speaker, list) and isinstance(message, list):
            # Hugging Face's `Sequence` stores a list of turns as a struct of lists.
            return _text(
                [{role_key: a, text_key: b} for a, b in zip(speaker, message, strict=False)],
                skipped_roles,
            )
        if speaker is not None and turn.keys() & {text_key, *_TOOL_CALL_KEYS}:
            # A message may be a list of parts. Parts that are images or tool calls have no "text".
            parts = message if isinstance(message, list) else [message]
            texts = [part.get("text") if isinstance(part, Mapping) else part for part in parts]
            return "" if str(speaker).lower() in skipped_roles else _text(texts, skipped_roles)
    raise _NoTextError(
        f"holds an object of {', '.join(map(repr, list(turn)[:6])) or 'nothing'}, and a chat's "
        "turn has 'role' and 'content', or 'from' and 'value'"
    )
