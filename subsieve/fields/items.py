"""The items that each row covers."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.blocks.arrays import Ragged
from subsieve.blocks.arrow import is_list, list_lengths, single_array, text_bytes
from subsieve.blocks.hashing import label_codes, mix
from subsieve.errors import InputError, option
from subsieve.fields.base import Faults, Field
from subsieve.fields.layout import Layout
from subsieve.fields.vectors import Vectors


@dataclass(frozen=True)
class Items(Field):
    """Each row's items, as a Ragged of codes: from a list, from words, or a matrix's columns."""

    column: str | None = None
    matrix: Vectors | None = None

    def resolve(self, layout: Layout) -> "Items":
        name = self.column or layout.vector
        if name is None and layout.features is None:
            for kinds in (("list", "vector", "sparse"), ("text",)):
                found = [column.name for column in layout.free() if column.kind in kinds]
                if found:
                    break
            if len(found) != 1:
                raise InputError(
                    f"coverage needs {option('items')}, the column that lists each row's items"
                )
            name = found[0]
        if name is None or layout.bare or layout.find(name).kind == "sparse":
            return Items(matrix=Vectors(vector=name).resolve(layout))
        return Items(layout.find(name).name)

    def wanted(self) -> Mapping[str, str]:
        return self.matrix.wanted() if self.matrix else {self.column or "": "raw"}

    def extract(self, table: pa.Table, faults: Faults) -> Ragged:
        if self.matrix:
            entries = Ragged.nonzeros(self.matrix.extract(table, faults))
            codes = entries.codes.astype(np.uint64)
            return Ragged(entries.offsets, codes, np.ones(len(codes), np.float32))
        array = single_array(table[self.column])
        if pa.types.is_map(array.type):
            raise InputError(f"column {self.column!r} holds {array.type}, not lists of items")
        if not is_list(array.type):
            array = _split(array.cast(pa.large_string()).fill_null(""))
        flat = single_array(array.flatten())
        items = Ragged.of(list_lengths(array), label_codes(flat), np.ones(len(flat), np.float32))
        keep = np.asarray(flat.is_valid())
        marks = items.codes + items.spread(mix(np.arange(len(items))))
        ordered = np.sort(marks)
        if (ordered[1:] == ordered[:-1]).any():  # some row names an item twice
            order = np.argsort(marks)
            keep = keep.copy()
            keep[order[1:][ordered[1:] == ordered[:-1]]] = False
        return items.keep(keep)


_SEPARATORS = np.arange(256, dtype=np.uint8)
_SEPARATORS[list(b',;|[]{}()"')] = ord(" ")


def _split(text: pa.Array) -> pa.Array:
    """Split text into lower-case words. A JSON list gives its elements as written."""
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
            continue  # not JSON after all, so its words stand
    return pa.array(cells, lists.type)
