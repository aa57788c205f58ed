"""Defines `Piece`, a range of rows of one input file that any worker can read by itself.

`open_source` creates the pieces, and the pipeline's scans read them. A piece leaves the decoding to
the reader of the file's format. It then gives the columns the names that all input files share,
adds the columns that come from folder names, and parses numbers and vectors stored as text.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from subsieve.columns import paths
from subsieve.columns.schema import FILE_COLUMN
from subsieve.errors import InputError, suggest
from subsieve.readers.binary.ipc import IpcPart
from subsieve.readers.binary.npy import NpyPart
from subsieve.readers.binary.parquet import ParquetPart
from subsieve.readers.core.batching import resized
from subsieve.readers.core.concat import concat_rows
from subsieve.readers.core.convert import FORMS, convert
from subsieve.readers.core.files import File, reporting_read_errors
from subsieve.readers.core.json_values import json_array
from subsieve.readers.core.model import (
    Batch,
    Chunk,
    FolderValues,
    ReadRequest,
    RowNumbers,
    Span,
)
from subsieve.readers.csv.delimited import DelimitedPart


@dataclass(frozen=True, eq=False)
class Piece:
    """A picklable description of consecutive rows of one input file, with methods to read them.

    `read` and `fetch` take `columns`, which maps each wanted column to the form to return it in:
    "number", "vector" or "raw" (as stored). A name may be a path into a struct, such as
    "meta.lang". The name "_file" gives the file's path, unless the file stores such a column.

    Attributes:
        file: The file's position in `Source.paths`.
        handle: The object that opens the file.
        span: The range of row numbers, and the format's reader for those rows.
        names: Maps each column's name in the `Source` to its name in this file, in the source's
            column order.
        folder_values: The columns that the file does not store, each with one value for all rows.
            They come from `key=value` folders above the file, from a Delta Lake log, or from
            `padded`.
        decimal: The decimal mark of numbers stored as text, if known.
        only_named: Whether reading whole rows leaves out the file's columns that are not in
            `names`.
        inner: The struct fields that `renamed` has turned into columns. Maps each new name to the
            file's column and the path to the field inside that column.
    """

    file: int
    handle: File
    span: Span
    names: Mapping[str, str] = field(repr=False)
    folder_values: FolderValues
    decimal: str | None
    only_named: bool
    inner: Mapping[str, tuple[str, str]] = field(default_factory=dict, repr=False)

    @property
    def path(self) -> str:
        """Return the path of the input file that these rows are in, as messages show it."""
        return self.handle.path

    @property
    def columnar(self) -> bool:
        """Return whether the file's format lets a reader skip unused columns, as Parquet does."""
        return isinstance(self.span.part, ParquetPart)

    @property
    def delimited(self) -> bool:
        """Return whether the file is delimited text such as CSV, which stores no column types."""
        return isinstance(self.span.part, DelimitedPart)

    @property
    def costly(self) -> bool:
        """Return whether reading the file is slow, because it must be parsed as text or unpacked.

        The pipeline caches the decoded rows of such a file, so that it does this work only once.
        """
        return not isinstance(self.span.part, ParquetPart | NpyPart | IpcPart)

    def read(self, columns: Mapping[str, str], whole: bool = False) -> Iterator[Batch]:
        """Yield all rows in this range of the file, in order, as batches of roughly even size.

        Args:
            columns: Maps each column to read to its form: "number", "vector" or "raw".
            whole: Whether to also return all the file's columns, in `Batch.whole`.
        """
        fields = [name for name in columns if name not in self.names]
        for chunk in resized(self._chunks(columns, whole, None)):
            table = chunk.table.select(list(columns))
            whole_rows = chunk.table.drop_columns(fields) if fields else chunk.table
            yield Batch(table, chunk.rows, chunk.bad, whole_rows if whole else None)

    def fetch(self, rows: ArrayLike, columns: Mapping[str, str]) -> tuple[RowNumbers, pa.Table]:
        """Read all columns of the rows with the given row numbers, such as the picked rows.

        Rows that lie outside this object's range of the file, or cannot be parsed, are left out.
        `columns` maps the columns that need parsing to their form: "number", "vector" or "raw".

        Returns:
            The sorted numbers of the rows that were found, and a table of those rows. If no row was
            found, the table's columns have the null type.
        """
        parts = list(self.fetch_in_parts(rows, columns))
        if not parts:
            return np.zeros(0, np.int64), pa.table({name: pa.nulls(0) for name in self.names})
        return np.concatenate([found for found, _ in parts]), concat_rows(t for _, t in parts)

    def fetch_in_parts(
        self, rows: ArrayLike, columns: Mapping[str, str]
    ) -> Iterator[tuple[RowNumbers, pa.Table]]:
        """Yield all columns of the rows with the given row numbers, a chunk at a time.

        Each item is (row numbers, a table of those rows). Rows outside this object's range of the
        file are left out. `columns` maps the columns that need parsing to "number" or "vector".
        """
        wanted = np.unique(np.asarray(rows, np.int64))
        wanted = wanted[wanted >= self.span.start]
        if self.span.stop is not None:
            wanted = wanted[wanted < self.span.stop]
        for name in columns:
            self.require(name)
        columns = {name: form for name, form in columns.items() if name in self.names}
        for chunk in self._chunks(columns, True, wanted) if len(wanted) else ():
            yield chunk.rows, chunk.table

    def has(self, name: str) -> bool:
        """Return whether the file has the column `name`, or the struct that `name` points into."""
        return name in self.names or name in self.inner or bool(paths.split(name, self.names))

    def padded(self, names: Sequence[str]) -> "Piece":
        """Return a reader for the same rows that has the columns `names`, in that order.

        Those that the file lacks are empty, except that "_file" holds the file's path. The file's
        other columns follow.
        """
        if not (lacking := [name for name in names if not self.has(name)]):
            return self
        values = {name: self.path if name == FILE_COLUMN else pa.scalar(None) for name in lacking}
        ordered = {name: name for name in names if name in values or name in self.names}
        return replace(
            self, names=ordered | dict(self.names), folder_values=self.folder_values | values
        )

    def require(self, name: str) -> None:
        """Raise an `InputError` if this input file has no column called `name`."""
        self._locate(name)

    def renamed(self, names: Mapping[str, str]) -> "Piece":
        """Return a reader for the same rows of the file, with only some columns and new names.

        `names` maps each new name to a current column name, or to a nested field such as
        "meta.lang".
        """
        places = {new: self._locate(old) for new, old in names.items()}
        plain = {new: stored for new, (stored, path) in places.items() if not path}
        return replace(self, names=plain, inner={n: p for n, p in places.items() if n not in plain})

    def _locate(self, name: str) -> tuple[str, str]:
        """Return where the file stores the column `name`, or raise an `InputError` if it does not.

        The result holds the column's name in the file, and the path to a field inside that column.
        The path is "" unless `name` refers to a field of a struct.
        """
        if name in self.names:
            return self.names[name], ""
        if name in self.inner:
            return self.inner[name]
        if found := paths.split(name, self.names):
            return self.names[found[0]], found[1]
        if name == FILE_COLUMN:
            return name, ""
        raise InputError(f"{self.path}: has no column {name!r}; {suggest(name, self.names)}")

    def _chunks(
        self, columns: Mapping[str, str], whole: bool, rows: RowNumbers | None
    ) -> Iterator[Chunk]:
        """Read the file, and yield chunks of rows whose columns are renamed and parsed.

        Args:
            columns: Maps each column to read to its form: "number", "vector" or "raw".
            whole: Whether to read the other columns too.
            rows: The sorted numbers of the rows to read, or None for all rows of the piece.
        """
        for name, form in columns.items():
            if form not in FORMS:
                raise ValueError(f"column {name!r} is asked as {form!r}; choose from {FORMS}")
            self.require(name)
        inner = {name: self._locate(name) for name in columns if name not in self.names}
        is_path = FILE_COLUMN not in self.names and inner.get(FILE_COLUMN) == (FILE_COLUMN, "")
        names = self.names if whole else {n: self.names[n] for n in columns if n not in inner}
        if is_path:
            del inner[FILE_COLUMN]
        forms = {stored: columns.get(name, "raw") for name, stored in names.items()}
        forms |= {stored: "raw" for stored, _ in inner.values()}
        forms = {stored: form for stored, form in forms.items() if stored not in self.folder_values}
        request = ReadRequest(forms, whole and not self.only_named, rows)
        chunks = self.span.part.scan(self.handle, request)
        with reporting_read_errors(self.path), self.handle.unchanged(), closing(chunks):
            for chunk in chunks:
                table = self._renamed(chunk, names, inner, request.whole)
                if is_path:
                    table = table.append_column(FILE_COLUMN, pa.repeat(self.path, len(table)))
                yield convert(replace(chunk, table=table), columns, self.path, self.decimal)

    def _renamed(
        self,
        chunk: Chunk,
        names: Mapping[str, str],
        inner: Mapping[str, tuple[str, str]],
        keep_unlisted: bool,
    ) -> pa.Table:
        """Return the chunk's table under the column names that all input files share.

        The columns that come from `key=value` folder names are added here.

        Args:
            chunk: Rows as the format's reader returned them.
            names: Maps each column of the result to its name in the file.
            inner: Maps further columns of the result to a struct column of the file and the path to
                a field inside that column.
            keep_unlisted: Whether to also keep the chunk's columns that `names` does not list.
        """
        count = len(chunk.rows)
        stored = dict(zip(chunk.table.column_names, chunk.table.columns, strict=True))
        for key, value in self.folder_values.items():
            cell = value if isinstance(value, pa.Scalar) else pa.scalar(value, pa.string())
            stored[key] = pa.repeat(cell, count)
        if (
            missing := {*names.values(), *(in_file for in_file, _ in inner.values())}
            - stored.keys()
        ):
            raise InputError(f"{self.path}: has lost column {min(missing)!r} since the run began")
        fields = {
            n: paths.values_at(stored[in_file], path, json_array)
            for n, (in_file, path) in inner.items()
        }
        arrays = {name: stored.pop(in_file) for name, in_file in names.items()}
        if keep_unlisted:  # A key may first appear far down in a JSON Lines file.
            arrays |= {name: values for name, values in stored.items() if name not in arrays}
        # A table needs a column to keep its length through slicing and joining.
        return pa.table((arrays | fields) or {"": pa.nulls(count)})
