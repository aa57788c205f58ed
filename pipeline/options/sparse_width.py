"""Refuses sparse vectors whose few values have huge indices.

Objectives keep dense vectors as long as the highest index, at about 250 bytes a position in all.
"""

from collections.abc import Sequence

from subsieve.base.arrow import single_array
from subsieve.beam.sources.file_shards import FileShard
from subsieve.columns.base import RowFaults
from subsieve.columns.vectors import Vectors, sparse_matrix
from subsieve.errors import InputError
from subsieve.limits import MAX_SPARSE_DIMENSIONS

_FREE_WIDTH, _WIDTH_A_VALUE = 1 << 21, 100
_ENOUGH_VALUES = (MAX_SPARSE_DIMENSIONS - _FREE_WIDTH) // _WIDTH_A_VALUE + 1


def check_sparse_width(shards: Sequence[FileShard]) -> None:
    """Read only until there are values enough for any width."""
    for _, field in shards[0].extractor.fields if shards else ():
        if isinstance(field, Vectors) and field.sparse and field.vector:
            _check(shards, field.vector)


def _check(shards: Sequence[FileShard], name: str) -> None:
    values, width, path = 0, 0, ""
    for shard in shards:
        for batch in shard.piece.read({name: "raw"}):
            if len(batch.rows):
                matrix = sparse_matrix(single_array(batch.table[name]), name, RowFaults())
                values += matrix.nnz
                width, path = max((width, path), (matrix.shape[1], shard.piece.path))
            if values >= _ENOUGH_VALUES:
                return
    if width > _FREE_WIDTH + _WIDTH_A_VALUE * values:
        raise InputError(
            f"{path}, column {name!r}: the index {width - 1:,} is above the limit for so few "
            f"values, {_FREE_WIDTH:,} and {_WIDTH_A_VALUE} for each of the {values:,}; number the "
            "features without gaps"
        )
