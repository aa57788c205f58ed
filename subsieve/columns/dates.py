"""Parses dates and times in text cells to seconds since 1970.

`subsieve.columns.cells` uses this module to turn date columns into features. A date may have the
year first, the year last, or an English month name. A cell such as 3/4/2024 is parsed both month
first and day first, because only its whole column can show which is meant.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
from subsieve.base.arrow import is_text
from subsieve.columns.patterns import matches, parts
from subsieve.errors import InputError, option

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = (
    r"(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:t|,? | at )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?"
)
# The ways to write a date, in the order in which they are tried. `left` and `right` are the day and
# the month in an unknown order.
_SPELLINGS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<left>\d\d?)(?P<mark>[-/.])(?P<right>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<left>\d\d?)(?P<mark>/)(?P<right>\d\d?)/(?P<year>\d\d)",
    r"(?P<left>\d\d)(?P<mark>\.)(?P<right>\d\d)\.(?P<year>\d\d)",
    rf"{_WEEKDAY}{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    rf"{_NAME},?[- ](?P<year>\d{{4}})",
    r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
)
# A loose pattern that spares most cells that are not dates the search through all spellings.
_LIKELY = rf"^.{{0,20}}?(?:\d[-/.年]\d\d?[-/.月]\d|(?i:{'|'.join(_MONTHS)})[a-z]*[-/., ]*\d)"
# A year of two digits lies in the hundred years that start here, as in POSIX.
_FIRST_SHORT_YEAR = 1969
# How many cells are inspected to tell whether a column holds dates, and the most characters that a
# date may have. The values are guesses.
_SAMPLE_ROWS, _LONGEST_DATE = 100, 64


class ParsedDates(NamedTuple):
    """The dates in a column of text, under both orders of day and month.

    Each array has one entry for each cell. A date is in seconds since 1970, in UTC if the cell
    names no time zone. A cell that is not a date in that order is NaN.

    Attributes:
        month_first: The dates if 3/4/2024 is in March.
        day_first: The dates if 3/4/2024 is in April. The two arrays differ only for cells such as
            3/4/2024 and 21/7/2024.
        dotted: Whether the cell is written like 3.4.2024, in which the day is nearly always first.
    """

    month_first: Array
    day_first: Array
    dotted: Array


def check_date_order(order: str) -> str:
    """Return `order` if it is "day-first" or "month-first", and otherwise raise `InputError`."""
    if order not in ("day-first", "month-first"):
        raise InputError(f"{option('dates')} takes day-first or month-first, not {order!r}")
    return order


def holds_dates(sample: pa.Array) -> bool:
    """Return whether a column has a type for dates or times, or mostly holds dates as text.

    `sample` holds the column's first cells.
    """
    if not is_text(sample.type):
        return bool(pa.types.is_temporal(sample.type) and not pa.types.is_interval(sample.type))
    # Cells without a digit are passed over, since they may stand for missing values. Python makes
    # the first test, because Arrow compiles its patterns anew for each column.
    cells = [cell.strip() for cell in sample[:_SAMPLE_ROWS].to_pylist() if cell]
    cells = [cell for cell in cells if re.search(r"\d", cell[:_LONGEST_DATE])]
    likely = [cell for cell in cells if len(cell) <= _LONGEST_DATE and re.match(_LIKELY, cell)]
    if not likely:
        return False
    by_month, by_day, _ = read_dates(pa.array(likely, pa.large_string()))
    return 2 * int(np.isfinite(np.fmax(by_month, by_day)).sum()) >= len(cells)


def read_dates(text: pa.Array) -> ParsedDates:
    """Parse each text cell as a date, both month first and day first. No cell may be null."""
    count = len(text)
    dates = ParsedDates(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, bool))
    places = np.flatnonzero(matches(text, _LIKELY))
    text = pc.ascii_lower(text.take(places))
    for space in "\u00a0\u202f":
        text = pc.replace_substring(text, space, " ")
    for spelling in _SPELLINGS:
        if not len(places):
            break
        groups = parts(text, f"^{spelling}{_TIME}$")
        found = np.asarray(pc.not_equal(groups["year"], ""))
        if found.any():
            readings = _readings({name: part.filter(found) for name, part in groups.items()})
            for result, values in zip(dates, readings, strict=True):
                result[places[found]] = values
            places, text = places[~found], text.filter(~found)
    return dates


def _readings(groups: dict[str, pa.Array]) -> ParsedDates:
    """Compute dates from the text that the named groups of one date pattern captured.

    `groups` maps a name such as "year" or "hour" to its text in each cell, which is empty where the
    cell lacks that part.
    """
    words = {key: groups.pop(key) for key in ("name", "mark", "half", "sign") if key in groups}
    numbers = {
        k: np.asarray(pc.utf8_lpad(part, 1, "0").cast(pa.float64())) for k, part in groups.items()
    }
    short = np.asarray(pc.binary_length(groups["year"])) == 2
    year = np.where(
        short, _FIRST_SHORT_YEAR + (numbers["year"] - _FIRST_SHORT_YEAR) % 100, numbers["year"]
    )
    hour = np.where(matches(words["half"], "m"), numbers["hour"] % 12, numbers["hour"])
    hour = hour + 12 * matches(words["half"], "p")
    zone = np.where(matches(words["sign"], "-"), -1, 1) * (
        60 * numbers["hours"] + numbers["minutes"]
    )

    def seconds(month: Array, day: Array) -> Array:
        """Return the timestamp, in seconds since 1970, of each date with this month and day.

        The year, the time of day and the time zone come from the enclosing function. An impossible
        date, such as 30 February, gives NaN.
        """
        start = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
        first, after = ((start + i).astype("M8[D]").astype(np.int64) for i in (0, 1))
        real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
        minutes = ((first + day - 1) * 24 + hour) * 60 + numbers["minute"] - zone
        return np.where(real, 60 * minutes + numbers["second"], np.nan)

    if "mark" in words:
        left, right = numbers["left"], numbers["right"]
        return ParsedDates(
            seconds(left, right), seconds(right, left), matches(words["mark"], r"\.")
        )
    if "name" in words:
        names = pc.utf8_slice_codeunits(words["name"], 0, 3)
        numbers["month"] = np.asarray(pc.index_in(names, pa.array(_MONTHS, names.type))) + 1
    only = seconds(numbers["month"], numbers.get("day", np.ones(len(year))))
    return ParsedDates(only, only, np.zeros(len(year), bool))
