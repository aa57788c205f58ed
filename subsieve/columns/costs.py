"""Reads each row's cost from the columns of `--cost-column`.

A number is the cost itself, and a text or a chat costs its tokens. With several columns, a row
costs the sum of those that it has.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, spans
from subsieve.base.arrow import is_text, single_array
from subsieve.columns.base import ColumnError, Field, NumberField, RowFaults
from subsieve.columns.cell_text import named_columns, row_texts
from subsieve.columns.contents import contents_of
from subsieve.columns.embedding.models import WordLlama
from subsieve.columns.number_syntax import read_numbers, trim_cells
from subsieve.columns.schema import ColumnInfo, Contents, Schema
from subsieve.columns.several_columns import names_in
from subsieve.errors import option

# A row with a higher cost is a bad row. The value is a guess, far above real use.
_MAX_COST = 1e100
# The most texts in one call of the tokenizer. The value is a guess.
_CALL_ROWS = 1024


@dataclass(frozen=True)
class CostField(Field):
    """Reads each row's cost, which is a number of at least 0.

    Attributes:
        names: The columns as the user named them, with commas between them.
        columns: The input's columns, once the field has been resolved.
        counts_tokens: Whether those columns hold text, and not numbers.
    """

    names: str
    columns: tuple[str, ...] = ()
    counts_tokens: bool = False

    def resolve(self, schema: Schema) -> "CostField":
        columns = named_columns(self.names, schema)
        holds_text = {c.name: _holds_text(c, schema, len(columns) == 1) for c in columns}
        texts = [name for name, found in holds_text.items() if found]
        numbers = [name for name, found in holds_text.items() if found is False]
        if texts and numbers:
            raise ColumnError(
                f"{option('cost_column')} cannot add the numbers in {numbers[0]!r} to the tokens "
                f"of the text in {texts[0]!r}. If {numbers[0]!r} is text too, also name it in "
                f"{option('text')}"
            )
        if texts:
            WordLlama().require("counting the tokens of a text")
        return CostField(self.names, tuple(holds_text), bool(texts))

    def wanted(self) -> Mapping[str, str]:
        return dict.fromkeys(self.columns, "raw" if self.counts_tokens else "number")

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        read = self._tokens if self.counts_tokens else self._sums
        costs, is_empty = read(table, faults)
        faults.note(is_empty, ",".join(self.columns), "is empty")
        return costs

    def _tokens(self, table: pa.Table, faults: RowFaults) -> tuple[Array, Array]:
        """Return (the number of tokens in each row's text, a mask of the rows without text).

        All turns of a chat count, including the system prompt. The tokenizer is that of the default
        text model.
        """
        texts = row_texts(table, self.columns, faults, skipped_roles=()).to_pylist()
        calls = (WordLlama().tokens(texts[span]) for span in spans(len(texts), _CALL_ROWS))
        counts = np.array([len(tokens) for call in calls for tokens in call], np.float64)
        return counts, counts == 0

    def _sums(self, table: pa.Table, faults: RowFaults) -> tuple[Array, Array]:
        """Return (the sum of each row's numbers, a mask of the rows without any)."""
        sums, is_empty = np.zeros(len(table)), np.ones(len(table), bool)
        for name in self.columns:
            numbers, is_filled = _amounts(single_array(table[name]), name, faults)
            sums, is_empty = sums + numbers, is_empty & ~is_filled
        return sums, is_empty


def _holds_text(column: ColumnInfo, schema: Schema, is_alone: bool) -> bool | None:
    """Return True if a column's cells cost their tokens, False for numbers, and None if unsure."""
    contents = contents_of(column)
    if column.name in names_in(schema.text or (), schema):
        return not (is_alone and column.kind == "number" and contents == Contents.NUMBERS)
    # A small batch from a column of numbers may hold nothing but a stray word, such as "unknown".
    if contents == Contents.UNKNOWN or (contents == Contents.WORDS and schema.partial):
        return None
    return contents in (Contents.WORDS, Contents.SENTENCES)


def _amounts(cells: pa.Array, name: str, faults: RowFaults) -> tuple[Array, Array]:
    """Return (the number in each cell of a column or else 0, a mask of the filled cells).

    A row whose cell is neither empty nor a number of at least 0 is recorded in `faults`.
    """
    if is_text(cells.type):  # only in memory, because the readers parse the numbers in files
        texts = trim_cells(cells, strict=True)
        cells = read_numbers(texts, None)
        is_word = np.asarray(texts.is_valid()) & np.asarray(cells.is_null())
        faults.note(is_word, name, lambda i: f"{repr(texts[i].as_py())[:60]} is not a number")
    is_filled, found = np.asarray(cells.is_valid()), RowFaults()
    numbers = NumberField(name, _MAX_COST).extract(pa.table({name: cells}), found)
    found.note(numbers < 0, name, lambda i: f"holds {numbers[i]:g}, but a cost must be at least 0")
    for row, fault in found.found.items():
        if is_filled[row]:
            faults.found.setdefault(row, fault)
    return np.where(np.isfinite(numbers), numbers, 0.0), is_filled
