"""Reads fastText's format for labelled text, whose lines look like `__label__a some words`.

A line may have several labels. Each line becomes a row with its labels, its text without the
labels, and the whole line.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from subsieve.columns.schema import ColumnInfo
from subsieve.readers.core.cells import mask
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.text import Head, Syntax, data_records
from subsieve.readers.lines.records import LinesPart

_LABEL = r"__label__[^\s,;]+"
# How many lines are examined to recognize the format. The value is a guess.
_SAMPLE_LINES = 20
# The column of whole lines has the same name as the only column of a plain text file.
_WHOLE_LINE = "column0"


def is_fasttext(head: Head) -> bool:
    """Return whether at least 80% of a file's first lines begin with `__label__x` and a space.

    A line with a delimiter after the label does not count, because such a file is a table.
    """
    if b"__label__" not in head.data[:4096]:
        return False
    lines = data_records(head.data, Syntax())[:_SAMPLE_LINES]
    labelled = mask(pc.match_substring_regex(lines, rf"^{_LABEL} +[^\s,;|][^\t]*$"))
    return 5 * int(labelled.sum()) >= 4 * len(lines)


def inspect_fasttext(head: Head) -> FileLayout:
    """Describe how to read a fastText file, with columns for `label`, `text` and the whole line."""
    columns = [ColumnInfo(name, "text") for name in ("label", "text", _WHOLE_LINE)]
    part = LinesPart(head.encoding, head.start, _parse, "a line of text")
    return part.layout(head, lambda _: columns)


def _parse(records: pa.Array) -> tuple[NDArray[np.bool_], pa.Table]:
    """Split each fastText line into its labels and its text.

    As in fastText itself, a label may stand anywhere in the line. Several labels are joined by
    spaces. Returns a mask of the valid lines, which is all of them, and the table of columns.
    """
    rows: dict[str, list[bytes | None]] = {"label": [], "text": [], _WHOLE_LINE: []}
    for line in records.cast(pa.large_binary()).to_pylist():
        words = line.split()
        labels = [w.removeprefix(b"__label__") for w in words if w.startswith(b"__label__")]
        rows["label"].append(b" ".join(labels) or None)
        rows["text"].append(b" ".join(w for w in words if not w.startswith(b"__label__")))
        rows[_WHOLE_LINE].append(line.rstrip(b"\r\n"))
    table = pa.table({name: pa.array(cells, pa.binary()) for name, cells in rows.items()})
    return np.ones(len(records), bool), table
