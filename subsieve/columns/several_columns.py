"""Helpers for the options that name several columns, as in `--balance sex,site`.

Such an option takes a string with commas between the names, or a list of names. On the command
line, the flag may also be repeated.
"""

import re
from collections.abc import Sequence
from typing import Any, TypeGuard

from subsieve.columns.cell_text import named_columns
from subsieve.columns.schema import ColumnInfo, Schema
from subsieve.errors import InputError, option

# The value of such an option once it has been checked: one string, or several.
ColumnNames = str | tuple[str, ...]

SEPARATOR, _EMPTY = " / ", "(empty)"
# A value is quoted in a combined label if it could be mistaken for something else.
_NEEDS_QUOTES = re.compile(rf'(^| )/( |$)|^"|^{re.escape(_EMPTY)}$')


def check_names(option_name: str, names: Any) -> ColumnNames:
    """Return the value of an option that names columns, or raise InputError if it names none."""
    listed = [names] if isinstance(names, str) else names
    if not (isinstance(listed, list | tuple) and listed) or not all(
        isinstance(name, str) for name in listed
    ):
        raise InputError(
            f"{option(option_name)} must be the name of a column or a list of such names, not "
            f"{repr(names)[:60]}"
        )
    return listed[0] if len(listed) == 1 else tuple(listed)


def lists_names(value: Any) -> TypeGuard[Sequence[str]]:
    """Return whether `value` could be a list of column names, which are different strings."""
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        return False
    return 0 < len(set(value)) == len(value)


def entries_of(names: ColumnNames) -> tuple[str, ...]:
    """Return the strings that the user gave. Each may still hold several names, with commas."""
    return (names,) if isinstance(names, str) else names


def names_in(names: ColumnNames, schema: Schema) -> list[str]:
    """Return the names of the option's columns, for a table that need not have those columns."""
    try:
        return [column.name for column in find_columns(names, schema)]
    except InputError:
        return [name for entry in entries_of(names) for name in (entry, *entry.split(","))]


def find_columns(names: ColumnNames, schema: Schema) -> list[ColumnInfo]:
    """Return the columns that the option names, each once. Raise InputError if one does not exist.

    If a column is really named "a,b", then "a,b" means that column, and ["a", "b"] means two.
    """
    columns = (column for entry in entries_of(names) for column in named_columns(entry, schema))
    return list({column.name: column for column in columns}.values())


def combined_label(values: Sequence[str]) -> str:
    """Return the label of a combination of values from several columns, such as "F / north".

    Different combinations always get different labels. A single value is its own label.
    """
    if len(values) == 1:
        return values[0]
    return SEPARATOR.join(
        '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value or _EMPTY
        for value in values
    )
