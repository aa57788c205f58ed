"""Reads plain text, such as a file of sentences, as one column with a row for each line.

`detect.py` uses `is_prose` to tell such text from CSV, since both can be full of commas.
"""

import re
from dataclasses import replace

from subsieve.readers.core.files import File
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.names import header_names
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.text import Head, Syntax
from subsieve.readers.csv.delimited import DelimitedPart
from subsieve.readers.csv.dialect import (
    NO_DELIMITER,
    common_width,
    detect_delimiter,
    is_value,
    sample_lines,
    with_quoting,
)
from subsieve.readers.csv.layout import (
    COMMENT_START,
    check_header_encoding,
    is_header_word,
    layout_without_lines,
)

_WHOLE_LINES = Syntax(NO_DELIMITER)
_SENTENCE_END = re.compile(r"""[^\W\d][.!?]["'’”)]?\s*$""")
_WORD = re.compile(r"[^\W\d_]{2,}")


def is_prose(head: Head) -> bool:
    """Return whether a file's first lines are sentences, whose commas are not CSV delimiters.

    The same test applies to semicolons. In prose, a space follows nearly every such mark, no column
    holds mostly numbers, and most lines have several words. In addition, either the number of marks
    varies from line to line, or most lines end as sentences do.
    """
    mark = detect_delimiter(head, COMMENT_START)
    if mark not in (",", ";"):
        return False
    lines = sample_lines(head, with_quoting(head, Syntax(mark)))
    text = "\n".join(line.text for line in lines)
    unspaced = re.findall(
        rf"""(?<!\d){mark}(?![\s"'’”]|$)|(?<=\d){mark}(?![\s\d])|{mark}"\w""", text
    )
    if 10 * len(unspaced) > text.count(mark) or re.search(rf'{mark} ?"[^"]*" ?({mark}|$)', text):
        return False
    width = common_width(lines)
    even = [line for line in lines if len(line.cells) == width]
    for n in (-1, *range(min(width, 100))):
        if 2 * sum(is_value(line.cells[n]) for line in lines if line.cells[n:]) > len(lines):
            return False
    wordy = sum(len(_WORD.findall(line.text)) >= max(3, len(line.cells) + 1) for line in lines)
    ended = [bool(_SENTENCE_END.search(line.text)) for line in lines]
    uneven = 5 * len(even) < 4 * len(lines) or width == 1
    return 2 * wordy > len(lines) and (uneven or (ended[0] and 2 * sum(ended) > len(lines)))


def inspect_lines(file: File, head: Head, options: ReadOptions) -> FileLayout:
    """Describe how to read a plain text file as a table with one column and a row for each line.

    Unless `--header` decides, the first line is a header only if it is a common column name, such
    as `text` or `id`.
    """
    lines = sample_lines(head, _WHOLE_LINES)
    if not lines:
        return layout_without_lines(file, head, _WHOLE_LINES)
    first = lines[0]
    header = is_header_word(first.text) if options.header is None else options.header
    if header:
        check_header_encoding(file, first)
    names = header_names([first.text if header else ""])
    part = DelimitedPart(
        head.encoding, first.end if header else first.start, _WHOLE_LINES, names, options.decimal
    )
    note = f"read as plain text, one row a line, in the column {names[0]!r}; see --delimiter"
    return replace(part.layout(head), notes=[] if options.format else [note])
