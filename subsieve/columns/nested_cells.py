"""Gives nested cells, such as chats and lists, a canonical form, so that they can be compared.

How such a cell is stored depends on the file format, and even on the other rows of its batch. One
chat may be a list of structs, a value of Arrow's JSON type, or JSON text in a CSV file. `RowText`
passes each column through `comparable` before it compares the cells as text.
"""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrow import is_list, is_number, is_text, single_array
from subsieve.base.hashing import hash_column
from subsieve.columns.base import RowFaults
from subsieve.columns.cell_text import JSON_CHAT_START, cell_texts, text_array
from subsieve.columns.chats import stored_chat
from subsieve.columns.json_text import normalized, sorted_json
from subsieve.columns.paths import python_cells

# Matches a list of numbers as subsieve's CSV output has it. A float64 holds each number exactly.
_NUMBER = r"-?\d{1,15}(?:\.\d+)?(?:e[-+]\d\d)?"
_NUMBER_LIST = rf"^\[{_NUMBER}(?:, {_NUMBER})*\]$"
_TEXT = pa.large_string()


def comparable(column: Any, name: str, exact: bool) -> pa.Array:
    """Return a column with its nested cells as text, and with any other cells as they are.

    If `exact` is true, a nested cell gives all its content as JSON with sorted keys. Otherwise it
    gives its readable text. A list of numbers gives its hash in both cases.
    """
    array = single_array(column)
    if _holds_vectors(array.type):
        hashes = pa.array(hash_column(array)).cast(_TEXT)
        filled = array.is_valid()
        if is_list(array.type):
            filled = pc.greater(pc.list_value_length(array), 0)
        return pc.if_else(filled, hashes, None)
    nested = isinstance(column.type, pa.JsonType) or pa.types.is_nested(array.type)
    if not nested and not is_text(array.type):
        return array
    if not exact:
        array = cell_texts(column, name, RowFaults())
    elif nested:
        array = text_array([_exact_text(cell) for cell in python_cells(column)])
    else:
        array = _replaced(array.cast(_TEXT), JSON_CHAT_START, _stored_chats)
    return _replaced(array, _NUMBER_LIST, _hashed_lists)


def _holds_vectors(kind: pa.DataType) -> bool:
    """Return whether an Arrow type holds lists of numbers, lists of those, or sparse vectors."""
    if is_list(kind):
        return is_number(kind.value_type) or _holds_vectors(kind.value_type)
    if pa.types.is_map(kind):
        return is_number(kind.key_type) and is_number(kind.item_type)
    return pa.types.is_struct(kind) and {"indices", "values"} <= set(kind.names)


def _exact_text(cell: Any) -> str:
    """Return a nested cell as JSON, a string as it is, and "" for a cell that is empty."""
    cell = normalized(cell)
    if cell is None or cell == []:
        return ""
    return cell if isinstance(cell, str) else sorted_json(cell)


def _replaced(texts: pa.Array, pattern: str, rewrite: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Return `texts` with the cells that match `pattern` replaced by what `rewrite` gives."""
    found = pc.match_substring_regex(texts, pattern).fill_null(False)
    if not pc.any(found).as_py():
        return texts
    return pc.replace_with_mask(texts, found, rewrite(texts.filter(found)))


def _stored_chats(texts: pa.Array) -> pa.Array:
    """Rewrite each string that holds a chat as JSON in the form that the chat itself gets."""
    return text_array([_exact_text(stored_chat(text) or text) for text in texts.to_pylist()])


def _hashed_lists(texts: pa.Array) -> pa.Array:
    """Return the hash that each text such as "[1, 2]" would have as a list of numbers."""
    lists = pc.split_pattern(pc.ascii_trim(texts, "[]"), ", ").cast(pa.list_(pa.float64()))
    return pa.array(hash_column(lists)).cast(_TEXT)
