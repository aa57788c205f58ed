"""Attaches extra rows in memory, such as a test set or rows that were chosen earlier, to a job.

`select`, `Stream` and the Beam transforms use this module. It wraps Python data as a `SideTable`,
which `features.side_rows` then checks and reads. The features are extracted at once, and are sent
to the workers with the job.
"""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from subsieve.base import sparse as sp
from subsieve.base.rows import Rows
from subsieve.columns import in_memory
from subsieve.columns.initial import InitialRows
from subsieve.columns.paths import with_paths
from subsieve.columns.schema import nested
from subsieve.errors import InputError
from subsieve.features.extractor import Extractor
from subsieve.features.loading import LoadedInput, extract, with_words
from subsieve.features.memory_tables import group_members, table_of
from subsieve.features.side_rows import attach_side_rows, initial_rows
from subsieve.features.side_table import GroupReader, MainInput, SideTable
from subsieve.plan.job import Job

T = TypeVar("T")


def with_sides_in_memory(job: Job, loaded: LoadedInput | None = None, **sides: Any) -> Job:
    """Return the job with the extra tables attached that the user passed besides the input.

    Each keyword names an option. For example, `against=` gives a test set, and `initial=` gives
    rows chosen before this run. A value of None is ignored. `loaded` is the main input, or None if
    its rows come later, as in a stream.
    """
    tables = {
        name: MemoryTable(job, name, rows) for name, rows in sides.items() if rows is not None
    }
    if loaded is None:
        return attach_side_rows(job, MainInput(), tables)
    main = MainInput(loaded.extractor, loaded.group_by, _ExtractedInput(job, loaded))
    return attach_side_rows(job, main, tables)


def with_initial_by_group(job: Job, initial: Mapping[str, Any]) -> Job:
    """Return a copy of the job that holds the rows chosen before this run, for a grouped input.

    The input's rows are grouped by a key, and each group gets a selection of its own. `initial`
    maps a group's name to its earlier picks, as whole rows and not as row numbers.
    """
    if not initial:
        return job
    if job.edge_list_objective:
        raise InputError("initial nodes cannot be given for each key")
    rows = {}
    for group, data in initial.items():
        load = initial_rows(job, MemoryTable(job, "initial", data), MainInput())
        rows[group] = load().rows[""] if load else Rows()
    return job.with_sides(initial=_constant(InitialRows.of_rows(rows, bool(job.reading.id_column))))


class MemoryTable(SideTable):
    """An extra table, such as a test set, that the user passed as Python data and not as files.

    The data may have any form that `select` accepts, such as a data frame or a list of dicts.
    """

    in_memory = True

    def __init__(self, job: Job, name: str, data: Any) -> None:
        self.name, self._job, self._data = name, job, data

    @functools.cached_property
    def _table(self) -> pa.Table:
        return table_of(self._job, self._data)

    @property
    def is_empty(self) -> bool:
        data = self._data
        if isinstance(data, Sized) and not sp.issparse(data) and not len(data):
            return True
        return self.bare_values is None and not len(self._table)

    @property
    def column_names(self) -> Sequence[str]:
        return list(self._table.column_names)

    @property
    def bare_values(self) -> Any:
        listed = isinstance(self._data, np.ndarray | list | tuple | range)
        return self._data if listed and np.isscalar(self._data[0]) else None

    def find(self, name: str) -> str | None:
        return name if name in self._table.column_names else None

    def has(self, name: str) -> bool:
        fields = nested(in_memory.describe(self._table)) if "." in name else []
        return super().has(name) or any(field.name == name for field in fields)

    def read(
        self, extractor: Extractor, group_by: str | None = None, lone_column: bool = False
    ) -> GroupReader:
        table = with_words(extractor, self._data, self._table)
        if lone_column:
            table = table.rename_columns(list(extractor.wanted()))
        table = with_paths(table, extractor.wanted())
        for column in sorted(extractor.wanted().keys() - table.column_names):
            raise InputError(f"{self.name} has no column {column!r}")
        rows = Rows.concat(extract(extractor, table, self.name))
        if group_by is None:
            return _constant({"": rows})
        groups = group_members(self._table, group_by, self.name)
        return _constant({group: rows.take(members) for group, members in groups.items()})

    def read_column(self, name: str) -> Callable[[], Any]:
        return _constant(self._table[name])

    def loader(self, load: Callable[[], T]) -> Callable[[], T]:
        return _constant(load())

    def own_extractor(
        self, job: Job, partial: bool = False, without: str | None = None
    ) -> Extractor:
        columns = in_memory.describe(self._table.drop_columns(without) if without else self._table)
        bare = in_memory.is_matrix(self._data) and not without
        return Extractor.of(job, columns, self.name, bare=bare, partial=partial, side=self.name)

    def with_absent_as_missing(self, names: Sequence[str]) -> SideTable:
        if not isinstance(self._data, list | tuple):
            return self
        filled = copy.copy(self)
        for name in names:
            if not filled.find(name):
                filled._table = filled._table.append_column(name, pa.nulls(len(filled._table)))
        return filled


class _ExtractedInput(MemoryTable):
    """Wraps the main input so that its `read` method gives the features of all rows at once.

    This is needed when the input is itself a similarity matrix, which must be loaded whole.
    """

    def __init__(self, job: Job, loaded: LoadedInput) -> None:
        super().__init__(job, "the input", loaded.table)
        self._blocks = loaded.blocks

    def read(self, *args: Any, **kwargs: Any) -> GroupReader:
        # The features were computed when the input was loaded, and are not computed again.
        return _constant({"": Rows.concat(self._blocks)})


def _constant(value: T) -> Callable[[], T]:
    """Return a function that gives `value`. Unlike a lambda, the function can be pickled."""
    return functools.partial(_identity, value)


def _identity(value: T) -> T:
    return value
