"""Reads a NumPy `.npy` file a run of rows at a time. Nothing is ever unpickled."""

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
    """How an array is stored. `offset` is the position of its first value."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]
    offset: int

    @property
    def width(self) -> int:
        """The number of values in a row."""
        return math.prod(self.shape[1:])

    @property
    def row_bytes(self) -> int:
        """The size of a row."""
        return self.width * self.dtype.itemsize

    @property
    def batch_rows(self) -> int:
        """The number of rows that fill a batch."""
        return max(1, min(BATCH_ROWS, BATCH_BYTES // self.row_bytes))


def read_header(stream: Any, path: str, kinds: str = "biuf") -> ArrayHeader:
    """Read the header of an array of these `kinds`, and leave `stream` at its first value."""
    old = npy_format.read_magic(stream) == (1, 0)
    read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    try:
        shape, fortran, dtype = read(stream)
    except (SyntaxError, TypeError, tokenize.TokenError) as error:
        raise ValueError("the array's header is not valid") from error
    if dtype.kind not in kinds:
        held = "Python objects, which are never unpickled" if dtype.hasobject else dtype
        raise InputError(f"{path}: holds {held}; save an array of real numbers")
    if min(shape, default=0) < 0:
        raise ValueError(f"the array has the shape {shape}")
    return ArrayHeader(shape, fortran, dtype, stream.tell())


def read_values(stream: Any, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    """Read `count` values, in a byte order and width that Arrow has."""
    data = stream.read(count * dtype.itemsize)
    if len(data) != count * dtype.itemsize:
        raise EOFError("the array ends early")
    too_wide = dtype.kind == "f" and dtype.itemsize > 8
    native = np.dtype(np.float64) if too_wide else dtype.newbyteorder("=")
    return np.frombuffer(data, dtype).astype(native, copy=False)


@dataclass(frozen=True)
class NpyPart:
    """The rows from `start` up to `stop`."""

    header: ArrayHeader
    start: int
    stop: int

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows, seeking past the others."""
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
    """Return the layout: a matrix is a column `vector`, and a flat array a column `value`."""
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
        with file.open() as stream:  # by columns or by rows, the first values show what it holds
            stream.seek(header.offset)
            values = pa.array(read_values(stream, header.dtype, rows * header.width))
        sample = pa.FixedSizeListArray.from_arrays(values, header.width)
        return [ColumnInfo("vector", "vector", header.width, indicator=is_indicator(sample))]

    return FileLayout(["vector"], count, spans, describe)
