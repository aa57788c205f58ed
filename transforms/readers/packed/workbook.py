"""Shows a sheet of an Excel workbook as CSV, whose reader then finds its title and header."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Generator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from subsieve.beam.readers.core.files import File, open_member
from subsieve.beam.readers.core.limits import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES
from subsieve.errors import InputError, suggest

_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_BLOCK_BYTES = 4 << 20


@dataclass(frozen=True)
class SheetAsCsv:
    """A view of the named sheet, or else of the first visible one that has cells."""

    sheet: str | None

    def __call__(self, file: File, peek: bool) -> Generator[bytes, None, None]:
        yield _converted(file, self.sheet)[0]

    def notes(self, file: File) -> list[str]:
        """Return which sheet is read, if the user might have meant another."""
        _, name, others = _converted(file, self.sheet)
        if self.sheet is not None or not others:
            return []
        return [f"read the sheet {name!r}, and not {', '.join(map(repr, others))}; see --sheet"]


@lru_cache(maxsize=1)  # looking at a file opens it several times
def _converted(file: File, wanted: str | None) -> tuple[bytes, str, list[str]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with file.open() as stored:
        _check_size(file, stored)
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
                return _as_csv(file, sheet), name, names[number + 1 :]
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise ValueError(error) from error
    return b"", "", []


def _check_size(file: File, stored: Any) -> None:
    """The library holds all text, and the whole rectangle around a sheet's cells."""
    with zipfile.ZipFile(stored) as archive:
        if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise _too_large(file)
        for name in archive.namelist():
            with open_member(archive, name) as stream:
                rows, letters, rest = 0, b"", b""
                while block := stream.read(_BLOCK_BYTES):
                    # An empty cell that only has a style takes no room.
                    text = re.sub(rb"<(?:\w+:)?(?:c|row) [^<>]*/>", b"", rest + block)
                    if places := _PLACE.findall(text) if "sheet" in name.lower() else []:
                        columns, numbers = map(set, zip(*places, strict=True))
                        rows = max(rows, *(int(number[:12]) for number in numbers))
                        letters = max(letters, *columns, key=lambda each: (len(each), each))
                    rest = block[max(block.rfind(b"<"), len(block) - 256, 0) :]
            width = sum((c - 64) * 26**n for n, c in enumerate(letters.upper()[:8][::-1]))
            if rows * width > MAX_SHEET_CELLS:
                raise _too_large(file)


def _too_large(file: File) -> InputError:
    return InputError(
        f"{file.path}: is above the limit for a workbook, {MAX_SHEET_CELLS:,} cells a sheet and "
        f"{MAX_UNPACKED_BYTES >> 20:,} MB unpacked; save it as CSV"
    )


def _as_csv(file: File, sheet: Any) -> bytes:
    text = io.StringIO("\n" * sheet.start[0])  # so that --skip-rows counts the sheet's own rows
    text.seek(0, io.SEEK_END)
    writer = csv.writer(text)
    for row in sheet.to_python():
        writer.writerow(map(_cell, row))
        if text.tell() > MAX_UNPACKED_BYTES:
            raise _too_large(file)
    return text.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1 << 53 else value
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
