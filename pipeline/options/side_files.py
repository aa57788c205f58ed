"""The files beside the input. Those that hold rows are read by the workers."""

import dataclasses
import functools
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.hashing import label_codes, seeded
from subsieve.base.rows import Rows
from subsieve.beam.plumbing.shards import UNGROUPED
from subsieve.beam.sources.file_shards import FileShard, position
from subsieve.columns.constraint_columns import MATCH_VALUES
from subsieve.columns.initial import InitialRows
from subsieve.errors import InputError
from subsieve.features.matrices import precomputed
from subsieve.geometry.other_similarities import Precomputed
from subsieve.limits import ROW_BITS
from subsieve.objectives.against import AgainstRows
from subsieve.plan.deferred import Deferred
from subsieve.plan.job import Job
from subsieve.readers import Piece, Source, concat_rows
from subsieve.readers.image_places import extractor_for_file


def item_weights(source: Source) -> dict[Any, float]:
    if len(source.columns) != 2:
        raise InputError(f"{source.paths[0]}: --item-weights needs two columns, item and weight")
    item, weight = (column.name for column in source.columns)
    table = _read(source.pieces(), {item: "raw", weight: "number"})
    return dict(zip(table[item].to_pylist(), table[weight].to_pylist(), strict=True))


def shares(source: Source) -> pa.Table:
    if len(source.columns) not in (2, 3):
        raise InputError(
            f"{source.paths[0]}: --shares needs three columns: value, least and most; or two: "
            "value and share"
        )
    names = [column.name for column in source.columns]
    return _read(source.pieces(), dict.fromkeys(names, "raw")).select(names)


def matrix(job: Job, source: Source, shards: Sequence[FileShard]) -> Callable[[], Precomputed]:
    """The input itself, which each worker holds whole."""
    if len(source.paths) > 1:
        raise InputError(f"a precomputed matrix must be one file, not {len(source.paths):,}")
    names = [column.name for column in source.columns]
    return Deferred(
        functools.partial(_matrix, job, _shards_like(source, shards[0], None, None), names)
    )


def _matrix(job: Job, shards: Sequence[FileShard], names: Sequence[str]) -> Precomputed:
    return precomputed(job, _reference(shards), shards[0].extractor, names)


def whole_rows(source: Source, like: Sequence[FileShard], name: str) -> Callable[[], Rows]:
    if not source.pieces():
        raise InputError(f"{source.paths[0]}: {name} has no rows")
    if not like:
        return Rows  # there is no input to compare it with
    return Deferred(functools.partial(_reference, _shards_like(source, like[0], None, None)))


def against(source: Source, like: Sequence[FileShard]) -> Callable[[], AgainstRows] | None:
    """These rows need only the columns that are compared. One lone column may have any name."""
    if not source.pieces():
        raise InputError(f"{source.paths[0]}: --against has no rows")
    if not like:
        return None
    shard = dataclasses.replace(like[0], extractor=like[0].extractor.only(MATCH_VALUES))
    lone = len(source.columns) == len(shard.extractor.features()) == 1
    shards = _shards_like(source, shard, None, None, source.columns[0].name if lone else None)
    return Deferred(functools.partial(_against, shards))


def _against(shards: Sequence[FileShard]) -> AgainstRows:
    return AgainstRows(_reference(shards))


def initial(
    job: Job, source: Source, main: Source, like: Sequence[FileShard], notes: list[str]
) -> Callable[[], InitialRows] | None:
    """Whole rows are recognized by their id if they have one, and else by their features.

    Failing that, the file must name the rows: by node, by id, or by `_row` and `_file`.
    """
    pieces, path = source.pieces(), source.paths[0]
    if not pieces or not like:
        return None
    shard, only = like[0], source.columns[0].name if len(source.columns) == 1 else None
    extractor = shard.extractor.without_lacking_scores(functools.partial(_find, source))
    shard, id_column = (
        dataclasses.replace(shard, extractor=extractor),
        _find(source, extractor.id_column),
    )
    lacking = [name for name in shard.extractor.features() if not _find(source, name)]
    if not job.edge_list_objective and not lacking:
        if shard.group_by and not _find(source, shard.group_by):
            raise InputError(f"{path}: needs the column {shard.group_by!r} of --group-by")
        shards = _shards_like(
            source, shard, id_column and shard.extractor.id_column, shard.group_by
        )
        return Deferred(functools.partial(_whole, shards, id_column is not None))
    if job.search.one_pass and not job.edge_list_objective:
        raise InputError(f"{path}: has no column {lacking[0]!r}; one pass needs initial rows whole")
    row = _find(source, "_row")
    label = (_find(source, "node") or only) if job.edge_list_objective else id_column
    if label or (job.reading.id_column and only and not row):
        return Deferred(functools.partial(_labelled, pieces, label or only or "", job.search.seed))
    if job.edge_list_objective:
        raise InputError(f"{path}: needs a column 'node', or no more than one column")
    if row or (only and source.columns[0].kind == "number"):
        file = _find(source, "_file")
        if file is None and len(main.paths) > 1:
            raise InputError(f"{path}: row numbers need a column '_file' when there are many files")
        named = _read(pieces, {file: "raw"})[file].unique().to_pylist() if file else []
        numbers = {name: _file_number(path, name, main.paths, lacking, notes) for name in named}
        return Deferred(functools.partial(_numbered, pieces, row or only or "", file, numbers))
    raise InputError(
        f"{path}: has no column {lacking[0]!r}; give whole rows, ids with --id-column, "
        "or row numbers in a column '_row'"
    )


