"""Reads the auxiliary files of a job, such as a test set or rows that were chosen earlier.

`FileTable` gives `subsieve.features.side_rows` access to such files of rows. Only their first lines
are inspected here, and each worker reads the rows when it first needs them. The small tables of
--item-weights and --shares are read at once.
"""

import functools
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from subsieve.base.rows import Rows
from subsieve.beam.sources.file_shards import FileShard, position
from subsieve.columns.initial import InitialRows
from subsieve.errors import InputError
from subsieve.features.extractor import Extractor
from subsieve.features.side_table import GroupReader, SideTable
from subsieve.limits import ROW_BITS
from subsieve.plan.deferred import Deferred
from subsieve.readers import Piece, Source, concat_rows
from subsieve.readers.image_places import extractor_for_file

T = TypeVar("T")


class FileTable(SideTable):
    """A lazy handle on a table in files that a job uses besides its input, such as a test set.

    Its methods that read rows return functions, which a worker calls later to load the data.

    Attributes:
        source: The files' paths and columns.
        notes: Messages for the user on what was detected or assumed about the files.
    """

    # Until a worker reads the rows, only the start of the files has been inspected.

    in_memory = False

    def __init__(self, source: Source, input_paths: Sequence[str], name: str | None = None) -> None:
        self.source, self.notes = source, list(source.notes)
        self.name, self.paths = name or source.paths[0], source.paths
        self._input_paths = input_paths

    @property
    def is_empty(self) -> bool:
        return not self.source.pieces()

    @property
    def column_names(self) -> Sequence[str]:
        return [column.name for column in self.source.columns]

    def by_file(self) -> Sequence[SideTable]:
        if len(self.paths) == 1:
            return [self]
        return [FileTable(source, self._input_paths) for source in self.source.by_file()]

    def find(self, name: str) -> str | None:
        try:
            return self.source.resolve(name)
        except InputError:
            return None

    def read(
        self, extractor: Extractor, group_by: str | None = None, lone_column: bool = False
    ) -> GroupReader:
        only = self.lone_column if lone_column else None
        wanted = filter(None, [*extractor.wanted(), group_by])
        stored_names = {name: self.source.resolve(only or name) for name in wanted}
        shards = [
            FileShard(
                piece.renamed(stored_names), extractor_for_file(extractor, piece.handle), group_by
            )
            for piece in self.source.pieces()
        ]
        return functools.partial(_read_groups, shards)

    def read_column(self, name: str) -> Callable[[], Any]:
        return functools.partial(_read_column, self.source.pieces(), name)

    def read_row_numbers(self, advice: str) -> Callable[[], InitialRows] | None:
        """Return a function that loads the row numbers in the user's list of already chosen rows.

        The list is the file of --initial. The result is None if it has no column of row numbers.
        The list may also say which input file each row is in. If that file is unknown, InputError
        is raised, with `advice` at the end of its message.
        """
        # The numbers are in the column `_row`, or in the only column if that is numeric. With
        # several input files, the column `_file` must say which file each number belongs to.
        is_numeric = self.source.columns[0].kind == "number"
        row_column = self.find("_row") or (self.lone_column if is_numeric else None)
        if not row_column:
            return None
        pieces, file_column = self.source.pieces(), self.find("_file")
        if file_column is None and len(self._input_paths) > 1:
            raise InputError(
                f"{self.name}: row numbers need a column '_file' when there are many files"
            )
        named = _read_column(pieces, file_column).unique().to_pylist() if file_column else []
        file_numbers = {path: self._file_number(path, advice) for path in named}
        return functools.partial(_read_positions, pieces, row_column, file_column, file_numbers)

    def loader(self, load: Callable[[], T]) -> Callable[[], T]:
        return Deferred(load)

    def _file_number(self, named: Any, advice: str) -> int:
        """Return the index, among the run's input files, of the file with the path `named`.

        A file that was moved is recognized by its base name. If no input file matches, InputError
        is raised, with `advice` at the end of its message.
        """
        # `named` is a cell of the column `_file`, as in an earlier run's output. A file counts as
        # moved if it is gone and exactly one input file has its base name. A note then tells the
        # user.
        paths = self._input_paths
        real_paths = [os.path.realpath(path) for path in paths]
        if named in (None, "") and len(paths) == 1:
            return 0
        if (real := os.path.realpath(str(named))) in real_paths:
            return real_paths.index(real)
        namesakes = [
            i for i, path in enumerate(paths) if os.path.basename(path) == os.path.basename(real)
        ]
        if len(namesakes) == 1 and not os.path.exists(real):
            self.notes.append(
                f"{self.name}: its row numbers are of {named}, taken to be {paths[namesakes[0]]}"
            )
            return namesakes[0]
        raise InputError(
            f"{self.name}: its row numbers are of {named!r}, which is not an input file. {advice}"
        )


