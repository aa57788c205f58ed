"""What the formats share that have one row on each line."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from subsieve.columns.schema import ColumnInfo
from subsieve.errors import BadRow, InputError
from subsieve.readers.core.cells import mask, quoted
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import HEAD_ROWS
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, Span
from subsieve.readers.core.text import (
    Head,
    Syntax,
    data_records,
    line_lookup,
    scan_records,
    strict_text,
)

# From lines as bytes: which of them are good, and the columns of those, with text still as bytes.
Parser = Callable[[pa.Array], tuple[NDArray[np.bool_], pa.Table]]


@dataclass(frozen=True)
class LinesPart:
    """All lines of a file from the decoded byte `start` on.

    Attributes:
        form: What a good line looks like, for the message about a bad one.
        promised: The row count that the file states for itself, if it does.
        listing: A column in which commas part several values, so that `1,234` is no number.
    """

    encoding: str
    start: int
    parse: Parser
    form: str
    syntax: Syntax = Syntax()  # noqa: RUF009
    promised: int | None = None
    listing: str | None = None

    def layout(
        self, head: Head, describe: Callable[[pa.Table], Sequence[ColumnInfo]]
    ) -> FileLayout:
        """Return the layout. `describe` gets the first rows."""
        records = data_records(head.data[self.start - head.start :], self.syntax)
        rows = len(records) if head.complete else None
        if rows == 0 and self.promised:
            rows = None  # reading it says that they are missing
        names = self.parse(records[:0])[1].column_names
        spans = [Span(self, 0, rows)]
        return FileLayout(
            names, rows, spans, lambda: describe(self.parse(records[:HEAD_ROWS])[1]), "."
        )

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Yield the requested rows."""
        count = 0
        for records, rows in scan_records(file, self.encoding, self.start, self.syntax, request):
            count += len(rows)
            content = line_lookup(records, rows)
            good, table = self.parse(records)
            bad = [
                BadRow(f"is not {self.form}: {quoted(content(n))}", None, file.path, n, content(n))
                for n in rows[~good].tolist()
            ]
            rows = rows[good]
            if self.listing and request.columns.get(self.listing) == "number":
                several = mask(pc.match_substring(table[self.listing], ","))
                reason = "holds several labels, not one number"
                for n in rows[several].tolist():
                    bad.append(BadRow(reason, self.listing, file.path, n, content(n)))
                table, rows = table.filter(~several), rows[~several]
            names = table.column_names if request.whole else request.columns
            columns = {name: strict_text(table[name], file, name, rows) for name in names}
            yield Chunk(pa.table(columns), rows, bad, content)
        if request.rows is None and self.promised not in (None, count):
            raise InputError(
                f"{file.path}: its first line promises {self.promised:,} rows, and {count:,} follow"
            )
