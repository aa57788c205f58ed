"""Reads a Matrix Market file through scipy, whole, as a column of vectors."""

import io
import re
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError
from subsieve.readers.binary.npz import sparse_batches
from subsieve.readers.core.cells import quoted
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import BATCH_BYTES, HEAD_BYTES, MAX_UNPACKED_BYTES
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span
from subsieve.readers.core.text import Head, decoded
from subsieve.readers.core.typed import chunks_of

_TOP = re.compile(
    rb"%%MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(real|double|integer|pattern)[ \t]+"
    rb"(?:general|symmetric|skew-symmetric)\s*\n(?>%.*\s*\n)*"
    rb"[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t\r]*\n",
    re.IGNORECASE,
)

_FORTRAN_POWER = re.compile(rb"(?<=[\d.])(?=[+-]\d)")  # 1.5+100
_NUMERALS = b"0123456789+-.e \t\r\n"
_OTHER_WORD = re.compile(rb"(?<!\S)(?![+-]?(?:nan|inf|infinity)\s)\S*?[^-+.e\d\s]\S*")
# Each row costs time, so a short file may not claim any number of empty ones.
_FREE_ROWS, _ROWS_AN_ENTRY = 100_000, 100


@dataclass(frozen=True)
class MatrixMarketPart:
    """All rows of a matrix."""

    encoding: str
    start: int

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows."""
        from scipy.io import mmread

        text = io.BytesIO()
        for block in decoded(file, self.encoding, HEAD_BYTES, peek=False):
            if text.write(block) and text.tell() > MAX_UNPACKED_BYTES:
                raise _too_large(file)
        text.write(b"\n")
        text = io.BytesIO(_as_scipy_reads_it(file, text.getvalue()[self.start :]))
        try:
            matrix = mmread(text)
        except (OverflowError, RuntimeError) as error:
            raise ValueError(error) from error
        if not isinstance(matrix, np.ndarray):
            yield from chunks_of(sparse_batches(matrix.tocsr()), 0, request)
            return
        vectors = pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])
        step = max(1, BATCH_BYTES // matrix[0].nbytes)
        yield from chunks_of(pa.table({"vector": vectors}).to_batches(step), 0, request)


def inspect_matrix_market(file: File, head: Head) -> FileLayout:
    """Return the layout: one column `vector`, sparse unless the file is an `array`."""
    top = _TOP.match(head.data)
    if not top or (top[1].lower() == b"array") != (top[5] is None) or not int(top[4]):
        raise InputError(f"{file.path}: does not begin as a Matrix Market matrix of real numbers")
    rows, width = int(top[3]), int(top[4])
    entries = int(top[5]) if top[5] else rows * width
    if 8 * max(rows, entries) > MAX_UNPACKED_BYTES:
        raise _too_large(file)
    if rows > _FREE_ROWS + _ROWS_AN_ENTRY * entries:
        raise InputError(
            f"{file.path}: claims {rows:,} rows for {entries:,} entries, above the limit of "
            f"{_FREE_ROWS:,} and {_ROWS_AN_ENTRY} for each entry; leave out the empty rows"
        )
    if head.complete:
        _check_length(file, top, len(head.data))
    column = ColumnInfo("vector", "sparse" if top[5] else "vector", width)
    spans = [Span(MatrixMarketPart(head.encoding, head.start), 0, rows)]
    return FileLayout(["vector"], rows, spans, lambda: [column])


def _check_length(file: File, top: re.Match[bytes], size: int) -> None:
    """scipy makes room for all entries first. A symmetric array lists about half of them."""
    entries = int(top[5]) if top[5] else (int(top[3]) - 1) * int(top[4]) // 2
    if 2 * entries > size:
        raise InputError(f"{file.path}: has fewer entries than it claims, so it may be cut short")


def _as_scipy_reads_it(file: File, text: bytes) -> bytes:
    """scipy reads a number up to the first character that it does not expect, and goes on."""
    top = _TOP.match(text)
    if not top:
        raise ValueError("its first lines have changed")
    _check_length(file, top, len(text))
    body = text[top.end() :].translate(bytes.maketrans(b"DdENAIFTY", b"eeenaifty"))
    if body.translate(None, _NUMERALS) and (word := _OTHER_WORD.search(body)):
        value = text[top.end() + word.start() : top.end() + word.end()]
        raise InputError(f"{file.path}: {quoted(value.decode(errors='replace'))} is not a number")
    body, start = _FORTRAN_POWER.sub(b"e", body), top[0]
    if top[2].lower() == b"integer" and (b"." in body or b"e" in body):
        start = text[: top.start(2)] + b"real" + text[top.end(2) : top.end()]
    return start + body


def _too_large(file: File) -> InputError:
    return InputError(
        f"{file.path}: is loaded whole, and is above the limit of {MAX_UNPACKED_BYTES >> 20:,} MB; "
        "save it as CSR with scipy.sparse.save_npz"
    )
