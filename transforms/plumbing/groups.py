"""Rows of many groups as one block, so that a group costs next to nothing until it is asked for."""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label, indexes_in
from subsieve.base.rows import Rows


@dataclass(frozen=True)
class GroupedRows:
    """The rows of each group stand together. Iterating gives each (group, rows)."""

    names: Sequence[str] = ()
    sizes: Sequence[int] = ()
    rows: Rows = field(default_factory=Rows)

    @staticmethod
    def of(rows: Rows, names: Sequence[str], numbers: Array) -> "GroupedRows":
        """From rows of which the i-th is in the group names[numbers[i]], keeping their order."""
        sizes = np.bincount(numbers, minlength=len(names))
        present = np.flatnonzero(sizes).tolist()
        if len(present) > 1:
            rows = rows.take(np.argsort(numbers, kind="stable"))
        return GroupedRows([names[i] for i in present], sizes[present].tolist(), rows)

    @staticmethod
    def one(name: str, rows: Rows) -> "GroupedRows":
        return GroupedRows([name], [len(rows)], rows)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[tuple[str, Rows]]:
        if len(self.names) == 1:
            return iter([(self.names[0], self.rows)])
        spans = itertools.pairwise(itertools.accumulate(self.sizes, initial=0))
        return zip(self.names, (self.rows.take(slice(*span)) for span in spans), strict=True)

    def split(self, labels: Sequence[int], count: int) -> Iterator[tuple[int, "GroupedRows"]]:
        """The groups of each label that occurs. Labels are below `count`, one for each group."""
        numbers, sizes = np.array(labels, np.int64), np.array(self.sizes, np.int64)
        places = (indexes_by_label(each, count) for each in (numbers, np.repeat(numbers, sizes)))
        for label, (own, rows) in enumerate(zip(*places, strict=True)):
            if len(own):
                names = [self.names[i] for i in own.tolist()]
                yield label, GroupedRows(names, sizes[own].tolist(), self.rows.take(rows))

    @staticmethod
    def join(parts: Sequence["GroupedRows"]) -> "GroupedRows":
        numbers: dict[str, int] = {}
        each = [numbers.setdefault(name, len(numbers)) for part in parts for name in part.names]
        sizes = [size for part in parts for size in part.sizes]
        rows = Rows.concat(part.rows for part in parts)
        return GroupedRows.of(rows, list(numbers), np.repeat(np.array(each, np.int64), sizes))


def code_of(group: str) -> int:
    return zlib.crc32(group.encode())


@dataclass(frozen=True)
class GroupSizes:
    """Rows by `code_of` their group, in 12 bytes a group. Groups that share a code count as one."""

    codes: Array = field(default_factory=lambda: np.zeros(0, np.uint32))  # rising
    rows: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    @staticmethod
    def of(names: Iterable[str], rows: Iterable[int]) -> "GroupSizes":
        """A name may come more than once."""
        codes, which = np.unique(np.fromiter(map(code_of, names), np.uint32), return_inverse=True)
        return GroupSizes(codes, np.bincount(which, np.fromiter(rows, np.int64)).astype(np.int64))

    def merge(self, other: "GroupSizes") -> "GroupSizes":
        fresh = other.codes[indexes_in(self.codes, other.codes) < 0]
        at = np.searchsorted(self.codes, fresh)
        codes, rows = np.insert(self.codes, at, fresh), np.insert(self.rows, at, 0)
        rows[np.searchsorted(codes, other.codes)] += other.rows
        return GroupSizes(codes, rows)