def read_item_weights(source: Source) -> dict[Any, float]:
    """Read the file of --item-weights, and return a dict from each item to its weight.

    An item is a thing that rows can cover, such as a word. Its weight is what covering it is worth
    to the coverage objective.
    """
    if len(source.columns) != 2:
        raise InputError(f"{source.paths[0]}: --item-weights needs two columns, item and weight")
    item, weight = (column.name for column in source.columns)
    table = _read_table(source.pieces(), {item: "raw", weight: "number"})
    return dict(zip(table[item].to_pylist(), table[weight].to_pylist(), strict=True))


def read_shares(source: Source) -> pa.Table:
    """Read the file of --shares, and return it as a table whose cells are not yet parsed.

    The file says what share of the picks or of the budget each value of --balance should get.
    """
    if len(source.columns) < 2:
        raise InputError(
            f"{source.paths[0]}: --shares needs three columns: value, least and most; or two: "
            "value and share"
        )
    names = [column.name for column in source.columns]
    return _read_table(source.pieces(), dict.fromkeys(names, "raw")).select(names)


def _read_groups(shards: Sequence[FileShard]) -> dict[str, Rows]:
    """Read the features of an extra table, such as a test set, from the file pieces in `shards`.

    The result maps each value of the --group-by column to the rows that have it. Without that
    option, the only key is "". An unusable row raises InputError.
    """
    blocks = defaultdict(list)
    for shard in shards:
        for part in shard.extracted():
            for _, row in part.bad:
                raise InputError(str(row))
            for group, rows in part.blocks:
                blocks[group].append(rows)
    return {group: Rows.concat(parts) for group, parts in blocks.items()}


def _read_positions(
    pieces: Sequence[Piece],
    row_column: str,
    file_column: str | None,
    file_numbers: Mapping[Any, int],
) -> InitialRows:
    """Read a file that lists the rows chosen before this run by number, and return those rows.

    `row_column` holds the row numbers. `file_column`, if there is one, says which input file each
    number belongs to. `file_numbers` maps each value of `file_column` to the index of that file.
    """
    columns = {row_column: "number"} | ({file_column: "raw"} if file_column else {})
    table = _read_table(pieces, columns)
    rows = np.asarray(table[row_column].cast(pa.float64(), safe=False))
    for wrong in rows[~((rows >= 0) & (rows < 2**ROW_BITS) & (rows == np.floor(rows)))]:
        raise InputError(f"{pieces[0].path}: {wrong} is not a row number")
    names = table[file_column].to_pylist() if file_column else [None] * len(rows)
    files = np.array([file_numbers.get(name, 0) for name in names], np.uint64)
    return InitialRows("position", position(files, rows), rows.astype(np.int64).tolist())


def _read_column(pieces: Sequence[Piece], name: str) -> pa.ChunkedArray:
    return _read_table(pieces, {name: "raw"})[name]


def _read_table(pieces: Sequence[Piece], columns: Mapping[str, str]) -> pa.Table:
    """Return some columns of all rows of a file, or raise InputError for a bad row.

    `columns` maps each column's name to the form in which it is read: "number" or "raw".
    """
    batches = [batch for piece in pieces for batch in piece.read(columns)]
    for row in (row for batch in batches for row in batch.bad):
        raise InputError(str(row))
    if not batches:
        return pa.table({name: pa.nulls(0) for name in columns})
    return concat_rows(batch.table for batch in batches)
