"""Checks an Excel workbook's raw XML before `workbook.py` loads the workbook.

The check has two purposes. It refuses a workbook that would take too much memory, which even a
small file can. It also finds what the loaded values do not show, so that the user can be told:
hidden rows and columns, error cells, and formulas that were never calculated. The sheets are
searched with regular expressions, a block at a time.
"""

import posixpath
import re
import zipfile
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from subsieve.errors import InputError
from subsieve.readers.core.files import File, open_member
from subsieve.readers.core.limits import MAX_LINE_BYTES, MAX_SHEET_CELLS, MAX_UNPACKED_BYTES

# How much XML is searched at a time. The value is a guess.
_BLOCK_BYTES = 4 << 20
# A workbook stores a repeated string once, but each cell gets a copy when the sheet is loaded. So a
# sheet's text is limited to the larger of a fixed size and a multiple of the unpacked workbook's
# size. Both values are guesses.
_FREE_TEXT_BYTES, _TEXT_GROWTH = 128 << 20, 20

# Patterns for a workbook's XML, whose tags may have a namespace prefix. They match, in order: a
# cell's address, the start of a shared string, a cell that uses a shared string, a hidden row or
# column, an error cell, and a formula with its stored result.
_NS = rb"(?:\w+:)?"
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_STRING = re.compile(rb"<%bsi[\s/>]" % _NS)
_SHARED = re.compile(rb"""\st\s*=\s*["']s["'][^<>]*>(?:\s*<%bv\b[^<>]*>(\d{1,9})<|(?<!/>))""" % _NS)
_HIDDEN = re.compile(rb"""<%b(row|col)\s[^<>]*\bhidden=["'](?:1|true)["']""" % _NS)
_ERROR = re.compile(rb"""<%bc\s([^<>]*\bt=["']e["'][^<>]*)>""" % _NS)
_FORMULA = re.compile(
    rb"<%bc\s([^<>]*)>\s*<%bf\b[^<>]*(?:/>|>[^<]*</%bf>)\s*(?:<%bv>([^<]*))?" % ((_NS,) * 4)
)
_NOTES = {
    "row": "its hidden rows, {count:,} in all, are read like the others",
    "col": "its hidden columns are read like the others",
    "error": "errors such as #DIV/0! are read as empty cells: {count:,}, from {place}",
    "unsaved": "formulas without a stored result are read as empty cells: {count:,}, from {place}; "
    "open and save the workbook in a spreadsheet program",
    "zero": "formulas that may never have been calculated are read as 0: {count:,}, from {place}; "
    "recalculate and save the workbook in a spreadsheet program",
}


@dataclass(frozen=True)
class WorkbookSurvey:
    """The findings of a check of an Excel workbook that proved small enough to load.

    Attributes:
        max_text_bytes: The limit on the total size of the text in one sheet's cells.
        notes: Maps each sheet's name to notes for the user on its cells, such as hidden rows.
    """

    max_text_bytes: int
    notes: dict[str, list[str]]

    @staticmethod
    def of(file: File, stored: Any) -> "WorkbookSurvey":
        """Check an Excel workbook's size, and collect notes on cells that may surprise the user.

        `stored` is the workbook, opened as a binary file. An `InputError` is raised if the workbook
        is too large. A sheet's size is that of the whole rectangle around its cells, because the
        library that loads the sheet holds that rectangle in memory.
        """
        with zipfile.ZipFile(stored) as archive:
            size = sum(info.file_size for info in archive.infolist())
            if size > MAX_UNPACKED_BYTES:
                raise _too_large(file)
            max_text_bytes = min(max(_FREE_TEXT_BYTES, _TEXT_GROWTH * size), MAX_UNPACKED_BYTES)
            book = _tree(archive, "xl/workbook.xml")
            # A program that writes formulas without calculating them sets this attribute.
            stale = any(element.get("fullCalcOnLoad") in ("1", "true") for element in book.iter())
            lengths = _string_lengths(archive)
            sheets = _sheet_members(archive, book)
            notes = {}
            for member in archive.namelist():
                if member.lower() in sheets or "sheet" in member.lower():
                    _check_size(file, _blocks(archive, member), lengths, max_text_bytes)
                if member.lower() in sheets:
                    notes[sheets[member.lower()]] = _notes(_blocks(archive, member), stale)
        return WorkbookSurvey(max_text_bytes, notes)


def too_much_text(file: File, max_text_bytes: int) -> InputError:
    """Return the error for a workbook's sheet whose text is larger than `max_text_bytes`."""
    return InputError(
        f"{file.path}: the text of its cells is above the limit for a workbook of this size, "
        f"{max_text_bytes >> 20:,} MB; save it as CSV"
    )


def _too_large(file: File) -> InputError:
    return InputError(
        f"{file.path}: is above the limit for a workbook, {MAX_SHEET_CELLS:,} cells a sheet and "
        f"{MAX_UNPACKED_BYTES >> 20:,} MB unpacked; save it as CSV"
    )


