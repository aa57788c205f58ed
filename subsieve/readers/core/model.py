"""Defines the interface between a file format and the rest of the readers.

A format inspects a file and returns a `FileLayout`, which lists the columns and the file's parts. A
worker later gives a `ReadRequest` to one `FilePart`, which yields the rows as `Chunk` objects. The
chunks are parsed and resized, and reach the caller as `Batch` objects.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.columns.schema import ColumnInfo
from subsieve.errors import BadRow
from subsieve.readers.core.files import File, View

# Numbers of data rows within one file, counted from 0.
RowNumbers = NDArray[np.int64]
# Columns that a file gets from its surroundings: the values of the `key=value` folders above it,
# and a typed null for each column that its Delta Lake table's log names.
FolderValues = dict[str, "str | pa.Scalar | None"]


@dataclass(frozen=True)
class Listing:
    """The files that one input argument, such as a folder or a glob, expands to.

    Attributes:
        files: Maps each file's path to the extra columns that its folders' names give. For example,
            a file in the folder `year=2024` gets {"year": "2024"}.
        root: The folder that was searched, with its final slash. None if the input names one file.
        below: A function that takes a folder of the input, even a hidden one, and returns the paths
            of all files below that folder.
        notes: Messages that tell the user how the files were chosen.
    """

    files: dict[str, FolderValues]
    root: str | None = None
    below: Callable[[str], Sequence[str]] = lambda _: ()
    notes: Sequence[str] = ()


@dataclass
class Batch:
    """Consecutive rows of one file, parsed and ready for the caller.

    Attributes:
        table: The requested columns of the good rows. It is empty if all rows were bad.
        rows: Each good row's number among the file's data rows, counted from 0.
        bad: The rows that could not be parsed.
        whole: All columns of the good rows, if the caller requested them.
    """

    table: pa.Table
    rows: RowNumbers
    bad: list[BadRow] = field(default_factory=list)
    whole: pa.Table | None = None


@dataclass(frozen=True)
class ReadRequest:
    """The columns and rows that a caller wants from one part of a file.

    Attributes:
        columns: Maps each requested column's name in the file to "number", "vector" or "raw".
        whole: Whether to read all other columns too.
        rows: The sorted numbers of the rows to read, of which there is at least one. None means all
            rows.
    """

    columns: Mapping[str, str]
    whole: bool = False
    rows: RowNumbers | None = None

    def within(self, start: int, stop: int) -> RowNumbers:
        """Return the numbers of the requested rows that are at least `start` and below `stop`."""
        if self.rows is None:
            return np.arange(start, stop, dtype=np.int64)
        return self.rows[np.searchsorted(self.rows, start) : np.searchsorted(self.rows, stop)]

    def ends_before(self, row: int) -> bool:
        """Return whether all requested rows come before `row`, so that reading can stop there."""
        return self.rows is not None and bool(self.rows[-1] < row)


@dataclass
class Chunk:
    """Rows as a format's reader yields them, before their text is parsed to numbers or vectors.

    Attributes:
        table: The good rows, under the column names that the file uses.
        rows: Each good row's number among the file's data rows, counted from 0.
        bad: The rows that the format's reader could not read.
        content: For text formats, returns the line that has a given row number, to quote in a
            `BadRow`.
    """

    table: pa.Table
    rows: RowNumbers
    bad: list[BadRow] = field(default_factory=list)
    content: Callable[[int], str] | None = None


class FilePart(Protocol):
    """A small, picklable description of consecutive rows of a file, which can read those rows.

    Each file format implements this protocol, and a worker calls `scan`.
    """

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Read one stretch of consecutive rows of `file`, and yield them in order, in chunks.

        This object says which stretch. `request` says which of its rows and columns are wanted.
        """


@dataclass(frozen=True)
class Span:
    """A range of row numbers in a file, with the object (`part`) that can read those rows.

    `stop` is exclusive. It is None if the rows can only be counted by reading them.
    """

    part: FilePart
    start: int = 0
    stop: int | None = None


@dataclass(frozen=True)
class FileLayout:
    """A description of one input file: its columns, its row count and how to read its rows.

    It is worked out from the file's first lines or its footer, before the rows are read.

    Attributes:
        names: The column names.
        rows: The exact row count, if known.
        spans: The ranges of rows that workers can read separately, in row order.
        describe: A function that returns the kind of each column, such as number or text. It is not
            computed in advance, because for most files it is never needed.
        decimal: The decimal mark of numbers stored as text, if known.
        notes: Messages that tell the user what was detected or skipped.
        view: A converter that the file's bytes pass through before they are parsed, such as from a
            workbook to CSV. None if the file is parsed directly.
        schema: The stored Arrow schema, with its metadata, if the format has one.
    """

    names: Sequence[str] = ()
    rows: int | None = 0
    spans: Sequence[Span] = ()
    describe: Callable[[], Sequence[ColumnInfo]] = tuple
    decimal: str | None = None
    notes: Sequence[str] = ()
    view: View | None = None
    schema: pa.Schema | None = None
