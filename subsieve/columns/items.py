"""Reads the set of items that each row covers, for the objective `coverage`.

The items may be the elements of a list, the words or characters of a text, or the nonzero columns
of a matrix. Each item is represented by a 64-bit code.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Ragged
from subsieve.base.arrow import is_list, list_lengths, single_array, text_bytes
from subsieve.base.hashing import is_first, label_codes, mix
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.schema import ColumnInfo, Schema, folded
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError, option

# The values of --split: the ways to cut a text into items. "pairs" are adjacent characters.
SPLITS = ("words", "characters", "pairs")


@dataclass(frozen=True)
class Items(Field):
    """Reads the distinct items, such as tags or words, that each row covers.

    The items come from a column of lists or text, or they are the columns in which a row of a
    matrix is not 0. `extract` returns a list of 64-bit item ids for each row.

    Attributes:
        column: The name of the column of lists or text. As the user gives it, it may also name a
            column of vectors or several numeric columns, which are then read through `matrix`.
        matrix: The reader of the numeric matrix, if the items are a matrix's columns.
        split: How a text is cut into items: "words" (also for None), "characters" or "pairs" of
            characters.
        named: Whether a matrix's items are the names of its columns, rather than their indexes.
        notes: Messages for the user about how the items were found.
    """

    column: str | None = None
    matrix: Vectors | None = None
    split: str | None = None
    named: bool = False
    notes: tuple[str, ...] = ()

    def resolve(self, schema: Schema) -> "Items":
        name = self.column or schema.vector
        if name is None and schema.features is None:
            for kinds in (("list", "vector", "sparse"), ("text",)):
                found = [column.name for column in schema.free() if column.kind in kinds]
                if found:
                    break
            if len(found) != 1:
                raise InputError(
                    f"coverage needs {option('items')}, the column that lists each row's items"
                )
            name = found[0]
        if name is not None and not schema.bare and _names_several(name, schema):
            patterns = tuple(part.strip() for part in name.split(","))
            found_items = Items(matrix=Vectors(columns=patterns).resolve(schema), named=True)
        elif name is None or schema.bare or _is_matrix(schema.find(name)):
            found_items = Items(matrix=Vectors(vector=name).resolve(schema))
        else:
            return self._of_column(schema.find(name))
        if self.split:
            raise InputError(f"{option('split')} applies only where the items are text")
        return found_items

    def _of_column(self, column: ColumnInfo) -> "Items":
        """Return a reader that turns each cell of `column` into a set of items, such as words.

        The column holds lists or text.
        """
        # Text is split into words by default. That fails for a script without spaces, such as
        # Chinese, so the user then gets a note that advises `--split`.
        if self.split and column.kind in ("list", "vector"):
            raise InputError(f"{option('split')} applies only where the items are text")
        if self.split or not column.unspaced:
            return Items(column.name, split=self.split)
        note = (
            f"column {column.name!r} has no spaces between its words, so a whole phrase is one "
            f"item; {option('split', 'characters')} or {option('split', 'pairs')} splits it"
        )
        return Items(column.name, notes=(note,))

    def wanted(self) -> Mapping[str, str]:
        return self.matrix.wanted() if self.matrix else {self.column or "": "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Ragged:
        if self.matrix:
            entries = Ragged.nonzeros(self.matrix.extract(table, faults))
            codes = entries.codes.astype(np.uint64)
            if self.named:
                codes = label_codes(pa.array(self.matrix.columns, pa.string()))[entries.codes]
            return Ragged(entries.offsets, codes, np.ones(len(codes), np.float32))
        array = single_array(table[self.column])
        if pa.types.is_map(array.type):
            raise InputError(f"column {self.column!r} holds {array.type}, not lists of items")
        if not is_list(array.type):
            array = _split(array.cast(pa.large_string()).fill_null(""), self.split)
        flat = single_array(array.flatten())
        items = Ragged.of(list_lengths(array), label_codes(flat), np.ones(len(flat), np.float32))
        items = items.keep(np.asarray(flat.is_valid()))
        # An item that occurs several times in one row counts once.
        return items.keep(is_first(mix(items.codes + items.spread(mix(np.arange(len(items)))))))


# A lookup table over bytes that turns the punctuation between items into spaces.
_SEPARATORS = np.arange(256, dtype=np.uint8)
_SEPARATORS[list(b',;|[]{}()"')] = ord(" ")


def _names_several(name: str, schema: Schema) -> bool:
    """Return whether `name` is a pattern or a comma-separated list, and not one column's name."""
    is_column = any(folded(column.name) == folded(name) for column in schema.columns)
    return not is_column and bool(set(name) & set("*?[,"))


def _is_matrix(column: ColumnInfo) -> bool:
    """Return whether a column's cells are vectors such as [0, 1, 0, 1], and not lists of ids.

    Sparse vectors count too.
    """
    return column.kind == "sparse" or column.indicator


def _split(text: pa.Array, how: str | None) -> pa.Array:
    """Split each text into a list of items: "words", "characters" or "pairs" of characters.

    The lists may hold nulls, which the caller must drop.
    """
    if how in (None, "words"):
        return _words(text)
    # Put a space after each letter or digit and its accents. Any run of other characters becomes
    # the separator "_", and then a null.
    spaced = pc.replace_substring_regex(pc.utf8_lower(text), r"[^\pL\pN\pM]+", "_ ")
    spaced = pc.replace_substring_regex(spaced, r"([\pL\pN]\pM*)", r"\1 ")
    split = pc.split_pattern(spaced, " ")
    items = split.flatten()
    items = pc.if_else(pc.is_in(items, pa.array(["", "_"], items.type)), None, items)
    if how == "pairs":  # each row ends in a null, so no pair spans two rows
        null = pa.nulls(min(len(items), 1), items.type)
        before, after = pa.concat_arrays([null, items[:-1]]), pa.concat_arrays([items[1:], null])
        pairs = pc.binary_join_element_wise(items, after, pa.scalar("", items.type))
        items = pc.coalesce(pairs, pc.if_else(before.is_null(), items, None))
    return pa.ListArray.from_arrays(split.offsets, items)


def _words(text: pa.Array) -> pa.Array:
    """Split each text into a list of lower-case words.

    A token of only punctuation, such as "...", becomes a null, which the caller must drop. A text
    that is a JSON list of strings gives its elements exactly as they are written.
    """
    offsets, data = text_bytes(pc.utf8_lower(text))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(_SEPARATORS[data])]
    split = pc.utf8_split_whitespace(pa.Array.from_buffers(pa.large_string(), len(text), buffers))
    words = pc.utf8_trim(split.flatten(), ".!?:'")
    words = pc.if_else(pc.equal(words, ""), None, words)
    lists = pa.ListArray.from_arrays(split.offsets, words)
    quoted = np.flatnonzero(np.asarray(pc.starts_with(text, '["')))
    if not len(quoted):
        return lists
    cells = lists.to_pylist()
    for row in quoted.tolist():
        try:
            cells[row] = [str(item) for item in json.loads(text[row].as_py())]
        except ValueError:
            continue  # the text is not JSON after all, so keep its words
    return pa.array(cells, lists.type)
