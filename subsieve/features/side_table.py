"""`SideTable`, the interface to a table that a job uses besides its input, such as a test set.

`features.memory_sides` implements it for data in memory, and `subsieve.command.options.side_files`
for files. The rules in `features.side_rows` can therefore treat both alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from subsieve.base.rows import Rows
from subsieve.columns.initial import InitialRows
from subsieve.errors import InputError
from subsieve.features.extractor import Extractor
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

    def require_rows(self) -> None:
        """Raise InputError if the table is known to have no rows."""
        if self.is_empty:
            raise InputError(f"{self.name} has no rows")

    def by_file(self) -> Sequence["SideTable"]:
        """Return a table for each of this table's files that has rows, with that file's columns.

        A table in memory counts as one file.
        """
        return [self]

    @abstractmethod
    def find(self, name: str) -> str | None:
        """Return the table's own spelling of the column `name`, or None if it lacks the column."""

    def has(self, name: str) -> bool:
        """Return whether the table has the column `name`, which may be a path like "meta.lang"."""
        return self.find(name) is not None

    @abstractmethod
    def read(
        self, extractor: Extractor, group_by: str | None = None, lone_column: bool = False
    ) -> GroupReader:
        """Return a function that loads the features of this extra table, such as a test set.

        That function returns a dict from each value of the column `group_by` to the rows with that
        value. Without `group_by`, all rows are under the key "".

        Args:
            extractor: Says which columns to read, and turns them into features.
            group_by: The column by which to split the rows, if any.
            lone_column: Whether to read the table's only column, even if its name is not the one
                that `extractor` expects.
        """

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
        # Tables in files need no override. They accompany input files, whose columns are known from
        # the start unless the input is empty.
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
