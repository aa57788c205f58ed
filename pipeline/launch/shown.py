"""The cells of the rows that a page shows beside others."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.beam.plumbing.results import Reported
from subsieve.beam.readers import concat_rows
from subsieve.beam.sources.file_shards import file_and_row, position
from subsieve.command.options.request import Request
from subsieve.command.output.columns import as_given
from subsieve.command.output.html.exhibits import Gallery
from subsieve.command.output.html.pairs import Cells, Pairs
from subsieve.report.assignments import Source

Shown = Sequence[tuple[Array, pa.Table]]  # the input's rows that workers fetched, with their ties


def gallery_of(reported: Reported, fetched: Shown) -> Gallery | None:
    if reported.exhibits is None:
        return None
    if not reported.exhibits.shown or not fetched:  # one pass cannot read its rows again
        return Gallery(reported.exhibits._replace(shown=[]), pa.table({}))
    ties = np.concatenate([own for own, _ in fetched]).tolist()
    rows = concat_rows(table for _, table in fetched)
    places = [ties.index(each.tie) for each in reported.exhibits.shown]
    return Gallery(reported.exhibits, rows.take(places))


def pairs_of(request: Request, reported: Reported, fetched: Shown) -> Pairs:
    """The rows of the files beside the input are read here."""
    rows: dict[tuple[int, int], Cells] = {}

    def note(source: Source, ties: Array, table: pa.Table) -> None:
        for i, (file, row) in enumerate(zip(*file_and_row(ties), strict=True)):
            path = request.files[source][file] or ""
            rows[source, int(ties[i])] = Cells(path, int(row), table.slice(i, 1))

    for ties, table in fetched:
        note(Source.INPUT, ties, as_given(table))
    for source, side in request.sides.items():
        files, numbers = file_and_row(reported.shown(source))
        for piece in (piece for piece in side.pieces() if piece.file in files):
            found, table = piece.fetch(numbers[files == piece.file], {})
            note(source, position(piece.file, found), table)
    return Pairs(reported.audit, reported.leaks, rows)
