"""Reads a file that is one JSON array, without loading the whole array into memory.

The text is converted to JSON Lines a block at a time, with one element on each line. The JSON Lines
reader in `jsonl.py` then parses the result.
"""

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

# How each byte changes the nesting depth: +1 for an opening bracket, and -1 for a closing one.
_DEPTH_CHANGE = np.zeros(256, np.int8)
_DEPTH_CHANGE[list(b"[{")], _DEPTH_CHANGE[list(b"]}")] = 1, -1
_IS_SPACE = np.isin(np.arange(256), list(b" \t\r\n"))
_QUOTE, _COMMA, _LF = b'",\n'
# The name of the one column that the elements become, by the first character of the first element.
# Objects bring their own column names, and any character that is not listed gives "value".
_COLUMNS = {b"{": b"", b"]": b"", b"[": b"vector", b'"': b"text"}
_FIRST = re.compile(rb"\s*\[\s*(\S)")


def is_array(opening: bytes, named_json: bool) -> bool:
    """Return whether `opening`, the first bytes of a file, is the start of one JSON array.

    A file with a separate list on each line does not count. Unless `named_json` says that the
    extension or `--format` names JSON, only an array of objects counts.
    """
    if not re.match(rb"\s*\[" if named_json else rb'\s*\[\s*\{\s*"', opening):
        return False
    return not re.match(rb"\s*\[[^\n]*\][ \t\r]*\n\s*[\[{]", opening)


@dataclass(frozen=True)
class ArrayAsLines:
    """A converter that streams a file of one JSON array as JSON Lines, one element to a line.

    Attributes:
        encoding: The text encoding of the file.
        key: If not empty, each element is wrapped in an object with this one key. That gives a
            column name to elements that are lists, strings or numbers.
    """

    encoding: str
    key: bytes

    def __call__(self, file: File, peek: bool) -> Generator[bytes, None, None]:
        before, after = (b'{"%s":' % self.key, b"}") if self.key else (b"", b"")
        splitter = JsonItemSplitter(file.path)
        with closing(decoded(file, self.encoding, HEAD_BYTES // 16, peek=peek)) as blocks:
            yield before
            for number, block in enumerate(blocks):
                block = block if number else block.removeprefix(codecs.BOM_UTF8)
                yield splitter.cut(block).replace(b"\n", after + b"\n" + before)
        if splitter.depth:
            raise InputError(f"{file.path}: its JSON array is never closed, so it may be cut short")
        yield after + b"\n"


class JsonItemSplitter:
    """Rewrites a JSON array or object, block by block, with each top-level item on its own line.

    The outer brackets and the white space outside strings are dropped, and each top-level comma
    becomes a line break. A block may end anywhere, even inside a string, because the state is kept
    between calls.

    Attributes:
        path: The file's name, for error messages.
        depth: How many brackets are open at the end of the last block.
    """

    def __init__(self, path: str) -> None:
        self.path, self.depth = path, 0
        self._in_string = self._escaped = self._closed = self._after_space = False

    def cut(self, block: bytes) -> bytes:
        """Convert `block`, the next bytes of a JSON array or object, to one item per line.

        Each comma between top-level items is replaced by a line break, and the outer brackets are
        dropped. So an array becomes JSON Lines.
        """
        if not block:
            return b""
        # Blank out the escapes, so that each quote that is left opens or closes a string.
        plain = b"_" + block[1:] if self._escaped else block
        plain = plain.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        codes = np.frombuffer(plain, np.uint8)
        outside = np.logical_xor.accumulate(codes == _QUOTE) == self._in_string
        step = _DEPTH_CHANGE[codes] * outside
        depth = np.cumsum(step, dtype=np.int64) + self.depth
        space = _IS_SPACE[codes] & outside
        self._check_end(np.flatnonzero((depth < 1) & (step < 0)), space)
        lines = np.frombuffer(block, np.uint8).copy()
        # A raw line break inside a string is invalid JSON. A tab is just as invalid there, so the
        # row is still refused, but a tab does not split the row in two.
        lines[(lines == _LF) | (lines == ord("\r"))] = ord("\t")
        lines[(codes == _COMMA) & outside & (depth == 1)] = _LF
        # Keep a space that comes before a digit, or else the invalid "1 2" would be read as 12.
        after_space = np.concatenate([[self._after_space], space[:-1]])
        keep = ~space & (depth - np.maximum(step, 0) > 0)
        spaced = np.flatnonzero((after_space & (codes - np.uint8(ord("0")) < 10))[keep])
        self.depth, self._in_string = int(depth[-1]), not outside[-1]
        self._escaped, self._after_space = plain.endswith(b"\\"), bool(space[-1])
        return np.insert(lines[keep], spaced, ord(" ")).tobytes()

    def _check_end(self, ends: NDArray[np.intp], space: NDArray[np.bool_]) -> None:
        """Raise an `InputError` if anything but white space follows the outermost closing bracket.

        `ends` holds the positions in the current block where the outermost bracket closes. `space`
        says for each byte of the block whether it is white space.
        """
        if self._closed or len(ends):
            if not space[0 if self._closed else ends[0] + 1 :].all():
                raise InputError(f"{self.path}: has more after the end of its JSON array")
            self._closed = True


def inspect_array(file: File, encoding: str, opening: bytes) -> FileLayout:
    """Return the layout (the columns and how to read them) of a file that is one JSON array.

    If the elements are objects, their keys are the columns. Lists, strings or numbers make a single
    column, called `vector`, `text` or `value`. `opening` holds the file's first bytes.
    """
    first = _FIRST.match(opening)
    view = ArrayAsLines(encoding, _COLUMNS.get(first[1], b"value") if first else b"")
    lines = replace(file, view=view)
    return replace(inspect_jsonl(lines, read_head(lines, ReadOptions(), "utf-8")), view=view)
