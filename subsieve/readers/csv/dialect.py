"""Detects the delimiter and the quoting of a text table, and splits sample lines into cells.

The readers of CSV files, edge lists and plain lines use this module on the first lines of a file.
It works in Python on a small sample. The full file is later parsed by Arrow, in `delimited.py`.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa

from subsieve.columns.number_syntax import (
    NUMBER_LIKE,
    STRICT_MISSING_VALUES,
    read_numbers,
    trim_cells,
)
from subsieve.readers.core.cells import VECTOR_LIKE
from subsieve.readers.core.text import Head, Syntax, is_filler, record_offsets, split_records

# The delimiter given to a file of one column: a control character that text does not contain.
NO_DELIMITER = "\x1f"

_DELIMITERS = "\t;,|"
# The sample has up to 200 lines. Long lines end it at 128 KB, but not before 20 lines. The values
# bound the work, and are guesses.
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 17
_MIN_SAMPLE_LINES = 20
_VALUE = re.compile(f"{NUMBER_LIKE}|{VECTOR_LIKE}", re.ASCII)
# A quoted cell, in which a double quote is written twice. The group holds the cell's content.
_QUOTED = r'"((?:[^"]++|"")*+)"'


@dataclass(frozen=True)
class Line:
    """One of the first non-blank records of a text file, split into cells.

    Attributes:
        text: The record without its line end.
        cells: The record's cells, without their quotes.
        start: The record's offset in bytes, in the file after decoding to UTF-8.
        end: The offset just after the record's line end.
    """

    text: str
    cells: list[str]
    start: int
    end: int


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a vector."""
    return _VALUE.fullmatch(cell.strip()) is not None


def is_word(cell: str) -> bool:
    """Return whether a cell holds text: neither a number, a vector nor a missing value."""
    return cell.strip() not in STRICT_MISSING_VALUES and not is_value(cell)


def numbers_of(rows: Sequence[Sequence[str]], decimal: str | None) -> list[list[float | None]]:
    """Return the finite number in each cell of some rows, and None for a cell without one.

    The numbers only serve to recognize headers and totals, so the most lenient reading is used.
    """
    # Arrow refuses the surrogates that stand for bytes that are not UTF-8.
    text = pa.array([cell.encode(errors="replace") for row in rows for cell in row], pa.string())
    cells = trim_cells(text, strict=True)
    parsed = read_numbers(cells, decimal, guess_thousands=True, either_mark=True).to_pylist()
    numbers = (value if value is not None and math.isfinite(value) else None for value in parsed)
    return [list(islice(numbers, len(row))) for row in rows]


def holds_values(lines: Sequence[Line], position: int) -> bool:
    """Return whether the column at `position` is numeric in these lines.

    It is numeric if at least half of its non-missing cells are numbers or vectors.
    """
    column = (line.cells[position] for line in lines)
    cells = [cell for cell in column if cell.strip() not in STRICT_MISSING_VALUES]
    return bool(cells) and 2 * sum(map(is_value, cells)) >= len(cells)


def common_width(lines: Iterable[Line]) -> int:
    """Return the most common number of cells in a line. In a tie, the first one seen wins."""
    widths = Counter(len(line.cells) for line in lines)
    return widths.most_common(1)[0][0] if widths else 0


def split_cells(text: str, syntax: Syntax) -> list[str]:
    """Split the text of one record into cells, exactly as Arrow's CSV parser would."""
    spaced = syntax.delimiter == " "
    if spaced:
        text = text.strip(" \t")
    if not syntax.quoting or '"' not in text:
        return re.split("[ \t]+", text) if spaced else text.split(syntax.delimiter)
    mark = syntax.separator_pattern
    field = f"{mark}{'+' if spaced else ''}(?:{_QUOTED})?([^{mark[1:]}*)"
    pairs = re.findall(field, syntax.delimiter + text)
    return [inner.replace('""', '"') + rest for inner, rest in pairs]


def sample_lines(head: Head, syntax: Syntax) -> list[Line]:
    """Return the first records of a file, split into cells, without blank lines and comments."""
    records = split_records(head.data, syntax)
    offsets = record_offsets(records)
    lines: list[Line] = []
    for position in np.flatnonzero(~is_filler(records, syntax))[:_SAMPLE_LINES]:
        start, end = int(offsets[position]), int(offsets[position + 1])
        if start > _SAMPLE_BYTES and len(lines) >= _MIN_SAMPLE_LINES:
            break
        text = head.data[start:end].rstrip(b"\r\n").decode(errors="surrogateescape")
        lines.append(Line(text, split_cells(text, syntax), head.start + start, head.start + end))
    return lines


