"""The order in which de-duplication takes the rows, and its division into ranges.

Of two duplicates, the one that comes first in this order is kept. The order is cut into ranges that
each fit on one worker, as in a distributed sort. A row's *number* is its place in the whole order,
and later steps refer to rows by their numbers. The initial rows, which the user has already chosen,
get the first numbers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, add_padded, indexes_by_label
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import COST

# The column of `Rows` that holds each row's number.
NUMBER = "number"
# The columns that the rows are sorted by, if the rows have them.
ORDERING = ("score", COST)


@dataclass(frozen=True)
class KeepOrder:
    """The order that decides which of two duplicates is kept, cut into ranges for the workers.

    A higher score comes first, and among equal scores a lower cost. Remaining ties go to the row
    that is earlier in the input.

    Attributes:
        by_id: Whether remaining ties go by a hash of the seed and the row's id instead.
        starts: The sort key at which each range begins, for all ranges but the first.
    """

    by_id: bool
    starts: Array

    @staticmethod
    def of(by_id: bool, sample: Rows, ranges: int) -> "KeepOrder":
        """Cut the order into at most `ranges` ranges of about equal size, judging by a sample."""
        keys = np.unique(_as_byte_strings(_sort_keys(by_id, sample)))
        ranges = min(ranges, len(keys))
        return KeepOrder(by_id, keys[np.arange(1, ranges) * len(keys) // ranges])

    def indexes_by_range(self, rows: Rows) -> dict[int, Array | slice]:
        """Return the indexes of the rows that fall in each range of the order, keyed by range.

        Consecutive indexes are returned as a slice. Ranges that get no row are left out.
        """
        ranges = np.searchsorted(
            self.starts, _as_byte_strings(_sort_keys(self.by_id, rows)), side="right"
        )
        return {
            range_number: slice(members[0], members[-1] + 1)
            if members[-1] - members[0] < len(members)
            else members
            for range_number, members in enumerate(indexes_by_label(ranges, len(self.starts) + 1))
            if len(members)
        }

    def numbered(self, parts: Iterable[Rows], first: int) -> Rows:
        """Join and sort the parts of one range of rows, and number the rows from `first` on."""
        rows = Rows.concat(sorted(parts, key=lambda part: part.position[0]))
        order = np.lexsort(_sort_keys(self.by_id, rows)[::-1])
        rows = rows if (np.diff(order) > 0).all() else rows.take(order)
        return rows.adding(**{NUMBER: first + np.arange(len(rows))})


@dataclass(frozen=True)
class RangeSizes:
    """The number of rows in each range of the sorted input, from which row numbers follow.

    Each block of the input gives its own counts. They can be merged in any order.
    """

    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def merge(self, other: "RangeSizes") -> "RangeSizes":
        return RangeSizes(add_padded(self.counts, other.counts))

    def first(self, initial_count: int, range_number: int) -> int:
        """Return the row number at which a range starts, given that the initial rows come first."""
        return initial_count + int(self.counts[:range_number].sum())

    def ends(self, initial_count: int) -> Array:
        """Return the row number just past each range, given that the initial rows come first."""
        return np.asarray(initial_count + np.cumsum(self.counts))


def _sort_keys(by_id: bool, rows: Rows) -> list[Array]:
    """Return the integer columns that sort rows in `KeepOrder`, most significant column first."""
    signs = zip(ORDERING, (-1, 1), strict=True)
    keys = [_sortable_bits(sign * rows[name] + 0.0) for name, sign in signs if name in rows.columns]
    return keys + ([rows.key, rows.position] if by_id else [rows.position, rows.key])


def _sortable_bits(values: Array) -> Array:
    """Map floats to uint64 values that sort in the same order."""
    bits = values.astype(np.float64).view(np.uint64)
    return np.where(values < 0, ~bits, bits | np.uint64(1 << 63))


def _as_byte_strings(keys: list[Array]) -> Array:
    """Pack each row's integer sort keys into one byte string that sorts in the same order."""
    return np.stack(keys, axis=1).astype(">u8").view(f"S{8 * len(keys)}")[:, 0]
