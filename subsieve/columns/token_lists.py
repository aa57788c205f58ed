"""Tells lists of tokens, such as token ids, masks and labels, from embeddings.

Both are lists of numbers. But the cosine of two lists of token ids says nothing about their texts,
so rows with such lists are duplicates only if the lists are equal. Some lists of integers are
embeddings all the same: pixels, quantized embeddings, and fingerprints of 0 and 1.
"""

import dataclasses

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.base.arrow import list_lengths
from subsieve.columns.names import names_a_vector, names_an_embedding, names_tokens
from subsieve.columns.schema import ColumnInfo

# The most rows, and about the most list elements, that are inspected. The values are guesses.
_SAMPLE_ROWS, _SAMPLE_VALUES = 1000, 1 << 16
# A shorter list of integers is seldom an embedding. The value is a guess.
_LEAST_WIDTH = 16
# If this share of the lists has one length, the others are taken for damaged rows of an embedding.
# The value is a guess.
_USUAL_LENGTH_SHARE = 0.75


def with_token_flags(column: ColumnInfo, lists: pa.Array, floats: bool) -> ColumnInfo:
    """Return the description of a column of numeric lists, with `integers` and `tokens` set.

    `lists` holds the column's first cells. `floats` says whether the input writes the numbers as
    floats, as in 1.0.
    """
    lists = lists[: min(_SAMPLE_ROWS, max(16, _SAMPLE_VALUES // (column.width or 1)))]
    values = np.asarray(lists.flatten().drop_null().cast(pa.float64(), safe=False))
    if not len(values) or (values != np.floor(values)).any() or names_an_embedding(column.name):
        return column
    lengths = list_lengths(lists)
    lengths = lengths[lengths > 0]
    uneven = np.bincount(lengths).max() < _USUAL_LENGTH_SHARE * len(lengths)
    tokens = uneven or names_tokens(column.name)
    if not tokens and not floats:
        stored_as_bytes = lists.type.value_type in (pa.int8(), pa.uint8(), pa.bool_())
        short = lengths.max() < _LEAST_WIDTH and not stored_as_bytes
        tokens = not _fit_in_bytes(values) or (
            not names_a_vector(column.name) and (short or _are_masks(values, lengths))
        )
    return dataclasses.replace(column, integers=not floats, tokens=bool(tokens))


def embedding_columns(columns: list[ColumnInfo]) -> list[ColumnInfo]:
    """Return those of a table's `columns` that hold embeddings, dense or sparse."""
    # Beside a column of tokens, other lists of integers are most likely their masks or labels.
    tokenized = any(column.tokens for column in columns)
    vectors = (column for column in columns if column.kind in ("vector", "sparse"))
    return [c for c in vectors if not (c.tokens or (tokenized and c.integers))]


def _fit_in_bytes(values: Array) -> bool:
    """Return whether all values fit in int8, or all fit in uint8."""
    low, high = values.min(), values.max()
    return bool((low >= -128 and high <= 127) or (low >= 0 and high <= 255))


def _are_masks(values: Array, lengths: Array) -> bool:
    """Return whether each list is a run of 1s with 0s on at most one side, as padding gives."""
    if values.min() < 0 or values.max() > 1 or len(values) != lengths.sum():
        return False
    rows = np.split(values, np.cumsum(lengths)[:-1])
    return all(np.count_nonzero(np.diff(row)) <= 1 for row in rows)
