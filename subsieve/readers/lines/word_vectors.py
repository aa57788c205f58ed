"""Reads word vectors in the text format of word2vec, fastText and GloVe.

Each line holds a word and then the numbers of its vector. The files of word2vec and fastText begin
with a line that states the number of words and of dimensions. GloVe's files have no such line.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from subsieve.columns.number_syntax import PLAIN_NUMBER
from subsieve.columns.schema import ColumnInfo
from subsieve.readers.core.cells import mask
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.text import Head
from subsieve.readers.lines.records import LinesPart

_COUNTS = re.compile(rb"[ \t]*(\d{1,18})[ \t]+(\d{1,9})[ \t]*(?:\r\n?|\n)")
_NUMBER = re.compile(PLAIN_NUMBER.encode())


def is_word_vectors(head: Head) -> bool:
    """Return whether a file begins as word2vec's text files do.

    The first line must hold the counts of words and dimensions. The second line must hold a word
    and one number for each dimension, of which there must be at least two.
    """
    counts = _COUNTS.match(head.data)
    cells = _first_row(head, counts.end()) if counts else []
    if not counts or len(cells) != int(counts[2]) + 1 or len(cells) < 3:
        return False
    return all(map(_NUMBER.fullmatch, cells[1:]))


def inspect_word_vectors(head: Head) -> FileLayout:
    """Describe how to read a file of word vectors, with the columns `word` and `vector`.

    If there is no first line of counts, as in GloVe's files, the first row gives the dimension.
    """
    counts = _COUNTS.match(head.data)
    start, stated_rows = (counts.end(), int(counts[1])) if counts else (0, None)
    width = int(counts[2]) if counts else len(_first_row(head, 0)) - 1
    form = "a word and its numbers"
    part = LinesPart(head.encoding, head.start + start, _parse, form, stated_rows=stated_rows)
    return part.layout(
        head, lambda _: [ColumnInfo("word", "text"), ColumnInfo("vector", "vector", width)]
    )


def _first_row(head: Head, start: int) -> list[bytes]:
    """Return the words of the first non-blank line at or after byte `start` of `head`."""
    return re.split(rb"[\r\n]", head.data[start:].lstrip(), maxsplit=1)[0].split()


def _parse(records: pa.Array) -> tuple[NDArray[np.bool_], pa.Table]:
    """Split each line into a word and its vector, and return a mask of valid lines and their table.

    The vector stays text here. It is parsed later, by the code that parses vectors in any text
    file.
    """
    spaced = pc.replace_substring_regex(records, r"^[ \t]*([^ \t]*)[ \t]+", "\\1\n")
    parts = pc.split_pattern(spaced, "\n", max_splits=1)
    good = mask(pc.match_substring_regex(records, r"^[ \t]*[^ \t]+[ \t]+\S"))
    word, numbers = (pc.list_element(parts.filter(good), n) for n in (0, 1))
    numbers = pc.replace_substring_regex(numbers, r"\s+$", "")
    return good, pa.table({"word": word, "vector": numbers})