def detect_delimiter(head: Head, comment: str, quoting: bool | None = None) -> str | None:
    """Return the delimiter that splits the most lines into an equal number of cells, or None.

    Tab, semicolon, comma and bar are tried. In a tie, the delimiter that gives more numbers wins,
    so "1,5;2,5" is two cells. `comment` is a pattern for the start of a comment line, and `quoting`
    is the value of `--quoting`.
    """
    best, best_score = None, (0.0, 0.0)
    for mark in _DELIMITERS:
        if mark.encode() not in head.data:
            continue
        lines = sample_lines(head, with_quoting(head, Syntax(mark, comment=comment), quoting))
        width = common_width(line for line in lines if len(line.cells) > 1)
        fitting = [line for line in lines if len(line.cells) == width]
        if not fitting or (2 * len(fitting) < len(lines) and fitting[0] is not lines[0]):
            continue
        cells = [cell for line in fitting[-5:] for cell in line.cells[:100]]
        score = len(fitting) / len(lines), sum(map(is_value, cells)) / len(cells)
        if score > best_score:
            best, best_score = mark, score
    return best


def with_quoting(head: Head, syntax: Syntax, requested: bool | None = None) -> Syntax:
    """Return `syntax` with `quoting` set to whether double quotes enclose cells in this file.

    `requested` is the value of `--quoting`, and wins if it is not None. Otherwise quoting is on,
    unless the file's first lines show that its quotes are ordinary characters.
    """
    if requested is not None:
        return replace(syntax, quoting=requested)
    if b'"' in head.data and _quotes_swallow_cells(head, syntax):
        return replace(syntax, quoting=False)
    if syntax.delimiter in ("\t", " ", NO_DELIMITER) and b'"' in head.data:
        bounds = rf"{syntax.separator_pattern[:-1]}\r\n]"
        fields = re.compile(rf'(?<={bounds})(?:{_QUOTED}(?={bounds})|("))'.encode())
        data = b"\n" + head.data
        if syntax.comment:
            data = re.sub(rb"(?m)^[#%].*", b"", data)
        if stray := next((match for match in fields.finditer(data) if match[2]), None):
            cut_by_head = not head.complete and b'"' not in data[stray.end() :].replace(b'""', b"")
            return replace(syntax, quoting=cut_by_head)
    return replace(syntax, quoting=True)


def _quotes_swallow_cells(head: Head, syntax: Syntax) -> bool:
    """Return whether the quote characters in a delimited file are data, and do not enclose cells.

    An example is a file with one token on each line, where some tokens are a lone quote. A CSV
    parser would merge everything between two of them into one cell. `head` holds the file's first
    lines.
    """
    # The sign is that the lines concerned have the usual number of cells when quoting is off.
    # Properly quoted text often contains commas and spaces. So with delimiters other than a tab,
    # only a quote that is a whole cell is suspected.
    mark = syntax.separator_pattern
    joining = rf'"(?=[\r\n]|{mark})[^"]*(?:(?<=[\r\n])|(?<={mark}))"'
    if syntax.delimiter == "\t":
        joining += r'|"(?=[^"]*\t)[^"\n]*\n[^"]*"'
    text = "\n" + head.data.decode("latin-1")
    bounds = rf"{mark[:-1]}\r\n]"
    if syntax.delimiter != "\t" and not re.search(f'"(?<={bounds}")(?={bounds})', text):
        return False
    fields = re.finditer(rf"(?<={bounds}){_QUOTED}(?={bounds})", text)
    suspects = list(islice((f for f in fields if re.fullmatch(joining, f[0])), _MIN_SAMPLE_LINES))
    if not suspects:
        return False
    plain = replace(syntax, quoting=False)
    width = common_width(line for line in sample_lines(head, plain) if '"' not in line.text)
    touched = (
        line
        for f in suspects
        for line in text[text.rfind("\n", 0, f.start()) : text.find("\n", f.end())].split("\n")
        if line.strip() and not line.startswith("# ")
    )
    return width > 1 and {len(split_cells(line, plain)) for line in touched} == {width}
