"""Recognizes the files that earlier subsieve runs wrote, so that they are not read as data.

A user may write the picks into the input folder and then run again. `inputs.py` therefore asks for
each file's generation, which counts the runs that the rows have been through: 0 for original data,
1 for a run's picks, and 2 for picks of picks. It reads only the lowest generation in a folder.
"""

import re
from collections.abc import Iterable

from subsieve.readers.core.files import File, reporting_read_errors

# The generation given to a report or a file of bad rows. It is above that of any file of picks.
REPORT_GENERATION = 1 << 30
# How much of a text file is read to find its first line. The value is a guess.
_HEAD_BYTES = 32 << 10
_TEXT = re.compile(r".*\.(csv|jsonl?)(\.gz)?", re.IGNORECASE | re.DOTALL)
# Matches the start of a JSON report, of bad rows in CSV, or of bad rows in JSON Lines.
_REPORT_OR_BAD_ROWS = re.compile(
    rb'\{\n  "value": [^\n]*\n  "value_is_estimate": '
    rb'|\{\n  "split_format": '
    rb"|file,row,column,reason,content\n"
    rb'|\{"file": [^\n]*, "row": \w+, "column": [^\n]*, "reason": "[^\n]*, "content": '
)


def generation_of(names: Iterable[str]) -> int:
    """Return how many subsieve runs a table has been through, judging by its column `names`.

    The result is 0 for original data, 1 for a run's picks, and 2 for picks of picks. Each run adds
    a column `_row`, and renames an existing one by appending `_input`.
    """
    names = set(names)
    if not ({"_file", "_row"} <= names and names & {"_rank", "_status", "_part"}):
        return 0
    return sum(bool(re.fullmatch("_row(_input)*", name)) for name in names)


def generation_by_head(file: File) -> int:
    """Return how many subsieve runs a CSV or JSON file has been through, from its first bytes.

    Original data gives 0, a run's output gives 1, the output of a run on that output gives 2, and
    so on. A run's report or list of bad rows gives the very large number `REPORT_GENERATION`.
    """
    # Files of other formats give 0. The ordinary readers are not used, because flags such as
    # `--delimiter` describe the user's data and may not suit subsieve's output.
    if file.pipe or not _TEXT.fullmatch(file.path):
        return 0
    with reporting_read_errors(file.path), file.stream() as stream:
        head = stream.read(_HEAD_BYTES)
    if _REPORT_OR_BAD_ROWS.match(head):
        return REPORT_GENERATION
    line = head.removeprefix(b"[\n").partition(b"\n")[0].decode(errors="replace")
    return generation_of(re.findall(r'"(_\w+)": ', line) if line[:1] == "{" else line.split(","))
