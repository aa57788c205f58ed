"""Reads a NumPy `.npy` file a range of rows at a time, so that several workers can share the file.

A 2-D array becomes the column `vector`, and a 1-D array becomes the column `value`. Arrays of
Python objects are refused, so nothing is ever unpickled. The `.npz` readers use `read_header` and
`read_values` from this module too.
"""

import math
import os
import tokenize
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from subsieve.base.arrow import is_indicator
from subsieve.columns.schema import ColumnInfo
from subsieve.columns.token_lists import with_token_flags
from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import (
    BATCH_BYTES,
    BATCH_ROWS,
    HEAD_BYTES,
    HEAD_ROWS,
    PIECE_BYTES,
)
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span


@dataclass(frozen=True)
class ArrayHeader:
    """The header of a `.npy` file, which says how the array's values are stored.

    Attributes:
        shape: The array's shape. The first axis counts the rows.
        fortran: Whether the values are stored column by column instead of row by row.
        dtype: The type of the values.
        offset: The byte position of the first value in the file.
    """

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]
    offset: int

    @property
    def width(self) -> int:
        """Return the number of values in one row of the array, which is 1 for a 1-D array."""
        return math.prod(self.shape[1:])

    @property
    def row_bytes(self) -> int:
        """Return the size of one row of the array, in bytes."""
        return self.width * self.dtype.itemsize

    @property
    def batch_rows(self) -> int:
        """Return how many rows to read at once, within the limits on a batch's bytes and rows."""
        return max(1, min(BATCH_ROWS, BATCH_BYTES // self.row_bytes))


def read_header(stream: Any, path: str, kinds: str = "biuf") -> ArrayHeader:
    """Read the header of a `.npy` file from `stream`, and leave the stream at the first value.

    `kinds` holds the accepted letters of `numpy.dtype.kind`, by default booleans, integers and
    floats. An array of another kind raises an `InputError` that names `path`.
    """
    is_version_1 = npy_format.read_magic(stream) == (1, 0)
    read = npy_format.read_array_header_1_0 if is_version_1 else npy_format.read_array_header_2_0
    try:
        shape, fortran, dtype = read(stream)
    except (SyntaxError, TypeError, tokenize.TokenError) as error:
        raise ValueError("the array's header is not valid") from error
    if dtype.kind not in kinds:
        contents = "Python objects, which are never unpickled" if dtype.hasobject else dtype
        raise InputError(f"{path}: holds {contents}; save an array of real numbers")
    if min(shape, default=0) < 0:
        raise ValueError(f"the array has the shape {shape}")
    return ArrayHeader(shape, fortran, dtype, stream.tell())


def read_values(stream: Any, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    """Read `count` values of `dtype` from `stream`, and return a flat array that Arrow accepts.

    The values are converted to the machine's byte order, and floats wider than 64 bits to float64.
    """
    data = stream.read(count * dtype.itemsize)
    if len(data) != count * dtype.itemsize:
        raise EOFError("the array ends early")
    too_wide = dtype.kind == "f" and dtype.itemsize > 8
    native = np.dtype(np.float64) if too_wide else dtype.newbyteorder("=")
    return np.frombuffer(data, dtype).astype(native, copy=False)


@dataclass(frozen=True)
class NpyPart:
    """The reader for the rows of a `.npy` file from `start` up to, but not including, `stop`."""

    header: ArrayHeader
    start: int
    stop: int

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows of the array in chunks, seeking past the other rows."""
        step = self.header.batch_rows
        with file.open() as stream:
            for start in range(self.start, self.stop, step):
                rows = request.within(start, min(start + step, self.stop))
                if not len(rows):
                    continue
                if not request.whole and not request.columns:
                    yield Chunk(pa.table({}), rows)
                    continue
                block = self._read(stream, int(rows[0]), int(rows[-1] - rows[0]) + 1)
                values = pa.array(
                    (block if len(block) == len(rows) else block[rows - rows[0]]).ravel()
                )
                if len(self.header.shape) == 1:
                    yield Chunk(pa.table({"value": values}), rows)
                else:
                    vectors = pa.FixedSizeListArray.from_arrays(values, self.header.width)
                    yield Chunk(pa.table({"vector": vectors}), rows)

    def _read(self, stream: Any, start: int, count: int) -> NDArray[Any]:
        """Return `count` rows of the stored array from row `start` on, as a 2-D array."""
        header = self.header

        def run(first: int, length: int) -> NDArray[Any]:
            stream.seek(header.offset + first * header.dtype.itemsize)
            return read_values(stream, header.dtype, length)

        if header.fortran:
            return np.array(
                [run(n * header.shape[0] + start, count) for n in range(header.width)]
            ).T
        return run(start * header.width, count * header.width).reshape(count, header.width)


def inspect_npy(file: File) -> FileLayout:
    """Return a description of a `.npy` file, with ranges of rows for workers to read in parallel.

    A 2-D array becomes the column `vector`, and a 1-D array becomes the column `value`.
    """
    with file.open() as stream:
        header = read_header(stream, file.path)
        stream.seek(0, os.SEEK_END)
        size = stream.tell()
    if len(header.shape) not in (1, 2) or header.width < 1:
        raise InputError(
            f"{file.path}: has shape {header.shape}; reshape it to (rows, features) or (rows,)"
        )
    count, row_bytes = header.shape[0], header.row_bytes
    if size != header.offset + count * row_bytes:
        fault = "is cut short" if size < header.offset + count * row_bytes else "has more after it"
        raise InputError(f"{file.path}: the array of shape {header.shape} {fault}")
    step = header.batch_rows * max(1, round(PIECE_BYTES / (header.batch_rows * row_bytes)))
    bounds = [(start, min(start + step, count)) for start in range(0, count, step)]
    spans = [Span(NpyPart(header, start, stop), start, stop) for start, stop in bounds]
    if len(header.shape) == 1:
        return FileLayout(["value"], count, spans, lambda: [ColumnInfo("value", "number")])

    def describe() -> list[ColumnInfo]:
        rows = min(count, HEAD_ROWS, max(1, HEAD_BYTES // 16 // row_bytes))
        # The first values are a good enough sample, even if the array is stored by columns.
        with file.open() as stream:
            stream.seek(header.offset)
            values = pa.array(read_values(stream, header.dtype, rows * header.width))
        sample = pa.FixedSizeListArray.from_arrays(values, header.width)
        column = ColumnInfo("vector", "vector", header.width, indicator=is_indicator(sample))
        return [with_token_flags(column, sample, header.dtype.kind == "f")]

    return FileLayout(["vector"], count, spans, describe)
