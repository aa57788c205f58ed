"""Reads plain columns: one value per cell, as in a spreadsheet, with categories or missing values.

Such columns can become features only after all rows have been seen, because the means and the
categories must be known first. So `PlainColumns` only parses the cells, and stores the
`ParsedCells` of all columns in one Arrow table. The package `subsieve.features` later turns that
table into a matrix.

Batches may have different columns, as lists of dicts can. Their tables can still be concatenated,
and a column that a batch lacks reads as missing values.
"""

import enum
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_text, single_array
from subsieve.base.hashing import hash_column, hash_value, mix
from subsieve.columns.base import RowFaults, format_number, note_non_numbers
from subsieve.columns.cells import ParsedCells, from_floats, read_cells
from subsieve.columns.spelling import is_letter_pairs, label_of, raw_labels, trimmed
from subsieve.columns.tags import split_lists, with_lists
from subsieve.columns.vectors import Vectors

# The keys in the metadata of an extracted table, which `vector_width` and `is_tabular` read.
_WIDTH, _TABULAR = b"subsieve.vector_width", b"subsieve.tabular"
_SHARES = b"subsieve.shares"  # the key that `matches_shares` reads
# Besides the arrays of `ParsedCells`, an extracted table may hold these two parts of a column: the
# cells' words as they were written, and their lists of tags.
TEXT, TAGS = "text", "tags"
# The most distinct values of any categorical column. Each value adds a feature to every row, so
# there must be a limit. The value is a guess.
MAX_VALUES = 1000


class ColumnRole(enum.StrEnum):
    """Whether a table's column is a numeric or a categorical feature, or its values must decide."""

    NUMBER = "number"
    CATEGORY = "category"
    # The user named the column under a goal. Its values decide if it is a number or a category.
    EITHER = "either"
    # A goal found the column by itself. Its values decide its use, and may also leave it out.
    OPTIONAL = "optional"


@dataclass(frozen=True)
class PlainColumns(Vectors):
    """Parses spreadsheet-like columns, which may hold numbers, categories and missing values.

    `extract` returns the parsed values as an Arrow table. They are scaled and encoded as a feature
    matrix later, once all rows have been seen. If the inherited attribute `vector` names a column
    of dense vectors, each dimension is treated as one more numeric column.

    Attributes:
        roles: The name of each column to read, and whether it is numeric, categorical, or to be
            judged by its values.
        complete: The columns that must hold a number in every row. A row without one is rejected.
        absent: The columns that the user named but this batch lacks.
        fills: Whether missing values in the vectors will be filled in. If not, they make the row
            unusable.
        tabular: Whether, by default, columns are standardized and rows are compared by Euclidean
            distance instead of cosine similarity. This is set when the user passes `--goal`.
        shares: Whether the picks should match the share of every value, as a sample does. Lists of
            tags are then read, and a column of hundreds of values may become a category.
    """

    roles: tuple[tuple[str, ColumnRole], ...] = ()
    complete: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()
    fills: bool = False
    tabular: bool = False
    shares: bool = False

    def wanted(self) -> Mapping[str, str]:
        raw = {name: "raw" for name, _ in self.roles if name not in self.absent}
        return raw if self.vector is None else {self.vector: "vector", **raw}

    def extract(self, table: pa.Table, faults: RowFaults) -> pa.Table:
        parts = {"": pa.nulls(len(table))}  # a table needs a column to keep its length
        for name, role, cells, more in self._read(table, faults):
            if role != ColumnRole.CATEGORY:
                self._check_range(cells.number, name, faults)
            for part, values in zip(ParsedCells._fields, cells, strict=True):
                if values is not None:
                    parts[f"{part}:{role}:{name}"] = pa.array(values)
            parts |= {f"{part}:{role}:{name}": v for part, v in more.items() if v is not None}
        metadata = {
            _WIDTH: str(self.width or 0),
            _TABULAR: str(int(self.tabular)),
            _SHARES: str(int(self.shares)),
        }
        return pa.table(parts, metadata=metadata)

    def _read(
        self, table: pa.Table, faults: RowFaults
    ) -> Iterator[tuple[str, ColumnRole, ParsedCells, Mapping[str, pa.Array | None]]]:
        """Parse the feature columns of `table`, and yield (name, role, cells, more) for each.

        The role says whether the column is numeric, categorical, or to be judged by its values. A
        column of vectors, such as "x", is yielded as the numeric columns "x[0]", "x[1]" and so on.
        `more` holds the column's parts `TEXT` and `TAGS`, or None for a part that it lacks.
        """
        if self.vector is not None:
            matrix = self._dense_matrix(single_array(table[self.vector]), self.vector, faults)
            if not self.fills:
                self._check_values(matrix, faults)
            for i, values in enumerate(np.array(matrix.T, np.float64, order="C")):
                yield f"{self.vector}[{i}]", ColumnRole.NUMBER, from_floats(values), {}
        for name, role in self.roles:
            column = pa.nulls(len(table)) if name in self.absent else table[name]
            may_be_category = role != ColumnRole.NUMBER
            single, tags = (
                split_lists(column) if self.shares and may_be_category else (column, None)
            )
            cells = read_cells(single, self.decimal, self.dates)
            if name in self.complete:
                note_non_numbers(cells, column, name, faults)
            more = {TEXT: _words(single, cells) if may_be_category else None, TAGS: tags}
            yield name, role, cells if tags is None else with_lists(cells, tags), more

    def _check_range(self, values: Array, name: str, faults: RowFaults) -> None:
        """Record the rows whose value is negative or above `self.limit` as unusable in `faults`.

        Nothing is checked unless the objective needs nonnegative features.
        """
        if self.no_negatives:
            why, limit = f"but {self.no_negatives}", f"above the limit {self.limit:.2g}"
            faults.note(values < 0, name, lambda i: f"holds {format_number(values[i])}, {why}")
            faults.note(
                values > self.limit, name, lambda i: f"holds {format_number(values[i])}, {limit}"
            )


