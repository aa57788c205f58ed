"""Reads the rows of a CSV file, a TSV file or an edge list, once its layout is known.

`core/text.py` cuts the file into numbered records, and Arrow's CSV parser parses each block of
them. If a block fails to parse, its rows with the wrong number of fields become bad rows. The other
rows are then read as text, for `core/convert.py` to parse.
"""

import codecs
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from subsieve.columns.formula_guard import unguarded_cells
from subsieve.columns.number_syntax import STRICT_MISSING_VALUES
from subsieve.columns.schema import ColumnInfo
from subsieve.errors import BadRow, InputError
from subsieve.readers.core.cells import mask, quoted
from subsieve.readers.core.files import File
from subsieve.readers.core.kinds import describe_text
from subsieve.readers.core.limits import HEAD_ROWS
from subsieve.readers.core.model import Chunk, FileLayout, ReadRequest, RowNumbers, Span
from subsieve.readers.core.text import (
    Head,
    Syntax,
    data_records,
    joined,
    line_lookup,
    line_text,
    record_offsets,
    scan_records,
    split_records,
    strict_text,
)
from subsieve.readers.csv.margins import TotalsTest


@dataclass(frozen=True)
class DelimitedPart:
    """The data rows of a delimited text file, described so that any worker can read them.

    Attributes:
        encoding: The file's encoding.
        start: The offset of the first data row, in bytes of the file after decoding to UTF-8.
        syntax: The delimiter, the quoting and the comments.
        names: The column name of each field.
        decimal: The decimal mark, if known.
        promised: The row count that the file itself declares, if any.
        rewrites: Pairs of a pattern and its replacement, applied to each record before it is split.
        trim: Whether spaces around cells are removed, and empty cells become null.
        stop: The row at which to stop, if the file ends in summary rows such as "Total, 1234".
        totals: An object that recognizes such a summary row during reading. It replaces `stop` for
            a file that is too long to check in advance.
        unsure: Whether it is only an assumption that the file uses quotes to enclose cells.
        guarded: Whether subsieve wrote the file, and so put an apostrophe before each cell that a
            spreadsheet would run as a formula. Reading takes those apostrophes off.
    """

    # `promised` and `trim` serve the edge lists of graphs, whose cells are the names of nodes.
    # `unsure` is set if the first lines of a tab-separated file contain no quote.

    encoding: str
    start: int
    syntax: Syntax
    names: tuple[str, ...]
    decimal: str | None
    promised: int | None = None
    rewrites: tuple[tuple[str, str], ...] = ()
    trim: bool = False
    stop: int | None = None
    totals: TotalsTest | None = None
    unsure: bool = False
    guarded: bool = False

    def layout(self, head: Head, unnamed: frozenset[str] = frozenset()) -> FileLayout:
        """Return a description of the text file: its columns, its row count and how to read it.

        `head` holds the file's first lines. `unnamed` lists the columns that are a data frame's
        index.
        """
        records = data_records(head.data[self.start - head.start :], self.syntax)[: self.stop]
        # An open quote at the end hides rows, and only reading reports it.
        closed = head.complete and not _ends_in_quote(head, self.start, self.syntax)
        rows = len(records) if closed else None

        def describe() -> list[ColumnInfo]:
            sample = self._normalized(records[:HEAD_ROWS])
            sample = sample.filter(self._count_fields(sample) == len(self.names))
            table = self._parse(sample, dict.fromkeys(self.names, pa.binary()))
            columns = self._unguarded([_lenient_text(table[name]) for name in self.names])
            return [
                describe_text(name, column, index=name in unnamed)
                for name, column in zip(self.names, columns, strict=True)
            ]

        return FileLayout(self.names, rows, [Span(self, 0, rows)], describe, self.decimal)

    def scan(self, file: File, request: ReadRequest) -> Generator[Chunk, None, None]:
        """Read the file, and yield the requested rows in chunks.

        Columns requested as numbers are float64 if Arrow can parse their whole block. Otherwise
        they are text, like all other columns.
        """
        count = 0
        blocks = scan_records(file, self.encoding, self.start, self.syntax, request)
        for records, rows, bad in self._without_totals(file, blocks, request):
            count += len(rows)
            chunk = self._chunk(file, records, rows, request)
            chunk.bad += bad
            yield chunk
        if request.rows is None and self.promised not in (None, count):
            raise InputError(
                f"{file.path}: its first line promises {self.promised:,} edges, and {count:,} "
                "follow; pass --skip-rows to pass over that line and read them anyway"
            )

    def _without_totals(
        self, file: File, blocks: Iterator[tuple[pa.Array, RowNumbers]], request: ReadRequest
    ) -> Iterator[tuple[pa.Array, RowNumbers, list[BadRow]]]:
        """Pass on blocks of CSV lines, leaving out the rows of totals at the end of the file.

        Each item is (lines, their row numbers, rejected rows). In a short file the totals were
        verified in advance, and are dropped silently. In a long file they cannot be verified, so a
        last row that looks like totals is reported as a rejected row.
        """
        test = self.totals if request.rows is None else None
        block = next(blocks, None)
        while block:
            records, rows = block
            if self.stop is not None:
                rows = rows[rows < self.stop]
                records = records[: len(rows)]
            suspect = test is not None and test.fits(records[-1].as_py(), self.syntax)
            block = next(blocks, None) if suspect else None
            if suspect and block is None:
                line = line_text(records[-1].as_py())
                reason = f"looks like a row of totals: {quoted(line)}; --skip-rows reads it as data"
                yield (
                    records[:-1],
                    rows[:-1],
                    [BadRow(reason, None, file.path, int(rows[-1]), line)],
                )
            else:
                yield records, rows, []
            block = block or next(blocks, None)

    def _chunk(
        self, file: File, records: pa.Array, rows: RowNumbers, request: ReadRequest
    ) -> Chunk:
        """Parse a block of CSV lines, and reject those with the wrong number of fields."""
        content = line_lookup(records, rows)
        if self.unsure:
            self._check_quotes(file, records, rows)
        records = self._normalized(records)
        # With no column asked, one is still parsed, to find the rows of the wrong length.
        names = self.names if request.whole else tuple(request.columns) or self.names[:1]
        types = {
            name: pa.float64() if request.columns.get(name) == "number" else pa.binary()
            for name in names
        }
        bad = []
        try:
            table = self._parse(records, types)
        except pa.ArrowInvalid:
            counts = self._count_fields(records)
            fits = counts == len(self.names)
            for row, count in zip(rows[~fits].tolist(), counts[~fits].tolist(), strict=True):
                bad.append(self._wrong_width(file, row, count, content(row)))
            rows = rows[fits]
            table = self._parse(records.filter(fits), dict.fromkeys(names, pa.binary()))
        if not request.whole and not request.columns:
            return Chunk(table.select([]), rows, bad, content)
        columns = [
            strict_text(column, file, name, rows)
            for name, column in zip(names, table.columns, strict=True)
        ]
        if self.trim and self.syntax.delimiter != " ":
            columns = [_trimmed(c) if c.type == pa.string() else c for c in columns]
        return Chunk(pa.table(self._unguarded(columns), names=names), rows, bad, content)

    def _unguarded(self, columns: list[pa.Array]) -> list[pa.Array]:
        """Return the columns without the apostrophes that subsieve put before formulas."""
        return list(map(unguarded_cells, columns)) if self.guarded else columns

    def _check_quotes(self, file: File, records: pa.Array, rows: RowNumbers) -> None:
        """Raise `InputError` if a record may be one row with a multi-line cell, or several rows.

        That is so if each of the record's lines has as many tab-separated fields as the table has
        columns. The error asks the user whether quotes are special in this file.
        """
        long = mask(pc.greater(pc.count_substring(records, "\n"), 1))
        for row, record in zip(rows[long], records.filter(long).to_pylist(), strict=True):
            tabs = [line.count(b"\t") for line in record.splitlines() if line]
            if len(tabs) > 1 and set(tabs) == {len(self.names) - 1} != {0}:
                raise InputError(
                    f"{file.path}, row {row}: {quoted(line_text(record))} may be one row with a "
                    "quoted cell, or several; pass --quoting yes or --quoting no"
                )

    def _wrong_width(self, file: File, row: int, count: int, line: str) -> BadRow:
        """Return the error record for a line that has `count` fields, which is the wrong number."""
        fields = "1 field" if count == 1 else f"{count} fields"
        reason = f"has {fields}, not {len(self.names)}: {quoted(line)}"
        if row == 0:
            reason += "; see --delimiter and --skip-rows"
        elif self.syntax.quoting and '"' in line:
            reason += "; see --quoting"
        return BadRow(reason, None, file.path, row, line)

    def _parse(self, records: pa.Array, types: Mapping[str, pa.DataType]) -> pa.Table:
        """Parse records with Arrow's CSV parser, and return the columns that `types` names."""
        if not len(records):
            return pa.schema(types).empty_table()
        data = joined(records)
        if data[:3].to_pybytes() == codecs.BOM_UTF8:  # Arrow drops one, though this one is content
            data = pa.py_buffer(codecs.BOM_UTF8 + data.to_pybytes())
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=data.size + 1, column_names=self.names),
            csv.ParseOptions(
                delimiter=self.syntax.delimiter,
                quote_char='"' if self.syntax.quoting else False,
                newlines_in_values=self.syntax.quoting,
            ),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=STRICT_MISSING_VALUES,
                decimal_point=self.decimal or ".",
            ),
        )

    def _count_fields(self, records: pa.Array) -> RowNumbers:
        """Return the number of fields in each record, ignoring delimiters inside quotes."""
        if self.syntax.quoting:
            field = rf'(^|{self.syntax.separator_pattern})"(?:[^"]|"")*"'
            records = pc.replace_substring_regex(records, field, r"\1")
        marks = pc.count_substring(records, self.syntax.delimiter)
        return np.asarray(marks.to_numpy(), np.int64) + 1

    def _normalized(self, records: pa.Array) -> pa.Array:
        """Clean up lines of delimited text, so that Arrow's CSV parser can split them.

        First, the regular-expression replacements in `self.rewrites` are applied. Then, if fields
        are separated by white space, each run of spaces and tabs is collapsed to one space.
        """
        for pattern, replacement in self.rewrites:
            records = pc.replace_substring_regex(records, pattern, replacement)
        if self.syntax.delimiter != " " or not len(records):
            return records
        return _single_spaced(records, quoting=self.syntax.quoting)


