"""Fetches the contents of the example rows and duplicates that the HTML report displays.

The search identifies those rows only by file and row number, so their cells must come from the
user's files.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.beam.sources.file_shards import file_and_row, position
from subsieve.command.options.file_job import FileJob
from subsieve.command.output.columns import without_result_columns
from subsieve.present.html.pairs import SourceRow
from subsieve.readers import concat_rows
from subsieve.report.assignments import MatchSource


class FileRowFetcher:
    """Looks up, in a job's files, the example rows and duplicates that the HTML report shows.

    The workers have already read the rows of the main input. `fetched` holds them as pairs of
    (their packed file and row numbers, a table of the rows). Rows of a test set (--against), and
    rows that were chosen before this run (--initial), are read from their files here.
    """

    def __init__(self, file_job: FileJob, fetched: Sequence[tuple[Array, pa.Table]]) -> None:
        self._file_job, self._fetched = file_job, fetched

    def like_picks(self, positions: Array) -> pa.Table | None:
        if not len(positions) or not self._fetched:  # one pass cannot read its rows again
            return None
        available = np.concatenate([found for found, _ in self._fetched]).tolist()
        rows = concat_rows(table for _, table in self._fetched)
        return rows.take([available.index(wanted) for wanted in positions.tolist()])

    def source_rows(self, source: MatchSource, positions: Array) -> dict[int, SourceRow]:
        rows = {}
        for found, table in self._tables(source, positions):
            for i, (file, number) in enumerate(zip(*file_and_row(found), strict=True)):
                path = self._file_job.files[source][file] or ""
                rows[int(found[i])] = SourceRow(path, int(number), table.slice(i, 1))
        return rows

    def _tables(self, source: MatchSource, positions: Array) -> Iterator[tuple[Array, pa.Table]]:
        """Read the rows at `positions`, and yield them in batches of (positions, a table of rows).

        A position is a file index and row number packed into one integer. `source` says which data
        set to read: the input, the rows chosen before this run, or the test set. The batches may
        include rows that were not asked for.
        """
        # For the input, the workers have already read all rows that the HTML report shows, and all
        # of those are yielded.
        if source == MatchSource.INPUT:
            yield from ((found, without_result_columns(table)) for found, table in self._fetched)
            return
        files, numbers = file_and_row(positions)
        for piece in self._file_job.sides[source].pieces():
            if piece.file in files:
                found, table = piece.fetch(numbers[files == piece.file], {})
                yield position(piece.file, found), table
