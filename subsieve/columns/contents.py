"""Tells whether a column holds numbers or text, however its cells are stored.

A column of strings may hold counts, such as "12", or answers, such as "Paris". `--cost-column`
needs to know which: a number is the cost itself, and a text costs its tokens.
"""

import pyarrow as pa
import pyarrow.compute as pc

from subsieve.columns.number_syntax import NUMBER_LIKE, trim_cells
from subsieve.columns.patterns import matches
from subsieve.columns.schema import ColumnInfo, Contents

# How many cells are inspected, and how many characters of each. The values are guesses.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 1000, 100
# A cell that is meant as a number, even if it cannot be read as one, such as "$5" or "12 tokens".
_QUANTITY = rf"^(?:{NUMBER_LIKE}|[A-Z~<>$€£¥ ]{{0,4}}\d[\d.,:/ -]*\S{{0,10}})$"
# Four words, or eight characters of a script that is written without spaces.
_SENTENCE = r"\S+\s+\S+\s+\S+\s+\S|[\x{0E00}-\x{0E7F}\x{3040}-\x{9FFF}]{8}"


def contents_of_strings(strings: pa.Array) -> Contents:
    """Return what most of the first filled cells hold, so that a few stray cells do not count."""
    sample = strings.drop_null()[:_SAMPLE_ROWS].cast(pa.large_string())
    starts = pc.utf8_slice_codeunits(sample, 0, _SAMPLE_CHARACTERS)
    cells = trim_cells(starts, strict=False).drop_null()
    if not len(cells):
        return Contents.UNKNOWN
    if 2 * matches(cells, _QUANTITY).sum() >= len(cells):
        return Contents.NUMBERS
    return Contents.SENTENCES if matches(cells, _SENTENCE).any() else Contents.WORDS


def contents_of(column: ColumnInfo) -> Contents:
    """Return what a column of any kind holds. Chats and other lists count as sentences."""
    if column.contents == Contents.MIXED:
        return Contents.MIXED
    if column.kind in ("number", "vector", "sparse") or column.dates:
        return Contents.NUMBERS
    if column.kind == "list" or any(field.kind == "list" for field in column.fields):
        return Contents.SENTENCES
    return column.contents


def joint_contents(first: ColumnInfo, second: ColumnInfo) -> Contents:
    """Return what a column holds in two files together, given its description in each."""
    found = {contents_of(first), contents_of(second)} - {Contents.UNKNOWN}
    if Contents.NUMBERS in found and len(found) > 1:
        return Contents.MIXED
    return max(found, default=Contents.UNKNOWN)
