"""Tells a header from a first row of data, in a table that has only words."""

import re
from collections.abc import Sequence

from subsieve.readers.csv.dialect import Line

_DATUM = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*|\w+://\S+|\S+@\S+\.\w+")
_SENTENCE_WORDS = 5


def is_like_rows(first: Line, body: Sequence[Line]) -> bool | None:
    """Return whether `first` is a row like those below, or None if it may be.

    It is when a cell is one of its column's few labels, or a date or an address above others. It
    may be when a cell is a sentence above sentences, as the questions of a survey are too.
    """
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