def _file_number(
    side: str, name: Any, paths: Sequence[str], lacking: Sequence[str], notes: list[str]
) -> int:
    """Which input a `_file` names. One that is gone may have been moved."""
    places = [os.path.realpath(path) for path in paths]
    if name in (None, "") and len(paths) == 1:
        return 0
    if (own := os.path.realpath(str(name))) in places:
        return places.index(own)
    namesakes = [
        i for i, path in enumerate(paths) if os.path.basename(path) == os.path.basename(own)
    ]
    if len(namesakes) == 1 and not os.path.exists(own):
        notes.append(f"{side}: its row numbers are of {name}, taken to be {paths[namesakes[0]]}")
        return namesakes[0]
    raise InputError(
        f"{side}: its row numbers are of {name!r}, which is not an input file. To give its rows "
        f"whole, it needs the column {lacking[0]!r}"
    )


def _find(source: Source, name: str | None) -> str | None:
    try:
        return None if name is None else source.resolve(name)
    except InputError:
        return None


def _shards_like(
    source: Source,
    shard: FileShard,
    id_column: str | None,
    group_by: str | None,
    only: str | None = None,
) -> list[FileShard]:
    """Shards of a side file that give the same columns as the input's, under the same names."""
    extractor = shard.extractor.for_side(id_column)
    own = {
        name: source.resolve(only or name) for name in filter(None, [*extractor.wanted(), group_by])
    }
    return [
        FileShard(piece.renamed(own), extractor_for_file(extractor, piece.handle), group_by)
        for piece in source.pieces()
    ]


def _by_group(shards: Sequence[FileShard]) -> dict[str, Rows]:
    blocks = defaultdict(list)
    for shard in shards:
        for part in shard.extracted():
            for _, row in part.bad:
                raise InputError(str(row))
            for group, rows in part.blocks:
                blocks[group].append(rows)
    return {group: Rows.concat(parts) for group, parts in blocks.items()}


def _reference(shards: Sequence[FileShard]) -> Rows:
    return _by_group(shards)[UNGROUPED]


def _whole(shards: Sequence[FileShard], by_id: bool) -> InitialRows:
    return InitialRows.of_rows(_by_group(shards), by_id)


def _labelled(pieces: Sequence[Piece], column: str, seed: int) -> InitialRows:
    labels = _read(pieces, {column: "raw"})[column]
    return InitialRows("key", seeded(label_codes(labels), seed), labels.to_pylist())


def _numbered(
    pieces: Sequence[Piece], row: str, file: str | None, numbers: Mapping[Any, int]
) -> InitialRows:
    table = _read(pieces, {row: "number"} | ({file: "raw"} if file else {}))
    rows = np.asarray(table[row].cast(pa.float64(), safe=False))
    for wrong in rows[~((rows >= 0) & (rows < 2**ROW_BITS) & (rows == np.floor(rows)))]:
        raise InputError(f"{pieces[0].path}: {wrong} is not a row number")
    names = table[file].to_pylist() if file else [None] * len(rows)
    files = np.array([numbers.get(name, 0) for name in names], np.uint64)
    return InitialRows("position", position(files, rows), rows.astype(np.int64).tolist())


def _read(pieces: Sequence[Piece], columns: Mapping[str, str]) -> pa.Table:
    batches = [batch for piece in pieces for batch in piece.read(columns)]
    for row in (row for batch in batches for row in batch.bad):
        raise InputError(str(row))
    if not batches:
        return pa.table({name: pa.nulls(0) for name in columns})
    return concat_rows(batch.table for batch in batches)
