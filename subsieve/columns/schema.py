"""The columns of a table, and how the names that a user types are matched to them."""

import fnmatch
from collections.abc import Iterable, Sequence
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
        fields: If it holds structs or JSON objects, their fields, each named by its whole path.
    """

    name: str
    kind: str
    width: int | None = None
    index: bool = False
    indicator: bool = False
    unspaced: bool = False
    bits: int = 0
    fields: "tuple[ColumnInfo, ...]" = ()


def nested(columns: Iterable[ColumnInfo]) -> list[ColumnInfo]:
    """The fields inside these columns, at any depth. They are used only where they are named."""
    return [each for column in columns for each in (*column.fields, *nested(column.fields))]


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
        """The column of that name; failing that, the one that differs only in case and spaces.

        Failing that too, the name may be a path into a struct, such as "meta.lang".
        """
        inner = nested(self.columns)
        for among in (self.columns, inner):
            for same in (str, folded):
                found = [column for column in among if same(column.name) == same(name)]
                if len(found) == 1:
                    return found[0]
        names = [column.name for column in (*self.columns, *inner)]
        raise InputError(f"{self.origin} has no column {name!r}: {suggest(name, names)}")

    def has(self, name: str) -> bool:
        columns = (*self.columns, *nested(self.columns))
        return any(folded(column.name) == folded(name) for column in columns)

    def match(self, patterns: Sequence[str]) -> list[ColumnInfo]:
        """The columns that names and patterns such as 'px*' stand for, each once."""
        names = {column.name for column in self.columns}
        found: dict[str, ColumnInfo] = {}
        for pattern in patterns:
            wild = pattern not in names and set(pattern) & set("*?[")
            fits = _fitting(self.free(), pattern) if wild else []
            if wild and not fits and "." in pattern:
                taken = set(map(folded, self.reserved))
                plain = (c for c in nested(self.columns) if not c.fields)
                fits = _fitting([c for c in plain if folded(c.name) not in taken], pattern)
            found.update((column.name, column) for column in fits or [self.find(pattern)])
        return list(found.values())

    def free(self) -> list[ColumnInfo]:
        """The columns that may be taken for features without being named."""
        taken = {folded(name) for name in (*self.reserved, *ADDED_COLUMNS)}
        return [c for c in self.columns if not c.index and folded(c.name) not in taken]


def _fitting(columns: Iterable[ColumnInfo], pattern: str) -> list[ColumnInfo]:
    return [c for c in columns if fnmatch.fnmatchcase(folded(c.name), folded(pattern))]


def folded(name: str) -> str:
    return "_".join(name.casefold().split())
