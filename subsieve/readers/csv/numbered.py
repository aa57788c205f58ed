"""Tells a header of numbers, such as wavelengths or years, from a first row of data.

`layout.py` asks this module when the first row of a CSV file holds numbers. Such a header is
called an axis here: its numbers rise or fall in even steps, and differ from the numbers below.
"""

import statistics
from collections.abc import Sequence
from itertools import pairwise

from subsieve.readers.csv.dialect import Line, numbers_of

# How much of the table is examined. These values bound the work, and are guesses.
_SAMPLE_ROWS = 50
_SAMPLE_COLUMNS = 64
# A step may differ from the median step by this share, which leaves room for rounding.
_UNEVENNESS = 0.25
# A row of this many evenly spaced numbers is seldom data, so the user is asked about it.
_SUSPECT_COUNT = 8


def is_axis(first: Line, body: Sequence[Line], labelled: bool, decimal: str | None) -> bool | None:
    """Return whether the numbers in a table's first row are a header, or None if in doubt.

    An example of such a header is "2019, 2020, 2021". The numbers must be evenly spaced, and there
    must be further signs, such as being far from the numbers below them.

    Args:
        first: The first row.
        body: The rows below it that have as many cells.
        labelled: Whether the first row also has a word that is usual in a header.
        decimal: The file's decimal mark, if known.
    """
    # There are four further signs: the numbers lie far from those below, they are plain integers
    # above numbers with a point or a comma, they look like years, or the row is `labelled`. A row
    # of five or more numbers needs one sign, and a shorter row needs two.
    [first_numbers] = numbers_of([first.cells[:_SAMPLE_COLUMNS]], decimal)
    places = [n for n, value in enumerate(first_numbers) if value is not None]
    top = [value for value in first_numbers if value is not None]
    steps = [b - a for a, b in pairwise(top)]
    if len(top) < 3 or not (min(steps) > 0 or max(steps) < 0):
        return False
    below = [[line.cells[n] for n in places] for line in body[:_SAMPLE_ROWS]]
    rows, cells = _complete_rows(below, decimal)
    if len(rows) < 2 or 2 * sum(map(_is_even, rows)) >= len(rows):
        return False
    separator = "." if decimal == "," else ","  # of thousands
    grouped = sum(separator in cell for cell in cells)
    fractions = sum(not value.is_integer() for row in rows for value in row)
    whole = all(value.is_integer() for value in top)
    plain_integers = whole and not any(separator in first.cells[n] for n in places)
    unlike = plain_integers and 2 * max(fractions, grouped) > len(cells)
    # A row without separators also stands apart from a table in which every number has one.
    apart = all(map(_is_apart, top, zip(*rows, strict=True))) or (unlike and grouped == len(cells))
    years = plain_integers and 1800 <= min(top) <= max(top) <= 2100
    if not _is_even(top):
        return None if (apart and len(top) > 4) or (years and (apart or unlike)) else False
    evidence = apart + unlike + labelled + years
    if evidence >= (1 if len(top) > 4 else 2) and len(rows) > 2:
        return True
    return None if len(top) >= _SUSPECT_COUNT or years else False


def _complete_rows(
    rows: Sequence[Sequence[str]], decimal: str | None
) -> tuple[list[list[float]], list[str]]:
    """Keep the rows in which every cell is a number, and return them parsed and as text.

    The first result has a list of floats for each kept row. The second is one flat list of the kept
    rows' original cells.
    """
    complete: list[list[float]] = []
    cells: list[str] = []
    for row, numbers in zip(rows, numbers_of(rows, decimal), strict=True):
        if None not in numbers:
            complete.append([value for value in numbers if value is not None])
            cells += row
    return complete, cells


def _is_even(values: Sequence[float]) -> bool:
    """Return whether the values rise or fall in nearly equal steps."""
    steps = [b - a for a, b in pairwise(values)]
    usual = statistics.median(steps)
    return usual != 0 and all(abs(step - usual) <= _UNEVENNESS * abs(usual) for step in steps)


def _is_apart(value: float, column: Sequence[float]) -> bool:
    """Return whether `value` lies outside the column's range by more than twice that range."""
    low, high = min(column), max(column)
    return not low - 2 * (high - low) <= value <= high + 2 * (high - low)
