"""Column readers for finding test items, such as benchmark questions, inside the input's rows.

`SearchedText` reads the input's text, and `ItemCells` reads the test set's items. `RenamedColumns`
lets a test set's columns stand in for the input's, as `--against-text` asks.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from subsieve.columns.base import Field, RowFaults
from subsieve.columns.cell_text import cell_texts, row_texts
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
    """Reads the text of each cell of a test set, as a table. Each cell is one test item."""

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        return pa.table({name: cell_texts(table[name], name, faults) for name in self.columns})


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
