"""Reads a Matrix Market file as one column of vectors, with a row for each row of the matrix.

scipy parses the file, and loads the whole matrix into memory. So this module first checks the sizes
that the file claims, and rewrites the numbers that scipy would misread.
"""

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

# Matches a file's header. The groups are the storage (coordinate or array), the type of the values,
# and the numbers of rows, of columns and, for coordinate storage, of entries.
_HEADER = re.compile(
    rb"%%MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(real|double|integer|pattern)[ \t]+"
    rb"(?:general|symmetric|skew-symmetric)\s*\n(?>%.*\s*\n)*"
    rb"[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t\r]*\n",
    re.IGNORECASE,
)

# Matches the place of the missing "e" in Fortran's 1.5+100, which means 1.5e+100.
_FORTRAN_POWER = re.compile(rb"(?<=[\d.])(?=[+-]\d)")
_NUMERALS = b"0123456789+-.e \t\r\n"
# Matches a word with a character that no number has, except for the words nan, inf and infinity.
_OTHER_WORD = re.compile(rb"(?<!\S)(?![+-]?(?:nan|inf|infinity)\s)\S*?[^-+.e\d\s]\S*")
# Each row costs time even if it is empty, so a short file must not claim a huge number of rows. The
# limit is a fixed number of rows, plus a number for each stored entry. Both values are guesses.
_FREE_ROWS, _ROWS_PER_ENTRY = 100_000, 100


@dataclass(frozen=True)
class MatrixMarketPart:
    """The reader for a Matrix Market file, which is always loaded in one piece.

    `start` is the number of bytes to skip before the header, counted after the file is converted
    from `encoding` to UTF-8.
    """

    encoding: str
    start: int

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Load the whole matrix, and yield the requested rows in chunks, as the column `vector`."""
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
    """Return a description of a Matrix Market file: its row count and how to read its rows.

    Each matrix row becomes a vector in the one column `vector`. The vectors are sparse if the file
    has `coordinate` storage, and dense if it has `array` storage.
    """
    header = _HEADER.match(head.data)
    if not header or (header[1].lower() == b"array") != (header[5] is None) or not int(header[4]):
        raise InputError(f"{file.path}: does not begin as a Matrix Market matrix of real numbers")
    rows, width = int(header[3]), int(header[4])
    entries = int(header[5]) if header[5] else rows * width
    if 8 * max(rows, entries) > MAX_UNPACKED_BYTES:
        raise _too_large(file)
    if rows > _FREE_ROWS + _ROWS_PER_ENTRY * entries:
        raise InputError(
            f"{file.path}: claims {rows:,} rows for {entries:,} entries, above the limit of "
            f"{_FREE_ROWS:,} and {_ROWS_PER_ENTRY} for each entry; leave out the empty rows"
        )
    if head.complete:
        _check_length(file, header, len(head.data))
    column = ColumnInfo("vector", "sparse" if header[5] else "vector", width)
    spans = [Span(MatrixMarketPart(head.encoding, head.start), 0, rows)]
    return FileLayout(["vector"], rows, spans, lambda: [column])


def _check_length(file: File, header: re.Match[bytes], size: int) -> None:
    """Raise an `InputError` if a Matrix Market file of `size` bytes is too short for its entries.

    `header` is the matched header, which states the number of entries. The check must come before
    scipy reads the file, because scipy allocates memory for all the stated entries first. A dense
    matrix may be symmetric, so it is only required to list about half of its entries.
    """
    entries = int(header[5]) if header[5] else (int(header[3]) - 1) * int(header[4]) // 2
    if 2 * entries > size:
        raise InputError(f"{file.path}: has fewer entries than it claims, so it may be cut short")


def _as_scipy_reads_it(file: File, text: bytes) -> bytes:
    """Return the text of a Matrix Market file, rewritten so that scipy reads each number correctly.

    scipy silently cuts a number off at the first character that it does not expect. So Fortran's
    `1.5D+03` and `1.5+100` get an `e`, a file of "integer" values that has fractions is declared
    "real", and any word that is not a number raises an `InputError`.
    """
    header = _HEADER.match(text)
    if not header:
        raise ValueError("its first lines have changed")
    _check_length(file, header, len(text))
    body = text[header.end() :].translate(bytes.maketrans(b"DdENAIFTY", b"eeenaifty"))
    if body.translate(None, _NUMERALS) and (word := _OTHER_WORD.search(body)):
        value = text[header.end() + word.start() : header.end() + word.end()]
        raise InputError(f"{file.path}: {quoted(value.decode(errors='replace'))} is not a number")
    body, start = _FORTRAN_POWER.sub(b"e", body), header[0]
    if header[2].lower() == b"integer" and (b"." in body or b"e" in body):
        start = text[: header.start(2)] + b"real" + text[header.end(2) : header.end()]
    return start + body


def _too_large(file: File) -> InputError:
    return InputError(
        f"{file.path}: is loaded whole, and is above the limit of {MAX_UNPACKED_BYTES >> 20:,} MB; "
        "save it as CSR with scipy.sparse.save_npz"
    )
