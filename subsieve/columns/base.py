"""`Field`, the interface for reading values from a table, and the checks that rows must pass.

Each objective lists the fields that it needs. A field starts as a request, such as "the feature
vectors". `resolve` ties the request to the columns of a particular table. `extract` then turns
those columns into arrays, and records the rows that cannot be used in a `RowFaults`. This module
also has the simplest fields, which read one number or one score per row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import single_array
from subsieve.columns.cells import DAY_FIRST, MONTH_FIRST, ParsedCells, read_cells
from subsieve.columns.paths import python_cells
from subsieve.columns.schema import Schema
from subsieve.errors import InputError, option

# The name of a marker column, of width 0, that is stored with scaled features. It says that a goal
# made the features from plain table columns, so that similarity="auto" compares rows by distance.
TABULAR = "tabular"


class ColumnError(InputError):
    """An input error that affects a whole column, so that skipping bad rows would not help."""


@dataclass
class RowFaults:
    """Collects the rows of a table that cannot be used, such as rows with NaN, and the reasons.

    The code that converts the table's columns to arrays writes to this object. That code can also
    leave by-products here, such as a flag for each text that was truncated before embedding.

    Attributes:
        found: Maps the index of each unusable row to the (column, reason) of its first problem.
        extra_columns: The by-products by name, each an array with one value per row.
        embedded: The embeddings of the table's texts, so that a second reader can reuse them.
    """

    found: dict[int, tuple[str, str]] = field(default_factory=dict)
    extra_columns: dict[str, Array] = field(default_factory=dict)
    embedded: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    def note(self, mask: Array, column: str, reason: str | Callable[[int], str]) -> None:
        """Record each row where `mask` is true as unusable, because of its cell in `column`.

        `reason` is the message, or a function that returns the message for a row's index. A row
        that is already recorded keeps its first reason.
        """
        for row in np.flatnonzero(mask).tolist():
            if row not in self.found:
                self.found[row] = (column, reason if isinstance(reason, str) else reason(row))

    def note_empty(self, array: pa.Array, column: str) -> None:
        """Record each row whose cell in `array` is null as unusable. `column` names the array."""
        if array.null_count:
            self.note(np.asarray(array.is_null()), column, "is empty")


class Field(ABC):
    """The base class of column readers, which take one value, such as a cost, from each row.

    Call `resolve` once to find the columns that the reader needs in a table. Then call `extract` on
    each batch of rows to get the values as an array.
    """

    # Whether the report lists this field's columns as features. A label, for example, is not one.
    is_feature: ClassVar[bool] = True

    @abstractmethod
    def resolve(self, schema: Schema) -> "Field":
        """Return a copy of this column reader that knows which columns of `schema` to read.

        For example, the user's pattern "px*" is replaced by the names of the matching columns.
        """

    @abstractmethod
    def wanted(self) -> Mapping[str, str]:
        """Return the input columns that must be loaded, each with the form to load it in.

        The form is "number" or "vector" if the cells should be parsed as such, or "raw" if they
        should be left as they are stored.
        """

    @abstractmethod
    def extract(self, table: pa.Table, faults: RowFaults) -> Any:
        """Return the value, such as a cost or a feature vector, of every row of `table`.

        A row that cannot be used is recorded in `faults`. It gets a placeholder value, so that the
        result has as many rows as the table.
        """


@dataclass(frozen=True)
class NumberField(Field):
    """Reads one number per row from `column`, as float64.

    A row is rejected if its number is missing, is not finite, or exceeds `limit` in absolute value.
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
class ScoreField(Field):
    """Reads each row's score from `column`, as a float64 for which higher is always better.

    The column may hold numbers, dates or timestamps. The score of a date is its seconds since 1970,
    which as a float64 tells apart times that differ by a microsecond, up to the year 2242.

    Attributes:
        column: The name of the column.
        lower_is_better: Whether to negate the column's values.
        holds_dates: Whether the column holds dates or timestamps, and not numbers.
        date_order: "day-first" or "month-first", if the user said how to read dates.
    """

    column: str
    lower_is_better: bool = False
    holds_dates: bool = False
    date_order: str | None = None

    def resolve(self, schema: Schema) -> "ScoreField":
        found = schema.find(self.column)
        return replace(
            self, column=found.name, holds_dates=found.dates, date_order=schema.date_order
        )

    def wanted(self) -> Mapping[str, str]:
        return {self.column: "raw" if self.holds_dates else "number"}

    def extract(self, table: pa.Table, faults: RowFaults) -> Array:
        read = self._seconds if self.holds_dates else NumberField(self.column).extract
        values = read(table, faults)
        return 0.0 - values if self.lower_is_better else values

    def _seconds(self, table: pa.Table, faults: RowFaults) -> Array:
        """Return each row's date in seconds since 1970, and record the rows that have no date."""
        column = table[self.column]
        if isinstance(column.type, pa.JsonType):  # some cells of this batch are not strings
            column = pa.array(
                [None if c is None else str(c) for c in python_cells(column)], pa.string()
            )
        cells = read_cells(column, dates=self.date_order)
        faults.note(cells.missing(), self.column, "is empty")
        faults.note(
            ~cells.is_date(), self.column, lambda i: f"{repr(column[i].as_py())[:60]} is not a date"
        )
        return in_settled_order(cells, self.column)


def scores(column: str | None, lower_is_better: bool) -> dict[str, Field]:
    """Return {"score": a reader of each row's score from `column`}, or {} without a column.

    With `lower_is_better`, the reader negates the scores, so that higher is always better.
    """
    if column is None and lower_is_better:
        raise InputError(f"{option('lower_is_better', True)} needs {option('score_column')}")
    return {} if column is None else {"score": ScoreField(column, lower_is_better)}


def in_settled_order(cells: ParsedCells, name: str) -> Array:
    """Return the cells as numbers, reading 3/4/2024 in the order that the other dates show.

    Raise `ColumnError` if the dates of the column `name` leave open whether the day or the month is
    first.
    """
    day_first, month_first = cells.count_form(DAY_FIRST) > 0, cells.count_form(MONTH_FIRST) > 0
    if (day_first and month_first) or (
        cells.day_first_shift is not None and day_first == month_first
    ):
        raise ColumnError(
            f"column {name!r} holds dates that do not settle whether the day or the month is "
            f"first: pass {option('dates', 'day-first')} or {option('dates', 'month-first')}"
        )
    return cells.as_day_first() if day_first else cells.number


def numbers(column: Any, name: str, faults: RowFaults) -> Array:
    """Return a numeric Arrow column as floats, and record rows with an empty cell in `faults`."""
    array = single_array(column)
    faults.note_empty(array, name)
    return as_floats(array, name)


def note_non_numbers(cells: ParsedCells, column: Any, name: str, faults: RowFaults) -> None:
    """Record a row as unusable in `faults` if its cell is empty or is not a number.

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
