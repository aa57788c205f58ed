"""Shows a JSON array as JSON Lines, a block at a time, so that it streams as they do."""

import codecs
import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import HEAD_BYTES
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.text import decoded, read_head
from subsieve.readers.json.jsonl import inspect_jsonl

_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_IS_SPACE = np.isin(np.arange(256), list(b" \t\r\n"))
_QUOTE, _COMMA, _LF = b'",\n'
# The column that elements become if they are no objects, by the first one's first character.
_COLUMNS = {b"{": b"", b"]": b"", b"[": b"vector", b'"': b"text"}
_FIRST = re.compile(rb"\s*\[\s*(\S)")


def is_array(opening: bytes, named_json: bool) -> bool:
    """Return whether this is the start of a JSON array, and not of one list on each line."""
    if not re.match(rb"\s*\[" if named_json else rb'\s*\[\s*\{\s*"', opening):
        return False
    return not re.match(rb"\s*\[[^\n]*\][ \t\r]*\n\s*[\[{]", opening)


@dataclass(frozen=True)
class ArrayAsLines:
    """A view with one element a line. With a `key`, each becomes an object of that one key."""

    encoding: str
    key: bytes

    def __call__(self, file: File, peek: bool) -> Generator[bytes, None, None]:
        before, after = (b'{"%s":' % self.key, b"}") if self.key else (b"", b"")
        cutter = Cutter(file.path)
        with closing(decoded(file, self.encoding, HEAD_BYTES // 16, peek=peek)) as blocks:
            yield before
            for number, block in enumerate(blocks):
                block = block if number else block.removeprefix(codecs.BOM_UTF8)
                yield cutter.cut(block).replace(b"\n", after + b"\n" + before)
        if cutter.depth:
            raise InputError(f"{file.path}: its JSON array is never closed, so it may be cut short")
        yield after + b"\n"


class Cutter:
    """Drops the array's brackets and white space, and ends a line at each of its commas."""

    def __init__(self, path: str) -> None:
        self.path, self.depth = path, 0
        self._in_string = self._escaped = self._closed = self._after_space = False

    def cut(self, block: bytes) -> bytes:
        if not block:
            return b""
        # Blank out the escapes, so that each quote that is left opens or closes a string.
        plain = b"_" + block[1:] if self._escaped else block
        plain = plain.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        codes = np.frombuffer(plain, np.uint8)
        outside = np.logical_xor.accumulate(codes == _QUOTE) == self._in_string
        step = _STEP[codes] * outside
        depth = np.cumsum(step, dtype=np.int64) + self.depth
        space = _IS_SPACE[codes] & outside
        self._check_end(np.flatnonzero((depth < 1) & (step < 0)), space)
        lines = np.frombuffer(block, np.uint8).copy()
        lines[(lines == _LF) | (lines == ord("\r"))] = ord("\t")  # as wrong in a string as they are
        lines[(codes == _COMMA) & outside & (depth == 1)] = _LF
        # A space stays before a digit, or "1 2" would pass for 12.
        after_space = np.concatenate([[self._after_space], space[:-1]])
        keep = ~space & (depth - np.maximum(step, 0) > 0)
        spaced = np.flatnonzero((after_space & (codes - np.uint8(ord("0")) < 10))[keep])
        self.depth, self._in_string = int(depth[-1]), not outside[-1]
        self._escaped, self._after_space = plain.endswith(b"\\"), bool(space[-1])
        return np.insert(lines[keep], spaced, ord(" ")).tobytes()

    def _check_end(self, ends: NDArray[np.intp], space: NDArray[np.bool_]) -> None:
        if self._closed or len(ends):
            if not space[0 if self._closed else ends[0] + 1 :].all():
                raise InputError(f"{self.path}: has more after the end of its JSON array")
            self._closed = True


def inspect_array(file: File, encoding: str, opening: bytes) -> FileLayout:
    """Return the layout. Elements that are lists, strings or numbers make one column."""
    first = _FIRST.match(opening)
    view = ArrayAsLines(encoding, _COLUMNS.get(first[1], b"value") if first else b"")
    lines = replace(file, view=view)
    return replace(inspect_jsonl(lines, read_head(lines, ReadOptions(), "utf-8")), view=view)
