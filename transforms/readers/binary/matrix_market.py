"""Reads a Matrix Market file through scipy, whole, as a column of vectors."""

import io
import re
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.beam.readers.binary.npz import sparse_batches
from subsieve.beam.readers.core.files import File
from subsieve.beam.readers.core.limits import BATCH_BYTES, HEAD_BYTES, MAX_UNPACKED_BYTES
from subsieve.beam.readers.core.model import Chunk, FileLayout, ReadRequest, Span
from subsieve.beam.readers.core.text import Head, decoded
from subsieve.beam.readers.core.typed import chunks_of
from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError

_TOP = re.compile(
    rb"%%MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(real|double|integer|pattern)[ \t]+"
    rb"(?:general|symmetric|skew-symmetric)\s*\n(?>%.*\s*\n)*"
    rb"[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t\r]*\n",
    re.IGNORECASE,
)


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
        text.seek(self.start)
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
    column = ColumnInfo("vector", "sparse" if top[5] else "vector", width)
    spans = [Span(MatrixMarketPart(head.encoding, head.start), 0, rows)]
    return FileLayout(["vector"], rows, spans, lambda: [column])


def _too_large(file: File) -> InputError:
    return InputError(
        f"{file.path}: is loaded whole, and is above the limit of {MAX_UNPACKED_BYTES >> 20:,} MB; "
        "save it as CSR with scipy.sparse.save_npz"
    )
