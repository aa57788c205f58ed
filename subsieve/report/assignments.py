"""The output of `--assignments`, which says whether each input row was picked, and if not, why.

Each row gets a status, such as "picked" or "duplicate", and a match. The match is the row's nearest
pick, the row that it duplicates, or the test-set row (`--against`) that it resembles. `assigned`
attaches this information to rows, and `assignment_table` turns it into the user's table.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.goals.base import OUTPUT_PREFIX
from subsieve.limits import ROW_BITS

# The columns of `Rows` that `assigned` adds.
STATUS = "status"  # a RowStatus
SOURCE = "source"  # a MatchSource, which says which data set the match is in
MATCH = "match"  # the match's `Rows.position` in that data set
MATCH_RANK = "match_rank"  # the match's rank among the picks, or 0 if it has none
DISTANCE = "distance"  # the distance to the match, or NaN if there is none
# If the row contains a test item: where the stretch of text that matches it starts and ends, as
# character offsets. Both are −1 for any other row.
MATCH_START, MATCH_END = "match_start", "match_end"
# The columns of the table that the user gets.
ASSIGNMENT_COLUMNS = ("_status", "_match_file", "_match_row", "_match_rank", "_distance")


class RowStatus(IntEnum):
    """Whether an input row was picked, is represented by a pick, or was dropped.

    A row is dropped as a DUPLICATE of a kept row, or as a LEAK if it matches a row of the test set.
    The lower-case name appears in the output column `_status`.
    """

    PICKED = 0
    REPRESENTED = 1
    DUPLICATE = 2
    LEAK = 3


class MatchSource(IntEnum):
    """The data set that holds a row's match, which is the other row that stands in for it.

    A duplicate's match is the row that it duplicates, and any other row's match is its nearest
    pick. The match may be in the INPUT, among the INITIAL rows (chosen before this run), or in the
    test set of `--against`. NOWHERE means that the row has no match.
    """

    NOWHERE = 0
    INPUT = 1
    INITIAL = 2
    AGAINST = 3


# The file names of each data set, in the order of the file numbers in `Rows.position`.
Files = Mapping[MatchSource, Sequence[str | None]]
# The names to show for initial rows and rows of `against` that are in memory, and not in files.
SIDES_IN_MEMORY: Files = {MatchSource.INITIAL: ["initial"], MatchSource.AGAINST: ["against"]}
# The names to show if the input is in memory too.
IN_MEMORY: Files = {MatchSource.INPUT: [None], **SIDES_IN_MEMORY}


def assigned(rows: Rows, status: Any, source: Any, match: Any, rank: Any, distance: Any) -> Rows:
    """Return `rows` without their features, and with columns that record each row's outcome.

    The outcome is a status and a match. A duplicate's match is the row that it duplicates, and any
    other row's match is its nearest pick. Each argument after `rows` is an array with a value for
    each row, or one value for all rows.

    Args:
        rows: Rows of the input.
        status: Whether the row is picked, is represented by a pick, duplicates a kept row, or
            duplicates a row of the test set. It is a `RowStatus`.
        source: A `MatchSource`, which says where the match is: in the input, among the rows chosen
            before this run, or in the test set.
        match: The match's file number and row number, packed into one integer.
        rank: The match's place in the list of picks, counted from 1, or 0 if it is no pick.
        distance: The distance to the match, or NaN for none.
    """
    columns = {
        STATUS: (status, np.int8),
        SOURCE: (source, np.int8),
        MATCH: (match, np.uint64),
        MATCH_RANK: (rank, np.int64),
        DISTANCE: (distance, np.float64),
        MATCH_START: (-1, np.int32),
        MATCH_END: (-1, np.int32),
    }
    filled = {name: np.full(len(rows), *value_and_type) for name, value_and_type in columns.items()}
    return carried_to_output(rows).adding(**filled)


def carried_to_output(rows: Rows) -> Rows:
    """Return `rows` without their feature vectors and other internal columns, ready for output.

    Each row keeps its original content, as it was read from the input. It also keeps any values
    that were computed for the user to see.
    """
    # This serves the output of `--assignments`. The computed values are the goal's per-row figures.
    return rows.only(PAYLOAD, *(name for name in rows.columns if name.startswith(OUTPUT_PREFIX)))


def assignment_table(rows: Rows, files: Files, with_stretches: bool) -> pa.Table:
    """Return the table for `--assignments`, which tells the user what happened to each input row.

    The table gives each row's status, such as "picked", "represented" or "duplicate". It also gives
    the file name and row number of a related row: the nearest pick, or the row that this one
    duplicates.

    `rows` must come from the function `assigned`, which records these facts. `files` lists the file
    names of each data set, such as the input or the test set. `with_stretches` adds the columns
    `_match_start` and `_match_end`, which say where a test item was found in the row's text.
    """
    rows = rows if len(rows) else assigned(rows, 0, 0, 0, 0, 0)
    file, row = np.divmod(rows[MATCH], np.uint64(1 << ROW_BITS))
    # Index 0 is for a match in a data set that `files` omits. Its file and row number are null.
    names: list[str | None] = [None]
    name_indexes: Array = np.zeros(len(rows), np.int64)
    for source, paths in files.items():
        from_source = rows[SOURCE] == source
        name_indexes[from_source] = len(names) + file[from_source].astype(np.int64)
        names += paths
    columns = [
        pa.array([status.name.lower() for status in RowStatus]).take(rows[STATUS]),
        pa.array(names, pa.string()).take(name_indexes),
        pa.array(row.astype(np.int64), mask=name_indexes == 0),
        pa.array(rows[MATCH_RANK], mask=rows[MATCH_RANK] == 0),
        pa.array(rows[DISTANCE], mask=np.isnan(rows[DISTANCE])),
    ]
    table = pa.table(columns, names=ASSIGNMENT_COLUMNS)
    for name in (MATCH_START, MATCH_END) if with_stretches else ():
        table = table.append_column(f"_{name}", pa.array(rows[name], pa.int64(), rows[name] < 0))
    # Any figures that the goal computed for each row follow as further columns.
    for name, values in rows.part(OUTPUT_PREFIX).columns.items():
        column = values[0] if isinstance(values, pa.Table) else pa.array(values, from_pandas=True)
        table = table.append_column(f"_{name}", column)
    return table


def with_files_renamed(table: pa.Table, names: Mapping[str, str | None]) -> pa.Table:
    """Return `table` with the file names in its column `_match_file` replaced as `names` says.

    `table` is the output of `--assignments`, which lists each input row's nearest pick or
    duplicate. `_match_file` names the file that this other row came from.
    """
    # Renaming hides temporary files, which only held data that the caller passed in memory.
    files = table["_match_file"].combine_chunks().dictionary_encode()
    renamed = pa.array(
        [names.get(name, name) for name in files.dictionary.to_pylist()], pa.string()
    )
    index = table.column_names.index("_match_file")
    return table.set_column(index, "_match_file", renamed.take(files.indices))
