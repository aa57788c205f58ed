"""The text of a row: that of its cells, which may be plain text, lists of it, or chats."""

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
_SPEAKERS = {"role": "content", "from": "value"}  # the keys of a turn: who speaks, and what
_CALLS = ("tool_calls", "function_call")  # which may stand in place of what is said
_UNSPOKEN = ("system", "developer")


class _NoTextError(ValueError):
    pass


def joined_names(names: str | Sequence[str]) -> str:
    """The option `text` as one string, with commas between its columns."""
    return names if isinstance(names, str) else ",".join(names)


def named_columns(names: str, schema: Schema) -> list[ColumnInfo]:
    """The columns that "a,b" stands for. A column with a comma in its own name wins."""
    parts, found = names.split(","), dict[str, ColumnInfo]()
    while parts:
        runs = (n for n in range(len(parts), 1, -1) if schema.has(",".join(parts[:n])))
        length = next(runs, 1)
        column, parts = schema.find(",".join(parts[:length])), parts[length:]
        found[column.name] = column
    return list(found.values())


def row_texts(table: pa.Table, names: Sequence[str], faults: RowFaults) -> pa.Array:
    """The texts of these columns, a line each. Empty cells add nothing."""
    texts = [cell_texts(table[name], name, faults) for name in names]
    if len(texts) == 1:
        return texts[0]
    rows = zip(*(own.to_pylist() for own in texts), strict=True)
    return pa.array(["\n".join(filter(str.strip, row)) for row in rows], _TEXT)


def cell_texts(
    column: Any, name: str, faults: RowFaults, unspoken: Collection[str] = _UNSPOKEN
) -> pa.Array:
    """The text of each cell, without the turns of the `unspoken`. It is "" for a fault."""
    if column.type == pa.json_() or pa.types.is_nested(column.type):
        texts = []
        for row, cell in enumerate(python_cells(column)):
            try:
                # JSON allows lone surrogates.
                texts.append(_text(cell, unspoken).encode(errors="replace"))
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


def _text(cell: Any, unspoken: Collection[str]) -> str:
    if isinstance(cell, list):
        return "\n".join(filter(str.strip, (_text(each, unspoken) for each in cell)))
    if isinstance(cell, Mapping):
        return _of_turn(cell, unspoken)
    return "" if cell is None else str(cell)


def _of_turn(turn: Mapping[str, Any], unspoken: Collection[str]) -> str:
    for who, what in _SPEAKERS.items():
        speaker, said = turn.get(who), turn.get(what)
        if isinstance(speaker, list) and isinstance(said, list):
            # Hugging Face's `Sequence` stores a list of turns as a struct of lists.
            return _text([{who: a, what: b} for a, b in zip(speaker, said, strict=False)], unspoken)
        if speaker is not None and turn.keys() & {what, *_CALLS}:
            # Of the parts of a turn, those that are pictures or calls have no `text`.
            parts = said if isinstance(said, list) else [said]
            texts = [part.get("text") if isinstance(part, Mapping) else part for part in parts]
            return "" if str(speaker).lower() in unspoken else _text(texts, unspoken)
    raise _NoTextError(
        f"holds an object of {', '.join(map(repr, list(turn)[:6])) or 'nothing'}, and a chat's "
        "turn has 'role' and 'content', or 'from' and 'value'"
    )