def _ends_in_quote(head: Head, start: int, syntax: Syntax) -> bool:
    """Return whether a quote is still open at the end of `head`, reading from byte `start`."""
    data = head.data[start - head.start :]
    return syntax.quoting and b'"' in data and joined(split_records(data, syntax)).size < len(data)


def _single_spaced(records: pa.Array, *, quoting: bool) -> pa.Array:
    """Return space-delimited records with exactly one space between fields, and none around.

    Arrow's CSV parser takes only a single character as a delimiter. With `quoting`, white space
    inside quotes is kept.
    """
    codes = np.frombuffer(joined(records), np.uint8)
    blank = (codes == ord(" ")) | (codes == ord("\t"))
    line_end = (codes == ord("\n")) | (codes == ord("\r"))
    offsets = record_offsets(records)
    offsets = offsets - offsets[0]
    if quoting and (quotes := codes == ord('"')).any():
        before = np.concatenate([[0], np.cumsum(quotes, dtype=np.int32)])
        outside = (before[1:] - np.repeat(before[offsets[:-1]], np.diff(offsets))) % 2 == 0
        blank &= outside
    codes = np.where(blank, np.uint8(ord(" ")), codes)
    # Of each run of blanks keep the last, unless the run ends the line or starts it.
    drop = blank.copy()
    drop[:-1] &= (blank | line_end)[1:]
    if drop.any() or blank[offsets[:-1]].any():
        codes, blank, offsets = codes[~drop], blank[~drop], _shifted(offsets, drop)
        drop = np.zeros(len(codes), bool)
        drop[offsets[:-1]] = blank[offsets[:-1]]
        codes, offsets = codes[~drop], _shifted(offsets, drop)
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(codes)]
    return pa.Array.from_buffers(pa.binary(), len(records), buffers)


def _shifted(offsets: NDArray[np.int32], dropped: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Return where the byte offsets point after the bytes marked in `dropped` are removed."""
    return (offsets - np.searchsorted(np.flatnonzero(dropped), offsets)).astype(np.int32)


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a text column without white space around its cells, and with empty cells as null."""
    column = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.equal(column, ""), None, column)


def _lenient_text(column: pa.ChunkedArray) -> pa.Array:
    """Decode a column of bytes as UTF-8, with a replacement character for invalid bytes."""
    try:
        return column.combine_chunks().cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array([cell.decode(errors="replace") for cell in column.to_pylist()])
