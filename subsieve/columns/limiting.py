"""The columns of costs, weights and balanced values. Files beside the input need none."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.base.hashing import label_codes
from subsieve.columns.base import ColumnError, Field, NumberField, RowFaults
from subsieve.columns.schema import Schema
from subsieve.columns.tokens import TokenCounts
from subsieve.errors import InputError

COST, KIND, LABEL, WEIGHT = "limit.cost", "limit.kind", "limit.label", "limit.weight"
LIMITING = (COST, KIND, LABEL, WEIGHT)
MASS = "mass"  # how many times an encoded row counts in the objective, where that is not once
NEAR = "limit.near"  # what --match compares, or --max-similarity where the objective has no vectors
WORDING = "limit.wording"  # the text behind the vectors, to check the duplicates that they find
_MAX_COST, _MAX_WEIGHT = 1e100, 1e15


class CostField(NumberField):
    def resolve(self, schema: Schema) -> Any:
        if schema.find(self.column).kind == "list":
            return TokenCounts(self.column).resolve(schema)
        return CostField(schema.find(self.column).name, _MAX_COST)

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        values = super().extract(table, faults)
        why = "but a cost must be at least 0"
        faults.note(values < 0, self.column, lambda i: f"holds {values[i]:g}, {why}")
        return values + 0.0  # −0 is 0


class WeightField(NumberField):
    def resolve(self, schema: Schema) -> "WeightField":
        return WeightField(schema.find(self.column).name, _MAX_WEIGHT)

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        values = super().extract(table, faults)
        why = "but a weight must be at least 0"
        faults.note(values < 0, self.column, lambda i: f"holds {values[i]:g}, {why}")
        return values + 0.0


@dataclass(frozen=True)
class QuotaGroupField(Field):
    """Each row's value as text or, if `coded`, as a hash. Empty cells are one more value."""

    column: str
    coded: bool = False

    def resolve(self, schema: Schema) -> "QuotaGroupField":
        found = schema.find(self.column)
        if found.kind in ("vector", "sparse", "list"):
            raise InputError(f"{schema.origin}, column {found.name!r}: holds lists, not values")
        return QuotaGroupField(found.name, self.coded)

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "raw"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        names, places = labels_in(table, self.column, "cannot be balanced")
        each = label_codes(names) if self.coded else np.array(names.to_pylist(), object)
        return np.asarray(each[places])


def labels_in(table: pa.Table, column: str, fault: str) -> tuple[pa.Array, Array]:
    """The column's values as text, and each row's place among them."""
    try:
        encoded = single_array(table[column]).dictionary_encode(null_encoding="encode")
        return as_labels(encoded.dictionary), np.asarray(encoded.indices)
    except pa.ArrowException as error:
        raise ColumnError(f"column {column!r} {fault}: {error}") from None


def as_labels(values: pa.Array) -> pa.Array:
    if pa.types.is_floating(values.type):
        values = pa.array(values.to_numpy(zero_copy_only=False), from_pandas=True)  # NaN is empty
    return values.cast(pa.string()).fill_null("")
