"""Finds the title, the header and the first data row of a CSV or TSV file.

`readers/detect.py` calls `inspect_csv` with the first lines of a file. It settles the delimiter and
the quoting, skips titles and comments, decides whether there is a header, and looks for rows of
units and totals. Where the first row could be a header or data, the run stops with a message that
names the flag to pass.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from subsieve.columns.formula_guard import looks_written_by_subsieve, unguarded
from subsieve.columns.number_syntax import detect_decimal
from subsieve.errors import InputError
from subsieve.readers.core.cells import quoted
from subsieve.readers.core.files import File
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.names import check_width, fold, header_names, is_index_name
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.text import Head, Syntax, data_records, encoding_error, line_text
from subsieve.readers.csv.delimited import DelimitedPart
from subsieve.readers.csv.dialect import (
    NO_DELIMITER,
    Line,
    common_width,
    detect_delimiter,
    holds_values,
    is_value,
    is_word,
    sample_lines,
    with_quoting,
)
from subsieve.readers.csv.margins import TotalsTest, count_footers, is_units
from subsieve.readers.csv.numbered import is_axis
from subsieve.readers.csv.worded import is_like_rows

# The start of a comment line. A lone "#" is not enough, because it may start a value.
COMMENT_START = "#[ #]"
# Lines enclosed by two quotes that each stand alone on a line.
_BETWEEN_QUOTES = re.compile(r'"[\r\n][^"]*(?<=[\r\n])"')
# The table must start within this many lines. The value is a guess.
_MAX_TITLE_LINES = 20
# This many rows of equal length show that a shorter line above their header is a title. The value
# is a guess.
_TELLING_ROWS = 3
# A first row 0, 1, 2, ... of this length is a header even above integers. The value is a guess.
_LONG_COUNT = 16
# The usual first cells of a header whose other cells are numbers, such as wavelengths or years.
_AXIS_WORDS = ("", "sample", "samples", "wavelength", "wavenumber", "spectrum", "year", "time")
_HEADER_WORD = re.compile(
    r"_?(id|key|index|row|node|vertex|name|label|class|text|item|tag|word|token|title|sentence"
    r"|document|file|filename|path|url|category|country|value|vector|embedding|pick)s?"
    r"|\w+_(id|name)s?"
)


def inspect_csv(file: File, head: Head, options: ReadOptions, usual: str | None) -> FileLayout:
    """Detect a CSV file's delimiter, header and columns, and return how to read its rows.

    `head` holds the file's first lines. `usual` is the delimiter that the file's extension
    suggests. It is used only if the lines show no delimiter.
    """
    head, declared = take_declared_delimiter(head)
    mark = options.delimiter or declared or _delimiter(head, usual, options.quoting)
    syntax = with_quoting(head, Syntax(mark), options.quoting)
    lines = sample_lines(head, syntax)
    notes: list[str] = []
    if options.quoting is None and not syntax.quoting:
        notes.append("its quotes were read as plain text; see --quoting")
    elif options.quoting is None and any(_BETWEEN_QUOTES.fullmatch(line.text) for line in lines):
        notes.append("the lines between two lone quotes were read as one cell; see --quoting")
    if options.skip_rows is None:
        lines = _below_title(file, lines, options)
        if options.header is not False and _has_group_headings(lines):
            notes.append(f"passed over a row above the header, {quoted(lines.pop(0).text)}")
    if not lines:
        return layout_without_lines(file, head, syntax)
    first = lines[0]
    check_width(file.path, len(first.cells))
    cells = _completed_header(first, lines[1:]) if options.header is not False else first.cells
    body = [line for line in lines[1:] if len(line.cells) == len(cells)]
    header = options.header
    if header is None:
        header = len(cells) > len(first.cells) or _is_header(file, first, body, options, notes)
    start = first.end if header else first.start
    detecting = options.skip_rows is None
    if header and detecting and body and body[0] is lines[1] and is_units(body[0], body[1:]):
        start = body[0].end
        notes.append(f"passed over a row of units, {quoted(body.pop(0).text)}")
    if header:
        check_header_encoding(file, first)
    else:
        cells = [""] * common_width(lines)
        body = [line for line in lines if len(line.cells) == len(cells)]
    guarded = looks_written_by_subsieve(cells)
    names = header_names(list(map(unguarded, cells)) if guarded else cells)
    unnamed = [name for name, cell in zip(names, cells, strict=True) if is_index_name(cell)]
    decimal = options.decimal or decimal_of(body)
    unsure = options.quoting is None and mark == "\t" and b'"' not in head.data
    part = DelimitedPart(
        head.encoding, start, syntax, names, decimal, unsure=unsure, guarded=guarded
    )
    if detecting and not head.complete:
        part = replace(part, totals=TotalsTest.of(body, decimal))
    elif detecting:
        records = data_records(head.data[start - head.start :], syntax)
        if count := count_footers(records, syntax, len(names), decimal):
            part = replace(part, stop=len(records) - count)
            shown = (quoted(line_text(record)) for record in records[-count:].to_pylist())
            notes.append(f"passed over the totals at the end, {' and '.join(shown)}")
    return replace(part.layout(head, frozenset(unnamed if header else ())), notes=notes)


def is_header_word(cell: str) -> bool:
    """Return whether a cell is a common column name, such as "id", "label" or "text"."""
    return _HEADER_WORD.fullmatch(fold(cell)) is not None


def take_declared_delimiter(head: Head) -> tuple[Head, str | None]:
    """Remove a first line such as `sep=;`, with which spreadsheets declare their delimiter.

    Returns the remaining lines and the delimiter, which is None if there is no such line.
    """
    match = re.match(rb'"?sep=([\t,;|])"?(\r\n?|\n)', head.data)
    if not match:
        return head, None
    rest = replace(head, data=head.data[match.end() :], start=head.start + match.end())
    return rest, match[1].decode()


def layout_without_lines(file: File, head: Head, syntax: Syntax) -> FileLayout:
    """Return the description of an empty table, for a file in which no row was found.

    Only `head`, the start of the file, was searched. Raise `InputError` if the file is longer than
    that or has an unclosed quote, because it may then have rows after all.
    """
    if head.complete and len(sample_lines(head, syntax)) >= len(
        sample_lines(head, replace(syntax, quoting=False))
    ):
        return FileLayout()
    raise InputError(
        f"{file.path}: no row ends in its first {len(head.data):,} bytes; "
        "look for a quote that is never closed, or pass --skip-rows"
    )


def check_header_encoding(file: File, header: Line) -> None:
    """Raise `InputError` if a column name in the header is not valid UTF-8."""
    for cell in header.cells:
        if re.search("[\udc80-\udcff]", cell):
            raise encoding_error(f"{file.path}, header", cell.encode(errors="surrogateescape"))


def decimal_of(lines: Sequence[Line]) -> str | None:
    """Return the decimal mark, "." or ",", that the numbers in `lines` use, or None if unclear."""
    return detect_decimal([cell for line in lines for cell in line.cells if cell.isascii()])


def _delimiter(head: Head, usual: str | None, quoting: bool | None) -> str:
    """Return the delimiter of a file, trying spaces between numbers if no punctuation fits.

    The last resort is `usual`, the delimiter that the file's extension suggests, or else
    `NO_DELIMITER` for a file of one column.
    """
    if mark := detect_delimiter(head, COMMENT_START, quoting):
        return mark
    lines = sample_lines(head, Syntax(" ", comment=COMMENT_START))
    width = common_width(lines)
    last = lines[-1].cells if lines else []
    if width > 1 and 2 * sum(map(is_value, last)) > len(last) and not is_value(lines[-1].text):
        return " "
    return usual or NO_DELIMITER


def _below_title(file: File, lines: list[Line], options: ReadOptions) -> list[Line]:
    """Return a file's first lines without the comments and the title above the table.

    The result starts with the header, or with the first data row if there is no header.
    """
    remarks = 0
    while remarks < len(lines) and re.match(COMMENT_START, lines[remarks].text):
        remarks += 1
    rest = lines[remarks:]
    width = common_width(reversed(rest))
    if remarks and rest and _is_commented_header(lines[remarks - 1], rest):
        last = lines[remarks - 1]
        cells = last.cells if len(last.cells) == width else last.cells[1:]
        return [replace(last, cells=[cells[0].lstrip("# "), *cells[1:]]), *rest]
    top = next(
        (n for n, line in enumerate(rest[:_MAX_TITLE_LINES]) if _starts_table(rest[n:], width)), 0
    )
    title = rest[:top]
    if not title or not _is_title(title, rest[top:]):
        return rest
    headerless = options.header is None and not _starts_with_header(rest[top:])
    if headerless and width == 2 and len(title[-1].cells) == 1:
        raise InputError(
            f"{file.path}: {quoted(title[-1].text)} may be a title, or the header of one column; "
            "pass --header no for a title, or --delimiter ';' for one column"
        )
    return rest[top:]


def _has_group_headings(lines: list[Line]) -> bool:
    """Return whether the first line is a row of group headings above the real header.

    Each such heading spans several columns, so it is repeated or followed by empty cells.
    """
    if len(lines) < 3 or len(lines[0].cells) != len(lines[1].cells):
        return False
    top, names = ([cell.strip() for cell in line.cells] for line in lines[:2])
    body = [line for line in lines[2:] if len(line.cells) == len(names)]
    spanning = any(left and right in ("", left) for left, right in pairwise(top))
    if not spanning or not all(map(is_word, names[1:])) or is_units(lines[1], body):
        return False
    if numeric := [n for n in range(len(names)) if holds_values(body, n)]:
        return not any(is_value(names[n]) for n in numeric) and any(names[n] for n in numeric)
    return any(map(is_header_word, names)) and not any(map(is_header_word, top))


def _is_commented_header(remark: Line, rest: list[Line]) -> bool:
    """Return whether a comment line names the columns, as `numpy.savetxt` writes a header.

    `rest` holds the lines below the comment.
    """
    width = len(rest[0].cells)
    cells = remark.cells[1:] if remark.cells[0] == "#" else remark.cells
    return width > 1 and len(cells) == width and any(map(is_value, rest[0].cells))


def _count_filled(line: Line) -> int:
    """Return how many cells of the line are not blank."""
    return sum(bool(cell.strip()) for cell in line.cells)


def _starts_table(lines: list[Line], width: int) -> bool:
    """Return whether `lines[0]` is the first row of a table of `width` columns, not a title."""
    first = lines[0]
    if len(_completed_header(first, lines[1:])) != width:
        return False
    if width == 1:
        # One column of numbers below two lines of words has a title.
        return len(lines) < 3 or _holds_only_values(lines[1:2]) or not _holds_only_values(lines[2:])
    if first.cells[-1].strip():
        return True
    # A spreadsheet pads each line of a title with empty cells.
    below = next(
        (n for n, line in enumerate(lines) if _count_filled(line) > _count_filled(first)), 0
    )
    return not (
        below and _starts_with_header(lines[below:]) and _is_title(lines[:below], lines[below:])
    )


def _is_title(top: list[Line], table: list[Line]) -> bool:
    """Return whether the lines `top` are a title above `table`, and not a header or bad rows."""
    if not all(any(map(is_word, line.cells)) for line in top):
        return False
    if all(_count_filled(line) == 1 for line in top):
        return True
    if not _starts_with_header(table):
        return False
    body = [line for line in table[1:] if len(line.cells) == len(table[0].cells)]
    return _has_word_above_values(table[0], body) or (
        len(body) >= _TELLING_ROWS and len(top[-1].cells) < len(table[0].cells)
    )


def _has_word_above_values(first: Line, body: list[Line]) -> bool:
    """Return whether the first row has text above a column of numbers or vectors."""
    return any(is_word(cell) and holds_values(body, n) for n, cell in enumerate(first.cells))


def _holds_only_values(lines: Sequence[Line]) -> bool:
    """Return whether every cell of the lines is a number, a vector or a missing value."""
    return not any(is_word(cell) for line in lines for cell in line.cells)


def _starts_with_header(lines: list[Line]) -> bool:
    """Return whether `lines[0]` looks like a header for the lines below it.

    It must hold text, and either hold no number or have text above a numeric column.
    """
    if not lines or not any(map(is_word, lines[0].cells)):
        return False
    first = lines[0].cells
    body = [line for line in lines[1:] if len(line.cells) == len(first)]
    return not any(map(is_value, first)) or _has_word_above_values(lines[0], body)


def _completed_header(first: Line, below: list[Line]) -> list[str]:
    """Return the cells of the header line `first`, padded if every row `below` has one cell more.

    If the data rows end with a delimiter, an empty name is added at the end. If instead they start
    with a unique quoted label, as R writes them, an empty name is added in front. In any other case
    the header is unchanged.
    """
    width = len(first.cells) + 1
    if width < 3 or not below or any(len(line.cells) != width for line in below):
        return first.cells
    if not all(map(is_word, first.cells)) or _starts_with_header(below):
        return first.cells
    if not any(line.cells[-1].strip() for line in below):
        return [*first.cells, ""]
    labels = {line.cells[0] for line in below}
    is_index = len(labels) == len(below) and first.text[0] == below[0].text[0] == '"'
    return ["", *first.cells] if is_index else first.cells


def _is_header(
    file: File, first: Line, body: list[Line], options: ReadOptions, notes: list[str]
) -> bool:
    """Return whether a table's first row is a header, given the rows of `body` below it.

    A decision that may surprise the user is added to `notes`. If the row could be either a header
    or data, an `InputError` asks for `--header`.
    """
    cells = [cell.strip() for cell in first.cells]
    values = [cell for cell in cells if is_value(cell)]
    known = any(map(is_header_word, cells))
    words_above_values = _has_word_above_values(first, body)
    if not values:
        if known or words_above_values or len(cells) == 1:
            return known or words_above_values
        like_data = is_like_rows(first, body)
        if like_data is None:
            raise _header_or_data(file, first)
        if like_data:
            notes.append(f"took its first row, {quoted(first.text)}, for data; see --header")
        return not like_data
    whole = all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in values)
    counts = whole and len(values) > 1 and all(int(b) - int(a) == 1 for a, b in pairwise(values))
    numbered = counts and (values[0] == "0" or known or not cells[0])
    doubtful = words_above_values or numbered
    if words_above_values:
        if whole or known or 2 * len(values) < len(cells):
            return True
    elif numbered:
        fractions = any(re.search(r"\d[.,]\d", cell) for line in body for cell in line.cells)
        if fractions or known or not cells[0] or len(values) >= _LONG_COUNT:
            return True
    decimal = options.decimal or decimal_of([first, *body])
    axis = is_axis(first, body, known or fold(cells[0]) in _AXIS_WORDS, decimal)
    if axis:
        notes.append(f"took its first row, {quoted(first.text)}, for a header; see --header")
        return True
    if axis is False and not doubtful:
        return False
    raise _header_or_data(file, first)


def _header_or_data(file: File, first: Line) -> InputError:
    return InputError(
        f"{file.path}: its first row, {quoted(first.text)}, may be a header or data; "
        "pass --header yes or --header no"
    )
