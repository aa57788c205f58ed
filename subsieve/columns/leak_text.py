"""Column readers for finding test items, such as benchmark questions, inside the input's rows.

`SearchedText` reads the input's text, and `ItemCells` reads the test set's items. `RenamedColumns`
lets a test set's columns stand in for the input's, as `--against-text` asks.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.columns.base import Field, RowFaults
from subsieve.columns.cell_text import cell_texts, row_texts, text_array
from subsieve.columns.chats import question_texts
from subsieve.columns.paths import python_cells
from subsieve.columns.schema import Schema


@dataclass(frozen=True)
class _NamedColumns(Field):
    """The base class of readers that take the columns `columns` as they are stored."""

    columns: tuple[str, ...]

    def resolve(self, schema: Schema) -> Field:
        return self

    def wanted(self) -> Mapping[str, str]:
        return dict.fromkeys(self.columns, "raw")


@dataclass(frozen=True)
class SearchedText(_NamedColumns):
    """Joins each row's cells into the text that is searched for test items, a line for each cell.

    A chat's system prompt is included, because worked examples are often put there.
    """

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        return pa.table({"searched": row_texts(table, self.columns, faults, skipped_roles=())})


@dataclass(frozen=True)
class ItemCells(_NamedColumns):
    """Reads the test items in each cell of a test set, as a table whose cells are lists of texts.

    The first item of a cell is its whole text. In a chat or a list, each question is an item too,
    because it may have leaked without the rest. An empty cell has no items.
    """

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        return pa.table({name: _items(table[name], name, faults) for name in self.columns})


def _items(column: pa.ChunkedArray, name: str, faults: RowFaults) -> pa.Array:
    """Return a list of the test items in each cell of `column`, which is called `name`."""
    texts = cell_texts(column, name, faults).to_pylist()
    lists = [
        [text, *question_texts(cell)] if text.strip() else []
        for text, cell in zip(texts, python_cells(column), strict=True)
    ]
    offsets = np.cumsum([0, *map(len, lists)])
    return pa.LargeListArray.from_arrays(offsets, text_array(list(chain.from_iterable(lists))))


@dataclass(frozen=True)
class RenamedColumns(_NamedColumns):
    """Reads a test set's `columns` with `field`, a reader that was made for the input's columns.

    The columns correspond in order. If `field` reads a single column, it gets them all, joined.
    """

    field: Field

    def extract(self, table: pa.Table, faults: RowFaults) -> Any:
        names = list(self.field.wanted())
        if len(names) == len(self.columns):
            cells = [table[name] for name in self.columns]
        else:
            cells = [row_texts(table, self.columns, faults)]
        return self.field.extract(pa.table(cells, names=names), faults)