def _tree(archive: zipfile.ZipFile, member: str) -> ElementTree.Element:
    """Parse a small XML file inside a workbook's zip archive, and return its root element."""
    with open_member(archive, member) as stream:
        try:
            return ElementTree.fromstring(stream.read(MAX_LINE_BYTES))
        except (ElementTree.ParseError, LookupError) as error:
            raise ValueError(f"{member}: {error}") from error


def _sheet_members(archive: zipfile.ZipFile, book: ElementTree.Element) -> dict[str, str]:
    """Map the lower-case path of each sheet's XML file in a workbook to the sheet's name.

    `book` is the parsed `xl/workbook.xml`, which lists the sheets.
    """
    links = _tree(archive, "xl/_rels/workbook.xml.rels")
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        posixpath.normpath(targets[value])[1:].lower(): sheet.get("name", "")
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and value in targets
    }


def _blocks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """Yield an XML file of a workbook in blocks that do not split a cell or a shared string."""
    rest = b""
    with open_member(archive, member) as stream:
        while block := stream.read(_BLOCK_BYTES):
            text = rest + block
            end = max(text.rfind(tag) for tag in (b"</c>", b":c>", b"</si>", b":si>"))
            end = text.index(b">", end) + 1 if end >= 0 else max(text.rfind(b"<"), 0) or len(text)
            yield text[:end]
            rest = text[end:]
    yield rest


def _string_lengths(archive: zipfile.ZipFile) -> Sequence[int]:
    """Return the size in bytes of each entry of a workbook's table of shared strings.

    Cells refer to these strings by their index. The sizes include the XML markup.
    """
    lengths = array("q", [0])  # This entry counts the XML before the first string.
    for member in archive.namelist():
        if member.lower().endswith("sharedstrings.xml"):
            for block in _blocks(archive, member):
                more, *others = map(len, _STRING.split(block))
                lengths[-1] += more
                lengths.extend(others)
    return lengths[1:]


def _check_size(
    file: File, blocks: Iterator[bytes], lengths: Sequence[int], max_text_bytes: int
) -> None:
    """Raise an `InputError` if a workbook's sheet would have too many cells or too much text.

    Args:
        file: The workbook, which the message names.
        blocks: The sheet's XML.
        lengths: The size in bytes of each shared string that the cells can refer to.
        max_text_bytes: The limit on the total size of the shared strings, counted at each use.
    """
    rows, letters, text_bytes, longest = 0, b"", 0, max(lengths, default=0)
    for block in blocks:
        # An empty cell that only has a style takes no room.
        block = re.sub(rb"<%b(?:c|row) [^<>]*/>" % _NS, b"", block)
        if places := _PLACE.findall(block):
            columns, numbers = map(set, zip(*places, strict=True))
            rows = max(rows, *(int(number[:12]) for number in numbers))
            letters = max(letters, *columns, key=lambda label: (len(label), label))
        for index, count in Counter(_SHARED.findall(block)).items():
            text_bytes += count * (
                lengths[int(index)] if index and int(index) < len(lengths) else longest
            )
        if text_bytes > max_text_bytes:
            raise too_much_text(file, max_text_bytes)
    width = sum((c - 64) * 26**n for n, c in enumerate(letters.upper()[:8][::-1]))
    if rows * width > MAX_SHEET_CELLS:
        raise _too_large(file)


def _notes(blocks: Iterator[bytes], stale: bool) -> list[str]:
    """Return notes for the user on a sheet's hidden rows and columns, errors and unsaved formulas.

    `blocks` is the sheet's XML. `stale` says that the workbook asks to be recalculated when it is
    opened, so that a formula's stored result of 0 may only be a placeholder.
    """
    counts, firsts = Counter[str](), dict[str, bytes]()
    for block in blocks:
        for kind, attributes in _surprising_cells(block, stale):
            counts[kind] += 1
            firsts.setdefault(kind, attributes)
    places = {kind: _PLACE.search(attributes) for kind, attributes in firsts.items()}
    return [
        _NOTES[kind].format(count=counts[kind], place=b"".join(at.groups()).decode() if at else "?")
        for kind, at in places.items()
    ]


def _surprising_cells(block: bytes, stale: bool) -> Iterator[tuple[str, bytes]]:
    """Find what deserves a warning in `block`, a piece of an Excel sheet's XML.

    Yield pairs of a finding and the XML attributes of its cell, if it has one. The findings are:

    - "row" or "col" for a hidden row or column.
    - "error" for a cell such as #DIV/0!.
    - "unsaved" for a formula without a stored result.
    - "zero" for a formula whose stored result is 0, but only if results may be `stale`.
    """
    # Each finding is a key of `_NOTES`. A stale result of 0 may be only a placeholder.
    if b"hidden=" in block:
        yield from ((tag.decode(), b"") for tag in _HIDDEN.findall(block))
    if b't="e"' in block or b"t='e'" in block:
        yield from (("error", attributes) for attributes in _ERROR.findall(block))
    if b"<f" in block or b":f" in block:
        for attributes, value in _FORMULA.findall(block):
            if not value and b'"str"' not in attributes:  # A text result may be empty.
                yield "unsaved", attributes
            elif stale and value == b"0":
                yield "zero", attributes
