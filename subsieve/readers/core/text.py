"""Decodes a text file to UTF-8, and cuts it into records for the readers of text formats.

A record is one line, or several lines if a quoted cell contains line breaks. `read_head` returns
the start of a file, from which a format detects its layout. `scan_records` then streams the data
rows with their numbers. Records are Arrow arrays of bytes that point into the block that was read,
so cutting copies nothing.
"""

import codecs
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.errors import InputError
from subsieve.readers.core.cells import mask, matches, quoted
from subsieve.readers.core.code_pages import detect_code_page
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import HEAD_BYTES, MAX_LINE_BYTES, TEXT_BLOCK_BYTES
from subsieve.readers.core.model import ReadRequest, RowNumbers
from subsieve.readers.core.options import ReadOptions

_LF, _CR, _QUOTE = b'\n\r"'
_LINE_END = re.compile(rb"\r\n?|\n")
# Control characters. Text holds a stray one at most, and in binary data they are about one byte in
# ten.
_CONTROL = re.compile(rb"[\x00\x02-\x08\x0e-\x19]")
# The head grows until it has this many lines, however long they are. The value is a guess.
_MIN_HEAD_LINES = 10
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Head:
    """The first lines of a text file, from which the file's layout is detected.

    Attributes:
        data: Whole lines as UTF-8, without a byte-order mark or the lines that `--skip-rows` skips.
        start: The offset of `data` in the file after decoding to UTF-8, in bytes.
        encoding: The file's encoding.
        complete: Whether `data` runs to the end of the file.
    """

    data: bytes
    start: int
    encoding: str
    complete: bool


@dataclass(frozen=True)
class Syntax:
    """The rules by which a text file is cut into records and fields.

    Attributes:
        delimiter: The character between fields. A space stands for spaces and tabs.
        quoting: Whether a double quote at the start of a field opens a quoted field.
        comment: A regular expression for the start of a comment line, which must begin with # or %.
    """

    delimiter: str = " "
    quoting: bool = False
    comment: str | None = None

    @property
    def separators(self) -> str:
        """The characters that separate fields. In a space-delimited file, tabs count as well."""
        return " \t" if self.delimiter == " " else self.delimiter

    @property
    def separator_pattern(self) -> str:
        """A regular expression's character class that matches any separator of fields."""
        return "[" + "".join(f"\\x{ord(mark):02x}" for mark in self.separators) + "]"


def encoding_error(place: str, value: bytes) -> InputError:
    """Return the error for bytes that are needed as text, but are not valid UTF-8.

    `place` tells the user where the bytes are, such as the file, the row and the column.
    """
    return InputError(
        f"{place}: {quoted(value.decode(errors='replace'))} is not UTF-8, and the file does not "
        "name its encoding; pass --encoding, such as --encoding cp1252 for Western Windows"
    )


def strict_text(
    column: pa.ChunkedArray, file: File, name: str, rows: RowNumbers
) -> pa.ChunkedArray:
    """Decode a column of bytes as UTF-8, or raise an `InputError` that names the first bad row.

    A column of any other type is returned unchanged.
    """
    try:
        return column.cast(pa.string()) if column.type == pa.binary() else column
    except pa.ArrowInvalid:
        for row, cell in zip(rows, column.to_pylist(), strict=True):
            if cell.decode(errors="ignore").encode() != cell:
                raise encoding_error(f"{file.path}, row {row}, column {name!r}", cell) from None
        raise


def opening_text(magic: bytes, options: ReadOptions) -> tuple[str, bytes]:
    """Return a file's Unicode encoding, and its first bytes (`magic`) converted to UTF-8.

    The encoding comes from a byte-order mark, from the zero bytes of UTF-16, or from `--encoding`.
    Otherwise it is UTF-8.
    """
    encoding = _detect_encoding(magic, options.encoding)
    try:
        return encoding, magic.decode(encoding, "replace").removeprefix("\ufeff").encode()
    except UnicodeError:  # reading the file reports the error later
        return encoding, b""


def with_code_page(file: File, head: Head, options: ReadOptions) -> tuple[Head, list[str]]:
    """Read a file's first lines again in its legacy code page, if the file is not UTF-8.

    Returns the first lines and a list of notes for the user. `head` is returned unchanged, with no
    note, if the encoding was declared or no code page is certain.
    """
    undeclared = options.encoding is None and head.encoding == "utf-8"
    page = detect_code_page(head.data) if undeclared else None
    if page is not None:
        with file.stream(peek=True) as stream:
            if stream.read(3) != codecs.BOM_UTF8:
                note = f"is not UTF-8, and was read as {page}; --encoding overrides that"
                return read_head(file, options, page), [note]
    return head, []


