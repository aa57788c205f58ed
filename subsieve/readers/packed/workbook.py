"""Shows a sheet of an Excel workbook as CSV, whose reader then finds its title and header."""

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
    """A view of the named sheet, or else of the first visible one that has cells."""

    sheet: str | None

    def __call__(self, file: File, peek: bool) -> Generator[bytes, None, None]:
        yield _converted(file, self.sheet)[0]

    def notes(self, file: File) -> list[str]:
        """Return which sheet is read if there are others, and what in it may surprise."""
        return _converted(file, self.sheet)[1]


@lru_cache(maxsize=1)  # looking at a file opens it several times
def _converted(file: File, wanted: str | None) -> tuple[bytes, list[str]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with file.open() as stored:
        survey = WorkbookSurvey.of(file, stored)
        stored.seek(0)
        content = io.BytesIO(stored.read())
    try:
        book = CalamineWorkbook.from_filelike(content)
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [each.name for each in sheets if each.name.casefold() == wanted.casefold()]
            if not names:
                advice = suggest(wanted, book.sheet_names)
                raise InputError(f"{file.path}: has no sheet {wanted!r}; {advice}")
        for number, name in enumerate(names):
            if (sheet := book.get_sheet_by_name(name)).start is not None:
                others = ", ".join(map(repr, names[number + 1 :]))
                notes = [f"read the sheet {name!r}, and not {others}; see --sheet"] * bool(others)
                return _as_csv(file, sheet, survey.most_text), notes + survey.notes.get(name, [])
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise ValueError(error) from error
    return b"", []


def _as_csv(file: File, sheet: Any, most: int) -> bytes:
    data = io.BytesIO()
    text = io.TextIOWrapper(data, "utf-8", newline="", write_through=True)
    text.write("\n" * sheet.start[0])  # so that --skip-rows counts the sheet's own rows
    writer = csv.writer(text)
    for row in _unmerged(sheet):
        writer.writerow(map(_cell, row))
        if data.tell() > most:
            raise too_much_text(file, most)
    return data.getvalue()


def _unmerged(sheet: Any) -> Iterator[list[Any]]:
    """Yield the rows, each with the values of the merged cells that reach down into it.

    Nothing is repeated sideways or into an empty row, so that a title or a heading stays one.
    """
    top, left = sheet.start
    merges: dict[int, list[tuple[int, int]]] = {}
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        merges.setdefault(first, []).append((column - left, last))
    reaching: dict[int, tuple[int, Any]] = {}
    for number, row in enumerate(sheet.to_python(), top):
        if reaching and any(cell != "" for cell in row):
            for column, (last, value) in reaching.items():
                if number <= last:
                    row[column] = value
        for column, last in merges.get(number, ()):
            if 0 <= column < len(row):
                reaching[column] = last, row[column]
        yield row


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1 << 53 else value
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
