"""Provides the shared reader for text formats in which each line is parsed by itself.

The libsvm, fastText and word vector formats each supply a function that parses a block of lines.
`LinesPart` does the rest: it reads and numbers the lines, and reports the invalid ones as bad rows.
"""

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

# A function that parses an array of lines, given as bytes. It returns a mask of the valid lines,
# and a table with a row for each valid line. Text columns may stay bytes, and are decoded if they
# are used.
Parser = Callable[[pa.Array], tuple[NDArray[np.bool_], pa.Table]]


@dataclass(frozen=True)
class LinesPart:
    """The reader for all rows of a text file with one row on each line, such as a libsvm file.

    Attributes:
        encoding: The text encoding of the file.
        start: The byte offset of the first row, after the file is decoded to UTF-8.
        parse: The function that turns a block of lines into columns.
        form: A description of a valid line, for the message about an invalid line.
        syntax: The rules that say which lines are comments.
        stated_rows: The number of rows that the file's first line states, if it states one.
        list_column: A column in which commas separate several values. In that column, `1,234` is
            not read as a number.
    """

    encoding: str
    start: int
    parse: Parser
    form: str
    syntax: Syntax = Syntax()  # noqa: RUF009
    stated_rows: int | None = None
    list_column: str | None = None

    def layout(
        self, head: Head, describe: Callable[[pa.Table], Sequence[ColumnInfo]]
    ) -> FileLayout:
        """Return the file's layout (its columns and row count) from its first lines, `head`.

        `describe` is given a table of the first rows, and returns the kind of each column.
        """
        records = data_records(head.data[self.start - head.start :], self.syntax)
        rows = len(records) if head.complete else None
        if rows == 0 and self.stated_rows:
            rows = None  # This makes a scan read the file, and report that the rows are missing.
        names = self.parse(records[:0])[1].column_names
        spans = [Span(self, 0, rows)]
        return FileLayout(
            names, rows, spans, lambda: describe(self.parse(records[:HEAD_ROWS])[1]), "."
        )

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Parse the file's lines, and yield the requested rows in chunks.

        After a full read, an `InputError` is raised if the file states a different number of rows.
        """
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
            if self.list_column and request.columns.get(self.list_column) == "number":
                several = mask(pc.match_substring(table[self.list_column], ","))
                reason = "holds several labels, not one number"
                for n in rows[several].tolist():
                    bad.append(BadRow(reason, self.list_column, file.path, n, content(n)))
                table, rows = table.filter(~several), rows[~several]
            names = table.column_names if request.whole else request.columns
            columns = {name: strict_text(table[name], file, name, rows) for name in names}
            yield Chunk(pa.table(columns), rows, bad, content)
        if request.rows is None and self.stated_rows not in (None, count):
            raise InputError(
                f"{file.path}: its first line promises {self.stated_rows:,} rows, "
                f"and {count:,} follow"
            )