def read_head(file: File, options: ReadOptions, encoding: str) -> Head:
    """Return the first lines of a text file, about `HEAD_BYTES` of them, converted to UTF-8.

    Raises `InputError` if the file looks like binary data, or if a line is too long.
    """
    data, start, skip, complete = b"", 0, options.skip_rows or 0, True
    size = HEAD_BYTES // 4 if file.remote else HEAD_BYTES
    with closing(decoded(file, encoding, size, peek=True)) as blocks:
        for block in blocks:
            if len(data) >= HEAD_BYTES // 4 and _has_enough_lines(data):
                complete = False
                break
            data += block
            used = len(codecs.BOM_UTF8) if not start and data.startswith(codecs.BOM_UTF8) else 0
            # The last byte may be the first half of a CRLF.
            while skip and (end := _LINE_END.search(data, used)) and end.start() < len(data) - 1:
                used, skip = end.end(), skip - 1
            data, start = data[used:], start + used
            if len(data) > MAX_LINE_BYTES and not _LINE_END.search(
                data, len(data) - MAX_LINE_BYTES
            ):
                raise _too_long(file)
    if skip:
        data = b""
    if 20 * len(_CONTROL.findall(data[:4096])) > max(len(data[:4096]), 20):
        raise InputError(
            f"{file.path}: is neither text nor a known format; see --format, --encoding"
        )
    if not complete:
        data = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1]
    elif not data.endswith((b"\n", b"\r")):
        data += b"\n"
    return Head(data, start, encoding, complete)


def _has_enough_lines(data: bytes) -> bool:
    return max(data.count(b"\n"), data.count(b"\r")) >= _MIN_HEAD_LINES


