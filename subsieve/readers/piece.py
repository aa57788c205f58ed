"""A part of one file, described well enough for any worker to read it."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from subsieve.columns import paths
from subsieve.errors import InputError, suggest
from subsieve.readers.binary.ipc import IpcPart
from subsieve.readers.binary.npy import NpyPart
from subsieve.readers.binary.parquet import ParquetPart
from subsieve.readers.core.batching import resized
from subsieve.readers.core.concat import concat_rows
from subsieve.readers.core.convert import FORMS, convert
from subsieve.readers.core.files import File, blaming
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
    """A run of rows of one file.

    Both methods take `columns`, which maps names to "number", "vector" or "raw". A name may be a
    path into a struct, such as "meta.lang".

    Attributes:
        file: The file's position in `Source.paths`.
        names: The file's own name for each column, in the source's order.
        partition: The values that the folders above the file give.
        decimal: The decimal mark of numbers held as text, if known.
        only_named: Whether whole rows leave out the columns that `names` lacks.
        inner: For a name that was given to a field: the file's column, and the path into it.
    """

    file: int
    handle: File
    span: Span
    names: Mapping[str, str] = field(repr=False)
    partition: FolderValues
    decimal: str | None
    only_named: bool
    inner: Mapping[str, tuple[str, str]] = field(default_factory=dict, repr=False)

    @property
    def path(self) -> str:
        """The file's path, as in `Source.paths`."""
        return self.handle.path

    @property
    def columnar(self) -> bool:
        """Whether leaving a column out spares the work of reading it."""
        return isinstance(self.span.part, ParquetPart)

    @property
    def delimited(self) -> bool:
        """Whether it is a table in text, whose numbers have no type of their own."""
        return isinstance(self.span.part, DelimitedPart)

    @property
    def costly(self) -> bool:
        """Whether reading it means parsing text or unpacking, which is worth doing only once."""
        return not isinstance(self.span.part, ParquetPart | NpyPart | IpcPart)

    def read(self, columns: Mapping[str, str], whole: bool = False) -> Iterator[Batch]:
        """Yield all rows in order. With `whole`, each batch also has every column."""
        fields = [name for name in columns if name not in self.names]
        for chunk in resized(self._chunks(columns, whole, None)):
            table = chunk.table.select(list(columns))
            own = chunk.table.drop_columns(fields) if fields else chunk.table
            yield Batch(table, chunk.rows, chunk.bad, own if whole else None)

    def fetch(self, rows: ArrayLike, columns: Mapping[str, str]) -> tuple[RowNumbers, pa.Table]:
        """Return which of the file's `rows` are good rows of this piece, and those rows whole.

        When there are none, the table's columns have the null type.
        """
        parts = list(self.fetch_in_parts(rows, columns))
        if not parts:
            return np.zeros(0, np.int64), pa.table({name: pa.nulls(0) for name in self.names})
        return np.concatenate([found for found, _ in parts]), concat_rows(t for _, t in parts)

    def fetch_in_parts(
        self, rows: ArrayLike, columns: Mapping[str, str]
    ) -> Iterator[tuple[RowNumbers, pa.Table]]:
        """Yield what `fetch` returns, a chunk at a time."""
        wanted = np.unique(np.asarray(rows, np.int64))
        wanted = wanted[wanted >= self.span.start]
        if self.span.stop is not None:
            wanted = wanted[wanted < self.span.stop]
        for name in columns:
            self.require(name)
        columns = {name: form for name, form in columns.items() if name in self.names}
        for chunk in self._chunks(columns, True, wanted) if len(wanted) else ():
            yield chunk.rows, chunk.table

    def require(self, name: str) -> None:
        """Refuse a column that this file lacks."""
        self._locate(name)

    def renamed(self, names: Mapping[str, str]) -> "Piece":
        """Return the piece with only some columns. `names` maps their new names to the old."""
        places = {new: self._locate(old) for new, old in names.items()}
        plain = {new: stored for new, (stored, path) in places.items() if not path}
        return replace(self, names=plain, inner={n: p for n, p in places.items() if n not in plain})

    def _locate(self, name: str) -> tuple[str, str]:
        """Return the file's own name of the column, and the path into it or ""."""
        if name in self.names:
            return self.names[name], ""
        if name in self.inner:
            return self.inner[name]
        if found := paths.split(name, self.names):
            return self.names[found[0]], found[1]
        raise InputError(f"{self.path}: has no column {name!r}; {suggest(name, self.names)}")

    def _chunks(
        self, columns: Mapping[str, str], whole: bool, rows: RowNumbers | None
    ) -> Iterator[Chunk]:
        for name, form in columns.items():
            if form not in FORMS:
                raise ValueError(f"column {name!r} is asked as {form!r}; choose from {FORMS}")
            self.require(name)
        inner = {name: self._locate(name) for name in columns if name not in self.names}
        names = self.names if whole else {n: self.names[n] for n in columns if n not in inner}
        forms = {stored: columns.get(name, "raw") for name, stored in names.items()}
        forms |= {stored: "raw" for stored, _ in inner.values()}
        forms = {stored: form for stored, form in forms.items() if stored not in self.partition}
        request = ReadRequest(forms, whole and not self.only_named, rows)
        chunks = self.span.part.scan(self.handle, request)
        with blaming(self.path), self.handle.unchanged(), closing(chunks):
            for chunk in chunks:
                named = replace(chunk, table=self._renamed(chunk, names, inner, request.whole))
                yield convert(named, columns, self.path, self.decimal)

    def _renamed(
        self,
        chunk: Chunk,
        names: Mapping[str, str],
        inner: Mapping[str, tuple[str, str]],
        extras: bool,
    ) -> pa.Table:
        """Return the chunk's columns under the source's names, with those from folder names."""
        count = len(chunk.rows)
        stored = dict(zip(chunk.table.column_names, chunk.table.columns, strict=True))
        for key, value in self.partition.items():
            cell = value if isinstance(value, pa.Scalar) else pa.scalar(value, pa.string())
            stored[key] = pa.repeat(cell, count)
        if missing := {*names.values(), *(own for own, _ in inner.values())} - stored.keys():
            raise InputError(f"{self.path}: has lost column {min(missing)!r} since the run began")
        fields = {n: paths.at(stored[own], path, json_array) for n, (own, path) in inner.items()}
        arrays = {name: stored.pop(own) for name, own in names.items()}
        if extras:  # keys that JSON Lines first shows below its head
            arrays |= {name: values for name, values in stored.items() if name not in arrays}
        # A table needs a column to keep its length through slicing and joining.
        return pa.table((arrays | fields) or {"": pa.nulls(count)})
