"""The rules for the rows that a job uses besides its input, whether in memory or in files.

These *side rows* are the rows chosen before this run (`initial`), rows that the picks should
represent (`reference`) or resemble (`like`), and a test set (`against`). A precomputed matrix is
handled here too, because every worker needs all of it.

`attach_side_rows` applies one function of `_RULES` to each table. The functions see a table only as
a `SideTable`, which `features.memory_sides` implements for data in memory, and
`subsieve.command.options.side_files` for files. To add a kind of side rows, write its rule here,
under the name of its field in `SideRows`.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pyarrow as pa

from subsieve.base.hashing import label_codes, seeded
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.columns.initial import InitialRows
from subsieve.errors import InputError, option
from subsieve.features.extractor import Extractor
from subsieve.features.matrices import precomputed
from subsieve.geometry.other_similarities import Precomputed
from subsieve.objectives.against import AgainstRows
from subsieve.plan.deduplication import DeduplicationByMatch
from subsieve.plan.job import Job

T = TypeVar("T")

# A function that reads a table's rows, by the name of their group. Without groups the name is "".
GroupReader = Callable[[], Mapping[str, Rows]]


class SideTable(ABC):
    """An extra table that a job uses besides its input, such as a test set, in memory or in files.

    The methods whose names start with `read` check at once that the columns exist, and return a
    function that does the reading. A worker can thus read a large file by itself.

    Attributes:
        in_memory: Whether the table is data in memory. Such a table must have every column that
            the input's rows need. A file may lack some, as it is often another tool's output.
        name: What messages call the table: the name of its option, or the path of its first file.
        paths: The table's files, if it has any.
    """

    in_memory: ClassVar[bool]
    name: str
    paths: Sequence[str] = ()

    @property
    @abstractmethod
    def is_empty(self) -> bool:
        """Whether the table is known to have no rows."""

    @property
    @abstractmethod
    def column_names(self) -> Sequence[str]: ...

    @property
    def lone_column(self) -> str | None:
        """The name of the table's only column, or None if the table has several."""
        return self.column_names[0] if len(self.column_names) == 1 else None

    @property
    def bare_values(self) -> Any:
        """The plain list that the user passed in place of a table, or None if they passed a table.

        For example, `initial=[3, 17]` gives the row numbers of two rows chosen before this run.
        """
        return None

    @abstractmethod
    def find(self, name: str) -> str | None:
        """Return the table's own spelling of the column `name`, or None if it lacks the column."""

    @abstractmethod
    def read(
        self,
        extractor: Extractor,
        group_by: str | None = None,
        lone_column: bool = False,
        restore_words: bool = True,
    ) -> GroupReader:
        """Return a function that loads the features of this extra table, such as a test set.

        That function returns a dict from each value of the column `group_by` to the rows with that
        value. Without `group_by`, all rows are under the key "".

        Args:
            extractor: Says which columns to read, and turns them into features.
            group_by: The column by which to split the rows, if any.
            lone_column: Whether to read the table's only column, even if its name is not the one
                that `extractor` expects.
            restore_words: Whether to keep text such as "5 kg" in a mostly numeric column.
        """
        # Implementations check the columns at once. `restore_words` matters only for Python data,
        # whose conversion to Arrow turns such text into NaN.

    @abstractmethod
    def read_column(self, name: str) -> Callable[[], Any]:
        """Return a function that loads the column `name` of this extra table, such as a test set.

        The function returns an Arrow array. It lets a worker do the reading later.
        """

    def read_row_numbers(self, advice: str) -> Callable[[], InitialRows] | None:
        """Return a function that loads the row numbers of the rows chosen before this run.

        This table is the user's list of those rows. The result is None if it has no column of row
        numbers. `advice` is a sentence to append to an error message about the table.
        """
        # The table may also say which file each row is in. `advice` is used if such a file is not
        # one of the inputs. The result is a function so that a worker can do the reading later.
        return None

    @abstractmethod
    def loader(self, load: Callable[[], T]) -> Callable[[], T]:
        """Wrap `load`, a function that reads this table, so that it is cached and can be pickled.

        A table in memory calls `load` at once, and the result is sent to the workers. For a table
        in files, each worker calls `load` when it first needs the result.
        """

    def own_extractor(
        self, job: Job, partial: bool = False, without: str | None = None
    ) -> Extractor | None:
        """Choose this table's feature columns, and return an object that reads them.

        This table accompanies the main input, as a test set does. Normally the main input's columns
        are used for both, but a stream's columns are unknown until its first rows arrive. The
        default implementation returns None.

        Args:
            job: The job, whose options guide the choice.
            partial: Whether to tolerate that the table lacks some columns that the options name.
            without: A column to ignore.
        """
        # Tables in files keep this default: an input of files lacks columns only if it is empty.
        return None

    def with_absent_as_missing(self, names: Sequence[str]) -> "SideTable":
        """Return this table with an all-null column added for each of `names` that it lacks.

        Columns are added only if the table is a list of dicts, because a dict may omit the keys of
        its missing values. Any other table is returned as it is.
        """
        return self


