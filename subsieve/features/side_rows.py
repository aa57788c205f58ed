"""The rules for the rows that a job uses besides its input, whether in memory or in files.

These *side rows* are the rows chosen before this run (`initial`), rows that the picks should
represent (`reference`) or resemble (`like`), and a test set (`against`). A precomputed matrix is
handled here too, because every worker needs all of it.

`attach_side_rows` applies one function of `_RULES` to each table. The functions see a table only as
a `SideTable`. To add a kind of side rows, list its rule here, under the name of its field in
`SideRows`.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.hashing import label_codes, seeded
from subsieve.base.rows import Rows
from subsieve.columns.initial import InitialRows
from subsieve.errors import InputError, option
from subsieve.features.against_rows import against_rows
from subsieve.features.extractor import Extractor
from subsieve.features.matrices import precomputed
from subsieve.features.side_table import GroupReader, MainInput, SideTable
from subsieve.geometry.other_similarities import Precomputed
from subsieve.plan.job import Job


def attach_side_rows(job: Job, main: MainInput, tables: Mapping[str, SideTable]) -> Job:
    """Return the job with its extra tables attached, such as a test set or rows chosen earlier.

    `tables` maps the name of an option ("initial", "reference", "like" or "against") to the table
    that the user gave for it. If the input is a precomputed similarity matrix, that matrix is
    attached too.
    """
    sides = {name: rule(job, tables[name], main) for name, rule in _RULES.items() if name in tables}
    if job.has_matrix:
        sides["precomputed"] = _matrix(job, main)
    return job.with_sides(**sides)


def _compared_rows(job: Job, table: SideTable, main: MainInput) -> Callable[[], Rows]:
    """Return a function that loads the table of the option `reference` or `like`.

    `reference` gives rows that the picks should represent, and `like` gives rows that they should
    resemble. The table must have the same feature columns as the input, but needs no id column.
    """
    table.require_rows()
    extractor = main.extractor or table.own_extractor(job.with_reading(id_column=None))
    if extractor is None:
        return Rows  # the input is empty, so nothing is compared with these rows
    read = table.read(extractor.for_side(None))
    return table.loader(functools.partial(_load_rows, read, table.name))


def initial_rows(job: Job, table: SideTable, main: MainInput) -> Callable[[], InitialRows] | None:
    """Return a function that loads the rows chosen before this run, or None if there are none.

    `table` may hold the rows with their features. They are then recognized in the input by their id
    if they have one, and otherwise by their features. Or `table` may only refer to the rows: by
    graph node, by id or by row number.
    """
    if table.is_empty or (main.extractor is None and not table.in_memory):
        return None
    if job.edge_list_objective:
        return _initial_nodes(job, table)
    if table.bare_values is not None and not _are_texts_or_images(table.bare_values, job, main):
        return table.loader(functools.partial(_load_listed_numbers, table.bare_values, main))
    if main.extractor is None:
        extractor = table.own_extractor(job, partial=True)
        assert extractor is not None
        return _whole_initial_rows(table, extractor, main.group_by)
    if main.extractor.takes_cells:
        table = table.with_absent_as_missing(main.extractor.features())
    extractor = main.extractor.without_lacking_scores(table.find)
    lacking = [name for name in extractor.features() if not table.find(name)]
    if lacking and not table.in_memory:
        return _named_initial_rows(job, table, extractor, lacking[0])
    return _whole_initial_rows(table, extractor, main.group_by)


def _are_texts_or_images(values: Sequence[Any], job: Job, main: MainInput) -> bool:
    """Return whether the list in `initial=` holds texts or images, as opposed to row numbers.

    That option gives the rows that were chosen before this run, in either form.
    """
    embeds = main.extractor is not None and main.extractor.embeds
    reads_them = job.reading.text or job.reading.image or job.search.matching or embeds
    return isinstance(values[0], str | bytes) and bool(reads_them)


def _whole_initial_rows(
    table: SideTable, extractor: Extractor, group_by: str | None
) -> Callable[[], InitialRows]:
    """Return a function that loads the rows chosen before this run, with their features.

    `table` holds those rows in full, and not just their ids or row numbers. If the column
    `group_by` is given, the loaded rows are split by its values.
    """
    id_column = extractor.id_column
    if not table.in_memory:
        if group_by and not table.find(group_by):
            raise InputError(f"{table.name}: needs the column {group_by!r} of {option('group_by')}")
        if id_column is not None and table.find(id_column) is None:
            id_column = None
    read = table.read(extractor.for_side(id_column), group_by)
    return table.loader(functools.partial(_load_whole, read, id_column is not None))


def _named_initial_rows(
    job: Job, table: SideTable, extractor: Extractor, lacking: str
) -> Callable[[], InitialRows]:
    """Return a function that loads the rows chosen before this run, from their ids or row numbers.

    This is for a file that lacks the rows' features. `lacking` is the name of one missing feature
    column, and is used only in error messages.
    """
    problem = f"{table.name}: has no column {lacking!r}"
    if job.search.one_pass:
        raise InputError(f"{problem}; one pass needs initial rows whole")
    ids = None if extractor.id_column is None else table.find(extractor.id_column)
    if not ids and job.reading.id_column and not table.find("_row"):
        ids = table.lone_column
    if ids:
        return table.loader(functools.partial(_load_named, table.read_column(ids), job.search.seed))
    if read := table.read_row_numbers(f"To give its rows whole, it needs the column {lacking!r}"):
        return table.loader(read)
    raise InputError(
        f"{problem}; give whole rows, ids with {option('id_column')}, "
        "or row numbers in a column '_row'"
    )


def _initial_nodes(job: Job, table: SideTable) -> Callable[[], InitialRows]:
    """Return a function that loads the nodes of a graph that were chosen before this run.

    The user may give the nodes as a plain list, as a table with a column `node`, or as a table with
    just one column.
    """
    read: Callable[[], Any]
    if table.bare_values is not None:
        read = functools.partial(pa.array, table.bare_values)
    elif column := table.find("node") or table.lone_column:
        read = table.read_column(column)
    else:
        raise InputError(f"{table.name}: needs a column 'node', or no more than one column")
    return table.loader(functools.partial(_load_named, read, job.search.seed))


def _matrix(job: Job, main: MainInput) -> Callable[[], Precomputed] | None:
    """Return a function that loads the input as a similarity matrix, or None if it is empty."""
    table = main.table
    if table is None:
        raise InputError("a precomputed matrix needs its rows in order: use select or a file")
    if main.extractor is None:
        return None
    if len(table.paths) > 1:
        raise InputError(f"a precomputed matrix must be one file, not {len(table.paths):,}")
    read = table.read(main.extractor.for_side(None))
    load = functools.partial(_load_matrix, job, read, main.extractor, table.column_names)
    return table.loader(load)


# For each kind of side rows, the function that returns the value of its field in `SideRows`.
_RULES: dict[str, Callable[[Job, SideTable, MainInput], Callable[[], Any] | None]] = {
    "reference": _compared_rows,
    "like": _compared_rows,
    "initial": initial_rows,
    "against": against_rows,
}
SIDE_NAMES = tuple(_RULES)


# For files, the functions below run on the workers. They are at the top level so that they pickle.


def _load_whole(read: GroupReader, by_id: bool) -> InitialRows:
    return InitialRows.of_rows(read(), by_id)


def _load_named(read: Callable[[], Any], seed: int) -> InitialRows:
    """Return the rows chosen before this run, given a function that reads their ids or node names.

    Each id is hashed with `seed`, as the input's ids are, so that the rows can be found in the
    input.
    """
    labels = read()
    return InitialRows("key", seeded(label_codes(labels), seed), labels.to_pylist())


def _load_listed_numbers(values: Any, main: MainInput) -> InitialRows:
    """Return the rows chosen before this run, given their row numbers in an input in memory."""
    numbers = np.asarray(values)
    if main.table is None or numbers.dtype.kind not in "iu":
        raise InputError("initial must hold whole rows or, in select, row numbers")
    return InitialRows("position", numbers.astype(np.uint64), numbers.tolist())


def _load_matrix(
    job: Job, read: GroupReader, extractor: Extractor, names: Sequence[str]
) -> Precomputed:
    return precomputed(job, _load_rows(read, "the input"), extractor, names)


def _load_rows(read: GroupReader, name: str) -> Rows:
    """Call `read`, and return all its rows as one batch, or raise InputError if there are none.

    `name` is what the error message calls the table.
    """
    # Some files turn out to be empty only when they are read.
    if not len(rows := Rows.concat(read().values())):
        raise InputError(f"{name} has no rows")
    return rows
