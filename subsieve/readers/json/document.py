"""Tells JSON Lines from one JSON object that holds tables, as COCO's files do."""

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
from subsieve.readers.json.array import Cutter
from subsieve.readers.json.jsonl import inspect_jsonl

_KEY = re.compile(rb'\n"((?:[^"\\\n]|\\.){0,200})":(\[.|[^\[])')
_KEY_BYTES = 512
_MOST_KEYS, _SHOWN_KEYS = 1000, 10


def inspect_objects(file: File, encoding: str, opening: bytes, options: ReadOptions) -> FileLayout:
    """Return the layout of JSON Lines. The refusal of one large object names its arrays."""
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
    """Return how the value of each key begins. It is empty unless the file is one object."""
    cutter, rest = Cutter(file.path), b"\n"
    starts: dict[str, bytes] = {}
    most = (MAX_LINE_BYTES if file.pipe else MAX_UNPACKED_BYTES) // HEAD_BYTES
    with closing(decoded(file, encoding, HEAD_BYTES, peek=True)) as blocks:
        for number, block in zip(range(most), blocks, strict=False):
            try:
                text = rest + cutter.cut(block if number else block.removeprefix(codecs.BOM_UTF8))
            except InputError:
                return {}
            starts |= {key.decode(errors="replace"): start for key, start in _KEY.findall(text)}
            rest = text[-_KEY_BYTES:]
            if len(starts) > _MOST_KEYS:
                break
    return starts


def _advice(starts: dict[str, bytes]) -> str:
    keys = [key for key, start in starts.items() if start.startswith(b"[")]
    listed = ", ".join(map(repr, keys[:_SHOWN_KEYS])) + ", …" * (len(keys) > _SHOWN_KEYS)
    return f"is one JSON object, with arrays under {listed}; `jq '.KEY'` takes one out"
