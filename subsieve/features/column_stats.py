"""Statistics of a plain column, in bounded memory. They can be merged in any order."""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.moments import Moments, Standardization
from subsieve.columns.cells import CODE, DAY_FIRST, MONTH_FIRST, PADDED, PROSE, ParsedCells
from subsieve.columns.names import may_name_an_id
from subsieve.columns.plain import ColumnRole

FEW_VALUES = 64  # that a goal takes for a category by itself
MAX_VALUES = 1000  # of any category: each is a feature of every row


@dataclass(frozen=True)
class ColumnStats:
    """What the cells of one column hold.

    Attributes:
        numbers, words: How many cells hold a number, and how many hold something else.
        prose, codes, padded, days_first, months_first: How many cells have each of these forms.
        moments, high: The mean, the spread and the maximum of the numbers.
        as_day_first: The moments with the day first, if some dates leave that open.
        whole: Whether all the numbers are whole.
        values: The lowest hashes of its distinct values, at most `kept` of them.
        units: The lowest two hashes of its units, enough to tell whether they are mixed.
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

    @staticmethod
    def of(name: str, role: ColumnRole, cells: ParsedCells) -> "ColumnStats":
        x = cells.number[~np.isnan(cells.number)]
        distinct = np.unique(x)
        brief = role in (ColumnRole.NUMBER, ColumnRole.OPTIONAL) and not may_name_an_id(name)
        kept = 1 + (FEW_VALUES if brief else MAX_VALUES)
        values = np.sort((ParsedCells(distinct) if cells.label is None else cells).values())
        values = values[np.diff(values, prepend=np.uint64(0)) != 0]  # each once, and no gap
        as_day_first = (
            None if cells.day_first_shift is None else cells.as_day_first()[~np.isnan(cells.number)]
        )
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
        )

    def merge(self, other: "ColumnStats") -> "ColumnStats":
        as_day_first = None
        if self.as_day_first or other.as_day_first:
            as_day_first = (self.as_day_first or self.moments).merge(
                other.as_day_first or other.moments
            )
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
            values=np.union1d(self.values, other.values)[: self.kept],
            kept=self.kept,
            units=np.union1d(self.units, other.units)[:2],
        )

    @property
    def filled(self) -> int:
        return self.numbers + self.words

    @property
    def day_first(self) -> bool:
        """Whether more of its dates show the day first than the month."""
        return self.days_first > self.months_first

    @property
    def standard(self) -> Standardization:
        return (
            self.as_day_first if self.as_day_first and self.day_first else self.moments
        ).standard

    @property
    def distinct(self) -> float:
        """The number of values: exact below `kept`, and else estimated from the lowest codes."""
        if len(self.values) < self.kept:
            return len(self.values)
        return max(self.kept, (self.kept - 1) * 2.0**64 / float(self.values[-1]))

    @property
    def consecutive(self) -> bool:
        """Whether it has the range, the mean and the spread of n whole numbers in a row."""
        n, own = self.numbers, self.moments
        return bool(
            self.whole
            and self.high - own.low[0] + 1 == n
            and abs(own.above[0] - (n - 1) / 2) <= 1e-6 * n
            and math.isclose(own.squares[0] / n, (n * n - 1) / 12, rel_tol=1e-6)
        )
