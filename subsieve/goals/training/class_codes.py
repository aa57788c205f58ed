"""Reads the column of class labels that --label names, for `--goal training`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_blank
from subsieve.base.hashing import label_codes
from subsieve.columns.base import Field, RowFaults
from subsieve.columns.constraint_columns import labels_in
from subsieve.columns.schema import Schema
from subsieve.errors import InputError

# The columns of `Rows` that hold the hash of each row's label, and the label itself.
CLASS, CLASS_VALUE = "class", "class_value"


@dataclass(frozen=True)
class ClassCodes(Field):
    """Reads each row's class label from a column of the input table.

    A row with an empty label is reported as unusable.

    Attributes:
        column: The name of the input's column of labels.
        as_value: If false, each label is returned as a hash of its text. If true, the labels are
            returned as they are, in a table of one column.
    """

    column: str
    as_value: bool = False
    is_feature = False

    def resolve(self, schema: Schema) -> "ClassCodes":
        found = schema.find(self.column)
        if found.kind in ("vector", "sparse", "list"):
            raise InputError(
                f"{schema.origin}, column {found.name!r}: holds lists, but a row needs one label"
            )
        return ClassCodes(found.name, self.as_value)

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array | pa.Table:
        if self.as_value:  # the reader of the hashes always runs too, and checks the labels
            return pa.table({"label": table[self.column]})
        names, label_indexes = labels_in(table, self.column, "holds no labels")
        faults.note(is_blank(names)[label_indexes], self.column, "is empty")
        return np.asarray(label_codes(names)[label_indexes])
