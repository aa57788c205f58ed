"""Looks through a workbook's XML before it is loaded: for its size, and for what values hide."""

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

_BLOCK_BYTES = 4 << 20
# Cells that share a string each get a copy of it. All text may be this much, or this many times
# the size of the XML.
_FREE_TEXT_BYTES, _TEXT_GROWTH = 128 << 20, 20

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
    """A workbook that is small enough to load.

    Attributes:
        most_text: How many bytes the cells of a sheet may take.
        notes: For each sheet by its name, what the user should know of its cells.
    """

    most_text: int
    notes: dict[str, list[str]]

    @staticmethod
    def of(file: File, stored: Any) -> "WorkbookSurvey":
        """Refuse what is too large. The library holds the whole rectangle around the cells."""
        with zipfile.ZipFile(stored) as archive:
            size = sum(each.file_size for each in archive.infolist())
            if size > MAX_UNPACKED_BYTES:
                raise _too_large(file)
            most = min(max(_FREE_TEXT_BYTES, _TEXT_GROWTH * size), MAX_UNPACKED_BYTES)
            book = _tree(archive, "xl/workbook.xml")
            # Programs that write formulas without calculating them ask for this.
            stale = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iter())
            lengths = _string_lengths(archive)
            sheets = _sheet_members(archive, book)
            notes = {}
            for member in archive.namelist():
                if member.lower() in sheets or "sheet" in member.lower():
                    _check_size(file, _blocks(archive, member), lengths, most)
                if member.lower() in sheets:
                    notes[sheets[member.lower()]] = _notes(_blocks(archive, member), stale)
        return WorkbookSurvey(most, notes)


def too_much_text(file: File, most: int) -> InputError:
    """Return the error for a sheet whose cells take more than `most` bytes."""
    return InputError(
        f"{file.path}: the text of its cells is above the limit for a workbook of this size, "
        f"{most >> 20:,} MB; save it as CSV"
    )


def _too_large(file: File) -> InputError:
    return InputError(
        f"{file.path}: is above the limit for a workbook, {MAX_SHEET_CELLS:,} cells a sheet and "
        f"{MAX_UNPACKED_BYTES >> 20:,} MB unpacked; save it as CSV"
    )


def _tree(archive: zipfile.ZipFile, member: str) -> ElementTree.Element:
    with open_member(archive, member) as stream:
        try:
            return ElementTree.fromstring(stream.read(MAX_LINE_BYTES))
        except (ElementTree.ParseError, LookupError) as error:
            raise ValueError(f"{member}: {error}") from error


def _sheet_members(archive: zipfile.ZipFile, book: ElementTree.Element) -> dict[str, str]:
    """Map the lower-case name of each sheet's member to the sheet's own name."""
    links = _tree(archive, "xl/_rels/workbook.xml.rels")
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        posixpath.normpath(targets[value])[1:].lower(): sheet.get("name", "")
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and value in targets
    }


def _blocks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """Yield a member's XML, cut between cells or strings."""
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
    """Return the size of each shared string, with its markup."""
    lengths = array("q", [0])  # for what comes before the first
    for member in archive.namelist():
        if member.lower().endswith("sharedstrings.xml"):
            for block in _blocks(archive, member):
                more, *others = map(len, _STRING.split(block))
                lengths[-1] += more
                lengths.extend(others)
    return lengths[1:]


def _check_size(file: File, blocks: Iterator[bytes], lengths: Sequence[int], most: int) -> None:
    rows, letters, text, longest = 0, b"", 0, max(lengths, default=0)
    for block in blocks:
        # An empty cell that only has a style takes no room.
        block = re.sub(rb"<%b(?:c|row) [^<>]*/>" % _NS, b"", block)
        if places := _PLACE.findall(block):
            columns, numbers = map(set, zip(*places, strict=True))
            rows = max(rows, *(int(number[:12]) for number in numbers))
            letters = max(letters, *columns, key=lambda each: (len(each), each))
        for index, count in Counter(_SHARED.findall(block)).items():
            text += count * (
                lengths[int(index)] if index and int(index) < len(lengths) else longest
            )
        if text > most:
            raise too_much_text(file, most)
    width = sum((c - 64) * 26**n for n, c in enumerate(letters.upper()[:8][::-1]))
    if rows * width > MAX_SHEET_CELLS:
        raise _too_large(file)


def _notes(blocks: Iterator[bytes], stale: bool) -> list[str]:
    counts, firsts = Counter[str](), dict[str, bytes]()
    for block in blocks:
        for kind, attributes in _oddities(block, stale):
            counts[kind] += 1
            firsts.setdefault(kind, attributes)
    places = {kind: _PLACE.search(attributes) for kind, attributes in firsts.items()}
    return [
        _NOTES[kind].format(count=counts[kind], place=b"".join(at.groups()).decode() if at else "?")
        for kind, at in places.items()
    ]


def _oddities(block: bytes, stale: bool) -> Iterator[tuple[str, bytes]]:
    """Yield a key of `_NOTES` and the attributes of the cell, for each thing worth a note."""
    if b"hidden=" in block:
        yield from ((tag.decode(), b"") for tag in _HIDDEN.findall(block))
    if b't="e"' in block or b"t='e'" in block:
        yield from (("error", attributes) for attributes in _ERROR.findall(block))
    if b"<f" in block or b":f" in block:
        for attributes, value in _FORMULA.findall(block):
            if not value and b'"str"' not in attributes:  # a result may be the empty text
                yield "unsaved", attributes
            elif stale and value == b"0":
                yield "zero", attributes
