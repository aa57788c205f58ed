"""Reads feature vectors from a list column, a sparse column or several numeric columns.

Most objectives get their features through the class `Vectors`. The readers of text, images, hashes
and spreadsheet-like columns are its subclasses.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve import limits
from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, Ragged, directions
from subsieve.base.arrow import is_list, list_lengths, single_array
from subsieve.columns.base import (
    ColumnError,
    Field,
    RowFaults,
    as_floats,
    format_number,
    in_settled_order,
    note_non_numbers,
    numbers,
)
from subsieve.columns.cells import FLOAT32_MAX, read_cells
from subsieve.columns.schema import ColumnInfo, Schema, folded
from subsieve.errors import InputError, option

# Part of the message for a vector of the wrong length. Callers recognize that fault by this text.
WRONG_LENGTH = "values, but most rows have"


@dataclass(frozen=True)
class Vectors(Field):
    """Reads a feature vector from each row of a table, giving a dense or CSR matrix.

    The vectors come either from the single column named by `vector` or from the numeric `columns`.
    If neither is given, the method `resolve` chooses. It takes the columns that the user named, or
    else the table's only vector column, or else all its numeric columns.

    Attributes:
        vector: The column of lists or sparse vectors to read.
        columns: The numeric columns to read, one feature each. Before `resolve`, these may be
            patterns.
        no_negatives: The reason why negative features are refused, or None if they are allowed.
        limit: The largest absolute value that a feature may have.
        precise: Whether float64 input stays float64. Turn it off only if the vectors' lengths do
            not matter, as for cosine similarity. Rows are then converted to float32, and may be
            rescaled.
        width: The number of features, or None for sparse vectors.
        sparse: Whether `vector` holds sparse vectors.
        textual: The columns that need parsing, because they hold amounts with units or dates.
        decimal: The decimal mark of the file, if it is known.
        dates: "day-first" or "month-first", if the user said how to read dates.
    """

    vector: str | None = None
    columns: tuple[str, ...] | None = None
    no_negatives: str | None = None
    limit: float = FLOAT32_MAX
    precise: bool = True
    width: int | None = None
    sparse: bool = False
    textual: frozenset[str] = frozenset()
    decimal: str | None = None
    dates: str | None = None

    def resolve(self, schema: Schema) -> "Vectors":
        vector, patterns = self.vector, self.columns
        if vector is None and patterns is None:
            vector, patterns = schema.vector, schema.features
        if vector is not None:
            return self._from_list(schema.find(vector), schema)
        if patterns is not None:
            return self._from_numbers(schema.match(patterns), schema)
        lists = [column for column in schema.free() if column.kind in ("vector", "sparse")]
        if len(lists) > 1:
            names = ", ".join(repr(column.name) for column in lists)
            raise InputError(
                f"{schema.origin} has list columns {names}: name one with {option('vector')}"
            )
        if lists:
            return self._from_list(lists[0], schema)
        return self._from_numbers([c for c in schema.free() if c.kind == "number"], schema)

    def _from_list(self, column: ColumnInfo, schema: Schema) -> "Vectors":
        """Return a copy of this reader that takes each row's feature vector from `column`.

        The column must hold lists of numbers or sparse vectors, or else InputError is raised.
        """
        if column.kind not in ("vector", "sparse"):
            advice = (
                f"; use {option('columns')} for plain numbers" if column.kind == "number" else ""
            )
            raise InputError(
                f"{schema.origin}, column {column.name!r}: does not hold lists of numbers{advice}"
            )
        check_width(column.width or 0, schema)
        sparse = column.kind == "sparse"
        width = None if sparse else column.width
        return replace(self, vector=column.name, columns=None, width=width, sparse=sparse)

    def _from_numbers(self, columns: Sequence[ColumnInfo], schema: Schema) -> "Vectors":
        """Return a copy of this reader that builds feature vectors from numeric `columns`.

        Each column gives one dimension of the vector.
        """
        if not columns:
            raise InputError(
                f"{schema.origin} has no numeric column to use: "
                f"name one with {option('vector')} or {option('columns')}"
            )
        check_width(len(columns), schema)
        names = in_order(column.name for column in columns)
        textual = frozenset(c.name for c in columns if c.kind in ("text", "other"))
        return replace(self, vector=None, columns=names, width=len(names), textual=textual)

    def wanted(self) -> Mapping[str, str]:
        if self.vector is not None:
            return {self.vector: "raw" if self.sparse else "vector"}
        return {name: "raw" if name in self.textual else "number" for name in self.columns or ()}

    def extract(self, table: pa.Table, faults: RowFaults) -> Matrix:
        if self.vector is None:
            matrix = self._stack_columns(table, faults)
        elif self.sparse:
            matrix = sparse_matrix(single_array(table[self.vector]), self.vector, faults)
        else:
            matrix = self._dense_matrix(single_array(table[self.vector]), self.vector, faults)
        return self._check_and_convert(matrix, faults)

    def _check_and_convert(self, matrix: Matrix, faults: RowFaults) -> Matrix:
        """Record unusable rows in `faults`, such as those with NaN, and return the matrix.

        The matrix is converted to float32 unless `self.precise` is set.
        """
        self._check_values(matrix, faults)
        return matrix if self.precise else directions(matrix)

    def _stack_columns(self, table: pa.Table, faults: RowFaults) -> Array:
        """Return a dense matrix with one feature from each of the numeric `columns`."""
        columns = [
            (self._parse_column if name in self.textual else numbers)(table[name], name, faults)
            for name in self.columns or ()
        ]
        return np.ascontiguousarray(np.stack(columns).T)

    def _parse_column(self, column: pa.ChunkedArray, name: str, faults: RowFaults) -> Array:
        """Parse a column of amounts or dates, such as "$1,200" or "21/07/2024", into numbers.

        Mixed units raise `ColumnError`, and so do dates that leave open if the day or month is
        first.
        """
        cells = read_cells(column, self.decimal, self.dates)
        if len(cells.units()) > 1:
            raise mixed_units(name)
        note_non_numbers(cells, column, name, faults)
        return in_settled_order(cells, name)

    def _dense_matrix(self, array: pa.Array, name: str, faults: RowFaults) -> Array:
        """Convert an Arrow array of lists to a dense matrix with `self.width` columns.

        A list that is missing or has another length gives a row of zeros, and that row is recorded
        as unusable in `faults`.
        """
        width = self.width or 0
        faults.note_empty(array, name)
        if pa.types.is_null(array.type):
            return np.zeros((len(array), width), np.float32)
        if not is_list(array.type):
            raise InputError(f"column {name!r} holds {array.type}, not lists of numbers")
        lengths = list_lengths(array)
        fits = (lengths == width) & (lengths > 0)
        faults.note(lengths == 0, name, "is an empty list")
        faults.note(~fits, name, lambda i: f"has {lengths[i]} {WRONG_LENGTH} {width}")
        values = as_floats((array if fits.all() else array.filter(fits)).flatten(), name)
        if fits.all():
            return values.reshape(len(array), width)
        matrix = np.zeros((len(array), width), values.dtype)
        matrix[fits] = values.reshape(int(fits.sum()), width)
        return matrix

    def _check_values(self, matrix: Matrix, faults: RowFaults) -> None:
        """Record each row that holds NaN or too large a value as unusable in `faults`.

        A row with a negative value is recorded too, if the objective needs nonnegative features.
        """
        values = matrix.data if self.sparse else matrix.ravel()
        lowest = 0.0 if self.no_negatives else -self.limit
        if not len(values) or lowest <= float(values.min()) <= float(values.max()) <= self.limit:
            return
        values = values.astype(np.float64)
        entries = np.flatnonzero(~((values >= lowest) & (values <= self.limit)))
        if self.sparse:
            rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
            places = matrix.indices[entries]
        else:
            rows, places = np.divmod(entries, matrix.shape[1])
        for first in np.unique(rows, return_index=True)[1]:
            value, place = values[entries[first]], places[first]
            reason = f"holds {format_number(value)}" + (
                "" if self.columns else f" at position {place}"
            )
            if np.isfinite(value):
                too_big = f", above the limit {self.limit:.2g}"
                reason += too_big if abs(value) > self.limit else f", but {self.no_negatives}"
            name = self.columns[place] if self.columns else self.vector or ""
            faults.found.setdefault(int(rows[first]), (name, reason))


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Return column names in a fixed order: by length, and then alphabetically.

    Features are put in this order so that the order of a file's columns cannot change the rounding
    of a floating-point sum.
    """
    return tuple(sorted(names, key=lambda name: (len(name), folded(name))))


