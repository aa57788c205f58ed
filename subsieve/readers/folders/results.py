"""Tells the files that earlier runs wrote from the data that they lie beside."""

import re
from collections.abc import Iterable

from subsieve.readers.core.files import File, blaming

NO_ROWS = 1 << 30  # the generation of a report or of bad rows
_HEAD_BYTES = 32 << 10
_TEXT = re.compile(r".*\.(csv|jsonl?)(\.gz)?", re.IGNORECASE | re.DOTALL)
_BESIDE_PICKS = re.compile(
    rb'\{\n  "value": [^\n]*\n  "value_is_estimate": '
    rb"|file,row,column,reason,content\n"
    rb'|\{"file": [^\n]*, "row": \w+, "column": [^\n]*, "reason": "[^\n]*, "content": '
)


def generation_of(names: Iterable[str]) -> int:
    """Return how many runs have added their columns: 0 for data, 1 for picks, 2 for their picks."""
    names = set(names)
    if not ({"_file", "_row"} <= names and names & {"_rank", "_status"}):
        return 0
    return sum(bool(re.fullmatch("_row(_input)*", name)) for name in names)


def generation_by_head(file: File) -> int:
    """Return the same from a text file's first bytes, which the input's flags may not suit."""
    if file.pipe or not _TEXT.fullmatch(file.path):
        return 0
    with blaming(file.path), file.stream() as stream:
        head = stream.read(_HEAD_BYTES)
    if _BESIDE_PICKS.match(head):
        return NO_ROWS
    line = head.removeprefix(b"[\n").partition(b"\n")[0].decode(errors="replace")
    return generation_of(re.findall(r'"(_\w+)": ', line) if line[:1] == "{" else line.split(","))
