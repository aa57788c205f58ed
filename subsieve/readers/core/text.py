"""Decodes a text file to UTF-8, and cuts it into records: lines, unless a break is quoted."""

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
# Text holds a stray one at most, and binary data about one in ten.
_CONTROL = re.compile(rb"[\x00\x02-\x08\x0e-\x19]")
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
    """The first lines of a text file.

    Attributes:
        data: Whole lines as UTF-8, less any byte-order mark and the lines of `--skip-rows`.
        start: Where `data` begins in the decoded file.
        encoding: The file's encoding.
        complete: Whether `data` runs to the end of the file.
    """

    data: bytes
    start: int
    encoding: str
    complete: bool


@dataclass(frozen=True)
class Syntax:
    """What cutting text into records has to know.

    Attributes:
        delimiter: The mark between fields; a space stands for spaces and tabs.
        quoting: Whether a double quote at the start of a field opens a quoted one.
        comment: A pattern for the start of a comment line, which begins with # or %.
    """

    delimiter: str = " "
    quoting: bool = False
    comment: str | None = None

    @property
    def separators(self) -> str:
        """The characters that part fields."""
        return " \t" if self.delimiter == " " else self.delimiter

    @property
    def separator_pattern(self) -> str:
        """The same, as a character class."""
        return "[" + "".join(f"\\x{ord(mark):02x}" for mark in self.separators) + "]"


def encoding_error(place: str, value: bytes) -> InputError:
    """Return the error for text that is not UTF-8, and that the result depends on."""
    return InputError(
        f"{place}: {quoted(value.decode(errors='replace'))} is not UTF-8, and the file does not "
        "name its encoding; pass --encoding, such as --encoding cp1252 for Western Windows"
    )


def strict_text(
    column: pa.ChunkedArray, file: File, name: str, rows: RowNumbers
) -> pa.ChunkedArray:
    """Decode a column of bytes as UTF-8, or refuse it. Other columns come back unchanged."""
    try:
        return column.cast(pa.string()) if column.type == pa.binary() else column
    except pa.ArrowInvalid:
        for row, cell in zip(rows, column.to_pylist(), strict=True):
            if cell.decode(errors="ignore").encode() != cell:
                raise encoding_error(f"{file.path}, row {row}, column {name!r}", cell) from None
        raise


def opening_text(magic: bytes, options: ReadOptions) -> tuple[str, bytes]:
    """Return the encoding that a file's first bytes show, and those bytes as UTF-8."""
    encoding = _detect_encoding(magic, options.encoding)
    try:
        return encoding, magic.decode(encoding, "replace").removeprefix("\ufeff").encode()
    except UnicodeError:  # reading it says what is wrong
        return encoding, b""


def with_code_page(file: File, head: Head, options: ReadOptions) -> tuple[Head, list[str]]:
    """Return the head decoded by its legacy code page, if that is certain, and a note."""
    undeclared = options.encoding is None and head.encoding == "utf-8"
    page = detect_code_page(head.data) if undeclared else None
    if page is not None:
        with file.stream(peek=True) as stream:
            if stream.read(3) != codecs.BOM_UTF8:
                note = f"is not UTF-8, and was read as {page}; --encoding names another"
                return read_head(file, options, page), [note]
    return head, []


def read_head(file: File, options: ReadOptions, encoding: str) -> Head:
    """Return the first lines of `file`."""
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


def _detect_encoding(sample: bytes, given: str | None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return encoding
    # Delimiters and digits are ASCII, so UTF-16 has many zero bytes, nearly all on one side.
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if given in (None, "utf-16") and max(even, odd) > max(len(sample) // 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return given or "utf-8"


def decoded(file: File, encoding: str, size: int, *, peek: bool) -> Generator[bytes, None, None]:
    """Yield the file as UTF-8. A UTF-8 file is not checked here: only cells that are used are."""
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
    """Return the complete records at the start of `data`, with their line ends, without a copy."""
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
    """Return the positions of the quotes that open and close fields, leaving out `5" disk`."""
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
    """Return where each record starts in its buffer, and where the last one ends."""
    return np.frombuffer(records.buffers()[1], np.int32, len(records) + 1, 4 * records.offset)


def joined(records: pa.Array) -> pa.Buffer:
    """Return the records end to end, without a copy."""
    offsets = record_offsets(records)
    return records.buffers()[2].slice(int(offsets[0]), int(offsets[-1] - offsets[0]))


def is_filler(records: pa.Array, syntax: Syntax) -> NDArray[np.bool_]:
    """Return which records are no data rows: blank, all cells empty, or comments."""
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
    """Return the complete data rows in `data`."""
    return _without_filler(split_records(data, syntax), syntax)


def _without_filler(records: pa.Array, syntax: Syntax) -> pa.Array:
    filler = is_filler(records, syntax)
    return records.filter(~filler) if filler.any() else records


def scan_records(
    file: File, encoding: str, start: int, syntax: Syntax, request: ReadRequest
) -> Iterator[tuple[pa.Array, RowNumbers]]:
    """Yield blocks of the requested data rows from decoded byte `start` on, with their numbers."""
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
    """Yield the decoded file from `start` on, with a line end after its last line."""
    with closing(decoded(file, encoding, TEXT_BLOCK_BYTES, peek=False)) as blocks:
        for block in blocks:
            yield block[start:]
            start = max(0, start - len(block))
    yield b"\n"


def line_text(record: bytes) -> str:
    """Return a record as text to show, without its line end."""
    return record.rstrip(b"\r\n").decode(errors="backslashreplace")


def line_lookup(records: pa.Array, rows: RowNumbers) -> Callable[[int], str]:
    """Return a function from a row number in `rows` to the text of its record."""
    return lambda row: line_text(records[int(np.searchsorted(rows, row))].as_py())
