"""Tells a header from a first row of data, in a CSV table that holds no numbers.

`layout.py` usually recognizes a header as words above numbers. Where there are no numbers, it asks
this module whether the first row resembles the rows below.
"""

import re
from collections.abc import Sequence

from subsieve.readers.csv.dialect import Line

# A date, a URL or an email address, none of which is likely to name a column.
_DATUM = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*|\w+://\S+|\S+@\S+\.\w+")
# A cell of this many words counts as a sentence. The value is a guess.
_SENTENCE_WORDS = 5


def is_like_rows(first: Line, body: Sequence[Line]) -> bool | None:
    """Return whether a table's first row looks like data rather than a header, or None if in doubt.

    It looks like data if one of its cells recurs below in a categorical column. It also does if a
    cell is a date, URL or email address, like most cells below it.
    """
    # A sentence above sentences leaves doubt, because the header of a survey holds its questions.
    rows = [line.cells for line in body if line.cells != first.cells]
    if not rows or not first.cells[0].strip():
        return False
    doubtful = False
    for top, *cells in zip(first.cells, *rows, strict=True):
        top, cells = top.strip(), [cell.strip() for cell in cells]
        if top and top in cells and 2 * len(set(cells)) <= len(cells) + 1 > 3:
            return True
        if _DATUM.fullmatch(top) and 2 * sum(bool(_DATUM.fullmatch(c)) for c in cells) > len(cells):
            return True
        doubtful |= _is_sentence(top) and 2 * sum(map(_is_sentence, cells)) > len(cells)
    return None if doubtful else False


def _is_sentence(cell: str) -> bool:
    return len(cell.split()) >= _SENTENCE_WORDS
