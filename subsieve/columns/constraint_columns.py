"""Reads each row's weight, and its value in the column of `--balance`.

Weights say how much a row matters to the objective. The rows that share a value of `--balance` form
a *quota group*, which gets its own share of the picks. The module `costs` reads each row's cost.
"""

# Only the main input needs these columns: files of initial, reference or test rows do not. The
# constants below also include the names of the columns that decide whether two rows are alike.

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.base.hashing import label_codes
from subsieve.columns.base import ColumnError, Field, NumberField, RowFaults
from subsieve.columns.schema import Schema
from subsieve.columns.several_columns import ColumnNames, combined_label, entries_of, find_columns
from subsieve.errors import InputError

# The names of columns in a block of `Rows`.
COST = "limit.cost"  # the row's cost, from --cost-column
QUOTA_GROUP = "limit.kind"  # an integer code for the row's value in the column of --balance
QUOTA_LABEL = "limit.label"  # the same value as text
WEIGHT = "limit.weight"  # the row's weight, from --weight-column
CONSTRAINT_COLUMNS = (COST, QUOTA_GROUP, QUOTA_LABEL, WEIGHT)
# How many times a row counts in the objective. Without this column, every row counts once.
MASS = "mass"
# The values that --match compares. --max-similarity uses them too if the objective has no vectors.
MATCH_VALUES = "limit.near"
# The text that a row's vector was embedded from, for checking the duplicates that the vectors find.
SOURCE_TEXT = "limit.wording"
# Two columns exist only until the leaks have been removed. The first holds the values that are
# compared with the test set, if those are not MATCH_VALUES. The second holds the text that is
# searched for test items, so that a run which compares whole rows can warn of what it has missed.
LEAK_VALUES, SEARCHED_TEXT = "leaks.values", "leaks.text"
LEAK_COLUMNS = (LEAK_VALUES, SEARCHED_TEXT)
# A row with a higher weight is a bad row. The value is a guess, far above real use.
_MAX_WEIGHT = 1e15


class WeightField(NumberField):
    """Reads each row's weight from a column. A weight must be a number of at least 0."""

    def resolve(self, schema: Schema) -> "WeightField":
        return WeightField(schema.find(self.column).name, _MAX_WEIGHT)

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        values = super().extract(table, faults)
        why = "but a weight must be at least 0"
        faults.note(values < 0, self.column, lambda i: f"holds {values[i]:g}, {why}")
        return values + 0.0


@dataclass(frozen=True)
class QuotaGroupField(Field):
    """Reads each row's category from the column over which `--balance` spreads the picks.

    The category is returned as text, or as a 64-bit integer if `coded` is true. Empty cells form
    one more category. With several columns, each combination of their values is a category.
    """

    columns: ColumnNames
    coded: bool = False

    def resolve(self, schema: Schema) -> "QuotaGroupField":
        columns = find_columns(self.columns, schema)
        for found in columns:
            if found.kind in ("vector", "sparse", "list"):
                raise InputError(f"{schema.origin}, column {found.name!r}: holds lists, not values")
        return QuotaGroupField(tuple(found.name for found in columns), self.coded)

    def wanted(self) -> Mapping[str, str]:
        return dict.fromkeys(entries_of(self.columns), "raw")

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        parts = [labels_in(table, column, "cannot be balanced") for column in self.wanted()]
        names, indexes = parts[0] if len(parts) == 1 else _combinations(parts)
        values = label_codes(names) if self.coded else np.array(names.to_pylist(), object)
        return np.asarray(values[indexes])


def _combinations(parts: Sequence[tuple[pa.Array, Array]]) -> tuple[pa.Array, Array]:
    """Return the labels of the combinations of values that occur, and each row's index among them.

    `parts` holds the result of `labels_in` for each column.
    """
    firsts = combined = np.zeros(len(parts[0][1]), np.int64)
    for names, indexes in parts:
        pairs = combined * len(names) + indexes
        _, firsts, combined = np.unique(pairs, return_index=True, return_inverse=True)
    values = zip(*(names.take(at[firsts]).to_pylist() for names, at in parts), strict=True)
    return pa.array(map(combined_label, values), pa.string()), combined


def labels_in(table: pa.Table, column: str, fault: str) -> tuple[pa.Array, Array]:
    """Return a column's distinct values as text, and each row's index among those values.

    If the column's type does not allow that, `fault` is the phrase for the error message, such as
    "cannot be balanced".
    """
    try:
        encoded = single_array(table[column]).dictionary_encode(null_encoding="encode")
        return as_labels(encoded.dictionary), np.asarray(encoded.indices)
    except pa.ArrowException as error:
        raise ColumnError(f"column {column!r} {fault}: {error}") from None


def as_labels(values: pa.Array) -> pa.Array:
    """Convert an Arrow array to strings, with "" for null and for NaN."""
    if pa.types.is_floating(values.type):
        values = pa.array(values.to_numpy(zero_copy_only=False), from_pandas=True)  # NaN to null
    return values.cast(pa.string()).fill_null("")