def _words(column: Any, cells: ParsedCells) -> pa.Array | None:
    """Return the cells that are words as they were written, with null for the other cells.

    The result is None if the column holds no text, or has too many values to be a category.
    """
    if cells.label is None or not is_text((array := single_array(column)).type):
        return None
    is_word = cells.label != 0
    if len(np.unique(cells.label[is_word])) > MAX_VALUES:
        return None
    return pc.if_else(is_word, array.cast(pa.large_string()), None)


def holds_cells(column: object) -> bool:
    """Return whether `column` holds spreadsheet values that are parsed but not yet encoded.

    Such values are an Arrow table of numbers and categories. Finished features, in contrast, are a
    matrix.
    """
    return isinstance(column, pa.Table) and _WIDTH in (column.schema.metadata or {})


def is_tabular(extracted: pa.Table) -> bool:
    """Return whether the parsed columns in `extracted` are flagged for the tabular defaults.

    By those defaults, columns are standardized, and rows are compared by Euclidean distance instead
    of cosine similarity. `PlainColumns.extract` stores the flag in the table's metadata.
    """
    return bool(int(extracted.schema.metadata[_TABULAR]))


def matches_shares(extracted: pa.Table) -> bool:
    """Return whether the columns in `extracted` were parsed for a sample of the rows."""
    return bool(int(extracted.schema.metadata[_SHARES]))


def parts_of(extracted: pa.Table, part: str) -> dict[str, pa.ChunkedArray]:
    """Return the part `TEXT` or `TAGS` of each parsed column that has it, by the column's name."""
    titles = (title for title in extracted.column_names if title.startswith(f"{part}:"))
    return {title.split(":", 2)[2]: extracted[title] for title in titles}


def without_words(extracted: pa.Table, keep: Collection[str]) -> pa.Table:
    """Return `extracted` without the part `TEXT` of its columns, except for those in `keep`."""
    titles = (title for title in extracted.column_names if title.startswith(f"{TEXT}:"))
    return extracted.drop_columns([t for t in titles if t.split(":", 2)[2] not in keep])


def vector_width(extracted: pa.Table) -> int:
    """Return the length of the input's vectors, or 0 if the input has no column of vectors.

    `extracted` is the parsed input, in which a vector has been spread into one column per
    dimension.
    """
    return int(extracted.schema.metadata[_WIDTH])


def cells_of(extracted: pa.Table) -> dict[str, tuple[ColumnRole, ParsedCells]]:
    """Unpack the table that `PlainColumns.extract` returns into {column name: (role, cells)}.

    The role says how the input column is used, such as numeric or categorical. The cells hold each
    row's value as a number or as the hash of a category.
    """
    parts: dict[tuple[str, str], dict[str, Array]] = {}
    for title, column in zip(extracted.column_names, extracted.columns, strict=True):
        if ":" in title and not title.startswith((f"{TEXT}:", f"{TAGS}:")):
            part, role, name = title.split(":", 2)
            filled = column.fill_null(0) if part != "number" and column.null_count else column
            parts.setdefault((name, role), {})[part] = filled.to_numpy()
    return {
        name: (ColumnRole(role), ParsedCells(**arrays)) for (name, role), arrays in parts.items()
    }


def hash_cells(extracted: pa.Table, dtype: Any) -> Array:
    """Return a uint64 hash of each row of a table of parsed spreadsheet values.

    Numbers are rounded to `dtype` first. A missing value hashes the same as an absent column.
    """
    hashes, texts = np.zeros(len(extracted), np.uint64), parts_of(extracted, TEXT)
    for name, (_, cells) in cells_of(extracted).items():
        with np.errstate(over="ignore"):
            numbers = hash_column(cells.number.astype(dtype))
        codes = np.where(np.isnan(cells.number), cells.values(), numbers)
        if name in texts:
            codes = _with_case_of_pairs(codes, single_array(texts[name]))
        hashes += mix(codes ^ np.frombuffer(hash_value(name)[:8], np.uint64)) * ~cells.missing()
    return hashes


def _with_case_of_pairs(codes: Array, text: pa.Array) -> Array:
    """Return the cells' `codes`, changed so that pairs of letters such as "Aa" keep their case."""
    # One row does not show whether the case has a meaning, and "AA" must not be taken for "aa".
    distinct = text.drop_null().unique()
    pairs = distinct.filter(np.array([*map(is_letter_pairs, distinct.to_pylist())], bool))
    if not len(pairs):
        return codes
    cased = label_of(trimmed(pairs))
    return np.where(np.isin(codes, cased), raw_labels(text, cased), codes)
