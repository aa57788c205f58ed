"""From the cells of plain columns to features, by the statistics of all rows."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve import limits
from subsieve.base.arrays import Array
from subsieve.base.moments import Standardization
from subsieve.columns.cells import ParsedCells
from subsieve.columns.plain import ColumnRole, cells_of, is_tabular, vector_width
from subsieve.columns.schema import folded
from subsieve.columns.vectors import in_order
from subsieve.errors import InputError
from subsieve.features.column_stats import ColumnStats
from subsieve.features.roles import decide_role


@dataclass(frozen=True)
class Encoder:
    """Makes the features: first the numbers, then an indicator for each value of each category.

    An indicator is 0 or 1, and never standardized. So two rows of different values are √2 apart,
    as two rows typically are in a standardized number, however rare the values.
    """

    numbers: tuple[str, ...]
    standard: Standardization
    categories: Mapping[str, Array]  # the sorted codes of the values, with 0 for a gap
    left_out: Mapping[str, str]
    day_first: frozenset[str]  # the columns in which 3/4/2024 is in April

    @property
    def width(self) -> int:
        return len(self.numbers) + sum(map(len, self.categories.values()))

    def features(self, extracted: pa.Table, fill: bool, scale: bool, centre: bool) -> Array:
        """The feature matrix. A category that was not seen in measuring sets no indicator."""
        count = len(extracted)
        cells = {name: own for name, (_, own) in cells_of(extracted).items()}
        gaps = ParsedCells(np.full(count, np.nan))
        own = ((name, cells.get(name, gaps)) for name in self.numbers)
        x = np.array(
            [each.as_day_first() if n in self.day_first else each.number for n, each in own]
        )
        x = x.reshape(len(self.numbers), count).T
        missing = np.isnan(x)
        if missing.any():
            if not fill:
                raise InputError(
                    f"column {self.numbers[missing.any(axis=0).argmax()]!r} has rows without a "
                    f"number: --fill-missing gives them the mean"
                )
            x = np.where(missing, self.standard.low + self.standard.above, x)
        matrix, start = np.zeros((count, self.width)), len(self.numbers)
        matrix[:, :start] = self.standard.scale(x, centre) if scale else x
        if scale and centre:
            matrix[:, :start][missing] = 0
        for name, values in self.categories.items():
            codes = cells.get(name, gaps).values()
            places = np.searchsorted(values, codes).clip(max=len(values) - 1)
            matrix[np.arange(count), start + places] = values[places] == codes
            start += len(values)
        return matrix


@dataclass(frozen=True)
class TableScales:
    """Each column's statistics over some rows. Merging is associative and commutative."""

    rows: int
    columns: Mapping[str, ColumnStats]
    tabular: bool
    vector_width: int

    @staticmethod
    def of(extracted: pa.Table) -> "TableScales":
        columns = {name: ColumnStats.of(name, *own) for name, own in cells_of(extracted).items()}
        return TableScales(len(extracted), columns, is_tabular(extracted), vector_width(extracted))

    def merge(self, other: "TableScales") -> "TableScales":
        columns = {**self.columns, **other.columns}
        for name in self.columns.keys() & other.columns.keys():
            columns[name] = self.columns[name].merge(other.columns[name])
        return TableScales(self.rows + other.rows, columns, self.tabular, self.vector_width)

    @functools.cached_property
    def encoder(self) -> Encoder:
        # A batch that lacks a named column lists it as the user spelled it.
        seen = {folded(name) for name, column in self.columns.items() if column.filled}
        names = [n for n in sorted(self.columns) if self.columns[n].filled or folded(n) not in seen]
        roles = {name: decide_role(name, self.columns[name], self.rows) for name in in_order(names)}
        if not any(isinstance(each, ColumnRole) for each in roles.values()):
            roles = self._use_constants(roles)
        numbers = {n: self.columns[n] for n, each in roles.items() if each == ColumnRole.NUMBER}
        parts = [each.standard for each in numbers.values()]
        standard = Standardization(*np.reshape(parts, (len(parts), 3)).T)
        categories = {
            n: self._values(n) for n, each in roles.items() if each == ColumnRole.CATEGORY
        }
        left_out = {name: why for name, why in roles.items() if not isinstance(why, ColumnRole)}
        day_first = frozenset(name for name, each in numbers.items() if each.day_first)
        encoder = Encoder(tuple(numbers), standard, categories, left_out, day_first)
        if encoder.width > limits.MAX_DIMENSIONS:
            raise InputError(
                f"the categories make {encoder.width:,} dimensions, above the limit of "
                f"{limits.MAX_DIMENSIONS:,}: use fewer"
            )
        return encoder

    def _values(self, name: str) -> Array:
        column = self.columns[name]
        return np.pad(column.values, (int(column.filled < self.rows), 0))

    def _use_constants(self, reasons: Mapping[str, str]) -> dict[str, str]:
        """If every column is constant, as with a single row, use the numeric ones anyway."""
        if all(why in ("constant", "empty") for why in reasons.values()):
            numbers = [name for name in reasons if self.columns[name].numbers]
            if numbers:
                return {**reasons, **dict.fromkeys(numbers, ColumnRole.NUMBER)}
        listed = ", ".join(f"{name!r}: {why}" for name, why in list(reasons.items())[:6])
        raise InputError(
            f"no column is left to compare rows by{f' ({listed})' if listed else ''}: name some "
            f"with --text, --columns or --categories"
        )
