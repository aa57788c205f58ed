"""What became of each row: its status, and the row that it matches."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.goals.base import OUTPUT_PREFIX
from subsieve.limits import ROW_BITS

# The columns of assigned rows. MATCH is the `position` of a row of the SOURCE.
STATUS, SOURCE, MATCH, MATCH_RANK, DISTANCE = "status", "source", "match", "match_rank", "distance"
ASSIGNMENT_COLUMNS = ("_status", "_match_file", "_match_row", "_match_rank", "_distance")


class RowStatus(IntEnum):
    PICKED = 0
    REPRESENTED = 1
    DUPLICATE = 2
    LEAK = 3


class MatchSource(IntEnum):
    """Where a row's match is."""

    NOWHERE = 0
    INPUT = 1
    INITIAL = 2
    AGAINST = 3


Files = Mapping[MatchSource, Sequence[str | None]]  # each source's, by their numbers
BESIDE_MEMORY: Files = {MatchSource.INITIAL: ["initial"], MatchSource.AGAINST: ["against"]}
IN_MEMORY: Files = {MatchSource.INPUT: [None], **BESIDE_MEMORY}


def assigned(rows: Rows, status: Any, source: Any, match: Any, rank: Any, distance: Any) -> Rows:
    """Each value is an array, or one for all rows. The rank 0 and the distance NaN are none."""
    columns = {
        STATUS: (status, np.int8),
        SOURCE: (source, np.int8),
        MATCH: (match, np.uint64),
        MATCH_RANK: (rank, np.int64),
        DISTANCE: (distance, np.float64),
    }
    filled = {name: np.full(len(rows), *each) for name, each in columns.items()}
    return carried_to_output(rows).adding(**filled)


def carried_to_output(rows: Rows) -> Rows:
    """Return the rows with only what the assignments repeat: whole rows, and the goal's columns."""
    return rows.only(PAYLOAD, *(name for name in rows.columns if name.startswith(OUTPUT_PREFIX)))


def assignment_table(rows: Rows, files: Files) -> pa.Table:
    """The ASSIGNMENT_COLUMNS, and then the goal's own columns.

    A match in a source without `files` has no file and no row.
    """
    rows = rows if len(rows) else assigned(rows, 0, 0, 0, 0, 0)
    file, row = np.divmod(rows[MATCH], np.uint64(1 << ROW_BITS))
    names: list[str | None] = [None]
    places: Array = np.zeros(len(rows), np.int64)
    for source, paths in files.items():
        own = rows[SOURCE] == source
        places[own] = len(names) + file[own].astype(np.int64)
        names += paths
    columns = [
        pa.array([status.name.lower() for status in RowStatus]).take(rows[STATUS]),
        pa.array(names, pa.string()).take(places),
        pa.array(row.astype(np.int64), mask=places == 0),
        pa.array(rows[MATCH_RANK], mask=rows[MATCH_RANK] == 0),
        pa.array(rows[DISTANCE], mask=np.isnan(rows[DISTANCE])),
    ]
    table = pa.table(columns, names=ASSIGNMENT_COLUMNS)
    for name, values in rows.part(OUTPUT_PREFIX).columns.items():
        table = table.append_column(f"_{name}", pa.array(values, from_pandas=True))
    return table


def with_files_renamed(table: pa.Table, names: Mapping[str, str | None]) -> pa.Table:
    """Assignments, where some of the matches' files only stood for data in memory."""
    files = table["_match_file"].combine_chunks().dictionary_encode()
    renamed = pa.array(
        [names.get(each, each) for each in files.dictionary.to_pylist()], pa.string()
    )
    place = table.column_names.index("_match_file")
    return table.set_column(place, "_match_file", renamed.take(files.indices))
