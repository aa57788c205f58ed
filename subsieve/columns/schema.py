"""The columns of a table, and how the names that a user types are matched to them."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass

from subsieve.errors import InputError, suggest

ADDED_COLUMNS = ("_rank", "_gain", "_file", "_row")


@dataclass(frozen=True)
class ColumnInfo:
    """A column of the input, in a file or in memory.

    Attributes:
        name: Its name; with several files, in the first.
        kind: "number", "vector", "sparse", "list", "text" or "other".
        width: For a vector, its most common length.
        index: Whether it is a data frame's unnamed index, and so no feature.
        indicator: Whether its lists are the rows of a matrix, rather than labels of items.
        unspaced: Whether its text is in a script that puts no spaces between words.
        bits: If its text is hashes, how many bits each has.
    """

    name: str
    kind: str
    width: int | None = None
    index: bool = False
    indicator: bool = False
    unspaced: bool = False
    bits: int = 0


@dataclass(frozen=True)
class Schema:
    """The columns of a table, and those that the user named as features."""

    columns: Sequence[ColumnInfo]
    vector: str | None = None
    features: tuple[str, ...] | None = None
    reserved: tuple[str, ...] = ()  # columns with another job, such as the id
    bare: bool = False  # the table stands for a plain matrix
    origin: str = "the input"
    partial: bool = False  # the table is one batch of several, which may have other columns

    def find(self, name: str) -> ColumnInfo:
        """The column of that name; failing that, the one that differs only in case and spaces."""
        for same in (str, folded):
            found = [column for column in self.columns if same(column.name) == same(name)]
            if len(found) == 1:
                return found[0]
        names = [column.name for column in self.columns]
        raise InputError(f"{self.origin} has no column {name!r}: {suggest(name, names)}")

    def has(self, name: str) -> bool:
        return any(folded(column.name) == folded(name) for column in self.columns)

    def match(self, patterns: Sequence[str]) -> list[ColumnInfo]:
        """The columns that names and patterns such as 'px*' stand for, each once."""
        names = {column.name for column in self.columns}
        found: dict[str, ColumnInfo] = {}
        for pattern in patterns:
            wild = pattern not in names and set(pattern) & set("*?[")
            fits = [
                column
                for column in (self.free() if wild else [])
                if fnmatch.fnmatchcase(folded(column.name), folded(pattern))
            ]
            found.update((column.name, column) for column in fits or [self.find(pattern)])
        return list(found.values())

    def free(self) -> list[ColumnInfo]:
        """The columns that may be taken for features without being named."""
        taken = {folded(name) for name in (*self.reserved, *ADDED_COLUMNS)}
        return [c for c in self.columns if not c.index and folded(c.name) not in taken]


def folded(name: str) -> str:
    return "_".join(name.casefold().split())