def _detect_encoding(sample: bytes, declared: str | None) -> str:
    """Return the text encoding of a file that starts with the bytes `sample`.

    A byte-order mark decides first, and then `declared`, the value of `--encoding`. Without either,
    the result is UTF-16 if the sample's zero bytes suggest it, and otherwise UTF-8. So a file in a
    legacy encoding such as cp1252 gives "utf-8" here, and is recognized by a later step.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return encoding
    # Delimiters and digits are ASCII, so UTF-16 has many zero bytes, nearly all on one side.
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if declared in (None, "utf-16") and max(even, odd) > max(len(sample) // 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return declared or "utf-8"


def decoded(file: File, encoding: str, size: int, *, peek: bool) -> Generator[bytes, None, None]:
    """Yield a file's content as UTF-8, reading `size` bytes at a time.

    A UTF-8 file passes unchecked, because only the cells that are used must be valid. With `peek`,
    a pipe can be read again afterwards.
    """
    decoder = codecs.getincrementaldecoder(encoding)()
    with file.stream(peek=peek) as stream:
        try:
            while block := stream.read(size):
                yield block if encoding == "utf-8" else decoder.decode(block).encode()
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise InputError(
                f"{file.path}: is cut short, or is not {encoding} text ({error}); see --encoding"
            ) from error


def _too_long(file: File) -> InputError:
    return InputError(
        f"{file.path}: a line is longer than the limit of {MAX_LINE_BYTES >> 20} MB, "
        "or a quote is never closed"
    )


def split_records(data: bytes, syntax: Syntax) -> pa.Array:
    """Cut `data` into records, and return them with their line ends as an Arrow array of bytes.

    A record is a line, or several lines if a quoted cell spans them. An unfinished last record is
    left out. The array shares the memory of `data`.
    """
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == _LF)
    if b"\r" in data:
        returns = np.flatnonzero(codes == _CR)
        alone = returns[codes[np.minimum(returns + 1, len(codes) - 1)] != _LF]
        if len(alone):
            ends = np.sort(np.concatenate([ends, alone]))
    if syntax.quoting and b'"' in data:
        ends = ends[np.searchsorted(_field_quotes(codes, ends, syntax), ends) % 2 == 0]
    offsets = np.concatenate([[0], ends + 1]).astype(np.int32)
    return pa.Array.from_buffers(
        pa.binary(), len(ends), [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    )


def _field_quotes(codes: NDArray[np.uint8], ends: RowNumbers, syntax: Syntax) -> RowNumbers:
    """Return the positions of the double quotes that open and close fields.

    `codes` holds the bytes of the text, and `ends` the positions of its line ends. Quotes in
    comments, and quotes inside an unquoted field as in `5" disk`, are left out.
    """
    quotes = np.flatnonzero(codes == _QUOTE)
    if syntax.comment:
        line_starts = np.concatenate([[0], ends + 1])[np.searchsorted(ends, quotes)]
        quotes = quotes[~np.isin(codes[line_starts], list(b"#%"))]
    before = codes[quotes - 1]
    opens_field = np.isin(before, [_LF, _CR, *syntax.separators.encode()]) | (quotes == 0)
    if (opens_field | (before == _QUOTE))[::2].all():
        return quotes
    kept: list[int] = []
    for position, opens in zip(quotes.tolist(), opens_field.tolist(), strict=True):
        if len(kept) % 2 or opens or (kept and kept[-1] == position - 1):
            kept.append(position)
    return np.array(kept, np.int64)


def record_offsets(records: pa.Array) -> NDArray[np.int32]:
    """Return the n + 1 byte offsets that bound the n lines in the Arrow array `records`.

    Line i runs from offset i to offset i + 1.
    """
    return np.frombuffer(records.buffers()[1], np.int32, len(records) + 1, 4 * records.offset)


def joined(records: pa.Array) -> pa.Buffer:
    """Return the bytes of an array of records as one buffer, without copying them."""
    offsets = record_offsets(records)
    return records.buffers()[2].slice(int(offsets[0]), int(offsets[-1] - offsets[0]))


def is_filler(records: pa.Array, syntax: Syntax) -> NDArray[np.bool_]:
    """Return a mask of the lines to skip: blank lines, rows of empty cells, and comments."""
    filler = np.zeros(len(records), bool)
    if not len(records):
        return filler
    cell = r'[ \t\x1a]*(?:""[ \t]*)?' if syntax.quoting else r"[ \t\x1a]*"
    pattern = rf"{cell}(?:{syntax.separator_pattern}{cell})*[\r\n]*"
    openers = f' \t\r\n\x1a"{syntax.delimiter}'
    if syntax.comment:
        pattern += rf"|[ \t]*(?:{syntax.comment})(?s:.*)"
        openers += "#%"
    first = np.frombuffer(records.buffers()[2], np.uint8)[record_offsets(records)[:-1]]
    suspects = np.isin(first, list(openers.encode()))
    if suspects.sum() > len(records) // 2:
        return mask(matches(records, pattern))
    if suspects.any():
        filler[suspects] = mask(matches(records.filter(suspects), pattern))
    return filler


def data_records(data: bytes, syntax: Syntax) -> pa.Array:
    """Split a text file's bytes into data rows, without blank lines, empty rows and comments.

    A row is one line, or several if a quoted cell spans them. An unfinished last row is left out.
    """
    return _without_filler(split_records(data, syntax), syntax)


def _without_filler(records: pa.Array, syntax: Syntax) -> pa.Array:
    filler = is_filler(records, syntax)
    return records.filter(~filler) if filler.any() else records


def scan_records(
    file: File, encoding: str, start: int, syntax: Syntax, request: ReadRequest
) -> Iterator[tuple[pa.Array, RowNumbers]]:
    """Yield the requested data rows of a text file in blocks, as (records, row numbers).

    `start` is the offset of the first data row, in bytes of the file after decoding to UTF-8. Blank
    lines, empty rows and comments are skipped and get no number.
    """
    count, rest = 0, b""
    with closing(_terminated(file, encoding, start)) as blocks:
        for block in blocks:
            data = rest + block
            records = split_records(data, syntax)
            offsets = record_offsets(records)
            rest = data[offsets[-1] :]
            if max(len(rest), np.diff(offsets).max(initial=0)) > MAX_LINE_BYTES:
                raise _too_long(file)
            records = _without_filler(records, syntax)
            rows = request.within(count, count + len(records))
            if len(rows):
                yield (records if len(rows) == len(records) else records.take(rows - count)), rows
            count += len(records)
            if request.ends_before(count):
                return
    if rest:
        raise InputError(
            f"{file.path}, row {count}: a quote is never closed, so the file may be cut short: "
            f"{quoted(line_text(rest[:200]))}; --quoting no reads quotes as text"
        )


def _terminated(file: File, encoding: str, start: int) -> Generator[bytes, None, None]:
    """Yield a file as UTF-8 from byte `start` on, and a final newline to end its last line."""
    with closing(decoded(file, encoding, TEXT_BLOCK_BYTES, peek=False)) as blocks:
        for block in blocks:
            yield block[start:]
            start = max(0, start - len(block))
    yield b"\n"


def line_text(record: bytes) -> str:
    """Return a record's bytes as text for a message, without the line end."""
    return record.rstrip(b"\r\n").decode(errors="backslashreplace")


def line_lookup(records: pa.Array, rows: RowNumbers) -> Callable[[int], str]:
    """Return a function that gives the text of a record from its row number.

    `rows` holds the sorted row numbers of `records`.
    """
    return lambda row: line_text(records[int(np.searchsorted(rows, row))].as_py())
