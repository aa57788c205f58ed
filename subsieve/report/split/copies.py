"""Counts the rows that have an exact copy in another part, in a split that did not match rows.

A table is not searched for alike rows unless the user asks. If it holds repeated records, they leak
between the parts, and the user should be told.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.columns.content_keys import hash_features

_COUNTED_ROWS = 1 << 20  # of a larger input, about this many rows are looked at


def sampling_step(input_rows: int) -> int:
    """Return n such that one in n distinct rows is looked at, together with all its copies."""
    return -(-input_rows // _COUNTED_ROWS)


@dataclass(frozen=True)
class CopyCounts:
    """The hash of each row's features, and the row's part. Blocks can be merged in any order."""

    hashes: tuple[Array, ...] = field(default=())
    parts: tuple[Array, ...] = field(default=())

    @staticmethod
    def of(raw: Rows, parts: Array, input_rows: int) -> "CopyCounts":
        hashes = mix(hash_features(raw["x"]))
        counted = hashes % np.uint64(sampling_step(input_rows)) == 0
        return CopyCounts((hashes[counted],), (parts[counted],))

    def merge(self, other: "CopyCounts") -> "CopyCounts":
        return CopyCounts(self.hashes + other.hashes, self.parts + other.parts)

    def crossing_rows(self, input_rows: int) -> int:
        """Return how many rows of the input have a copy in another part."""
        _, first, inverse = np.unique(
            np.concatenate(self.hashes), return_index=True, return_inverse=True
        )
        parts = np.concatenate(self.parts)
        crosses = np.bincount(inverse, parts != parts[first][inverse], len(first)) > 0
        return min(int(crosses[inverse].sum()) * sampling_step(input_rows), input_rows)
