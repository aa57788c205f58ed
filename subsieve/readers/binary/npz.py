"""Reads `.npz` files, chiefly the sparse matrices that `scipy.sparse.save_npz` writes.

Each matrix row becomes a table row with one sparse vector, in the column `vector`. A file from
`numpy.savez` is passed on to `arrays.py`.
"""

import math
import tokenize
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.base import sparse as sp
from subsieve.base.arrays import Matrix
from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError
from subsieve.readers.binary.arrays import inspect_arrays
from subsieve.readers.binary.npy import read_header, read_values
from subsieve.readers.core.files import File, open_member
from subsieve.readers.core.limits import BATCH_BYTES, BATCH_ROWS, MAX_UNPACKED_BYTES
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span
from subsieve.readers.core.typed import chunks_of

_BATCH_ENTRIES = BATCH_BYTES // 12  # an index and a value


@dataclass(frozen=True)
class NpzPart:
    """The reader for all rows of a scipy sparse matrix in a `.npz` file.

    A CSR matrix is streamed in batches. A matrix in any other sparse format is loaded whole.

    Attributes:
        rows: The number of rows of the matrix.
        width: The number of columns of the matrix.
        by_rows: Whether the matrix is stored in CSR format.
    """

    rows: int
    width: int
    by_rows: bool

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows of the sparse matrix in chunks, as one sparse vector per row.

        Within each vector, the column indexes are sorted and distinct.
        """
        if not self.by_rows:
            yield from chunks_of(sparse_batches(self._loaded(file)), 0, request)
            return
        with closing(self._streamed(file)) as blocks:
            yield from chunks_of(map(_as_batch, blocks), 0, request)

    def _streamed(self, file: File) -> Generator[Matrix, None, None]:
        with (
            file.open() as stream,
            zipfile.ZipFile(stream) as archive,
            _member(archive, "indices") as indices,
            _member(archive, "data") as data,
        ):
            offsets = _load(file, archive, "indptr").astype(np.int64)
            if not len(offsets) or offsets[0] or (np.diff(offsets) < 0).any():
                raise ValueError("the row offsets are out of order")
            if len(offsets) != self.rows + 1:
                raise ValueError("the row offsets do not fit the shape")
            index_type = read_header(indices, file.path).dtype
            value_type = read_header(data, file.path).dtype
            for start, stop in _runs(offsets):
                count = int(offsets[stop] - offsets[start])
                arrays = (
                    read_values(data, value_type, count),
                    read_values(indices, index_type, count),
                    offsets[start : stop + 1] - offsets[start],
                )
                yield sp.csr_array(arrays, shape=(stop - start, self.width), copy=True)

    def _loaded(self, file: File) -> Matrix:
        with file.open() as stream:
            try:
                stored = sp.load_npz(stream)
            except (KeyError, TypeError, RuntimeError, SyntaxError, tokenize.TokenError) as error:
                raise ValueError(error) from error
        if hasattr(stored, "check_format"):
            stored.check_format()
        return stored.tocsr()


def sparse_batches(matrix: Matrix) -> Iterator[pa.RecordBatch]:
    """Yield a CSR matrix as Arrow record batches, with one sparse vector per matrix row.

    The batches have a single column, named `vector`.
    """
    for start, stop in _runs(matrix.indptr.astype(np.int64)):
        yield _as_batch(matrix[start:stop])


def inspect_npz(file: File) -> FileLayout:
    """Return a description of a `.npz` file: its columns, its row count and how to read it.

    A scipy sparse matrix has the one column `vector`, with a sparse vector for each matrix row.
    Each vector is a struct of `size`, `indices` and `values`. A file from `numpy.savez` has a
    column for each array instead.
    """
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        if not {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
            return inspect_arrays(file, archive)
        with _member(archive, "data") as data:
            read_header(data, file.path)
        shape = _load(file, archive, "shape").tolist()
        by_rows = _load(file, archive, "format", "SU").item() in ("csr", b"csr")
    if len(shape) != 2 or min(shape) < 0:
        raise InputError(f"{file.path}: has shape {tuple(shape)}; reshape it to (rows, features)")
    if not by_rows and 8 * shape[0] > MAX_UNPACKED_BYTES:
        raise InputError(f"{file.path}: has {shape[0]:,} rows, too many to load; save it as CSR")
    spans = [Span(NpzPart(shape[0], shape[1], by_rows), 0, shape[0])]
    return FileLayout(
        ["vector"], shape[0], spans, lambda: [ColumnInfo("vector", "sparse", shape[1])]
    )


def _member(archive: zipfile.ZipFile, name: str) -> Any:
    return open_member(archive, f"{name}.npy")


def _load(file: File, archive: zipfile.ZipFile, name: str, kinds: str = "iu") -> NDArray[Any]:
    with _member(archive, name) as stream:
        header = read_header(stream, file.path, kinds)
        return read_values(stream, header.dtype, math.prod(header.shape))


def _runs(offsets: NDArray[np.int64]) -> Iterator[tuple[int, int]]:
    """Split the rows of a CSR matrix into batches, and yield each batch's (start, stop) rows.

    `offsets` is the matrix's `indptr`. A batch takes as many rows as the limits on its stored
    values and its rows allow, and always at least one row.
    """
    start = 0
    while start < len(offsets) - 1:
        fits = int(np.searchsorted(offsets, offsets[start] + _BATCH_ENTRIES, side="right")) - 1
        stop = min(max(fits, start + 1), start + BATCH_ROWS)
        yield start, stop
        start = stop


def _as_batch(block: Matrix) -> pa.RecordBatch:
    block.check_format()
    block.sum_duplicates()
    count, width = block.shape
    offsets = pa.array(block.indptr, pa.int32())
    indices = pa.array(block.indices, pa.int32() if width < 1 << 31 else pa.int64())
    fields = {
        "size": pa.array(np.full(count, width, np.int64)),
        "indices": pa.ListArray.from_arrays(offsets, indices),
        "values": pa.ListArray.from_arrays(offsets, pa.array(block.data)),
    }
    return pa.record_batch({"vector": pa.StructArray.from_arrays(fields.values(), fields.keys())})
