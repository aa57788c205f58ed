"""Compact containers for input that is divided into many groups, as with `--group-by`.

A batch of input may hold thousands of small groups. `GroupedRows` keeps them all in one block of
rows, so that a group costs almost nothing until its rows are asked for. `GroupSizes` counts the
rows of each group without keeping the groups' names.
"""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label, indexes_in
from subsieve.base.rows import Rows


@dataclass(frozen=True)
class GroupedRows:
    """A block of rows that is divided into groups, one for each value of --group-by.

    Iterating yields a (group name, rows) pair for each group, and `len` is the number of groups.

    Attributes:
        names: The groups' names, in the order of their rows.
        sizes: The number of rows in each group.
        rows: The rows of all groups. Each group's rows are adjacent.
    """

    names: Sequence[str] = ()
    sizes: Sequence[int] = ()
    rows: Rows = field(default_factory=Rows)

    @staticmethod
    def of(rows: Rows, names: Sequence[str], numbers: Array) -> "GroupedRows":
        """Sort rows into groups, where row i belongs to the group `names[numbers[i]]`.

        Rows keep their order within a group. Groups without rows are left out.
        """
        sizes = np.bincount(numbers, minlength=len(names))
        present = np.flatnonzero(sizes).tolist()
        if len(present) > 1:
            rows = rows.take(np.argsort(numbers, kind="stable"))
        return GroupedRows([names[i] for i in present], sizes[present].tolist(), rows)

    @staticmethod
    def one(name: str, rows: Rows) -> "GroupedRows":
        """Return the given rows as a single group with the given name."""
        return GroupedRows([name], [len(rows)], rows)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[tuple[str, Rows]]:
        if len(self.names) == 1:
            return iter([(self.names[0], self.rows)])
        spans = itertools.pairwise(itertools.accumulate(self.sizes, initial=0))
        return zip(self.names, (self.rows.take(slice(*span)) for span in spans), strict=True)

    def split(self, labels: Sequence[int], count: int) -> Iterator[tuple[int, "GroupedRows"]]:
        """Split these rows into up to `count` parts, keeping each --group-by value's rows together.

        The rows with the value `self.names[i]` go to part number `labels[i]`. Yield (part number,
        its rows) for each part that is not empty.
        """
        numbers, sizes = np.array(labels, np.int64), np.array(self.sizes, np.int64)
        groups_by_label = indexes_by_label(numbers, count)
        rows_by_label = indexes_by_label(np.repeat(numbers, sizes), count)
        for label, (groups, rows) in enumerate(zip(groups_by_label, rows_by_label, strict=True)):
            if len(groups):
                names = [self.names[i] for i in groups.tolist()]
                yield label, GroupedRows(names, sizes[groups].tolist(), self.rows.take(rows))

    @staticmethod
    def join(parts: Sequence["GroupedRows"]) -> "GroupedRows":
        """Concatenate blocks of rows, and put the rows with equal --group-by values together."""
        numbers: dict[str, int] = {}
        group_numbers = [
            numbers.setdefault(name, len(numbers)) for part in parts for name in part.names
        ]
        sizes = [size for part in parts for size in part.sizes]
        rows = Rows.concat(part.rows for part in parts)
        return GroupedRows.of(
            rows, list(numbers), np.repeat(np.array(group_numbers, np.int64), sizes)
        )


def group_hash(group: str) -> int:
    """Return a 32-bit hash of a --group-by value. The hash is the same in every process."""
    return zlib.crc32(group.encode())


@dataclass(frozen=True)
class GroupSizes:
    """Counts how many rows have each value of the --group-by column.

    To save memory, it stores a 32-bit hash of each value in place of the value.

    Attributes:
        codes: The hashes, in increasing order.
        rows: The row count for each hash.
    """

    # Each group takes 12 bytes. Groups whose names have the same `group_hash` count as one.

    codes: Array = field(default_factory=lambda: np.zeros(0, np.uint32))
    rows: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    @staticmethod
    def of(names: Iterable[str], rows: Iterable[int]) -> "GroupSizes":
        """Build a table of row counts by --group-by value, from the values and their counts.

        If a value occurs in `names` more than once, its counts are added up.
        """
        codes, which = np.unique(
            np.fromiter(map(group_hash, names), np.uint32), return_inverse=True
        )
        return GroupSizes(codes, np.bincount(which, np.fromiter(rows, np.int64)).astype(np.int64))

    def merge(self, other: "GroupSizes") -> "GroupSizes":
        """Return the row counts of both inputs together, added up group by group."""
        new_codes = other.codes[indexes_in(self.codes, other.codes) < 0]
        at = np.searchsorted(self.codes, new_codes)
        codes, rows = np.insert(self.codes, at, new_codes), np.insert(self.rows, at, 0)
        rows[np.searchsorted(codes, other.codes)] += other.rows
        return GroupSizes(codes, rows)
