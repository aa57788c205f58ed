"""Finds the pairs of rows that share a value in a column of --keep-together.

Each range first pairs its own rows. It then sends one row for each value to a *bucket*, which is
chosen by the value's hash, and each bucket pairs the rows that it got from different ranges.
"""

from collections.abc import Sequence

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label
from subsieve.base.rows import Rows
from subsieve.base.union_find import number_type
from subsieve.columns.cell_values import UNIT_VALUES, value_codes
from subsieve.routes.distinct.ranges import NUMBER

_ROWS_PER_BUCKET = 1 << 20  # there is one bucket for this many input rows


def pair_within_range(input_rows: int, rows: Rows) -> tuple[Array, dict[int, Rows]]:
    """Return the pairs of row numbers that share a value, and what to send to each bucket.

    A bucket gets `Rows` whose keys are the values' hashes, and whose positions are row numbers.
    """
    indexes, codes = value_codes(rows[UNIT_VALUES])
    pairs, first = _pair_equal(Rows(codes, rows[NUMBER][indexes].astype(number_type(input_rows))))
    buckets = first.key % np.uint64(1 + input_rows // _ROWS_PER_BUCKET)
    by_bucket = enumerate(indexes_by_label(buckets.astype(np.int64), 0))
    return pairs, {bucket: first.take(members) for bucket, members in by_bucket if len(members)}


def pair_across_ranges(blocks: Sequence[Rows]) -> Array:
    """Return the pairs of row numbers that share a value, among those sent to one bucket."""
    return _pair_equal(Rows.concat(blocks))[0]


def _pair_equal(values: Rows) -> tuple[Array, Rows]:
    """Pair every row with the first row that has the same key, and also return those first rows."""
    _, first, inverse = np.unique(values.key, return_index=True, return_inverse=True)
    pairs = np.stack([values.position[first][inverse], values.position], axis=1)
    return pairs[pairs[:, 0] != pairs[:, 1]], values.take(first)
