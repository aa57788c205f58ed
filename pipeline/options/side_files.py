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
from subsieve.features.side_rows import GroupReader, SideTable
from subsieve.limits import ROW_BITS
from subsieve.plan.deferred import Deferred
from subsieve.readers import Piece, Source, concat_rows
from subsieve.readers.image_places import extractor_for_file

T = TypeVar("T")


class FileTable(SideTable):
    """An extra table in files, such as a test set or the rows that were chosen before this run.

    Only the start of the files is inspected at first. Each worker reads the rows by itself.

    Attributes:
        source: The description of the files.
        notes: Messages for the user on what was detected or assumed about the files.
    """

    in_memory = False

    def __init__(self, source: Source, input_paths: Sequence[str]) -> None:
        self.source, self.notes = source, list(source.notes)
        self.name, self.paths = source.paths[0], source.paths
        self._input_paths = input_paths

    @property
    def is_empty(self) -> bool:
        return not self.source.pieces()

    @property
    def column_names(self) -> Sequence[str]:
        return [column.name for column in self.source.columns]

    def find(self, name: str) -> str | None:
        try:
            return self.source.resolve(name)
        except InputError:
            return None

    def read(
        self,
        extractor: Extractor,
        group_by: str | None = None,
        lone_column: bool = False,
        restore_words: bool = True,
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
        """Return a function that loads the rows chosen before this run, given by row number.

        This table lists those numbers. The result is None if it has no column for them. If it names
        a file that is not an input, `advice` is added to the error message.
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
        """Return the index of the input file that `named`, a cell of the column `_file`, refers to.

        If the named file is gone and exactly one input file has its base name, the file is taken to
        have been moved, and a note says so.
        """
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
    """Return the weight of each item, from the file of --item-weights."""
    if len(source.columns) != 2:
        raise InputError(f"{source.paths[0]}: --item-weights needs two columns, item and weight")
    item, weight = (column.name for column in source.columns)
    table = _read_table(source.pieces(), {item: "raw", weight: "number"})
    return dict(zip(table[item].to_pylist(), table[weight].to_pylist(), strict=True))


def read_shares(source: Source) -> pa.Table:
    """Return the table of quotas in the file of --shares, with its cells not yet parsed."""
    if len(source.columns) not in (2, 3):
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
