"""Reads a `.npz` file from `numpy.savez` as a table with one column for each array.

`npz.py` calls this module for a `.npz` file that is not a sparse matrix. The arrays are streamed
from the zip archive together, a batch of rows at a time.
"""

import math
import zipfile
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError
from subsieve.readers.binary.npy import ArrayHeader, read_header, read_values
from subsieve.readers.core.files import File, open_member
from subsieve.readers.core.limits import (
    BATCH_BYTES,
    BATCH_ROWS,
    HEAD_BYTES,
    HEAD_ROWS,
    MAX_LINE_BYTES,
    MAX_UNPACKED_BYTES,
)
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span
from subsieve.readers.core.names import check_width
from subsieve.readers.core.typed import chunks_of, describe_schema

# The accepted letters of `numpy.dtype.kind`: booleans, integers, floats, and strings of text or
# bytes.
_KINDS = "biufUS"


@dataclass(frozen=True)
class ArraysPart:
    """The reader for all rows of a `.npz` file from `numpy.savez`, with a column for each array.

    Attributes:
        arrays: Maps each column to its array's file name in the zip archive, and that array's
            header.
        rows: The number of rows, which is the same in all the arrays.
    """

    arrays: Mapping[str, tuple[str, ArrayHeader]]
    rows: int

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Stream the arrays from the `.npz` file, and yield the requested rows in chunks."""
        names = list(self.arrays if request.whole else request.columns) or list(self.arrays)[:1]
        with closing(self.batches(file, names, BATCH_BYTES, BATCH_ROWS)) as batches:
            yield from chunks_of(batches, 0, request)

    def batches(
        self, file: File, names: list[str], size: int, rows: int
    ) -> Generator[pa.RecordBatch, None, None]:
        """Yield the columns `names` in batches of up to `size` bytes and `rows` rows."""
        row_bytes = sum(self.arrays[name][1].row_bytes for name in names)
        step = max(1, min(rows, size // row_bytes))
        with ExitStack() as stack:
            archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.open())))
            columns = [
                _blocks(stack.enter_context(open_member(archive, member)), header, step)
                for member, header in map(self.arrays.__getitem__, names)
            ]
            for arrays in zip(*columns, strict=True):
                yield pa.record_batch(list(arrays), names=names)


def inspect_arrays(file: File, archive: zipfile.ZipFile) -> FileLayout:
    """Return the layout (the columns and how to read them) of a `.npz` file from `numpy.savez`.

    The array with the most values sets the number of rows. Each array of numbers or text with that
    many rows becomes a column, and a note names the other arrays.
    """
    headers, others = {}, []
    for name in archive.namelist():
        try:
            with open_member(archive, name) as stream:
                headers[name] = read_header(stream, file.path, _KINDS)
        except InputError:
            others.append(name)
    usable = {name: header for name, header in headers.items() if header.shape and header.row_bytes}
    if not usable:
        raise InputError(
            f"{file.path}: holds no array of numbers or text; Python objects are never unpickled"
        )
    count = max(usable.values(), key=lambda header: math.prod(header.shape)).shape[0]
    kept = {name: header for name, header in usable.items() if header.shape[0] == count}
    _check_sizes(file, archive, kept)
    arrays = {name.removesuffix(".npy"): (name, header) for name, header in kept.items()}
    if list(arrays) == ["arr_0"]:  # A lone unnamed array gets the same name as in a .npy file.
        arrays = {"vector" if arrays["arr_0"][1].shape[1:] else "value": arrays["arr_0"]}
    notes = [
        f"read each row of {name!r}, of shape {header.shape[1:]}, as one vector"
        for name, (_, header) in arrays.items()
        if len(header.shape) > 2
    ]
    if others := sorted(name.removesuffix(".npy") for name in [*others, *headers.keys() - kept]):
        names = ", ".join(map(repr, others))
        notes.append(f"passed over {names}, as no arrays of {count:,} rows of numbers or text")
    part = ArraysPart(arrays, count)

    def describe() -> list[ColumnInfo]:
        with closing(part.batches(file, list(arrays), HEAD_BYTES // 4, HEAD_ROWS)) as batches:
            sample = next(batches)
        return describe_schema(sample.schema, sample)

    return FileLayout(list(arrays), count, [Span(part, 0, count)], describe, notes=notes)


def _check_sizes(file: File, archive: zipfile.ZipFile, headers: Mapping[str, ArrayHeader]) -> None:
    """Raise an `InputError` if the arrays of a `.npz` file are too large or have a wrong length.

    `headers` maps each array's file name in the zip archive to the array's header.
    """
    check_width(file.path, len(headers))
    if sum(header.row_bytes for header in headers.values()) > MAX_LINE_BYTES:
        raise InputError(
            f"{file.path}: a row is larger than the limit of {MAX_LINE_BYTES >> 20} MB"
        )
    for name, header in headers.items():
        size = header.shape[0] * header.row_bytes
        if archive.getinfo(name).file_size != header.offset + size:
            raise InputError(f"{file.path}: {name} is not as long as its shape {header.shape} says")
        if header.fortran and size > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{file.path}: {name} is stored by columns, and above the limit of "
                f"{MAX_UNPACKED_BYTES >> 20:,} MB for that; save it with numpy.save"
            )


def _blocks(stream: Any, header: ArrayHeader, step: int) -> Iterator[pa.Array]:
    """Yield the array in a `.npy` stream as Arrow arrays of up to `step` rows each.

    An array without rows yields one empty block, so that its type is still known. An array that is
    stored column by column is loaded whole first.
    """
    stream.read(header.offset)
    count, width = header.shape[0], header.width
    if header.fortran:
        whole = read_values(stream, header.dtype, count * width).reshape(header.shape, order="F")
    for start in range(0, max(count, 1), step):
        rows = min(step, count - start)
        if header.fortran:
            values = pa.array(whole[start : start + rows].ravel())
        else:
            values = pa.array(read_values(stream, header.dtype, rows * width))
        yield pa.FixedSizeListArray.from_arrays(values, width) if header.shape[1:] else values
