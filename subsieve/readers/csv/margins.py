"""Recognizes the rows at the edges of a table that are not data: units and totals.

Spreadsheets often have a row of units below the header, and rows of sums or means at the end.
`layout.py` uses this module to skip them. In a short file the totals are verified by adding up the
columns. In a long file, `TotalsTest` can only say that the last row looks like totals.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.readers.core.cells import parse_numbers
from subsieve.readers.core.text import Syntax, line_text
from subsieve.readers.csv.dialect import Line, holds_values, is_value, numbers_of, split_cells

Floats = NDArray[np.float64]

# One unit, with an optional SI prefix and power, such as "kg" or "m²".
_BASE = (
    r"(?:[pnuµμmcdhkMGT]?(?:m|g|s|[lL]|mol|M|Hz|Pa|bar|Wh?|J|N|V|A|K|B|b|t|S|eV|cal|Ω|[oO]hm|Bq|Gy)"
    r"|[°º] ?[CFNEW]?|(?i:deg(?:rees?)?[ _]?(?:[cf]|north|east)?|celsius|kelvin|percent|pct|ppm|ppb"
    r"|rad|sec|min|hr?s?|d|days?|years?|yrs?|months?|seconds?|minutes?|hours?|in|inch(?:es)?|ft|mi"
    r"|lbs?|oz|psi|mph|kph|knots?|rpm|bpm|db|ha|met(?:er|re)s?|grams?|tonnes?|pcs|counts?|units?"
    r"|usd|eur|gbp|jpy|chf|cny|psu|ntu|mmhg|a\.u\.)|[CF%‰$€£¥#])(?:\^?-?\d|[²³]|⁻[¹²³])?"
)
# A cell that names a unit: anything in brackets, or up to four units joined as in "m/s".
_UNIT = re.compile(rf"[\[(].*[\])]|(?:1/)?{_BASE}(?:[ /*·.]{_BASE}){{0,3}}")
_BLANK = re.compile(r"[-–—/]*")
# What a row of units may have above a column of text, such as "text" or "yyyy-mm-dd".
_TEXT_UNIT = re.compile(r"(?i:units?|text|string|date|utc|[ymdhs]{2,4}([-/.: T][ymdhs]{2,4})+)")
# The labels of a row of sums, in several languages. `_MEAN` has the labels of a row of means.
_LABEL = re.compile(
    r"(?i:(grand |sub)?tota(l|ls|le|al|ux)|sum(me|ma)?|gesamt(summe|ergebnis)?|insgesamt|all"
    r"|overall|total (general|général)|итого|всего|合计|合計|总计|總計|합계)\s*:?"
)
_MEAN = re.compile(r"(?i:average|avg|mean|mittelwert|moyenne|平均)\s*:?")
# The most rows of totals that a table may end with. The value is a guess.
_MOST_FOOTERS = 3
# How many rows `TotalsTest` adds up, and how many columns it and the search for a label examine.
# The values bound the work, and are guesses.
_TESTED_ROWS, _TESTED_COLUMNS = 20, 32
# A row without a label counts as totals only if at least this many rows precede it. Fewer rows may
# add up to the next row by chance.
_TELLING_ROWS = 5


def is_units(line: Line, body: Sequence[Line]) -> bool:
    """Return whether `line` is a row of units, such as "kg" and "m/s", for the rows in `body`.

    The line must hold no number. At least half of its filled cells above numeric columns must be
    units, and its cells above text may only be blank, units, or words such as "date".
    """
    cells = [cell.strip() for cell in line.cells]
    if not body or any(map(is_value, cells)):
        return False
    filled = [n for n, cell in enumerate(cells) if not _BLANK.fullmatch(cell)]
    above_values = [cells[n] for n in filled if holds_values(body, n)]
    above_text = [cells[n] for n in filled if not holds_values(body, n)]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in above_values)
    if not all(_UNIT.fullmatch(cell) or _TEXT_UNIT.fullmatch(cell) for cell in above_text):
        return False
    return units > 0 and 2 * units >= len(above_values)


def count_footers(records: pa.Array, syntax: Syntax, width: int, decimal: str | None) -> int:
    """Return how many of a table's last rows hold the sums or the means of the rows above.

    `records` holds all data rows of the file, and `width` is the number of columns.
    """
    last = [_cells(record, syntax) for record in records[-_MOST_FOOTERS - 1 :].to_pylist()]
    if len(records) < 3 or not (
        _is_labelled(last[-1]) or _count_empty(last[-1]) > min(map(_count_empty, last))
    ):
        return 0
    rows = [_cells(record, syntax) for record in records.to_pylist()]
    cells = [cell for row in rows for cell in (row if len(row) == width else [""] * width)]
    parsed = parse_numbers(pa.array(cells, pa.string()), decimal)[0]
    numbers = parsed.to_numpy(zero_copy_only=False).reshape(len(rows), width)
    for count in range(min(_MOST_FOOTERS, len(rows) - 2), 0, -1):
        ends = range(len(rows) - count, len(rows))
        if all(_holds_totals(rows[n], numbers[n], numbers[:-count], decimal) for n in ends):
            return count
    return 0


@dataclass(frozen=True)
class TotalsTest:
    """Detects whether a long CSV file ends in a spreadsheet's "Total" row, which is not data.

    The file is too long to add up in advance, so the test is rough. The row must have a label such
    as "Total". Most of its numbers must also be at least as large as the sum of the first 20 values
    in their column.

    Attributes:
        sums: For each of the leftmost 32 columns, the sum of the absolute values in its first 20
            rows.
        decimal: The file's decimal mark, if known.
    """

    sums: tuple[float, ...]
    decimal: str | None

    @classmethod
    def of(cls, body: Sequence[Line], decimal: str | None) -> "TotalsTest | None":
        """Return a detector for the row of column sums with which a spreadsheet may end.

        `body` holds the table's first data rows, which show how large ordinary values are. Return
        None if one of them is labelled like a sum, such as "Total", because that label then proves
        nothing.
        """
        if any(_is_labelled(line.cells) for line in body):
            return None
        rows = [line.cells[:_TESTED_COLUMNS] for line in body[:_TESTED_ROWS]]
        columns = zip(*numbers_of(rows, decimal), strict=True)
        return cls(tuple(sum(abs(value or 0) for value in column) for column in columns), decimal)

    def fits(self, record: bytes, syntax: Syntax) -> bool:
        """Return whether a record looks like a row of totals.

        It must have a label such as "Total", and most of its numbers must be at least as large as
        the sum of their column's first rows.
        """
        cells = _cells(record, syntax)
        if not _is_labelled(cells):
            return False
        [numbers] = numbers_of([cells[: len(self.sums)]], self.decimal)
        pairs = zip(numbers, self.sums, strict=False)
        large = [abs(value) >= least for value, least in pairs if value is not None and least]
        return 2 * sum(large) > len(large)


def _cells(record: bytes, syntax: Syntax) -> list[str]:
    return [cell.strip() for cell in split_cells(line_text(record), syntax)]


def _count_empty(cells: Sequence[str]) -> int:
    return sum(not cell for cell in cells)


def _is_labelled(cells: Sequence[str]) -> bool:
    """Return whether a row has a cell such as "Total" or "Average"."""
    return any(_LABEL.fullmatch(c) or _MEAN.fullmatch(c) for c in cells[:_TESTED_COLUMNS])


def _holds_totals(cells: Sequence[str], row: Floats, above: Floats, decimal: str | None) -> bool:
    """Return whether a row holds the sums, or the means, of the rows above it.

    If the row has a label such as "Total" or "Average", half of its numbers must fit. Without a
    label, all of them must be sums.

    Args:
        cells: The text of the row's cells.
        row: The row's numbers, with NaN where a cell has none.
        above: The numbers of the data rows, as a matrix of rows by columns.
        decimal: The file's decimal mark, if known.
    """
    places = np.flatnonzero(np.isfinite(row) & np.isfinite(above).any(axis=0))
    if not len(places):
        return False
    totals, columns = row[places], above[:, places]
    fractions = [re.search(rf"[{decimal or '.,'}](\d*)$", cells[n]) for n in places.tolist()]
    # The total may be rounded, and so may each number in it.
    last_digit = np.array([10.0 ** -len(found[1]) if found else 1.0 for found in fractions])
    rounded = (columns % 1 > 0).any(axis=0)
    with np.errstate(all="ignore"):
        sums, means = np.nansum(columns, axis=0), np.nanmean(columns, axis=0)
        slack = np.minimum(last_digit * len(above) ** 0.5, 0.01 * abs(sums)) * rounded
        is_sum = abs(totals - sums) <= slack + 1e-9 * abs(sums)
        is_sum &= (np.nan_to_num(columns) != 0).sum(axis=0) > 1
        is_mean = abs(totals - means) <= np.minimum(last_digit, 0.01 * abs(means))
        is_mean &= np.nanmin(columns, axis=0) < np.nanmax(columns, axis=0)
    if _is_labelled(cells):
        fits = is_mean if any(map(_MEAN.fullmatch, cells)) else is_sum
        return 2 * int(fits.sum()) >= len(places)
    return (
        len(above) >= _TELLING_ROWS
        and bool(is_sum.all())
        and (len(places) > 1 or bool(rounded.all()))
    )
