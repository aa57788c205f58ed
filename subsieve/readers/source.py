"""Looks at all input files, and describes them as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import pyarrow as pa

from subsieve.columns.schema import ColumnInfo, nested
from subsieve.errors import InputError, suggest
from subsieve.readers.core.files import File, blaming
from subsieve.readers.core.model import FileLayout, FolderValues
from subsieve.readers.core.names import align, fold
from subsieve.readers.core.options import ReadOptions
from subsieve.readers.core.typed import describe_schema
from subsieve.readers.edges.columns import doubts, edge_columns
from subsieve.readers.folders.companions import some
from subsieve.readers.folders.features import DatasetFeatures
from subsieve.readers.folders.images import ImageFolder
from subsieve.readers.inputs import inspect_all, list_files
from subsieve.readers.piece import Piece

_MOST_NOTES = 20


@dataclass(frozen=True, eq=False)
class Source:
    """The input files as one table.

    Attributes:
        paths: The files: inputs as given, each glob or folder sorted, none twice.
        columns: Those of the first file that has rows, else of the first that has a header.
        rows: The count of data rows, bad ones included, when footers or heads give it.
        rereadable: False when a file is a pipe.
        notes: What was detected or passed over that the user should know of, a line each.
        features: What Hugging Face's `datasets` stored about the columns.
    """

    paths: tuple[str, ...]
    columns: tuple[ColumnInfo, ...]
    rows: int | None
    rereadable: bool
    _pieces: tuple[Piece, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    features: DatasetFeatures = field(default_factory=DatasetFeatures, repr=False)

    def pieces(self) -> list[Piece]:
        """Return the pieces in file and row order. A file without rows has none."""
        return list(self._pieces)

    @property
    def lists_images(self) -> bool:
        """Whether it is the table that stands for a folder of images."""
        return bool(self._pieces) and isinstance(self._pieces[0].handle, ImageFolder)

    def rough_rows(self) -> int | None:
        """Return the row count, or an estimate from the first few files of unknown length."""
        if self.rows is not None or not self.rereadable:
            return self.rows
        known = sum(p.span.stop - p.span.start for p in self._pieces if p.span.stop is not None)
        unknown = [piece.handle for piece in self._pieces if piece.span.stop is None]
        with blaming(self.paths[0]):
            counts = [file.rough_lines() for file in unknown[:4]]
        if None in counts:
            return None
        return known + sum(filter(None, counts)) * len(unknown) // max(len(counts), 1)

    def resolve(self, name: str) -> str:
        """Return the real name of a column that every file with rows has.

        An exact match wins. Failing that, case, spacing and space against underscore are ignored.
        Failing that too, the name may be a path into a struct.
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
        own, inner = dict[str, list[str]](), dict[str, list[str]]()
        for spellings, columns in ((own, self.columns), (inner, nested(self.columns))):
            for column in columns:
                spellings.setdefault(fold(column.name), []).append(column.name)
        return inner | own


def open_source(inputs: Sequence[str], options: ReadOptions) -> Source:
    """List the files, globs and folders in `inputs`, and read their heads or footers.

    Raises:
        InputError: A file is missing, damaged, or can be read in more than one way.
    """
    listed, notes = list_files(inputs, options)
    paths: list[str] = []
    noted: dict[str, list[str]] = {}
    columns: tuple[ColumnInfo, ...] = ()
    pieces: list[Piece] = []
    rows: int | None = 0
    rereadable = True
    features = DatasetFeatures()
    unseen: set[str] = set()  # the columns of a table's log that no file has had so far
    for number, (file, layout, given) in enumerate(inspect_all(listed, options, notes)):
        paths.append(file.path)
        told = list(layout.notes)
        with blaming(file.path):
            partition = _beside(layout, given)
            if layout.names and not pieces and (layout.rows != 0 or not columns):
                columns = _columns(file, layout, partition, options)
                unseen = {key for key, value in partition.items() if isinstance(value, pa.Scalar)}
                if options.wants_edges and not options.ends:
                    told += doubts(file.path, layout.describe())
            if layout.rows == 0:
                file.release()
            else:
                if shown := unseen.intersection(layout.names):
                    described = {c.name: c for c in layout.describe() if c.name in shown}
                    columns = tuple(described.get(column.name, column) for column in columns)
                    unseen -= shown
                features.add(layout.schema)
                names = _names(file, layout, partition, columns, options)
                decimal = layout.decimal or options.decimal
                pieces += [
                    Piece(number, file, span, names, partition, decimal, options.wants_edges)
                    for span in layout.spans
                ]
        for note in told:
            noted.setdefault(note, []).append(file.path)
        rows = None if rows is None or layout.rows is None else rows + layout.rows
        rereadable = rereadable and not file.pipe
    notes += (f"{some(files, 1)}: {note}" for note, files in noted.items())
    if names_shown := some(sorted(features.disputed)):
        notes.append(
            f"the files have different Hugging Face features for {names_shown}, so a class's "
            "number may differ between them; the picks keep none for those"
        )
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"{len(notes) - _MOST_NOTES:,} more notes on the input are not shown"
        ]
    return Source(tuple(paths), columns, rows, rereadable, tuple(pieces), tuple(notes), features)


def _beside(layout: FileLayout, given: FolderValues) -> FolderValues:
    """Return the values of the columns that the file lacks. A table's log ignores their case."""
    values = {key: value for key, value in given.items() if key not in layout.names}
    logged = [key for key, value in values.items() if isinstance(value, pa.Scalar)]
    for key in align(logged, layout.names).keys() & logged if logged else ():
        del values[key]
    return values


def _described(name: str, value: "str | pa.Scalar | None") -> ColumnInfo:
    if isinstance(value, pa.Scalar):
        return describe_schema(pa.schema({name: value.type}), None)[0]
    return ColumnInfo(name, "text")


def _columns(
    file: File, layout: FileLayout, partition: FolderValues, options: ReadOptions
) -> tuple[ColumnInfo, ...]:
    if options.wants_edges:
        roles = edge_columns(file.path, layout.describe(), options.ends)
        return tuple(replace(column, name=role, index=False) for role, column in roles.items())
    return (*layout.describe(), *(_described(*each) for each in partition.items()))


def _names(
    file: File,
    layout: FileLayout,
    partition: FolderValues,
    columns: Sequence[ColumnInfo],
    options: ReadOptions,
) -> dict[str, str]:
    """Map the source's column names to those of one file."""
    if not options.wants_edges:
        return align([column.name for column in columns], [*layout.names, *partition])
    roles = edge_columns(file.path, layout.describe(), options.ends)
    if len(roles) != len(columns):
        has = "has" if len(roles) > 2 else "has no"
        raise InputError(f"{file.path}: {has} column 'weight', unlike the files before it")
    return {ours.name: own.name for ours, own in zip(columns, roles.values(), strict=True)}