def mixed_units(name: str) -> ColumnError:
    """Return the error for a column whose numbers are in different units, such as kg and lb."""
    return ColumnError(f"column {name!r} holds numbers in different units: convert them to one")


def sparse_matrix(array: pa.Array, name: str, faults: RowFaults) -> Matrix:
    """Convert an Arrow column of sparse vectors to a CSR array, and record bad rows in `faults`.

    Each cell is a map from index to value, or a struct of the lists `indices` and `values`.
    """
    faults.note_empty(array, name)
    if pa.types.is_map(array.type):
        entries = array.cast(pa.list_(pa.struct([array.type.key_field, array.type.item_field])))
        lengths = list_lengths(entries)
        indices, values = entries.flatten().flatten()
        columns = np.asarray(indices, np.int64)
    else:
        indices, values = pc.struct_field(array, "indices"), pc.struct_field(array, "values")
        lengths = list_lengths(values)
        has_indices = np.asarray(indices.is_valid())  # Spark leaves the indices out of a dense row
        uneven = has_indices & (list_lengths(indices) != lengths)
        faults.note(uneven, name, "has more or fewer indices than values")
        has_indices = has_indices & ~uneven
        columns = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        columns[np.repeat(has_indices, lengths)] = np.asarray(
            indices.filter(has_indices).flatten().cast(pa.int64()).fill_null(-1)
        )
        values = values.flatten()
    rows = Ragged.of(lengths, columns, as_floats(values, name))
    outside = (columns < 0) | (columns >= limits.MAX_SPARSE_DIMENSIONS)
    if outside.any():
        reason = f"has an index outside 0 to {limits.MAX_SPARSE_DIMENSIONS - 1:,}"
        faults.note(rows.row_sums(outside) > 0, name, reason)
        rows = rows.keep(~outside)
    shape = (len(rows), int(rows.codes.max(initial=0)) + 1)
    matrix = sp.csr_array((rows.values, rows.codes, rows.offsets), shape=shape, copy=True)
    matrix.sum_duplicates()
    return matrix


def check_width(width: int, schema: Schema) -> None:
    """Raise InputError if `width` is above the limit on the number of dense features."""
    if width > limits.MAX_DIMENSIONS:
        raise InputError(
            f"{schema.origin} has {width:,} dimensions, above the limit of "
            f"{limits.MAX_DIMENSIONS:,}: reduce them, or store the vectors as sparse ones"
        )
