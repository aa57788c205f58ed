"""Tells JSON Lines apart from a single JSON object that holds several tables, as in COCO's files.

`detect.py` sends a JSON file here unless the file is an array. A single object of tables cannot be
read as one table, so the user gets a message that names its arrays and says how to extract one.
"""

import codecs
import re
from contextlib import closing
from dataclasses import replace

from subsieve.errors import InputError
from subsieve.readers.core.files import File
from subsieve.readers.core.limits import HEAD_BYTES, MAX_LINE_BYTES, MAX_UNPACKED_BYTES
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.text import decoded, read_head
from subsieve.readers.json.array import JsonItemSplitter
from subsieve.readers.json.jsonl import inspect_jsonl

# Matches a top-level key and the start of its value, in text with one top-level item to a line.
_KEY = re.compile(rb'\n"((?:[^"\\\n]|\\.){0,200})":(\[.|[^\[])')
# How much of a block is searched again with the next block, to find a key that spans the two. This
# is above the longest match of `_KEY`, which is about 400 bytes.
_KEY_BYTES = 512
# How many keys are collected before the search stops, and how many a message lists. Both are
# guesses.
_MAX_KEYS, _SHOWN_KEYS = 1000, 10


def inspect_objects(file: File, encoding: str, opening: bytes, options: ReadOptions) -> FileLayout:
    """Detect the columns of a JSON Lines file, and return how to read its rows.

    A file that is one object with arrays inside is refused with a message that names the arrays. If
    the object is on one line and also has plain values, it is read as one row, with a note.
    `opening` holds the file's first bytes.
    """
    try:
        layout = inspect_jsonl(file, read_head(file, options, encoding))
    except InputError as error:
        starts = _value_starts(file, encoding) if opening.lstrip().startswith(b"{") else {}
        if not any(start.startswith(b"[") for start in starts.values()):
            raise
        raise InputError(f"{error}. It {_advice(starts)}") from None
    if layout.rows != 1 or options.format == "jsonl" or ".jsonl" in file.path.lower():
        return layout
    starts = _value_starts(file, encoding)
    if b"[{" not in starts.values():
        return layout
    advice = f"{_advice(starts)}, and --format jsonl reads the object as one row"
    if all(start[:1] in b"[{" for start in starts.values()):
        raise InputError(f"{file.path}: {advice}")
    return replace(layout, notes=[advice])


def _value_starts(file: File, encoding: str) -> dict[str, bytes]:
    """Map each top-level key of a file that is one JSON object to the first bytes of its value.

    An array gives two bytes, such as `[{` for an array of objects, and any other value gives one.
    The result is empty if something follows the object, as in JSON Lines.
    """
    splitter, rest = JsonItemSplitter(file.path), b"\n"
    starts: dict[str, bytes] = {}
    max_blocks = (MAX_LINE_BYTES if file.pipe else MAX_UNPACKED_BYTES) // HEAD_BYTES
    with closing(decoded(file, encoding, HEAD_BYTES, peek=True)) as blocks:
        for number, block in zip(range(max_blocks), blocks, strict=False):
            try:
                text = rest + splitter.cut(block if number else block.removeprefix(codecs.BOM_UTF8))
            except InputError:
                return {}
            starts |= {key.decode(errors="replace"): start for key, start in _KEY.findall(text)}
            rest = text[-_KEY_BYTES:]
            if len(starts) > _MAX_KEYS:
                break
    return starts


def _advice(starts: dict[str, bytes]) -> str:
    """Return the part of a message that lists a JSON object's arrays and says how to extract one.

    `starts` maps each key of the object to the first bytes of its value.
    """
    keys = [key for key, start in starts.items() if start.startswith(b"[")]
    listed = ", ".join(map(repr, keys[:_SHOWN_KEYS])) + ", …" * (len(keys) > _SHOWN_KEYS)
    return f"is one JSON object, with arrays under {listed}; `jq '.KEY'` takes one out"
