"""Converts one sheet of an Excel workbook to CSV text.

The CSV reader then finds the sheet's title, header and column types as it does for any CSV file.
The workbook is loaded whole by `python_calamine`, after `sheet_survey.py` has checked its size.
"""

import csv
import datetime
import io
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from subsieve.errors import InputError, suggest
from subsieve.readers.core.files import File
from subsieve.readers.packed.sheet_survey import WorkbookSurvey, too_much_text


@dataclass(frozen=True)
class SheetAsCsv:
    """A converter that presents one sheet of an Excel workbook as the bytes of a CSV file.

    `sheet` names the sheet. If it is None, the first visible sheet that has cells is used.
    """

    sheet: str | None

    def __call__(self, file: File, peek: bool) -> Generator[bytes, None, None]:
        yield _converted(file, self.sheet)[0]

    def notes(self, file: File) -> list[str]:
        """Return messages that tell the user which sheet was read, and any surprises in it.

        For example, one message says that hidden rows are read like the others.
        """
        return _converted(file, self.sheet)[1]


@lru_cache(maxsize=1)  # Inspecting a file opens it several times.
def _converted(file: File, wanted: str | None) -> tuple[bytes, list[str]]:
    """Load an Excel workbook, and return one sheet as CSV bytes with notes for the user.

    `wanted` names the sheet, in any letter case. None takes the first visible sheet that has cells.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with file.open() as stored:
        survey = WorkbookSurvey.of(file, stored)
        stored.seek(0)
        content = io.BytesIO(stored.read())
    try:
        book = CalamineWorkbook.from_filelike(content)
        sheets = [info for info in book.sheets_metadata if info.typ == SheetTypeEnum.WorkSheet]
        names = [info.name for info in sheets if info.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [info.name for info in sheets if info.name.casefold() == wanted.casefold()]
            if not names:
                advice = suggest(wanted, book.sheet_names)
                raise InputError(f"{file.path}: has no sheet {wanted!r}; {advice}")
        for number, name in enumerate(names):
            if (sheet := book.get_sheet_by_name(name)).start is not None:
                others = ", ".join(map(repr, names[number + 1 :]))
                notes = [f"read the sheet {name!r}, and not {others}; see --sheet"] * bool(others)
                return _as_csv(file, sheet, survey.max_text_bytes), notes + survey.notes.get(
                    name, []
                )
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in the library's Rust code is not an `Exception`.
        raise ValueError(error) from error
    return b"", []


def _as_csv(file: File, sheet: Any, max_text_bytes: int) -> bytes:
    """Return a loaded sheet as CSV bytes, or raise an `InputError` above `max_text_bytes`."""
    data = io.BytesIO()
    text = io.TextIOWrapper(data, "utf-8", newline="", write_through=True)
    # Keep the empty rows at the top, so that --skip-rows counts rows as the sheet numbers them.
    text.write("\n" * sheet.start[0])
    writer = csv.writer(text)
    for row in _unmerged(sheet):
        writer.writerow(map(_cell, row))
        if data.tell() > max_text_bytes:
            raise too_much_text(file, max_text_bytes)
    return data.getvalue()


def _unmerged(sheet: Any) -> Iterator[list[Any]]:
    """Yield a sheet's rows, with the value of each merged cell repeated in the rows that it spans.

    The value is not repeated sideways or into an empty row, so that a merged title or heading is
    still recognized as a single cell.
    """
    top, left = sheet.start
    merges: dict[int, list[tuple[int, int]]] = {}
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        merges.setdefault(first, []).append((column - left, last))
    merged_above: dict[int, tuple[int, Any]] = {}
    for number, row in enumerate(sheet.to_python(), top):
        if merged_above and any(cell != "" for cell in row):
            for column, (last, value) in merged_above.items():
                if number <= last:
                    row[column] = value
        for column, last in merges.get(number, ()):
            if 0 <= column < len(row):
                merged_above[column] = last, row[column]
        yield row


def _cell(value: Any) -> Any:
    """Return a spreadsheet cell's value for writing to CSV: 3.0 as 3, dates in ISO format."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1 << 53 else value
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
