"""Rows in the order in which they are taken, cut into ranges. A row's place in it is its number.

The initial rows have the first numbers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, add_padded, indexes_by_label
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import COST

NUMBER = "number"
ORDERING = ("score", COST)  # the columns that the order goes by


@dataclass(frozen=True)
class KeepOrder:
    """Of equal scores the cheaper row is first, and then the earlier, unless ids decide.

    Attributes:
        starts: The sort key with which each range but the first begins.
    """

    by_id: bool
    starts: Array

    @staticmethod
    def of(by_id: bool, sample: Rows, ranges: int) -> "KeepOrder":
        keys = np.unique(_joined(_keys(by_id, sample)))
        ranges = min(ranges, len(keys))
        return KeepOrder(by_id, keys[np.arange(1, ranges) * len(keys) // ranges])

    def deal(self, rows: Rows) -> dict[int, Array | slice]:
        """For each range, which of these rows belong to it."""
        ranges = np.searchsorted(self.starts, _joined(_keys(self.by_id, rows)), side="right")
        return {
            number: slice(own[0], own[-1] + 1) if own[-1] - own[0] < len(own) else own
            for number, own in enumerate(indexes_by_label(ranges, len(self.starts) + 1))
            if len(own)
        }

    def numbered(self, parts: Iterable[Rows], first: int) -> Rows:
        """All that was dealt to a range, in order."""
        rows = Rows.concat(sorted(parts, key=lambda part: part.position[0]))
        order = np.lexsort(_keys(self.by_id, rows)[::-1])
        rows = rows if (np.diff(order) > 0).all() else rows.take(order)
        return rows.adding(**{NUMBER: first + np.arange(len(rows))})


@dataclass(frozen=True)
class RangeSizes:
    """How many rows each range has. Merging is associative and commutative."""

    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    def merge(self, other: "RangeSizes") -> "RangeSizes":
        return RangeSizes(add_padded(self.counts, other.counts))

    def first(self, given: int, number: int) -> int:
        """The number of a range's first row, after so many initial ones."""
        return given + int(self.counts[:number].sum())

    def ends(self, given: int) -> Array:
        return np.asarray(given + np.cumsum(self.counts))


def _keys(by_id: bool, rows: Rows) -> list[Array]:
    """Whole numbers to sort by, the first one first."""
    signs = zip(ORDERING, (-1, 1), strict=True)
    keys = [_rising(sign * rows[name] + 0.0) for name, sign in signs if name in rows.columns]
    return keys + ([rows.key, rows.position] if by_id else [rows.position, rows.key])


def _rising(values: Array) -> Array:
    bits = values.astype(np.float64).view(np.uint64)
    return np.where(values < 0, ~bits, bits | np.uint64(1 << 63))


def _joined(keys: list[Array]) -> Array:
    """As strings of bytes, which sort alike."""
    return np.stack(keys, axis=1).astype(">u8").view(f"S{8 * len(keys)}")[:, 0]
