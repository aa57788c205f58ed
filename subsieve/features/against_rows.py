"""Chooses and reads the columns of a test set (`--against`).

A test set is read in up to two forms. Its rows are read like the input's, so that whole rows can be
compared. Its cells of text are read as *items*, which are searched for inside the input's text.
The files of a test set may have different columns, so each file's columns are chosen separately.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.columns.constraint_columns import LEAK_VALUES, MATCH_VALUES, SEARCHED_TEXT
from subsieve.columns.leak_text import ItemCells, RenamedColumns
from subsieve.columns.schema import ColumnInfo
from subsieve.errors import InputError, option, suggest
from subsieve.features.extractor import Extractor
from subsieve.features.side_table import GroupReader, MainInput, SideTable
from subsieve.objectives.against import AgainstItems, AgainstRows
from subsieve.plan.deduplication import DeduplicationByMatch
from subsieve.plan.job import Job


def against_rows(job: Job, table: SideTable, main: MainInput) -> Callable[[], AgainstRows] | None:
    """Return a function that loads the test set in `table`, or None if the input is empty."""
    table.require_rows()
    if main.extractor is None and not table.in_memory:
        return None
    files = table.by_file()
    _require_named_columns(job.reading.against_text, table, files)
    whole: list[GroupReader] = []
    items: list[GroupReader] = []
    if job.reading.finds_contained_items:
        searched = _searched_columns(job, main)
        items = [_read_items(job, file, _item_columns(job, file, searched)) for file in files]
    else:
        fields = dict((main.extractor or _stand_in_extractor(job, table)).fields)
        compared = fields.get(LEAK_VALUES, fields[MATCH_VALUES])
        whole = [_read_whole_rows(job, file, compared) for file in files]
        if SEARCHED_TEXT in fields:
            searched = list(fields[SEARCHED_TEXT].wanted())
            items = [_read_items(job, file, _test_columns(job, file, searched)) for file in files]
    names = list(table.paths) if len(table.paths) > 1 else [table.name]
    return table.loader(functools.partial(_load, whole, items, names))


def _split_names(names: str, table: SideTable) -> list[str]:
    """Split a list of column names at its commas, unless it names one column of `table`."""
    return [names] if table.find(names) else list(dict.fromkeys(names.split(",")))


def _require_named_columns(names: str | None, table: SideTable, files: Sequence[SideTable]) -> None:
    """Raise InputError if one of the columns of --against-text, in `names`, is in no file."""
    for name in _split_names(names, table) if names is not None else ():
        if not any(file.has(name) for file in files):
            known = [column for file in files for column in file.column_names]
            raise InputError(f"{table.name} has no column {name!r}: {suggest(name, known)}")


def _test_columns(job: Job, file: SideTable, input_columns: Sequence[str]) -> list[str]:
    """Return the columns of a test file that correspond to the input's columns `input_columns`.

    They are those of --against-text that the file has. Without that option, they have the same
    names as the input's. In both cases, a file's only column may have any name.
    """
    if (named := job.reading.against_text) is not None:
        if columns := [name for name in _split_names(named, file) if file.has(name)]:
            return columns
        if file.lone_column is not None:
            return [file.lone_column]
        raise InputError(
            f"{file.name} has none of the columns of {option('against_text')}: it has "
            f"{_listed(file.column_names)}"
        )
    if file.lone_column is not None and len(input_columns) == 1:
        return [file.lone_column]
    for name in input_columns:
        if not file.has(name):
            raise InputError(f"{file.name} has no column {name!r}: {_advice(file)}")
    return list(input_columns)


def _searched_columns(job: Job, main: MainInput) -> list[str]:
    """Return the input's columns that are searched for items, as far as they are known."""
    if main.extractor is None:
        return job.reading.text.split(",") if job.reading.text else []
    fields = dict(main.extractor.fields)
    return list(fields.get(LEAK_VALUES, fields[MATCH_VALUES]).wanted())


def _item_columns(job: Job, file: SideTable, searched: Sequence[str]) -> list[str]:
    """Return the columns of a test file whose cells are searched for in the columns `searched`."""
    if job.reading.against_text is None:
        if file.lone_column is not None:
            return [file.lone_column]
        # Guessing is unsafe here. If a column of labels became items, every row would be a leak.
        if job.reading.text is None and len(searched) != 1:
            raise InputError(f"{file.name} needs a choice of columns: {_advice(file)}")
    return _test_columns(job, file, searched)


def _advice(file: SideTable) -> str:
    """Return the end of an error message, which says how to choose among a test file's columns."""
    return (
        f"it has {_listed(file.column_names)}. If the test items are text, name their column with "
        f"{option('against_text')}"
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)


def _read_items(job: Job, file: SideTable, columns: Sequence[str]) -> GroupReader:
    return file.read(_extractor(job, ItemCells(tuple(columns))))


def _read_whole_rows(job: Job, file: SideTable, compared: Field) -> GroupReader:
    """Return a function that reads a test file as the reader `compared` reads the input."""
    input_columns = list(compared.wanted())
    columns = _test_columns(job, file, input_columns)
    if job.reading.against_text is None:
        return file.read(_extractor(job, compared), lone_column=columns != input_columns)
    if len(input_columns) not in (1, len(columns)) or "vector" in compared.wanted().values():
        raise InputError(
            f"{option('against_text')} must name a column of text for each of the input's compared "
            f"columns, which are {_listed(input_columns)}. To find its text anywhere in a row, "
            f"give {option('against_match', 'contained')}"
        )
    return file.read(_extractor(job, RenamedColumns(tuple(columns), compared)))


def _extractor(job: Job, field: Field) -> Extractor:
    return Extractor(((MATCH_VALUES, field),), None, job.search.seed)


def _stand_in_extractor(job: Job, table: SideTable) -> Extractor:
    """Return a reader for an input whose columns are not known yet, as in a Beam pipeline.

    The input is assumed to have the columns of the test set in `table`, or those of --text.
    """
    # The test set's ids and scores are not compared.
    id_column = job.reading.id_column and table.find(job.reading.id_column)
    task = DeduplicationByMatch(score_column=getattr(job.task, "score_column", None))
    job = replace(job, task=task).with_reading(id_column=None)
    if job.reading.text is not None:
        columns = [ColumnInfo(name, "text") for name in _split_names(job.reading.text, table)]
        return Extractor.of(job, columns, side="against")
    if job.reading.against_text is not None:
        raise InputError(f"{option('against_text')} needs {option('text')}, the input's column")
    extractor = table.own_extractor(job, without=id_column)
    assert extractor is not None
    return extractor


def _load(
    whole: Sequence[GroupReader], items: Sequence[GroupReader], names: Sequence[str]
) -> AgainstRows:
    """Read a test set, given each file's readers of its whole rows and of its items."""
    rows = Rows.concat(block for read in whole for block in read().values())
    cells = [block for read in items for block in read().values() if block]
    if not (rows or cells):
        raise InputError(f"{names[0]} has no rows")
    found = AgainstItems.of(cells) if cells else None
    if found and not whole and not len(found.texts):
        raise InputError(f"{names[0]} has no text in the columns that should hold the test items")
    return AgainstRows(rows or Rows.concat(block.only() for block in cells), found, names)
