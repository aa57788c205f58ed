"""Tells a header of numbers, such as wavelengths or years, from a first row of data."""

import statistics
from collections.abc import Sequence
from itertools import pairwise

from subsieve.readers.csv.dialect import Line, numbers_of

_SAMPLE_ROWS = 50
_SAMPLE_COLUMNS = 64
_UNEVENNESS = 0.25  # of a step, which leaves room for rounding
# So many evenly spaced numbers are seldom data.
_SUSPECT_COUNT = 8


def is_axis(first: Line, body: Sequence[Line], labelled: bool) -> bool | None:
    """Return whether the numbers of `first` name the columns, or None if they may.

    They do when they are evenly spaced, and unlike those below: far from them, or whole above
    fractions. `labelled` says that the row also has a usual word of a header.
    """
    places = [
        n for n, value in enumerate(numbers_of(first.cells[:_SAMPLE_COLUMNS])) if value is not None
    ]
    top = _numbers(first, places)
    steps = [b - a for a, b in pairwise(top)]
    if len(top) < 3 or not (min(steps) > 0 or max(steps) < 0):
        return False
    rows = [row for line in body[:_SAMPLE_ROWS] if len(row := _numbers(line, places)) == len(top)]
    if len(rows) < 2 or 2 * sum(map(_is_even, rows)) >= len(rows):
        return False
    apart = all(map(_is_apart, top, zip(*rows, strict=True)))
    fractions = sum(not value.is_integer() for row in rows for value in row)
    whole = all(value.is_integer() for value in top)
    unlike = whole and 2 * fractions > len(rows) * len(top)
    years = whole and 1800 <= min(top) <= max(top) <= 2100
    if not _is_even(top):
        return None if (apart and len(top) > 4) or (years and (apart or unlike)) else False
    signs = apart + unlike + labelled + years
    if signs >= (1 if len(top) > 4 else 2) and len(rows) > 2:
        return True
    return None if len(top) >= _SUSPECT_COUNT or years else False


def _numbers(line: Line, places: Sequence[int]) -> list[float]:
    return [value for value in numbers_of([line.cells[n] for n in places]) if value is not None]


def _is_even(values: Sequence[float]) -> bool:
    steps = [b - a for a, b in pairwise(values)]
    usual = statistics.median(steps)
    return usual != 0 and all(abs(step - usual) <= _UNEVENNESS * abs(usual) for step in steps)


def _is_apart(value: float, column: Sequence[float]) -> bool:
    low, high = min(column), max(column)
    return not low - 2 * (high - low) <= value <= high + 2 * (high - low)
