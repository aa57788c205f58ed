"""Parses the cells of a plain column: numbers, amounts with a unit, dates, words, missing values.

A plain column has one value in each cell, as in a spreadsheet. `read_cells` turns it into
`ParsedCells`, from which numeric and categorical features are made. What a number and a missing
value look like is defined in `number_syntax`.

Each cell is read by itself, so neither its batch nor its column's type changes what it means. A
date such as 3/4/2024 keeps both readings, and the order is chosen later for the whole column.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_number, is_text, single_array, text_bytes
from subsieve.base.hashing import hash_column, mix
from subsieve.columns.dates import read_dates
from subsieve.columns.number_syntax import (
    BOOLEANS,
    EXPONENT,
    THOUSANDS_SPACE,
    read_numbers,
    trim_cells,
)
from subsieve.columns.patterns import matches, parts, to_half_width
from subsieve.columns.spelling import label_of

FLOAT32_MAX = float(np.finfo(np.float32).max)

# The values of `ParsedCells.form`. PROSE is running text, CODE mixes letters and digits, and PADDED
# is an integer with a leading zero. DAY_FIRST and MONTH_FIRST are dates that show their order, and
# DATE is any other date. The three forms of dates count as one unit. Every value above DATE is the
# hash of a unit, such as "kg".
PROSE, CODE, PADDED, DAY_FIRST, MONTH_FIRST, DATE = 1, 2, 3, 4, 5, 6

# How many ticks of each Arrow time unit make a second.
_SECONDS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPACE = "[ \u00a0\u202f]"
# A number with an optional currency before it or unit after it. `read_numbers` checks the digits.
_AMOUNT = (
    rf"^(?P<sign>[-−+]?)(?P<before>(?:[A-Z]{{0,2}}\p{{Sc}}|USD|EUR|GBP|CHF)?){_SPACE}?"
    rf"(?P<inner>[-−]?)(?P<number>(?:\d{{1,3}}(?:{THOUSANDS_SPACE}\d{{3}})+)?[\d.,]*{EXPONENT})"
    rf"{_SPACE}?"
    r"(?P<after>(?:[%‰°\p{Sc}\p{L}][\p{L}/²³]{0,9})?)$"
)
# Arrow compiles a pattern on every call, and this version compiles far more quickly.
_ASCII_AMOUNT = _AMOUNT.replace(r"\p{L}", "A-Za-z")
# These suffixes multiply a number and are not units, so a cell such as "1.2k" stays text.
_MULTIPLES = ("k", "K", "M", "B", "bn", "mn", "thousand", "million", "billion")
# Four words, or eight characters of a script that is written without spaces.
_PROSE = r"\S+\s+\S+\s+\S+\s+\S|[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}]{8}"


class ParsedCells(NamedTuple):
    """The cells of one spreadsheet-like column, each parsed as a number, a category or both.

    Each array has one entry for each cell. A missing value has NaN in `number` and 0 in `label`.
    Any array but `number` may be None, which stands for all zeros.

    Attributes:
        number: The cell's number as float64, or NaN. A date is its seconds since 1970.
        label: A hash of the cell's text if the number does not identify the value, as for "red",
            "007" or "5 kg". Otherwise 0.
        form: A code for the cell's format, such as a date, a sentence or an amount in kg. It is 0
            for a bare number or an ordinary word.
        day_first_shift: The seconds to add to a date such as 3/4/2024 to read it day first.
            Otherwise 0.
    """

    number: Array
    label: Array | None = None
    form: Array | None = None
    day_first_shift: Array | None = None

    def missing(self) -> Array:
        """Return a mask of the cells that are missing values."""
        absent: Array = np.isnan(self.number)
        return absent if self.label is None else absent & (self.label == 0)

    def values(self) -> Array:
        """Return a uint64 code that identifies each cell's value, and 0 for a missing value.

        Equal values get the same code whatever their type: 1, 1.0, "1" and true are one value.
        """
        bits = (self.number + 0.0).view(np.uint64)  # −0 is 0
        codes = np.where(np.isnan(self.number), np.uint64(0), mix(bits) | np.uint64(1))
        return codes if self.label is None else np.where(self.label != 0, self.label, codes)

    def units(self) -> Array:
        """Return the different units in the column, such as "kg" and "$", each once as an integer.

        All dates count as one more unit. Numbers without a unit add nothing to the result.
        """
        forms = np.zeros(0, np.uint64) if self.form is None else self.form
        return np.unique(np.maximum(forms[forms >= DAY_FIRST], np.uint64(DATE)))

    def count_form(self, form: int) -> int:
        """Return how many cells have the format `form`, such as `DAY_FIRST` for 21/7/2024."""
        return 0 if self.form is None else int(np.count_nonzero(self.form == form))

    def is_date(self) -> Array:
        """Return a mask of the cells that are dates or times."""
        if self.form is None:
            return np.zeros(len(self.number), bool)
        return (self.form >= DAY_FIRST) & (self.form <= DATE)

    def as_day_first(self) -> Array:
        """Return each cell as a number, reading an ambiguous date such as 3/4/2024 as 3 April.

        A date gives its seconds since 1970. A cell that is neither a number nor a date gives NaN.
        """
        return self.number if self.day_first_shift is None else self.number + self.day_first_shift


def read_cells(column: Any, decimal: str | None = None, dates: str | None = None) -> ParsedCells:
    """Parse an Arrow column of any type into numbers, hashes of text, and missing values.

    Args:
        column: An Arrow array or chunked array.
        decimal: The decimal mark of numbers in text. If it is None, "1,200" is 1200 and "1,2" is
            1.2.
        dates: "day-first" or "month-first", if the order of day and month is known.
    """
    array = single_array(column)
    kind = array.type
    if array.null_count == len(array):
        return ParsedCells(np.full(len(array), np.nan))
    if is_number(kind):
        return from_floats(_floats(array))
    if is_text(kind):
        return _from_text(array.cast(pa.large_string()), decimal, dates)
    if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
        array = array.cast(pa.timestamp("ms")) if pa.types.is_date(kind) else array
        ticks = array.view(pa.int64() if array.type.bit_width == 64 else pa.int32())
        form = np.asarray(array.is_valid()) * np.uint64(DATE)
        return ParsedCells(_floats(ticks) / _SECONDS[array.type.unit], None, form)
    label = (hash_column(array) | np.uint64(1)) * np.asarray(array.is_valid())
    return ParsedCells(np.full(len(array), np.nan), label)


def from_floats(values: Array) -> ParsedCells:
    """Wrap a column of floats as `ParsedCells`, in which a cell is a number or a category.

    NaN is a missing value. Infinity and numbers beyond float32's range are not kept as numbers:
    they all become one category.
    """
    huge = np.abs(values) > FLOAT32_MAX
    if not huge.any():
        return ParsedCells(values)
    return ParsedCells(np.where(huge, np.nan, values), huge * np.uint64(1))


def _floats(array: pa.Array) -> Array:
    """Cast an Arrow array to a numpy array of float64, in which null becomes NaN."""
    return np.asarray(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _from_text(text: pa.Array, decimal: str | None, dates: str | None) -> ParsedCells:
    """Parse each cell of a text column as a number, a date, a category or a missing value.

    `decimal` is the decimal mark, and `dates` is "day-first" or "month-first". Either may be None
    if it is unknown.
    """
    if decimal != "," and (cells := _plain_numbers(text)):
        return cells
    # Each distinct text is parsed only once.
    encoded = text.fill_null("").dictionary_encode()
    distinct = trim_cells(to_half_width(encoded.dictionary), strict=False)
    cells = (decimal != "," and _plain_numbers(distinct)) or _parse_mixed(distinct, decimal, dates)
    places = np.asarray(encoded.indices)
    rest = (None if array is None or not array.any() else array[places] for array in cells[1:])
    return ParsedCells(cells.number[places], *rest)


def _plain_numbers(text: pa.Array) -> ParsedCells | None:
    """Quickly parse a text column of ordinary numbers, or return None if it has anything else.

    A number with a leading zero ("007") or beyond float32's range also gives None. Such a cell may
    be a category, so it needs the slower parser, which hashes the cell's text.
    """
    try:
        _floats(text[:16])  # a cast that fails is slow, so let it fail early
        values = _floats(text)
    except pa.ArrowInvalid:
        return None
    offsets, data = text_bytes(text)
    starts = offsets[:-1][np.diff(offsets) > 1]
    second = data[starts[data[starts] == ord("0")] + 1]
    padded = ((second >= ord("0")) & (second <= ord("9"))).any()
    return None if padded or (np.abs(values) > FLOAT32_MAX).any() else ParsedCells(values)


def _parse_mixed(text: pa.Array, decimal: str | None, order: str | None) -> ParsedCells:
    """Parse trimmed text cells that may hold amounts, booleans, dates or words.

    Null cells are missing values. `order` is "day-first" or "month-first", if the order of dates is
    known.
    """
    filled, text = np.asarray(text.is_valid()), text.fill_null("")
    number, form = _amounts(text, decimal)
    for word, value in BOOLEANS.items():
        number[np.asarray(pc.equal(pc.ascii_lower(text), word))] = value
    form[matches(text, r"^0\d+$")] = PADDED
    dates, date_forms, day_first_shift = _dates(text, order)
    dated = ~np.isnan(dates)
    number[dated], form[dated] = dates[dated], date_forms[dated]
    words = filled & ~(np.abs(number) <= FLOAT32_MAX)
    number[words], form[words] = np.nan, 0
    form[words & matches(text, r"\d") & matches(text, r"\p{L}")] = CODE
    form[words & matches(text, _PROSE)] = PROSE
    return ParsedCells(
        number, label_of(text) * (words | ((form != 0) & ~dated)), form, day_first_shift
    )


def _amounts(text: pa.Array, decimal: str | None) -> tuple[Array, Array]:
    """Parse cells such as "$1,200", "12.5 kg" or "7", and return (numbers, hashes of the units).

    The number is NaN for a cell that is not an amount. The hash is 0 for a cell without a unit.
    """
    part = parts(text, _ASCII_AMOUNT if pc.all(pc.string_is_ascii(text)).as_py() else _AMOUNT)
    unit = pc.utf8_lower(_joined(part["before"], part["after"]))
    with_unit = np.asarray(pc.binary_length(unit)) > 0
    abbreviated = pc.is_in(part["after"], pa.array(_MULTIPLES, text.type))
    digits = pc.if_else(abbreviated, None, part["number"])
    number = _floats(read_numbers(digits, decimal, guess_thousands=True))
    if decimal == "," and with_unit.any():
        lenient = _floats(read_numbers(digits, decimal, either_mark=True))
        number = np.where(with_unit, lenient, number)
    good = ~np.isnan(number)
    number = np.where(matches(_joined(part["sign"], part["inner"]), "[-−]"), -number, number)
    unit = pc.replace_substring_regex(unit, r"(\p{L}{2})s$", r"\1")  # "1 day" and "2 days"
    return number, (hash_column(unit) | np.uint64(1 << 63)) * (good & with_unit)


def _dates(text: pa.Array, order: str | None) -> tuple[Array, Array, Array]:
    """Parse the text cells that are dates, and return three arrays with an entry for each cell.

    The arrays hold the seconds since 1970 (NaN if the cell is not a date), a code for the date's
    format (day first, month first or either), and the seconds to add to read an ambiguous date day
    first. `order` settles the order of day and month, if it is not None.
    """
    by_month, by_day, dotted = read_dates(text)
    if order is not None:
        seconds = by_day if order == "day-first" else by_month
        return seconds, np.full(len(text), DATE), np.zeros(len(text))
    form = np.select(
        [np.isnan(by_day), np.isnan(by_month) | dotted], [MONTH_FIRST, DAY_FIRST], DATE
    )
    return np.where(np.isnan(by_month), by_day, by_month), form, np.nan_to_num(by_day - by_month)


def _joined(a: pa.Array, b: pa.Array) -> pa.Array:
    """Concatenate two text arrays cell by cell."""
    return pc.binary_join_element_wise(a, b, pa.scalar("", a.type))
