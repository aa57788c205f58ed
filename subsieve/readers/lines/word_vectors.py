"""Reads word2vec's and fastText's text: a line of counts, then a word and its numbers a line."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from subsieve.columns.schema import ColumnInfo
from subsieve.readers.core.cells import PLAIN_NUMBER, mask
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.text import Head
from subsieve.readers.lines.records import LinesPart

_COUNTS = re.compile(rb"[ \t]*(\d{1,18})[ \t]+(\d{1,9})[ \t]*(?:\r\n?|\n)")
_NUMBER = re.compile(PLAIN_NUMBER.encode())


def is_word_vectors(head: Head) -> bool:
    """Return whether the line below the counts has a word, and as many numbers as they state."""
    counts = _COUNTS.match(head.data)
    cells = _first_row(head, counts.end()) if counts else []
    if not counts or len(cells) != int(counts[2]) + 1 or len(cells) < 3:
        return False
    return all(map(_NUMBER.fullmatch, cells[1:]))


def inspect_word_vectors(head: Head) -> FileLayout:
    """Return the layout: the columns `word` and `vector`. GloVe's files lack the counts."""
    counts = _COUNTS.match(head.data)
    start, promised = (counts.end(), int(counts[1])) if counts else (0, None)
    width = int(counts[2]) if counts else len(_first_row(head, 0)) - 1
    form = "a word and its numbers"
    part = LinesPart(head.encoding, head.start + start, _parse, form, promised=promised)
    return part.layout(
        head, lambda _: [ColumnInfo("word", "text"), ColumnInfo("vector", "vector", width)]
    )


def _first_row(head: Head, start: int) -> list[bytes]:
    return re.split(rb"[\r\n]", head.data[start:].lstrip(), maxsplit=1)[0].split()


def _parse(records: pa.Array) -> tuple[NDArray[np.bool_], pa.Table]:
    """The numbers stay text, to be parsed as any vector in text is."""
    spaced = pc.replace_substring_regex(records, r"^[ \t]*([^ \t]*)[ \t]+", "\\1\n")
    parts = pc.split_pattern(spaced, "\n", max_splits=1)
    good = mask(pc.match_substring_regex(records, r"^[ \t]*[^ \t]+[ \t]+\S"))
    word, numbers = (pc.list_element(parts.filter(good), n) for n in (0, 1))
    numbers = pc.replace_substring_regex(numbers, r"\s+$", "")
    return good, pa.table({"word": word, "vector": numbers})
