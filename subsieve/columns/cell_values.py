"""Reads the columns of --keep-together and --stratify, whose cells are compared only for equality.

Each value becomes text, in a spelling that does not depend on the file's format. So 12, 12.0 and
" 12" are the same value. A cell that holds a list has each of its elements as a value.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_list, is_text, single_array
from subsieve.base.hashing import hash_column, label_codes, mix
from subsieve.columns.base import ColumnError, Field, RowFaults
from subsieve.columns.number_syntax import STRICT_MISSING_VALUES
from subsieve.columns.patterns import matches
from subsieve.columns.schema import Schema

# The names of two columns in a block of `Rows`. Each is a table that `CellValues` has extracted.
UNIT_VALUES, CLASS_VALUES = "split.together", "split.classes"

_MISSING = pa.array([*STRICT_MISSING_VALUES, "nan", "NaN", "NaT"], pa.large_string())
# A number with a decimal point, short enough that float64 keeps it apart from every other one.
_DECIMAL = r"^-?(?:0|[1-9]\d{0,14})\.\d{1,15}$"


@dataclass(frozen=True)
class CellValues(Field):
    """Reads some columns as a table with a list of texts in each cell. An empty cell has no texts.

    Attributes:
        names: The columns as the user named them, which are also the names in the result.
        found: The input's column for each name, or None if this batch of rows lacks the column.
    """

    names: tuple[str, ...]
    found: tuple[str | None, ...] = ()
    is_feature: ClassVar[bool] = False

    def resolve(self, schema: Schema) -> "CellValues":
        found = (
            schema.find(name).name if schema.has(name) or not schema.partial else None
            for name in self.names
        )
        return replace(self, found=tuple(found))

    def wanted(self) -> Mapping[str, str]:
        return dict.fromkeys(filter(None, self.found), "raw")

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        columns = {}
        for name, found in zip(self.names, self.found, strict=True):
            try:
                cells = pa.nulls(len(table)) if found is None else single_array(table[found])
                columns[name] = _as_lists(cells)
            except pa.ArrowException:
                raise ColumnError(
                    f"column {name!r} holds {cells.type}, but rows can be grouped only by plain "
                    "values or by lists of them"
                ) from None
        return pa.table(columns)


def values_in(column: pa.ChunkedArray) -> tuple[Array, pa.Array]:
    """Return every value in a column that `CellValues` extracted, as (row indexes, texts)."""
    lists = single_array(column)
    lengths = np.asarray(pc.list_value_length(lists))
    return np.repeat(np.arange(len(lists)), lengths), lists.flatten()


def value_codes(table: pa.Table) -> tuple[Array, Array]:
    """Return every value in a table that `CellValues` extracted, as (row indexes, 64-bit hashes).

    Equal values have equal hashes only if they are in the same column.
    """
    rows, codes = [], []
    for number, column in enumerate(table.columns):
        indexes, texts = values_in(column)
        rows.append(indexes)
        codes.append(mix(mix(label_codes(texts)) + np.uint64(number)))
    return np.concatenate(rows), np.concatenate(codes)


def hash_values(table: pa.Table) -> Array:
    """Return a 64-bit hash of each row of a table that `CellValues` extracted."""
    hashes = np.zeros(len(table), np.uint64)
    np.add.at(hashes, *value_codes(table))
    return hashes


def _as_lists(cells: pa.Array) -> pa.Array:
    """Return each cell as the list of its values that are not missing."""
    rows, values = np.arange(len(cells)), cells
    if is_list(cells.type):
        rows = np.repeat(rows, np.asarray(pc.list_value_length(cells).fill_null(0)))
        values = single_array(cells.flatten())
    texts = _as_texts(values)
    ends = np.cumsum(np.bincount(rows[np.asarray(texts.is_valid())], minlength=len(cells)))
    return pa.LargeListArray.from_arrays(np.append(0, ends), texts.drop_null())


def _as_texts(values: pa.Array) -> pa.Array:
    """Return plain values as text, with null for a missing value."""
    if pa.types.is_floating(values.type):
        return _number_texts(values.cast(pa.float64()))
    if "binary" in str(values.type) or isinstance(values.type, pa.BaseExtensionType):
        stored = getattr(values, "storage", values)
        if not is_text(stored.type):  # such as a UUID
            values = pa.array(hash_column(stored), mask=np.asarray(values.is_null()))
    if pa.types.is_integer(values.type):
        return values.cast(pa.large_string())
    encoded = values.cast(pa.large_string()).dictionary_encode()
    texts = pc.utf8_trim_whitespace(encoded.dictionary)
    texts = pc.if_else(matches(texts, "(?i)^(?:true|false)$"), pc.ascii_lower(texts), texts)
    if (is_decimal := matches(texts, _DECIMAL)).any():
        numbers = _number_texts(texts.filter(is_decimal).cast(pa.float64()))
        texts = pc.replace_with_mask(texts, pa.array(is_decimal), numbers)
    return pc.if_else(pc.is_in(texts, _MISSING), None, texts).take(encoded.indices)


def _number_texts(numbers: pa.Array) -> pa.Array:
    """Return floats as text, with whole numbers written as integers and with null for NaN."""
    values = numbers.to_numpy(zero_copy_only=False)
    is_whole = (values == np.floor(values)) & (np.abs(values) < 2.0**63)
    integers = pa.array(np.where(is_whole, values, 0).astype(np.int64))
    floats = pa.array(values, from_pandas=True)
    return pc.if_else(is_whole, integers.cast(pa.large_string()), floats.cast(pa.large_string()))
