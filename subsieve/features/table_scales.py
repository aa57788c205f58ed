"""Turns the cells of a spreadsheet-like table into a matrix of features.

`TableScales` gathers the statistics of each column over all rows. From those it builds an
`Encoder`, which standardizes the numbers, fills in missing values and one-hot encodes categories.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve import limits
from subsieve.base.arrays import Array, indexes_in
from subsieve.base.arrow import list_lengths, single_array
from subsieve.base.moments import Standardization
from subsieve.columns.cells import ParsedCells
from subsieve.columns.plain import (
    MAX_VALUES,
    TAGS,
    TEXT,
    ColumnRole,
    cells_of,
    is_tabular,
    matches_shares,
    parts_of,
    vector_width,
)
from subsieve.columns.schema import folded
from subsieve.columns.spelling import raw_labels
from subsieve.columns.vectors import in_order
from subsieve.errors import InputError
from subsieve.features.column_stats import FEW_VALUES, ColumnStats
from subsieve.features.roles import decide_role

# A sample finds large categories and lists of tags by itself, until they have this many features
# together. Each feature costs time and memory in every row. The value is a guess.
_MOST_FOUND_FEATURES = 1500
_NO_ROOM = "too many values beside the other categories"


@dataclass(frozen=True)
class Encoder:
    """Turns parsed cells into features: first the numeric columns, then one-hot categories.

    Each value of a categorical column gets an indicator, which is 0 or 1 and is never standardized.
    So two rows with different values are √2 apart, however rare the values are. That is also the
    typical distance between two rows in one standardized numeric column.

    Attributes:
        numbers: The names of the numeric columns, in the order of their features.
        standard: The mean and scale of each numeric column.
        categories: For each categorical column, the sorted hashes of its values. The hash 0 stands
            for a missing value. A column of tags is listed here too, with the hashes of its tags.
        left_out: The columns that are not used, each with the reason.
        day_first: The columns in which a date such as 3/4/2024 is in April.
        tags: The columns of `categories` that hold lists of tags. A row has a 1 for each of its
            tags, so it may have several or none.
        cased: For each column in which letter case has a meaning, the values that keep their case.
    """

    numbers: tuple[str, ...]
    standard: Standardization
    categories: Mapping[str, Array]
    left_out: Mapping[str, str]
    day_first: frozenset[str]
    tags: frozenset[str] = frozenset()
    cased: Mapping[str, Array] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """The number of features of an encoded row."""
        return len(self.numbers) + sum(map(len, self.categories.values()))

    def features(
        self, extracted: pa.Table, fill: bool, scale: bool, centre: bool, dtype: Any = np.float64
    ) -> Array:
        """Return the feature matrix for a table of parsed cells, with one row per row of the table.

        A categorical value that was not seen when the columns were measured sets no indicator.

        Args:
            extracted: The parsed cells, as `PlainColumns` extracts them.
            fill: Whether a missing number becomes its column's mean. If not, it raises InputError.
            scale: Whether to divide each numeric column by its standard deviation.
            centre: Whether scaling also subtracts the column's mean.
            dtype: The type of the matrix.
        """
        count = len(extracted)
        cells = {name: parsed for name, (_, parsed) in cells_of(extracted).items()}
        all_missing = ParsedCells(np.full(count, np.nan))
        numeric = ((name, cells.get(name, all_missing)) for name in self.numbers)
        x = np.array(
            [
                column.as_day_first() if n in self.day_first else column.number
                for n, column in numeric
            ]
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
        matrix, start = np.zeros((count, self.width), dtype), len(self.numbers)
        matrix[:, :start] = self.standard.scale(x, centre) if scale else x
        if scale and centre:
            matrix[:, :start][missing] = 0
        for name, values in self.categories.items():
            rows, codes = self.values_in(extracted, name, cells.get(name, all_missing))
            indexes = indexes_in(values, codes)
            matrix[rows[indexes >= 0], start + indexes[indexes >= 0]] = 1
            start += len(values)
        return matrix

    def values_in(self, extracted: pa.Table, name: str, cells: ParsedCells) -> tuple[Array, Array]:
        """Return (row indexes, hashes) for the values or tags in one categorical column.

        `cells` are the parsed cells of the column `name` in the table `extracted`.
        """
        rows, codes, cased = np.arange(len(extracted)), cells.values(), self.cased.get(name)
        if cased is not None and (text := parts_of(extracted, TEXT).get(name)) is not None:
            codes = np.where(np.isin(codes, cased), raw_labels(single_array(text), cased), codes)
        if name in self.tags and (lists := parts_of(extracted, TAGS).get(name)) is not None:
            tags = single_array(lists)
            rows = np.append(rows, np.repeat(rows, list_lengths(tags)))
            codes = np.append(codes, raw_labels(tags.flatten(), cased))
        return rows, codes


@dataclass(frozen=True)
class TableScales:
    """The statistics of a table's columns that are needed to turn its rows into feature vectors.

    The statistics of different batches of rows can be merged in any order.

    Attributes:
        rows: The number of rows that were measured.
        columns: The statistics of each column, such as its mean or its categories, by name.
        tabular: Whether to standardize the columns and fill in missing values by default.
        vector_width: The length of the vectors, if the table has a column of them. Otherwise 0.
        shares: Whether the job picks a sample, which also uses large categories and tags.
        needs_features: Whether it is an error if no column can be used. A split can do without.
    """

    rows: int
    columns: Mapping[str, ColumnStats]
    # True if --goal preprocesses these columns automatically. Rows are then also compared by
    # distance by default.
    tabular: bool
    # Each element of such a vector is treated as a numeric column here.
    vector_width: int
    shares: bool = False
    needs_features: bool = True

    @staticmethod
    def of(extracted: pa.Table, needs_features: bool = True) -> "TableScales":
        shares = matches_shares(extracted)
        texts, tags = (
            {name: single_array(column) for name, column in parts_of(extracted, part).items()}
            for part in (TEXT, TAGS)
        )
        columns = {
            name: ColumnStats.of(name, role, cells, texts.get(name), tags.get(name), shares)
            for name, (role, cells) in cells_of(extracted).items()
        }
        layout = is_tabular(extracted), vector_width(extracted)
        return TableScales(len(extracted), columns, *layout, shares, needs_features)

    def merge(self, other: "TableScales") -> "TableScales":
        columns = {**self.columns, **other.columns}
        for name in self.columns.keys() & other.columns.keys():
            columns[name] = self.columns[name].merge(other.columns[name])
        return replace(self, rows=self.rows + other.rows, columns=columns)

    @functools.cached_property
    def encoder(self) -> Encoder:
        """The object that turns this table's rows into feature vectors.

        Each column's statistics decide whether it is used as a number, one-hot encoded or left out.
        Raise InputError if no column is usable, or if one-hot encoding would make too many
        features.
        """
        # A batch that lacks a named column lists it as the user spelled it, perhaps in another
        # case. Drop such an empty column if another batch has the real one.
        seen = {folded(name) for name, column in self.columns.items() if column.filled}
        names = [n for n in sorted(self.columns) if self.columns[n].filled or folded(n) not in seen]
        roles = {
            name: decide_role(name, self.columns[name].with_case(), self.rows, self.shares)
            for name in in_order(names)
        }
        roles |= dict.fromkeys(self._beyond_room(roles), _NO_ROOM)
        if self.needs_features and not any(isinstance(r, ColumnRole) for r in roles.values()):
            roles = self._use_constants(roles)
        numbers = {n: self.columns[n] for n, role in roles.items() if role == ColumnRole.NUMBER}
        parts = [stats.standard for stats in numbers.values()]
        standard = Standardization(*np.reshape(parts, (len(parts), 3)).T)
        categories = {
            n: self._values(n) for n, role in roles.items() if role == ColumnRole.CATEGORY
        }
        left_out = {name: why for name, why in roles.items() if not isinstance(why, ColumnRole)}
        day_first = frozenset(name for name, stats in numbers.items() if stats.day_first)
        tags = frozenset(name for name in categories if self.columns[name].holds_lists)
        cased = {n: own for n in categories if len(own := self.columns[n].spellings.cased)}
        encoder = Encoder(tuple(numbers), standard, categories, left_out, day_first, tags, cased)
        if encoder.width > limits.MAX_DIMENSIONS:
            raise InputError(
                f"the categories make {encoder.width:,} dimensions, above the limit of "
                f"{limits.MAX_DIMENSIONS:,}: use fewer"
            )
        return encoder

    def _values(self, name: str) -> Array:
        """Return the sorted hashes of the distinct values in a categorical column.

        If some cells are missing, an extra 0 comes first, so that "missing" is a category too.
        Of a column of tags, the result holds the `MAX_VALUES` most common tags.
        """
        column = self.columns[name].with_case()
        if column.holds_lists:
            return np.sort(np.fromiter(column.spellings.by_value, np.uint64)[:MAX_VALUES])
        return np.pad(column.values, (int(column.filled < self.rows), 0))

    def _beyond_room(self, roles: Mapping[str, ColumnRole | str]) -> list[str]:
        """Return the large categories that nobody named, and that would make too many features.

        The columns with the fewest values are kept.
        """
        sizes = {
            name: len(self._values(name))
            for name, role in roles.items()
            if role == ColumnRole.CATEGORY and self.columns[name].role == ColumnRole.OPTIONAL
        }
        large = sorted((size, name) for name, size in sizes.items() if size > FEW_VALUES + 1)
        too_many = np.cumsum([size for size, _ in large]) > _MOST_FOUND_FEATURES
        return [name for (_, name), out in zip(large, too_many, strict=True) if out and self.shares]

    def _use_constants(self, reasons: Mapping[str, str]) -> dict[str, str]:
        """Fall back on constant numeric columns as features, when every column was ruled out.

        `reasons` maps each column to why it was ruled out. If all are "constant" or "empty", as in
        a table of one row, return that dict with the numeric columns set to `ColumnRole.NUMBER`.
        Otherwise, or if no column is numeric, raise InputError.
        """
        if all(why in ("constant", "empty") for why in reasons.values()):
            numbers = [name for name in reasons if self.columns[name].numbers]
            if numbers:
                return {**reasons, **dict.fromkeys(numbers, ColumnRole.NUMBER)}
        listed = ", ".join(f"{name!r}: {why}" for name, why in list(reasons.items())[:6])
        raise InputError(
            f"no column is left to compare rows by{f' ({listed})' if listed else ''}: name some "
            f"with --text, --columns or --categories"
        )
