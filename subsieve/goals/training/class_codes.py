"""The column of --label."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.hashing import label_codes
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.cells import read_cells
from subsieve.columns.constraint_columns import labels_in
from subsieve.columns.schema import Schema
from subsieve.errors import InputError

CLASS, CLASS_NUMBER = "class", "class_number"


@dataclass(frozen=True)
class ClassCodes(Field):
    """A hash of each row's label as text or, if `as_number`, its number or NaN."""

    column: str
    as_number: bool = False
    is_feature = False

    def resolve(self, schema: Schema) -> "ClassCodes":
        found = schema.find(self.column)
        if found.kind in ("vector", "sparse", "list"):
            raise InputError(
                f"{schema.origin}, column {found.name!r}: holds lists, but a row needs one label"
            )
        return ClassCodes(found.name, self.as_number)

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        names, places = labels_in(table, self.column, "holds no labels")
        empty = np.asarray(pc.equal(pc.utf8_trim_whitespace(names), ""))
        faults.note(empty[places], self.column, "is empty")
        each = read_cells(names).number if self.as_number else label_codes(names)
        return np.asarray(each[places])
