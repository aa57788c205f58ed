"""Refuses sparse vectors that have few values but huge indices, before they exhaust the memory.

Objectives keep dense vectors that are as long as the highest index. Together, those take about 250
bytes for each dimension.
"""

from collections.abc import Sequence

from subsieve.base.arrow import single_array
from subsieve.beam.sources.file_shards import FileShard
from subsieve.columns.base import RowFaults
from subsieve.columns.vectors import Vectors, sparse_matrix
from subsieve.errors import InputError
from subsieve.limits import MAX_SPARSE_DIMENSIONS

# Any input may be `_FREE_WIDTH` wide, and each stored value allows `_WIDTH_PER_VALUE` more
# dimensions. Both values are guesses.
_FREE_WIDTH, _WIDTH_PER_VALUE = 1 << 21, 100
# With this many stored values, every width that subsieve supports is allowed.
_ENOUGH_VALUES = (MAX_SPARSE_DIMENSIONS - _FREE_WIDTH) // _WIDTH_PER_VALUE + 1


def check_sparse_width(shards: Sequence[FileShard]) -> None:
    """Raise InputError if a sparse column has a huge feature index but few nonzero entries.

    Objectives allocate dense vectors as long as the highest index, so a small input of that kind
    could exhaust the memory. Each stored entry raises the limit on the index. Reading stops as soon
    as there are enough entries to allow any supported index.
    """
    for _, field in shards[0].extractor.fields if shards else ():
        if isinstance(field, Vectors) and field.sparse and field.vector:
            _check_column(shards, field.vector)


def _check_column(shards: Sequence[FileShard], name: str) -> None:
    """Raise InputError if the highest feature index in the sparse column `name` is too large.

    The limit grows with the number of entries that the column stores. It keeps a small input from
    needing huge dense vectors.
    """
    values, width, path = 0, 0, ""
    for shard in shards:
        for batch in shard.piece.read({name: "raw"}):
            if len(batch.rows):
                matrix = sparse_matrix(single_array(batch.table[name]), name, RowFaults())
                values += matrix.nnz
                width, path = max((width, path), (matrix.shape[1], shard.piece.path))
            if values >= _ENOUGH_VALUES:
                return
    if width > _FREE_WIDTH + _WIDTH_PER_VALUE * values:
        raise InputError(
            f"{path}, column {name!r}: the index {width - 1:,} is above the limit for so few "
            f"values, {_FREE_WIDTH:,} and {_WIDTH_PER_VALUE} for each of the {values:,}; "
            "number the features without gaps"
        )
