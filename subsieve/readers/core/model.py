"""What the readers hand out, and the contract between a file format and the rest."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.columns.schema import ColumnInfo
from subsieve.errors import BadRow
from subsieve.readers.core.files import File, View

RowNumbers = NDArray[np.int64]
# The values of the `key=value` folders above a file, and a typed null for each column that its
# table's log names.
FolderValues = dict[str, "str | pa.Scalar | None"]


@dataclass(frozen=True)
class Listing:
    """The files that one input stands for.

    Attributes:
        root: The folder that they were searched in, with its slash. None for a file that was named.
        below: Gives all files below some folder there, also a hidden one.
        notes: What the user should know of the choice.
    """

    files: dict[str, FolderValues]
    root: str | None = None
    below: Callable[[str], Sequence[str]] = lambda _: ()
    notes: Sequence[str] = ()


@dataclass
class Batch:
    """Consecutive rows of one file.

    Attributes:
        table: The asked columns of the good rows. It has no rows when all were bad.
        rows: Each good row's number, from 0, among the file's data rows.
        bad: The rows that could not be parsed.
        whole: All columns of the good rows, when asked for.
    """

    table: pa.Table
    rows: RowNumbers
    bad: list[BadRow] = field(default_factory=list)
    whole: pa.Table | None = None


@dataclass(frozen=True)
class ReadRequest:
    """What to read from a part.

    Attributes:
        columns: "number", "vector" or "raw" for each asked column, by its name in the file.
        whole: Whether to read the other columns too.
        rows: Sorted numbers of the only rows to read, at least one; None for all.
    """

    columns: Mapping[str, str]
    whole: bool = False
    rows: RowNumbers | None = None

    def within(self, start: int, stop: int) -> RowNumbers:
        """Return the numbers of the wanted rows from `start` up to `stop`."""
        if self.rows is None:
            return np.arange(start, stop, dtype=np.int64)
        return self.rows[np.searchsorted(self.rows, start) : np.searchsorted(self.rows, stop)]

    def ends_before(self, row: int) -> bool:
        """Return whether no row from `row` on is wanted."""
        return self.rows is not None and bool(self.rows[-1] < row)


@dataclass
class Chunk:
    """Rows as a format gives them: under the file's column names, text perhaps not yet parsed.

    Attributes:
        content: For text formats, gives the line of a row number, to quote in a `BadRow`.
    """

    table: pa.Table
    rows: RowNumbers
    bad: list[BadRow] = field(default_factory=list)
    content: Callable[[int], str] | None = None


class FilePart(Protocol):
    """A small, picklable description of a run of rows, which knows how to read them."""

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows in order."""


@dataclass(frozen=True)
class Span:
    """A part with the row numbers that it covers. `stop` is None when only a scan can tell."""

    part: FilePart
    start: int = 0
    stop: int | None = None


@dataclass(frozen=True)
class FileLayout:
    """What the head or footer of one file tells.

    Attributes:
        names: The column names.
        rows: The exact row count, if known.
        spans: The file's parts, in row order.
        describe: Works out the columns' kinds, which most files are never asked for.
        decimal: The decimal mark of numbers held as text, if known.
        notes: What was detected or passed over that the user should know of.
        view: What the parts read in place of the file's own bytes.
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
