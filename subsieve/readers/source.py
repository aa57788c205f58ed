"""Describes all the input files as one table, before any worker reads their rows.

The command calls `open_source` on the machine that submits the job. It reads only the start or the
footer of each file, matches the files' columns by name, and splits the files into pieces (ranges of
rows) for the workers to read.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import pyarrow as pa

from subsieve.columns.dates import holds_dates
from subsieve.columns.schema import FILE_COLUMN, ColumnInfo, nested
from subsieve.errors import InputError, suggest
from subsieve.readers.core.files import File, reporting_read_errors
from subsieve.readers.core.model import FileLayout, FolderValues
from subsieve.readers.core.names import align, check_width, fold
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.typed import describe_schema
from subsieve.readers.edges.columns import edge_columns, guessed_ends_note
from subsieve.readers.folders.companions import first_few
from subsieve.readers.folders.features import DatasetFeatures
from subsieve.readers.folders.images import ImageFolder
from subsieve.readers.inputs import inspect_all, list_files
from subsieve.readers.piece import Piece
from subsieve.readers.union import ColumnUnion

# The most notes on the input that are shown, so that many odd files do not flood the terminal. The
# value is a guess.
_MAX_NOTES = 20


@dataclass(frozen=True, eq=False)
class Source:
    """All the input files, described as one table that workers can read piece by piece.

    Attributes:
        paths: The files, in the order that the user gave the inputs. The files of each glob or
            folder are sorted, and no file appears twice.
        columns: The columns of the first file that has rows, or else of the first file that has a
            header.
        rows: The number of data rows, including bad rows, or None if only a full read can tell.
        rereadable: Whether the input can be read more than once, which a pipe cannot.
        notes: One-line messages for the user on what was detected or skipped.
        features: The column metadata that Hugging Face's `datasets` stored, such as class names.
        all_columns: `columns`, followed by the columns that only later files have.
    """

    paths: tuple[str, ...]
    columns: tuple[ColumnInfo, ...]
    rows: int | None
    rereadable: bool
    _pieces: tuple[Piece, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    features: DatasetFeatures = field(default_factory=DatasetFeatures, repr=False)
    all_columns: tuple[ColumnInfo, ...] = field(default=(), repr=False)

    def pieces(self) -> list[Piece]:
        """Return the ranges of rows that workers read, in file order and then in row order.

        A file that is known to have no rows is left out.
        """
        return list(self._pieces)

    def by_file(self) -> list["Source"]:
        """Return a description of each file that has rows, with the columns of that file alone.

        The pieces keep their file numbers. A column that the first file lacks has no known kind.
        """
        known, sources = {column.name: column for column in self.columns}, []
        for number, group in itertools.groupby(self._pieces, lambda piece: piece.file):
            pieces = tuple(group)
            columns = tuple(known.get(name, ColumnInfo(name, "other")) for name in pieces[0].names)
            sources.append(Source((self.paths[number],), columns, None, self.rereadable, pieces))
        return sources

    def united(self) -> "Source":
        """Return this input with the columns of all its files, and with the column "_file".

        A column that a file lacks is empty in that file. Whole rows have "_file" only if some file
        stores it, because the output adds that column itself.
        """
        columns = self.all_columns or self.columns
        names = [column.name for column in columns]
        if FILE_COLUMN not in map(fold, names):
            columns += (ColumnInfo(FILE_COLUMN, "text", only_if_named=True),)
        return replace(self, columns=columns, _pieces=tuple(p.padded(names) for p in self._pieces))

    def with_empty_columns(self, lacking: Callable[[Piece], Sequence[str]]) -> "Source":
        """Return this table with the empty columns that `lacking` names for each of its pieces."""
        pieces = tuple(piece.padded([*piece.names, *lacking(piece)]) for piece in self._pieces)
        known = {column.name for column in self.columns}
        added = (ColumnInfo(name, "other") for name in pieces[0].names if name not in known)
        return replace(self, columns=(*self.columns, *added), _pieces=pieces)

    @property
    def lists_images(self) -> bool:
        """Return whether the input is a folder of images, read as a table of their paths."""
        return bool(self._pieces) and isinstance(self._pieces[0].handle, ImageFolder)

    def rough_rows(self) -> int | None:
        """Return the number of input rows, estimated if the files do not state it.

        The estimate extrapolates from the first four files of unknown length. The result is None if
        there can be no estimate, as for a pipe.
        """
        if self.rows is not None or not self.rereadable:
            return self.rows
        known = sum(p.span.stop - p.span.start for p in self._pieces if p.span.stop is not None)
        unknown = [piece.handle for piece in self._pieces if piece.span.stop is None]
        with reporting_read_errors(self.paths[0]):
            counts = [file.estimate_line_count() for file in unknown[:4]]
        if None in counts:
            return None
        return known + sum(filter(None, counts)) * len(unknown) // max(len(counts), 1)

    def resolve(self, name: str) -> str:
        """Return the exact name of the input column that the user means by `name`.

        An exact match wins. Otherwise letter case, spacing, and the difference between a space and
        an underscore are ignored. If no column matches, `name` may be a path into a struct.

        Raises:
            InputError: No column matches, several do, or a file with rows lacks the column.
        """
        near = self._spellings.get(fold(name), [])
        path = self._pieces[0].path if self._pieces else self.paths[0]
        if not near:
            names = [column.name for column in (*self.columns, *nested(self.columns))]
            hint = " (if the first row is a header, pass --header yes)" * ("column0" in names)
            raise InputError(f"{path}: has no column {name!r}; {suggest(name, names)}{hint}")
        if name not in near and len(near) > 1:
            raise InputError(f"{path}: column {name!r} could be {' or '.join(map(repr, near))}")
        real = name if name in near else near[0]
        for piece in self._pieces:
            piece.require(real)
        return real

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        """Map each normalized column name (see `fold`) to the exact names that normalize to it.

        Paths into structs, such as "meta.lang", are included unless a column has the same name.
        """
        top_level, inner = dict[str, list[str]](), dict[str, list[str]]()
        for spellings, columns in ((top_level, self.columns), (inner, nested(self.columns))):
            for column in columns:
                spellings.setdefault(fold(column.name), []).append(column.name)
        return inner | top_level


def open_source(inputs: Sequence[str], options: ReadOptions) -> Source:
    """Inspect the files, globs and folders in `inputs`, and describe them as one table.

    Only the start or the footer of each file is needed for this. Workers read the rows later,
    through `Source.pieces`.

    Raises:
        InputError: A file is missing, damaged, or can be read in more than one way.
    """
    listed, notes = list_files(inputs, options)
    paths: list[str] = []
    files_by_note: dict[str, list[str]] = {}
    columns: tuple[ColumnInfo, ...] = ()
    pieces: list[Piece] = []
    rows: int | None = 0
    rereadable = True
    features, union = DatasetFeatures(), ColumnUnion()
    # The columns that a Delta Lake log declares, and that no file so far has stored.
    unseen_columns: set[str] = set()
    for number, (file, layout, listed_values) in enumerate(inspect_all(listed, options, notes)):
        paths.append(file.path)
        file_notes = list(layout.notes)
        with reporting_read_errors(file.path):
            folder_values = _values_not_stored(layout, listed_values)
            if layout.names and not pieces and (layout.rows != 0 or not columns):
                columns, union = _columns(file, layout, folder_values, options), ColumnUnion()
                union.update(columns)
                unseen_columns = {
                    key for key, value in folder_values.items() if isinstance(value, pa.Scalar)
                }
                if options.wants_edges and not options.ends:
                    file_notes += guessed_ends_note(file.path, layout.describe())
            if layout.rows == 0:
                file.release()
            else:
                if newly_seen := unseen_columns.intersection(layout.names):
                    described = {c.name: c for c in layout.describe() if c.name in newly_seen}
                    columns = tuple(described.get(column.name, column) for column in columns)
                    union.update(list(described.values()))
                    unseen_columns -= newly_seen
                features.add(layout.schema)
                names = _names(file, layout, folder_values, union.columns, options)
                if not options.wants_edges:
                    union.add(
                        layout, names, partial(_columns, file, layout, folder_values, options)
                    )
                    check_width(f"{file.path} with the files before it", len(union.columns))
                decimal = layout.decimal or options.decimal
                pieces += [
                    Piece(number, file, span, names, folder_values, decimal, options.wants_edges)
                    for span in layout.spans
                ]
        for note in file_notes:
            files_by_note.setdefault(note, []).append(file.path)
        rows = None if rows is None or layout.rows is None else rows + layout.rows
        rereadable = rereadable and not file.pipe
    notes += (f"{first_few(files, 1)}: {note}" for note, files in files_by_note.items())
    if names_shown := first_few(sorted(features.disputed)):
        notes.append(
            f"the files have different Hugging Face features for {names_shown}, so a class's "
            "number may differ between them; the picks keep none for those"
        )
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"{len(notes) - _MAX_NOTES:,} more notes on the input are not shown"]
    return Source(
        tuple(paths),
        columns,
        rows,
        rereadable,
        tuple(pieces),
        tuple(notes),
        features,
        union.columns,
    )


def _values_not_stored(layout: FileLayout, listed_values: FolderValues) -> FolderValues:
    """Return the constant columns to add to a file's rows, without those that the file stores.

    `listed_values` maps column names to values. A folder named `year=2024` gives {"year": "2024"}.
    A Delta Lake table also gives a null for each column of its schema, in case the file was written
    before that column was added.
    """
    values = {key: value for key, value in listed_values.items() if key not in layout.names}
    # Names from a Delta Lake log match the file's columns regardless of letter case.
    logged = [key for key, value in values.items() if isinstance(value, pa.Scalar)]
    for key in align(logged, layout.names).keys() & logged if logged else ():
        del values[key]
    return values


def _describe_constant_column(name: str, value: "str | pa.Scalar | None") -> ColumnInfo:
    """Describe a column that has one value for a whole file, and is not stored in the file.

    A value from a folder name such as `year=2024` makes a text column. An Arrow scalar, which comes
    from a Delta Lake table's schema, makes a column of the scalar's type.
    """
    if isinstance(value, pa.Scalar):
        return describe_schema(pa.schema({name: value.type}), None)[0]
    return ColumnInfo(name, "text", dates=holds_dates(pa.array([value], pa.string())))


def _columns(
    file: File, layout: FileLayout, folder_values: FolderValues, options: ReadOptions
) -> tuple[ColumnInfo, ...]:
    """Return the columns of the whole input, as one file defines them.

    These are the file's columns, followed by the columns in `folder_values`, which come from folder
    names or a Delta Lake log. An edge list has only the two ends and perhaps the weight.
    """
    if options.wants_edges:
        roles = edge_columns(file.path, layout.describe(), options.ends)
        return tuple(replace(column, name=role, index=False) for role, column in roles.items())
    return (
        *layout.describe(),
        *(_describe_constant_column(*item) for item in folder_values.items()),
    )


def _names(
    file: File,
    layout: FileLayout,
    folder_values: FolderValues,
    columns: Sequence[ColumnInfo],
    options: ReadOptions,
) -> dict[str, str]:
    """Return {a column's name in the combined input: that column's name in `file`}.

    The input may be many files, which can spell a name differently, such as "Age" and "age".
    """
    if not options.wants_edges:
        return align([column.name for column in columns], [*layout.names, *folder_values])
    roles = edge_columns(file.path, layout.describe(), options.ends)
    if len(roles) != len(columns):
        has = "has" if len(roles) > 2 else "has no"
        raise InputError(f"{file.path}: {has} column 'weight', unlike the files before it")
    return {
        column.name: in_file.name for column, in_file in zip(columns, roles.values(), strict=True)
    }
