"""Collects the columns of all input files, which need not have the same ones.

`open_source` adds each file to a `ColumnUnion`. The first file's columns are the ones from which
subsieve chooses features by itself. A column of a later file is used only if the user names it.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

from subsieve.columns.contents import joint_contents
from subsieve.columns.schema import ColumnInfo
from subsieve.readers.core.model import FileLayout

# Text formats store no types, so two files with the same column names may hold different things.
# So the contents of the first _COMPARED_FILES files are compared. To save time, that is skipped for
# files with more than _COMPARED_COLUMNS columns. Both values are guesses.
_COMPARED_FILES, _COMPARED_COLUMNS = 8, 100


class ColumnUnion:
    """The columns that any of the files so far has, in order of appearance."""

    def __init__(self) -> None:
        self._columns: dict[str, ColumnInfo] = {}
        self._shapes: set[Hashable] = set()
        self._files = 0

    @property
    def columns(self) -> tuple[ColumnInfo, ...]:
        return tuple(self._columns.values())

    def update(self, first: Sequence[ColumnInfo]) -> None:
        """Set the descriptions of the first file's columns."""
        self._columns |= {column.name: column for column in first}

    def add(
        self,
        layout: FileLayout,
        names: Mapping[str, str],
        describe: Callable[[], Sequence[ColumnInfo]],
    ) -> None:
        """Add the columns of one file that has rows.

        `names` maps each column's name in the input to its name in the file. `describe` returns the
        file's columns. That may read from the file, so a file like an earlier one is passed over.
        """
        types = layout.schema and tuple(layout.schema.types)
        shape = frozenset(names), types
        is_compared = not types and len(names) <= _COMPARED_COLUMNS
        is_compared &= self._files < _COMPARED_FILES
        if self._files and (shape not in self._shapes or is_compared):
            described = {column.name: column for column in describe()}
            for name, in_file in names.items():
                self._columns[name] = _merged(self._columns.get(name), described[in_file])
        self._shapes.add(shape)
        self._files += 1


def _merged(known: ColumnInfo | None, later: ColumnInfo) -> ColumnInfo:
    """Return a column's description with what a later file adds to it, such as nested fields."""
    if known is None:
        return replace(later, only_if_named=True)
    fields = {field.name: field for field in known.fields}
    if fields and later.name == known.name:
        fields |= {field.name: _merged(fields.get(field.name), field) for field in later.fields}
    return replace(known, contents=joint_contents(known, later), fields=tuple(fields.values()))
