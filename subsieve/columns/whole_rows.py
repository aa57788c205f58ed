"""Reads whole rows without making features of them, for an objective that the user wrote."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.columns.base import Field, RowFaults
from subsieve.columns.schema import ADDED_COLUMNS, Schema
from subsieve.columns.vectors import Vectors


@dataclass(frozen=True)
class WholeRows(Field):
    """Reads whole input rows, to pass them to an objective function that the user wrote.

    The function gets an Arrow table, or a float64 matrix if the input was a matrix without column
    names.

    Attributes:
        columns: The columns to read, or None for all of them.
        kinds: The form in which to read each column: "number", "vector" or "raw".
        matrix: If the input was a matrix, the reader of numeric vectors that does the work.
            Otherwise None.
    """

    columns: tuple[str, ...] | None = None
    kinds: tuple[str, ...] = ()
    matrix: Vectors | None = None

    def resolve(self, schema: Schema) -> "WholeRows":
        if schema.bare:
            return WholeRows(matrix=Vectors().resolve(schema))
        input_columns = [column for column in schema.columns if column.name not in ADDED_COLUMNS]
        found = schema.match(self.columns) if self.columns else input_columns
        kinds = (c.kind if c.kind in ("number", "vector") else "raw" for c in found)
        return WholeRows(tuple(column.name for column in found), tuple(kinds))

    def wanted(self) -> Mapping[str, str]:
        if self.matrix:
            return self.matrix.wanted()
        return dict(zip(self.columns or (), self.kinds, strict=False))

    def extract(self, table: pa.Table, faults: RowFaults) -> Any:
        if self.matrix:
            return self.matrix.extract(table, faults).astype(np.float64, copy=False)
        return table.select(self.columns).replace_schema_metadata()
