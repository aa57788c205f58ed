"""The cells of the rows that a page shows beside others."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.beam.plumbing.results import ReportedResult
from subsieve.beam.sources.file_shards import file_and_row, position
from subsieve.command.options.request import FileJob
from subsieve.command.output.columns import without_result_columns
from subsieve.present.html.examples import ExampleGallery
from subsieve.present.html.pairs import MatchedPairs, SourceRow
from subsieve.readers import concat_rows
from subsieve.report.assignments import MatchSource

Shown = Sequence[tuple[Array, pa.Table]]  # the input's rows that workers fetched, with their ties


def gallery_of(reported: ReportedResult, fetched: Shown) -> ExampleGallery | None:
    if reported.examples is None:
        return None
    if not reported.examples.shown or not fetched:  # one pass cannot read its rows again
        return ExampleGallery(reported.examples._replace(shown=[]), pa.table({}))
    positions = np.concatenate([own for own, _ in fetched]).tolist()
    rows = concat_rows(table for _, table in fetched)
    places = [positions.index(each.position) for each in reported.examples.shown]
    return ExampleGallery(reported.examples, rows.take(places))


def pairs_of(request: FileJob, reported: ReportedResult, fetched: Shown) -> MatchedPairs:
    """The rows of the files beside the input are read here."""
    rows: dict[tuple[int, int], SourceRow] = {}

    def note(source: MatchSource, positions: Array, table: pa.Table) -> None:
        for i, (file, row) in enumerate(zip(*file_and_row(positions), strict=True)):
            path = request.files[source][file] or ""
            rows[source, int(positions[i])] = SourceRow(path, int(row), table.slice(i, 1))

    for positions, table in fetched:
        note(MatchSource.INPUT, positions, without_result_columns(table))
    for source, side in request.sides.items():
        files, numbers = file_and_row(reported.shown(source))
        for piece in (piece for piece in side.pieces() if piece.file in files):
            found, table = piece.fetch(numbers[files == piece.file], {})
            note(source, position(piece.file, found), table)
    return MatchedPairs(reported.audit, reported.leaks, rows)
