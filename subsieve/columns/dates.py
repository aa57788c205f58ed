"""Dates in text: with the year first, with the year last, or with the name of the month."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base.arrays import Array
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
_LIKELY = rf"^.{{0,20}}?(?:\d[-/.年]\d\d?[-/.月]\d|(?i:{'|'.join(_MONTHS)})[a-z]*[-/., ]*\d)"
_FIRST_SHORT_YEAR = 1969  # as in POSIX


class ParsedDates(NamedTuple):
    """Seconds since 1970, or NaN. Without a zone they are in UTC.

    Attributes:
        month_first, day_first: The two readings, which are the same unless the cell is like
            3/4/2024 or 21/7/2024.
        dotted: Whether it is like 3.4.2024, in which the day is nearly always first.
    """

    month_first: Array
    day_first: Array
    dotted: Array


def check_date_order(order: str) -> str:
    if order not in ("day-first", "month-first"):
        raise InputError(f"{option('dates')} takes day-first or month-first, not {order!r}")
    return order


def read_dates(text: pa.Array) -> ParsedDates:
    """Read text without nulls."""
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
            for whole, own in zip(dates, readings, strict=True):
                whole[places[found]] = own
            places, text = places[~found], text.filter(~found)
    return dates


def _readings(groups: dict[str, pa.Array]) -> ParsedDates:
    words = {key: groups.pop(key) for key in ("name", "mark", "half", "sign") if key in groups}
    n = {k: np.asarray(pc.utf8_lpad(part, 1, "0").cast(pa.float64())) for k, part in groups.items()}
    short = np.asarray(pc.binary_length(groups["year"])) == 2
    year = np.where(short, _FIRST_SHORT_YEAR + (n["year"] - _FIRST_SHORT_YEAR) % 100, n["year"])
    hour = np.where(matches(words["half"], "m"), n["hour"] % 12, n["hour"])
    hour = hour + 12 * matches(words["half"], "p")
    zone = np.where(matches(words["sign"], "-"), -1, 1) * (60 * n["hours"] + n["minutes"])

    def seconds(month: Array, day: Array) -> Array:
        start = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
        first, after = ((start + i).astype("M8[D]").astype(np.int64) for i in (0, 1))
        real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
        minutes = ((first + day - 1) * 24 + hour) * 60 + n["minute"] - zone
        return np.where(real, 60 * minutes + n["second"], np.nan)

    if "mark" in words:
        left, right = n["left"], n["right"]
        return ParsedDates(
            seconds(left, right), seconds(right, left), matches(words["mark"], r"\.")
        )
    if "name" in words:
        names = pc.utf8_slice_codeunits(words["name"], 0, 3)
        n["month"] = np.asarray(pc.index_in(names, pa.array(_MONTHS, names.type))) + 1
    only = seconds(n["month"], n.get("day", np.ones(len(year))))
    return ParsedDates(only, only, np.zeros(len(year), bool))
