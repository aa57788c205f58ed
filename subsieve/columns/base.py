"""What an objective reads from a table, and the checks that each row must pass.

A `Field` first says only what is wanted, such as "the feature vectors". `resolve` ties it to the
columns of a table. `extract` then turns those into arrays, and notes the rows that cannot be used.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.columns.cells import ParsedCells
from subsieve.columns.schema import Schema
from subsieve.errors import InputError, option

# A column of no width beside scaled features. It says that they were plain columns under a goal,
# so that similarity="auto" compares them by distance.
TABULAR = "tabular"


class ColumnError(InputError):
    """A whole column cannot be made into features, so setting rows aside would not help."""


@dataclass
class RowFaults:
    """What is noted of a table's rows while their fields are extracted.

    Attributes:
        found: The first fault of each bad row: its index, the column and the reason.
        beside: Further columns for the rows, which `remarks.py` names.
    """

    found: dict[int, tuple[str, str]] = field(default_factory=dict)
    beside: dict[str, Array] = field(default_factory=dict)

    def note(self, mask: Array, column: str, reason: str | Callable[[int], str]) -> None:
        for row in np.flatnonzero(mask).tolist():
            if row not in self.found:
                self.found[row] = (column, reason if isinstance(reason, str) else reason(row))

    def note_empty(self, array: pa.Array, column: str) -> None:
        if array.null_count:
            self.note(np.asarray(array.is_null()), column, "is empty")


class Field(ABC):
    @abstractmethod
    def resolve(self, schema: Schema) -> "Field":
        """This field with its columns named exactly."""

    @abstractmethod
    def wanted(self) -> Mapping[str, str]:
        """The columns to read, each as "number", "vector" or "raw"."""

    @abstractmethod
    def extract(self, table: pa.Table, faults: RowFaults) -> Any:
        """One entry for each row of the table. Those of faulty rows are placeholders."""


@dataclass(frozen=True)
class NumberField(Field):
    """One finite float64 a row."""

    column: str
    limit: float = np.inf

    def resolve(self, schema: Schema) -> "NumberField":
        return NumberField(schema.find(self.column).name, self.limit)

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "number"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        values = numbers(table[self.column], self.column, faults).astype(np.float64)
        faults.note(~np.isfinite(values), self.column, lambda i: f"holds {as_text(values[i])}")
        faults.note(np.abs(values) > self.limit, self.column, f"is beyond the limit {self.limit:g}")
        return values


@dataclass(frozen=True)
class NegatedNumberField(NumberField):
    """With the sign turned, for scores of which lower is better."""

    def resolve(self, schema: Schema) -> "NegatedNumberField":
        return NegatedNumberField(schema.find(self.column).name, self.limit)

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        return 0.0 - super().extract(table, faults)


def scores(column: str | None, lower_is_better: bool) -> dict[str, Field]:
    """The field "score", if there is a column."""
    if column is None and lower_is_better:
        raise InputError(f"{option('lower_is_better', True)} needs {option('score_column')}")
    return (
        {}
        if column is None
        else {"score": (NegatedNumberField if lower_is_better else NumberField)(column)}
    )


def numbers(column: Any, name: str, faults: RowFaults) -> Array:
    """A numeric column as floats. Empty cells are faults."""
    array = single_array(column)
    faults.note_empty(array, name)
    return as_floats(array, name)


def note_non_numbers(cells: ParsedCells, column: Any, name: str, faults: RowFaults) -> None:
    """Note a fault for each cell that holds no number."""
    faults.note(cells.gaps(), name, "is empty")
    faults.note(
        np.isnan(cells.number), name, lambda i: f"{repr(column[i].as_py())[:60]} is not a number"
    )


def as_floats(array: pa.Array, name: str) -> Array:
    """Numbers as float32 where that loses nothing, else float64. Null becomes NaN."""
    kind = array.type
    narrow = pa.types.is_primitive(kind) and (kind == pa.float32() or kind.bit_width <= 16)
    try:
        floats = array.cast(pa.float32() if narrow else pa.float64(), safe=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(f"column {name!r} does not hold numbers: {error}") from None
    return np.asarray(floats.to_numpy(zero_copy_only=False))


def as_text(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}".replace("inf", "infinity")