@dataclass(frozen=True)
class MainInput:
    """What must be known about a job's main input to read an extra table, such as a test set.

    Attributes:
        extractor: How the input's columns become features. It is None if the input is empty, or
            has not arrived yet.
        group_by: The column whose values each get a selection of their own.
        table: The input itself, or None for a `Stream` or a PCollection, whose rows come later.
    """

    extractor: Extractor | None = None
    group_by: str | None = None
    table: SideTable | None = None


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
    _require_rows(table)
    extractor = main.extractor or table.own_extractor(job.with_reading(id_column=None))
    if extractor is None:
        return Rows  # the input is empty, so nothing is compared with these rows
    read = table.read(extractor.for_side(None))
    return table.loader(functools.partial(_load_rows, read, table.name))


def _test_rows(job: Job, table: SideTable, main: MainInput) -> Callable[[], AgainstRows] | None:
    """Return a function that loads the test set in `table`.

    The job uses the test set to drop the input rows that duplicate a test row. The result is None
    if the input files have no rows.
    """
    # The test set needs only the columns that are compared. If the input has one such column and
    # the test set has just one column, the two may have different names.
    _require_rows(table)
    if main.extractor is None:
        return _test_rows_alone(job, table)
    extractor = main.extractor.for_side(None).only(MATCH_VALUES)
    lone_column = table.lone_column is not None and len(extractor.wanted()) == 1
    read = table.read(extractor, lone_column=lone_column, restore_words=False)
    return table.loader(functools.partial(_load_test_rows, read, table.name))


def _test_rows_alone(job: Job, table: SideTable) -> Callable[[], AgainstRows] | None:
    """Return a function that loads the test set in `table`, without knowing the input's columns.

    The job drops the input rows that duplicate a test row. The columns to compare are chosen from
    the test set alone. The result is None if the input files have no rows.
    """
    # The input's columns are unknown before a Beam pipeline runs, for example.
    # The test set's ids and scores are not compared.
    id_column = job.reading.id_column and table.find(job.reading.id_column)
    task = DeduplicationByMatch(score_column=getattr(job.task, "score_column", None))
    matching_job = replace(job, task=task).with_reading(id_column=None)
    extractor = table.own_extractor(matching_job, without=id_column)
    if extractor is None:
        # The test set is in files, and so is the input. Input files have unknown columns only if
        # they are empty, so no row can be a copy.
        return None
    read = table.read(extractor, restore_words=not id_column)
    return table.loader(lambda: AgainstRows(_load_rows(read, table.name).only(MATCH_VALUES)))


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


def _require_rows(table: SideTable) -> None:
    if table.is_empty:
        raise InputError(f"{table.name} has no rows")


# For each kind of side rows, the function that returns the value of its field in `SideRows`.
_RULES: dict[str, Callable[[Job, SideTable, MainInput], Callable[[], Any] | None]] = {
    "reference": _compared_rows,
    "like": _compared_rows,
    "initial": initial_rows,
    "against": _test_rows,
}
SIDE_NAMES = tuple(_RULES)


# For files, the functions below run on the workers. They are at the top level so that they pickle.


def _load_rows(read: GroupReader, name: str) -> Rows:
    """Call `read`, and return all its rows as one batch, or raise InputError if there are none.

    `name` is what the error message calls the table.
    """
    # Some files turn out to be empty only when they are read.
    if not len(rows := Rows.concat(read().values())):
        raise InputError(f"{name} has no rows")
    return rows


def _load_test_rows(read: GroupReader, name: str) -> AgainstRows:
    return AgainstRows(_load_rows(read, name))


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
