"""Describes the columns of the input, and matches the names that a user types to those columns.

The readers, or `in_memory` for Python data, describe each column with a `ColumnInfo`. A `Schema`
collects the descriptions, and each `Field` looks up its columns there.
"""

import fnmatch
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from subsieve.errors import InputError, suggest

# The columns that subsieve adds to its output. They are not taken as features if that output is
# used as input.
ADDED_COLUMNS = ("_rank", "_gain", "_file", "_row")
# The column that says which file a row is from. An option such as --balance may name it too.
FILE_COLUMN = "_file"


class Contents(IntEnum):
    """What most cells of a column hold, as `subsieve.columns.contents` determines it."""

    UNKNOWN = 0  # as in a column whose first cells are empty
    NUMBERS = 1
    WORDS = 2  # text of at most a few words in each cell
    SENTENCES = 3
    MIXED = 4  # numbers in one file, and text in another


@dataclass(frozen=True)
class ColumnInfo:
    """A description of one input column: its name and the kind of values that it holds.

    Attributes:
        name: The column's name. With several files, it is the spelling in the first file.
        kind: "number", "vector", "sparse", "list", "text" or "other".
        width: For a column of vectors, their most common length.
        index: Whether the column is a data frame's unnamed index, which is not a feature.
        indicator: Whether the column's lists are the rows of a matrix, rather than lists of item
            ids.
        unspaced: Whether the column's text is in a script that puts no spaces between words.
        bits: If the column holds hashes as text, the number of bits in each. Otherwise 0.
        fields: If the column holds structs or JSON objects, their fields, each named by its full
            dotted path.
        dates: Whether the column holds dates or times, either typed or as text.
        integers: Whether the column holds lists of integers, and its name does not say that they
            are embeddings.
        tokens: Whether the column's lists are token ids, masks, labels or the like, whose cosine
            means nothing.
        contents: For a column of strings, whether they are numbers or text.
        only_if_named: Whether the column is used only if the user names it. That holds for a column
            that the first file lacks.
    """

    name: str
    kind: str
    width: int | None = None
    index: bool = False
    indicator: bool = False
    unspaced: bool = False
    bits: int = 0
    fields: "tuple[ColumnInfo, ...]" = ()
    dates: bool = False
    integers: bool = False
    tokens: bool = False
    contents: Contents = Contents.UNKNOWN
    only_if_named: bool = False


def nested(columns: Iterable[ColumnInfo]) -> list[ColumnInfo]:
    """Describe the nested fields, such as "meta.lang", in columns of structs or JSON objects.

    Fields at any depth are returned. A run uses a nested field only if the user names it.
    """
    return [field for column in columns for field in (*column.fields, *nested(column.fields))]


@dataclass(frozen=True)
class Schema:
    """The columns of an input table and the user's choices among them, for looking columns up.

    Attributes:
        columns: A description of each column.
        vector: The column that the user named with `--vector`, if any.
        features: The names and patterns that the user gave with `--columns`, if any.
        reserved: The columns that have another purpose, such as the id, and are not features by
            default.
        bare: Whether the table was made from data without column names, such as a matrix.
        origin: What error messages call the table.
        partial: Whether the table is one batch of several, which may have other columns.
        date_order: The value of `--dates`, if the user gave one.
        text: The columns that the user named with `--text`, if any, with commas between them.
    """

    columns: Sequence[ColumnInfo]
    vector: str | None = None
    features: tuple[str, ...] | None = None
    reserved: tuple[str, ...] = ()
    bare: bool = False
    origin: str = "the input"
    partial: bool = False
    date_order: str | None = None
    text: str | None = None

    def find(self, name: str) -> ColumnInfo:
        """Return the column that a user means by `name`, or raise InputError with a suggestion.

        An exact match comes first, then a name that differs only in case and spaces. Failing both,
        `name` may be the path of a nested field, such as "meta.lang".
        """
        inner = nested(self.columns)
        for among in (self.columns, inner):
            for normalize in (str, folded):
                found = [column for column in among if normalize(column.name) == normalize(name)]
                if len(found) == 1:
                    return found[0]
        names = [column.name for column in (*self.columns, *inner)]
        raise InputError(f"{self.origin} has no column {name!r}: {suggest(name, names)}")

    def has(self, name: str) -> bool:
        """Return whether a column or nested field has this name, ignoring case and spacing."""
        columns = (*self.columns, *nested(self.columns))
        return any(folded(column.name) == folded(name) for column in columns)

    def match(self, patterns: Sequence[str]) -> list[ColumnInfo]:
        """Return the columns that a list of names and glob patterns, such as "px*", refers to.

        Each column is returned once. A name or pattern that matches nothing raises InputError.
        """
        names = {column.name for column in self.columns}
        found: dict[str, ColumnInfo] = {}
        for pattern in patterns:
            is_glob = pattern not in names and set(pattern) & set("*?[")
            fits = _matching(self.free(), pattern) if is_glob else []
            if is_glob and not fits and "." in pattern:
                taken = set(map(folded, self.reserved))
                leaves = (c for c in nested(self.columns) if not (c.fields or c.only_if_named))
                fits = _matching([c for c in leaves if folded(c.name) not in taken], pattern)
            found.update((column.name, column) for column in fits or [self.find(pattern)])
        return list(found.values())

    def free(self) -> list[ColumnInfo]:
        """Return the columns that may be used as features even if the user does not name them.

        That excludes index columns, `reserved` columns, the columns that subsieve adds to output,
        and those that the first file lacks.
        """
        taken = {folded(name) for name in (*self.reserved, *ADDED_COLUMNS)}
        usual = (c for c in self.columns if not (c.index or c.only_if_named))
        return [c for c in usual if folded(c.name) not in taken]


def _matching(columns: Iterable[ColumnInfo], pattern: str) -> list[ColumnInfo]:
    """Return the columns whose names match a glob pattern, ignoring case and spacing."""
    return [c for c in columns if fnmatch.fnmatchcase(folded(c.name), folded(pattern))]


def folded(name: str) -> str:
    """Normalize a column name for comparison: lower case, with "_" for each run of spaces."""
    return "_".join(name.casefold().split())
