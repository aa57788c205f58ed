"""Statistics of one spreadsheet-like column, which take bounded memory and merge in any order.

`roles` uses them to decide whether the column is a number or a category, and `table_scales` uses
them to scale or encode the column.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.moments import Moments, Standardization
from subsieve.columns.cells import CODE, DAY_FIRST, MONTH_FIRST, PADDED, PROSE, ParsedCells
from subsieve.columns.names import may_name_an_id
from subsieve.columns.plain import MAX_VALUES, ColumnRole
from subsieve.features.spellings import TOO_MANY, Spellings

# A goal treats a column that the user did not name as categorical only if it has at most this many
# distinct values. The value is a guess.
FEW_VALUES = 64
# A column that cannot be a category stops counting its words above this many. The value is a guess.
_MOST_WORDS = 2 * MAX_VALUES


@dataclass(frozen=True)
class ColumnStats:
    """Statistics of one column, used to decide whether it is numeric, categorical or unusable.

    Attributes:
        role: Whether the user's options make the column a number or a category, or leave it open.
        numbers: How many cells hold a number, an amount or a date.
        words: How many cells hold something else, and are not missing.
        prose: How many cells hold running text.
        codes: How many cells mix letters and digits.
        padded: How many cells hold an integer with a leading zero.
        days_first, months_first: How many cells hold a date that shows the day or the month first.
        moments: The mean and the variance of the numbers.
        as_day_first: The moments if dates such as 3/4/2024 are read day first, or None if the
            column has no such ambiguous dates.
        high: The largest number.
        whole: Whether all the numbers are integers.
        values: The smallest hashes of the column's values, sorted and without repeats. They serve
            to count the distinct values in bounded memory.
        kept: The most hashes that `values` may hold.
        units: The hashes of up to two units of measurement in the cells, such as "kg" or "$".
        spellings: How the column's words and tags are written.
        lists: How many cells are lists. They count as `words` too.
        other_lists: How many of those lists hold something other than tags.
    """

    role: ColumnRole
    numbers: int
    words: int
    prose: int
    codes: int
    padded: int
    days_first: int
    months_first: int
    moments: Moments
    as_day_first: Moments | None
    high: float
    whole: bool
    values: Array
    kept: int
    units: Array
    spellings: Spellings = dataclasses.field(default_factory=Spellings)
    lists: int = 0
    other_lists: int = 0

    @staticmethod
    def of(
        name: str,
        role: ColumnRole,
        cells: ParsedCells,
        text: pa.Array | None = None,
        tags: pa.Array | None = None,
        shares: bool = False,
    ) -> "ColumnStats":
        """Return the statistics of the column `name` in one batch of rows.

        They include the mean and variance, some distinct values, and how many cells are numbers and
        how many are text. `role` says how the column is meant to be used, such as for categories.
        `text` and `tags` are those parts of the extracted column, if it has them. `shares` says
        whether the job picks a sample, for which a category may have many values.
        """
        x = cells.number[~np.isnan(cells.number)]
        distinct = np.unique(x)
        needs_few_values = role in (ColumnRole.NUMBER, ColumnRole.OPTIONAL) and not may_name_an_id(
            name
        )
        kept = 1 + (FEW_VALUES if needs_few_values and not shares else MAX_VALUES)
        values = np.sort((ParsedCells(distinct) if cells.label is None else cells).values())
        values = values[np.diff(values, prepend=np.uint64(0)) != 0]  # no repeats, and not missing
        as_day_first = (
            None if cells.day_first_shift is None else cells.as_day_first()[~np.isnan(cells.number)]
        )
        spellings = Spellings() if text is None else Spellings.of(text)
        if tags is not None:
            spellings = spellings.merge(Spellings.of(tags.flatten()))
        return ColumnStats(
            role=role,
            numbers=len(x),
            words=int(np.count_nonzero(~cells.missing())) - len(x),
            prose=cells.count_form(PROSE),
            codes=cells.count_form(CODE),
            padded=cells.count_form(PADDED),
            days_first=cells.count_form(DAY_FIRST),
            months_first=cells.count_form(MONTH_FIRST),
            as_day_first=None if as_day_first is None else Moments.of(as_day_first[:, None]),
            moments=Moments.of(x[:, None]),
            high=float(distinct.max(initial=-math.inf)),
            whole=bool((distinct == np.floor(distinct)).all()),
            values=values[:kept].copy(),
            kept=kept,
            units=cells.units()[:2],
            spellings=spellings,
            lists=0 if tags is None else len(tags) - tags.null_count,
            other_lists=0 if tags is None else tags.flatten().null_count,
        )

    def merge(self, other: "ColumnStats") -> "ColumnStats":
        as_day_first = None
        if self.as_day_first or other.as_day_first:
            as_day_first = (self.as_day_first or self.moments).merge(
                other.as_day_first or other.moments
            )
        values, lists = np.union1d(self.values, other.values)[: self.kept], self.lists + other.lists
        spellings = self.spellings.merge(other.spellings)
        # Words with too many values for a category need no more counting, which saves time.
        if len(spellings.counts) > _MOST_WORDS and len(values) == self.kept and not lists:
            spellings = TOO_MANY
        return ColumnStats(
            role=self.role,
            numbers=self.numbers + other.numbers,
            words=self.words + other.words,
            prose=self.prose + other.prose,
            codes=self.codes + other.codes,
            padded=self.padded + other.padded,
            days_first=self.days_first + other.days_first,
            months_first=self.months_first + other.months_first,
            as_day_first=as_day_first,
            moments=self.moments.merge(other.moments),
            high=max(self.high, other.high),
            whole=self.whole and other.whole,
            values=values,
            kept=self.kept,
            units=np.union1d(self.units, other.units)[:2],
            spellings=spellings,
            lists=lists,
            other_lists=self.other_lists + other.other_lists,
        )

    def with_case(self) -> "ColumnStats":
        """Return these statistics with a value for each spelling whose letter case has a meaning.

        Call this once the statistics cover all rows.
        """
        if self.holds_lists or len(self.values) == self.kept or not len(self.spellings.cased):
            return self
        others = np.setdiff1d(self.values, self.spellings.cased)
        values = np.union1d(others, np.fromiter(self.spellings.by_value, np.uint64))
        return dataclasses.replace(self, values=values, kept=max(self.kept, len(values) + 1))

    @property
    def holds_lists(self) -> bool:
        """Whether most of the cells that are not missing are lists."""
        return 2 * self.lists > self.filled

    @property
    def filled(self) -> int:
        """The number of cells that are not missing values."""
        return self.numbers + self.words

    @property
    def day_first(self) -> bool:
        """Whether to read an ambiguous date in this column, such as 3/4/2024, as day/month/year.

        This is true if the column has more dates like 25/4/2024 than like 4/25/2024.
        """
        return self.days_first > self.months_first

    @property
    def standard(self) -> Standardization:
        """The mean and scale that standardize the column."""
        # Dates are turned into numbers too. An ambiguous date such as 3/4/2024 is read day first if
        # most of the unambiguous dates are.
        return (
            self.as_day_first if self.as_day_first and self.day_first else self.moments
        ).standard

    @property
    def distinct(self) -> float:
        """The number of distinct values in the column.

        The count is exact below `kept`. Otherwise it is estimated from how small the lowest hashes
        of the values are, as in a k-minimum-values sketch.
        """
        if len(self.values) < self.kept:
            return len(self.values)
        return max(self.kept, (self.kept - 1) * 2.0**64 / float(self.values[-1]))

    @property
    def consecutive(self) -> bool:
        """Whether the column's numbers look like consecutive integers, in any order.

        The test is that n numbers have the range, the mean and the variance of n such integers.
        """
        n, moments = self.numbers, self.moments
        return bool(
            self.whole
            and self.high - moments.low[0] + 1 == n
            and abs(moments.above[0] - (n - 1) / 2) <= 1e-6 * n
            and math.isclose(moments.squares[0] / n, (n * n - 1) / 12, rel_tol=1e-6)
        )
