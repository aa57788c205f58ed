"""Reads the text format of libsvm and SVMlight, which stores one sparse vector on each line.

A line looks like `label [qid:N] index:value ... [# comment]`. The indices are kept as written.
"""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from subsieve.columns.number_syntax import PLAIN_NUMBER
from subsieve.columns.schema import ColumnInfo
from subsieve.readers.core.cells import mask, matches
from subsieve.readers.core.kinds import describe_text
from subsieve.readers.core.model import FileLayout
from subsieve.readers.core.text import Head, Syntax, data_records
from subsieve.readers.lines.records import LinesPart

_SYNTAX = Syntax(comment="#")
_PAIR = rf"\d{{1,18}}:{PLAIN_NUMBER}"
# Matches what comes before a line's pairs: an optional label, and an optional query id.
_START = r"[ \t]*(?:(?P<label>[-+\w.,]+)(?:[ \t]+|[\r\n]))?(?:qid:(?P<qid>\d+)\s+)?"
# How many lines are examined to recognize the format. The value is a guess.
_SAMPLE_LINES = 20


def is_libsvm(head: Head) -> bool:
    """Return whether a file's first lines look like libsvm's `label index:value ...`.

    At least 80% of the lines must have that form, and some line must have two pairs or more.
    """
    if b":" not in head.data[:4096]:
        return False
    lines = _without_comments(data_records(head.data, _SYNTAX)[:_SAMPLE_LINES])
    numbered = mask(pc.match_substring_regex(lines, r"^\s*[-+]?\.?\d"))
    pairs = pc.any(pc.match_substring_regex(lines, rf"\s{_PAIR}\s+{_PAIR}")).as_py()
    return bool(pairs) and 5 * int((_are_good(lines) & numbered).sum()) >= 4 * len(lines)


def inspect_libsvm(head: Head) -> FileLayout:
    """Return the layout (the columns and how to read them) of a libsvm file.

    The columns are `label` and the sparse `vector`. There are also `qid` and `comment` columns if
    any of the file's first lines, `head`, has a query id or a comment.
    """
    marks = {"qid": r"^[^#]*\bqid:", "comment": "#"}
    records = data_records(head.data, _SYNTAX)
    extras = tuple(
        name for name, mark in marks.items() if mask(pc.match_substring_regex(records, mark)).any()
    )

    def describe(sample: pa.Table) -> list[ColumnInfo]:
        labels = sample["label"].combine_chunks().cast(pa.string())
        carried = [ColumnInfo(name, "text") for name in extras]
        several = mask(pc.match_substring_regex(records, r"^\s*[^\s#]*,")).any()
        label = (
            ColumnInfo("label", "text") if several else describe_text("label", labels, index=False)
        )
        return [label, *carried, ColumnInfo("vector", "sparse")]

    form = "a label and pairs of index:value"
    part = LinesPart(
        head.encoding, head.start, partial(_parse, extras), form, _SYNTAX, list_column="label"
    )
    return part.layout(head, describe)


def _without_comments(records: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(records, r"(?s)#.*", "\n")


def _are_good(lines: pa.Array) -> NDArray[np.bool_]:
    """Return a mask of the lines that are valid libsvm. Comments must be removed beforehand."""
    return mask(matches(lines, rf"{_START}(?:{_PAIR}\s+)*\s*"))


def _parse(extras: tuple[str, ...], records: pa.Array) -> tuple[NDArray[np.bool_], pa.Table]:
    """Parse libsvm lines, and return a mask of the valid lines and a table of those lines.

    `extras` names the optional columns to include, out of "qid" and "comment". The column `vector`
    is a struct of the lists `indices` and `values`.
    """
    lines = _without_comments(records)
    good = _are_good(lines)
    lines = lines.filter(good).cast(pa.string())
    found = pc.extract_regex(lines, "^" + _START)
    columns = {name: found.field(name) for name in ("label", *extras) if name != "comment"}
    if "comment" in extras:
        columns["comment"] = pc.replace_substring_regex(
            records.filter(good), r"^[^#]*#?\s*", "", max_replacements=1
        )
        columns["comment"] = pc.replace_substring_regex(columns["comment"], r"\s+$", "")
    pairs = pc.replace_substring_regex(lines, "^" + _START, "", max_replacements=1)
    offsets = np.cumsum([0, *pc.count_substring(pairs, ":").to_numpy()], dtype=np.int32)
    words = pc.ascii_split_whitespace(pc.replace_substring(pairs, ":", " ")).flatten()
    words = words.filter(pc.not_equal(words, ""))
    parts = [words[::2].cast(pa.int64()), words[1::2].cast(pa.float64())]
    lists = [pa.ListArray.from_arrays(offsets, part) for part in parts]
    columns["vector"] = pa.StructArray.from_arrays(lists, ["indices", "values"])
    return good, pa.table(columns)
