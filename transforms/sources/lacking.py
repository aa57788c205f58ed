"""Decides whether a job can read an input file that lacks some of the columns that it uses.

Such a column is empty in that file. That is fine if the file has another of the columns that the
user named for the same purpose, or if an empty cell is a value, as it is for `--balance`.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from subsieve.columns.base import Field
from subsieve.columns.cell_values import CellValues
from subsieve.columns.constraint_columns import QuotaGroupField
from subsieve.columns.covered_cells import CoveredCells
from subsieve.columns.leak_text import SearchedText
from subsieve.columns.row_text import RowText
from subsieve.columns.schema import FILE_COLUMN
from subsieve.columns.vectors import Vectors
from subsieve.errors import BadRow, InputError, option, suggest
from subsieve.features.extractor import Extractor
from subsieve.plan.job import Job
from subsieve.readers import Batch, Piece, Source
from subsieve.readers.core.names import fold
from subsieve.readers.folders.companions import first_few

# The column readers for which an empty cell is a value like any other.
_TAKE_EMPTY_CELLS = (QuotaGroupField, CoveredCells, CellValues)


def require_columns(job: Job, extractor: Extractor, source: Source) -> None:
    """Raise InputError if a file of `source` lacks columns that the job cannot do without."""
    for piece in _one_for_each_layout(source):
        if extractor.id_column is not None:
            piece.require(extractor.id_column)
        for _, field in (*extractor.fields, *extractor.limiting):
            names, lacking = list(field.wanted()), _lacking(piece, field)
            if not lacking or isinstance(field, _TAKE_EMPTY_CELLS):
                continue
            if _was_chosen(job, field):
                raise InputError(
                    f"{piece.path}: has no column {lacking[0]!r}; "
                    f"{suggest(lacking[0], piece.names)} (to read files with different columns "
                    f"together, name the columns to use with {option('text')} or "
                    f"{option('columns')})"
                )
            if len(names) == 1:
                piece.require(names[0])
            if lacking == names:
                raise InputError(
                    f"{piece.path}: has none of the columns {_listed(names)}; it has "
                    f"{_listed(list(piece.names))}"
                )


def text_alternatives(job: Job, extractor: Extractor, source: Source) -> tuple[str, ...]:
    """Return the columns of --text if the files have different ones of them, or else nothing.

    Each row must then have one of those columns. A row that has none may keep its text under yet
    another name, and would not be compared with anything.
    """
    if not job.reading.text or job.reading.keep_empty:
        return ()
    layouts = _one_for_each_layout(source)
    for _, field in extractor.fields:
        if isinstance(field, RowText | SearchedText) and any(_lacking(p, field) for p in layouts):
            return tuple(field.wanted())
    return ()


def with_any_of(batch: Batch, names: Sequence[str], path: str) -> Batch:
    """Return a batch of the file `path` in which the rows with none of `names` are bad rows."""
    has_one = np.any([batch.table[name].is_valid() for name in names], axis=0)
    if has_one.all():
        return batch
    lacking = batch.rows[~has_one].tolist()
    cells = (
        [None] * len(lacking) if batch.whole is None else batch.whole.filter(~has_one).to_pylist()
    )
    bad = [
        BadRow("is empty", ",".join(names), path, row, content)
        for row, content in zip(lacking, cells, strict=True)
    ]
    whole = None if batch.whole is None else batch.whole.filter(has_one)
    return Batch(batch.table.filter(has_one), batch.rows[has_one], [*batch.bad, *bad], whole)


def lacking_notes(source: Source, used: list[str]) -> Iterator[str]:
    """Yield a note for each set of files that lack some of the columns `used`."""
    files: dict[tuple[str, ...], dict[str, None]] = {}
    for piece in source.pieces():
        if lacking := tuple(n for n in used if n != FILE_COLUMN and not piece.has(n)):
            files.setdefault(lacking, {})[piece.path] = None
    for lacking, paths in files.items():
        yield (
            f"{first_few(list(paths), 1)}: lacks {_listed(list(lacking))}, so those cells of its "
            "rows count as empty"
        )


def with_lacking_columns_added(side: Source, source: Source, extractor: Extractor) -> Source:
    """Return a side table, such as a test set, with empty columns added for those that it lacks.

    A file of `side` may lack some compared columns only if some file of the input lacks them too.
    """
    layouts = _one_for_each_layout(source)
    gaps = [
        (list(field.wanted()), lacking)
        for _, field in extractor.fields
        for layout in layouts
        if (lacking := _lacking(layout, field))
    ]

    def allowed(piece: Piece) -> list[str]:
        stored = set(map(fold, piece.names))
        names = []
        for wanted, lacking in gaps:
            absent = [n for n in wanted if not (piece.has(n) or fold(n) in stored)]
            names += absent if set(absent) <= set(lacking) else []
        return names

    return side.with_empty_columns(allowed) if gaps and side.pieces() else side


def _was_chosen(job: Job, field: Field) -> bool:
    """Return whether subsieve chose the columns that `field` reads, because the user named none."""
    reading = job.reading
    if isinstance(field, SearchedText) and reading.finds_contained_items:
        return not reading.text
    takes_any = isinstance(field, RowText) or (isinstance(field, Vectors) and not field.vector)
    return takes_any and not (reading.text or reading.columns or reading.vector)


def _lacking(piece: Piece, field: Field) -> list[str]:
    return [name for name in field.wanted() if name != FILE_COLUMN and not piece.has(name)]


def _one_for_each_layout(source: Source) -> list[Piece]:
    """Return the first piece with each set of columns."""
    pieces: dict[tuple[str, ...], Piece] = {}
    for piece in source.pieces():
        pieces.setdefault(tuple(piece.names), piece)
    return list(pieces.values())


def _listed(names: list[str]) -> str:
    return first_few([repr(name) for name in names])
