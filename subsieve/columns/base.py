"""`Field`, the interface for reading values from a table, and the checks that rows must pass.

Each objective lists the fields that it needs. A field starts as a request, such as "the feature
vectors". `resolve` ties the request to the columns of a particular table. `extract` then turns
those columns into arrays, and records the rows that cannot be used in a `RowFaults`. This module
also has the simplest field, which reads one number per row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.columns.cells import ParsedCells
from subsieve.columns.schema import Schema
from subsieve.errors import InputError, option

# The name of a marker column, of width 0, that is stored with scaled features. It says that a goal
# made the features from plain table columns, so that similarity="auto" compares rows by distance.
TABULAR = "tabular"


class ColumnError(InputError):
    """An input error that affects a whole column, so that skipping bad rows would not help."""


@dataclass
class RowFaults:
    """A collector for the bad rows that are found while values are extracted from one table.

    It also carries any extra columns that a field produces in addition to its main result.

    Attributes:
        found: Maps the index of each bad row to the (column, reason) of its first fault.
        extra_columns: The extra columns by name, such as whether each text was truncated.
    """

    found: dict[int, tuple[str, str]] = field(default_factory=dict)
    extra_columns: dict[str, Array] = field(default_factory=dict)

    def note(self, mask: Array, column: str, reason: str | Callable[[int], str]) -> None:
        """Record a fault in `column` for each row where `mask` is true, unless the row has one.

        `reason` is the message, or a function that returns the message for a row's index.
        """
        for row in np.flatnonzero(mask).tolist():
            if row not in self.found:
                self.found[row] = (column, reason if isinstance(reason, str) else reason(row))

    def note_empty(self, array: pa.Array, column: str) -> None:
        """Record the fault "is empty" for each null cell of `array`, the column named `column`."""
        if array.null_count:
            self.note(np.asarray(array.is_null()), column, "is empty")


class Field(ABC):
    """A description of one value to read from each row, such as its feature vector or its cost.

    Call `resolve` once to tie the field to a table's columns, and then `extract` on each batch.
    """

    # Whether the report lists this field's columns as features. A label, for example, is not one.
    is_feature: ClassVar[bool] = True

    @abstractmethod
    def resolve(self, schema: Schema) -> "Field":
        """Return this field with the exact names of its columns looked up in `schema`."""

    @abstractmethod
    def wanted(self) -> Mapping[str, str]:
        """Return the columns that this field needs, each with the form to read it in.

        The form is "number" or "vector" if the reader should parse the cells as such, or "raw" if
        it should leave them as they are stored.
        """

    @abstractmethod
    def extract(self, table: pa.Table, faults: RowFaults) -> Any:
        """Return this field's value for every row of `table`, and record bad rows in `faults`.

        A bad row gets a placeholder value, so that the result has as many rows as the table.
        """


@dataclass(frozen=True)
class NumberField(Field):
    """A field that reads one number per row from `column`, as float64.

    A row is bad if its number is missing, is not finite, or exceeds `limit` in absolute value.
    """

    column: str
    limit: float = np.inf

    def resolve(self, schema: Schema) -> "NumberField":
        return NumberField(schema.find(self.column).name, self.limit)

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "number"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        values = numbers(table[self.column], self.column, faults).astype(np.float64)
        faults.note(
            ~np.isfinite(values), self.column, lambda i: f"holds {format_number(values[i])}"
        )
        faults.note(np.abs(values) > self.limit, self.column, f"is beyond the limit {self.limit:g}")
        return values


@dataclass(frozen=True)
class NegatedNumberField(NumberField):
    """A field that reads one number per row and negates it, for scores where lower is better."""

    def resolve(self, schema: Schema) -> "NegatedNumberField":
        return NegatedNumberField(schema.find(self.column).name, self.limit)

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        return 0.0 - super().extract(table, faults)


def scores(column: str | None, lower_is_better: bool) -> dict[str, Field]:
    """Return {"score": field} for reading each row's score from `column`, or {} without a column.

    With `lower_is_better`, the field negates the scores, so that higher is always better.
    """
    if column is None and lower_is_better:
        raise InputError(f"{option('lower_is_better', True)} needs {option('score_column')}")
    return (
        {}
        if column is None
        else {"score": (NegatedNumberField if lower_is_better else NumberField)(column)}
    )


def numbers(column: Any, name: str, faults: RowFaults) -> Array:
    """Return a numeric Arrow column as floats, and record a fault for each empty cell."""
    array = single_array(column)
    faults.note_empty(array, name)
    return as_floats(array, name)


def note_non_numbers(cells: ParsedCells, column: Any, name: str, faults: RowFaults) -> None:
    """Record a fault for each cell of a column that is empty or could not be parsed as a number.

    `cells` is the parsed form of the Arrow `column`, whose original cell is quoted in the message.
    """
    faults.note(cells.missing(), name, "is empty")
    faults.note(
        np.isnan(cells.number), name, lambda i: f"{repr(column[i].as_py())[:60]} is not a number"
    )


def as_floats(array: pa.Array, name: str) -> Array:
    """Convert a numeric Arrow array to numpy floats, with NaN for null.

    The result is float32 if the array's type always fits that exactly, and otherwise float64.
    `name` is the column's name, for the error message.
    """
    kind = array.type
    narrow = pa.types.is_primitive(kind) and (kind == pa.float32() or kind.bit_width <= 16)
    try:
        floats = array.cast(pa.float32() if narrow else pa.float64(), safe=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(f"column {name!r} does not hold numbers: {error}") from None
    return np.asarray(floats.to_numpy(zero_copy_only=False))


def format_number(value: float) -> str:
    """Format a number for an error message, spelling out "NaN" and "infinity"."""
    return "NaN" if np.isnan(value) else f"{value:g}".replace("inf", "infinity")
