"""Reads cells that hold a list of tags, such as ["drama", "war"], for the goal `sample`.

A cell may be an Arrow list, or the text that a CSV file holds for one: a JSON list, or a list as
Python prints it. `PlainColumns` stores the tags beside the other parsed cells.
"""

import ast
import json
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array, segment_sums
from subsieve.base.arrow import is_list, is_text, list_lengths, single_array
from subsieve.base.hashing import mix
from subsieve.columns.cell_text import text_array
from subsieve.columns.cells import ParsedCells
from subsieve.columns.paths import python_cells
from subsieve.columns.spelling import raw_labels

_TAGS = pa.large_list(pa.large_string())
# A tag is cut to this many characters, which bounds the memory for lists that turn out to hold long
# texts. The value is a guess.
_LONGEST = 200
# The start and the end of a list of quoted texts or of integers, or an empty list.
_LIST_TEXT = r"""(?s)^\[\s*(?:["'\d].*)?\]\s*$"""


def split_lists(column: Any) -> tuple[Any, pa.Array | None]:
    """Return (the column with null in place of each list, the tags of those lists).

    The tags are a list of texts for each cell that is a list, and null for any other cell. They are
    None if the column has no lists. A list of other things, such as the turns of a chat, gives one
    null tag.
    """
    array = single_array(column)
    if is_list(array.type):
        return pa.nulls(len(array)), _from_lists(array)
    if isinstance(column.type, pa.JsonType):  # the cells have mixed types
        values = python_cells(column)
        tags = _from_python(values)
        is_word = np.array([isinstance(value, str) for value in values], bool)
        words = text_array([value for value in values if isinstance(value, str)])
        array = pc.replace_with_mask(array.cast(words.type), pa.array(is_word), words)
    elif not is_text(array.type) or (tags := _from_text(array.cast(pa.large_string()))) is None:
        return column, None
    return pc.if_else(tags.is_valid(), None, array), tags


def with_lists(cells: ParsedCells, tags: pa.Array) -> ParsedCells:
    """Return `cells` with a label for each list, which is a hash of its tags in any order."""
    offsets = np.append(0, np.cumsum(list_lengths(tags)))
    labels = mix(segment_sums(raw_labels(tags.flatten()), offsets)) | np.uint64(1)
    others = np.uint64(0) if cells.label is None else cells.label
    return cells._replace(label=np.where(np.asarray(tags.is_valid()), labels, others))


def _from_lists(array: pa.Array) -> pa.Array:
    """Return the tags of an Arrow array of lists. Null and blank items are no tags."""
    lengths, valid, flat = list_lengths(array), np.asarray(array.is_valid()), array.flatten()
    if isinstance(flat.type, pa.JsonType):
        return _from_python(python_cells(array))
    flat = single_array(flat)
    if not (is_text(flat.type) or pa.types.is_integer(flat.type) or pa.types.is_null(flat.type)):
        lengths = lengths.clip(max=1)
        return _lists(lengths, pa.nulls(int(lengths.sum()), pa.large_string()), valid)
    flat = pc.utf8_slice_codeunits(flat.cast(pa.large_string()).fill_null(""), 0, _LONGEST)
    filled = np.asarray(pc.not_equal(pc.utf8_trim_whitespace(flat), ""))
    rows = np.repeat(np.arange(len(array)), lengths)
    return _lists(np.bincount(rows[filled], minlength=len(array)), flat.filter(filled), valid)


def _lists(lengths: Array, flat: pa.Array, valid: Array) -> pa.Array:
    """Cut `flat` into lists of the given lengths. A list is null where `valid` is false."""
    offsets = pa.array(np.append(0, np.cumsum(lengths)), pa.int64())
    return pa.LargeListArray.from_arrays(offsets, flat, mask=pa.array(~valid))


def _from_text(text: pa.Array) -> pa.Array | None:
    """Return the tags of the text cells that spell a list, or None if no cell does."""
    if not pc.any(pc.starts_with(text, "[")).as_py():
        return None
    may_be_list = pc.match_substring_regex(text, _LIST_TEXT)
    encoded = pc.if_else(may_be_list, text, None).dictionary_encode()
    tags = _from_python([_parsed(cell) for cell in encoded.dictionary.to_pylist()])
    return tags.take(encoded.indices) if tags.null_count < len(tags) else None


def _parsed(cell: str) -> Any:
    """Return the value that a text spells in JSON or in Python, or None if it spells none."""
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        pass
    # NumPy prints a list without commas, and Python would join such texts into one.
    spaced = cell if "," in cell else cell.replace("' '", "', '").replace("'\n '", "', '")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(spaced)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def _from_python(cells: list[Any]) -> pa.Array:
    """Return the tags of Python values, with null for each value that is no list."""

    def tags_of(cell: Any) -> list[bytes | None] | None:
        if not isinstance(cell, list):
            return None
        if not all(isinstance(item, str | int | None) for item in cell):
            return [None]
        texts = (str(item)[:_LONGEST] for item in cell if item is not None)
        return [text.encode(errors="replace") for text in texts if text.strip()]

    return pa.array(map(tags_of, cells), _TAGS)
