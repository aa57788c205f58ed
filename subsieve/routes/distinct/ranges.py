"""Sort the rows across workers, into the order that decides which of two duplicates is kept.

The row that sorts first is kept. As in any distributed sort, the order is cut into slices that each
fit on one worker. These slices are called *ranges*.

A row's *number* is its index in the whole order, and later steps refer to rows by their numbers.
Rows that were chosen before this run get the first numbers.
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
    """A sort order for the rows. Of two duplicates, the one that sorts first is kept.

    If the user gave each row a quality score or a cost, a higher score sorts first, and then a
    lower cost.

    Attributes:
        by_id: If true, ties are broken by a hash of the row's id. Otherwise they keep the order of
            the input.
        starts: The sort keys at which the sorted rows are cut into slices for the workers.
    """

    # The hash is the row's order key, which also depends on the job's seed.
    by_id: bool
    starts: Array

    @staticmethod
    def of(by_id: bool, sample: Rows, ranges: int) -> "KeepOrder":
        """Plan a distributed sort of the rows, by choosing where to cut the order into slices.

        There are at most `ranges` slices, each for one worker. The cuts are quantiles of the random
        rows in `sample`, so the slices are about equally large. With `by_id`, rows that tie are
        ordered by a hash of their id, and otherwise by their place in the input.
        """
        if by_id and not sample.columns.keys() & set(ORDERING):
            # The rows are sorted by their keys alone. The sample holds the lowest keys, so its
            # quantiles would leave nearly all rows to the last slice. Keys are uniform hashes.
            cuts = np.array([(i << 64) // ranges for i in range(1, ranges)], np.uint64)
            return KeepOrder(by_id, _as_byte_strings([cuts, np.zeros_like(cuts)]))
        keys = np.unique(_as_byte_strings(_sort_keys(by_id, sample)))
        ranges = min(ranges, len(keys))
        return KeepOrder(by_id, keys[np.arange(1, ranges) * len(keys) // ranges])

    def indexes_by_range(self, rows: Rows) -> dict[int, Array | slice]:
        """Return a dict from range number to the indexes of those `rows` that belong in the range.

        A range is one worker's interval of sort keys in a distributed sort. Consecutive indexes are
        returned as a slice. Ranges that get no row are left out.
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
        """Concatenate `parts`, sort the rows, and add a column that numbers them from `first`.

        The rows are sorted by priority: of two duplicates, the one with the lower number is kept.
        """
        rows = Rows.concat(sorted(parts, key=lambda part: part.position[0]))
        order = np.lexsort(_sort_keys(self.by_id, rows)[::-1])
        rows = rows if (np.diff(order) > 0).all() else rows.take(order)
        return rows.adding(**{NUMBER: first + np.arange(len(rows))})


@dataclass(frozen=True)
class RangeSizes:
    """The lengths of the slices, called ranges, into which the data is cut for the workers.

    From these lengths, each worker can compute the index that its rows have in the whole data.
    """

    # Each block of the input is counted separately, and the counts can be merged in any order.
    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def merge(self, other: "RangeSizes") -> "RangeSizes":
        return RangeSizes(add_padded(self.counts, other.counts))

    def first(self, initial_count: int, range_number: int) -> int:
        """Return the row number at which slice `range_number` of the data starts.

        The rows are numbered consecutively across all slices, starting at `initial_count`.
        """
        # The lower numbers belong to the rows that were chosen before this run.
        return initial_count + int(self.counts[:range_number].sum())

    def ends(self, initial_count: int) -> Array:
        """Return the row number just past the end of each slice of the data.

        The rows are numbered consecutively across all slices, starting at `initial_count`. Slices
        of 10 and 20 rows with an `initial_count` of 5 give [15, 35].
        """
        return np.asarray(initial_count + np.cumsum(self.counts))


def _sort_keys(by_id: bool, rows: Rows) -> list[Array]:
    """Return integer sort keys under which, of two duplicate rows, the one to keep comes first.

    A higher quality score comes first, and then a lower cost. Ties go by a hash of the row's id if
    `by_id` is true, and otherwise by the order of the input. The result has one array for each
    criterion, most significant first.
    """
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
