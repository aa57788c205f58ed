"""Joins the cells of each row into one string, so that rows can be compared without a model.

`--match exact` and `--match words` use these strings to find duplicates.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrow import is_text
from subsieve.base.hashing import hash_column
from subsieve.base.joined_text import join_columns
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.cell_text import cell_texts
from subsieve.columns.nested_cells import comparable
from subsieve.columns.schema import Schema, folded

Form = Literal["exact", "text", "cells"]

# Matches the trailing zeros that do not change a decimal number, as in "2.0" and "1.50".
_TRAILING_ZEROS = r"\.0*$|(\.\d*[1-9])0+$"
_TEXT = pa.large_string()
_as_scalar = functools.partial(pa.scalar, type=_TEXT)


@dataclass(frozen=True)
class RowText(Field):
    """Joins each row's cells into one string, so that duplicate rows can be found.

    `extract` returns the strings as a table with one column. An empty cell counts the same as a
    missing one, and a number gives the same text from any file format.

    Attributes:
        form: How the cells are joined, and also the name of the resulting column. "exact" labels
            each cell with its column's name. "cells" puts spaces between the cells. "text" is
            for free text and chats, and marks where each cell ends, so that the columns can be
            compared one by one.
        columns: The names of the columns to join.
        numeric: The columns that hold numbers, even if they are stored as text.
        decimal: The decimal mark of the file, if it is known.
    """

    form: Form
    columns: tuple[str, ...]
    numeric: frozenset[str] = frozenset()
    decimal: str | None = None

    def resolve(self, schema: Schema) -> "RowText":
        return self

    def wanted(self) -> Mapping[str, str]:
        return dict.fromkeys(self.columns, "raw")

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        if self.form == "text":
            texts = [cell_texts(table[name], name, faults) for name in self.columns]
            return pa.table({self.form: join_columns(texts)})
        cells = [self._cells(name, table[name]) for name in sorted(self.columns, key=folded)]
        cells = cells or [pa.repeat(_as_scalar(""), len(table))]
        between = _as_scalar("" if self.form == "exact" else " ")
        joined = pc.binary_join_element_wise(*cells, between) if len(cells) > 1 else cells[0]
        return pa.table({self.form: joined})

    def _cells(self, name: str, column: pa.ChunkedArray) -> pa.Array:
        """Return one column's cells as text, in a standard form for finding duplicate rows.

        For example, white space is trimmed, and the number 1.0 becomes "1".
        """
        array = comparable(column, name, self.form == "exact")
        text = _as_text(array).fill_null("")
        text = pc.utf8_trim_whitespace(text)
        if name in self.numeric or pa.types.is_temporal(array.type):
            if self.decimal == "," and is_text(array.type):  # a dot then groups the thousands
                text = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
            text = pc.replace_substring_regex(pc.ascii_lower(text), _TRAILING_ZEROS, r"\1")
        if self.form == "cells":
            return text
        if not pc.all(pc.string_is_ascii(text)).as_py():
            text = pc.utf8_normalize(text, "NFD")
        label, end = _as_scalar(f"\x1e{folded(name)}\x1f"), _as_scalar("")
        return pc.if_else(pc.equal(text, ""), text, pc.binary_join_element_wise(label, text, end))


def _as_text(array: pa.Array) -> pa.Array:
    """Convert an Arrow array that is not nested to strings. Bytes give their hash."""
    kind = array.type
    if "binary" in str(kind):
        return pa.array(hash_column(array), mask=np.asarray(array.is_null())).cast(_TEXT)
    if pa.types.is_floating(kind):
        array = pc.if_else(array.is_null(nan_is_null=True), None, array)
    return array.cast(_TEXT)
