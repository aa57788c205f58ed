"""`Rows`, the block of rows that every step of a selection takes and returns.

The input is processed a block at a time. A block stores its data by column, so that each step can
work on whole arrays.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base import arrays
from subsieve.base.arrays import Array, Index
from subsieve.base.hashing import mix
from subsieve.base.threads import cached

# The name of the column that carries the original input rows, for inputs from which the picked rows
# cannot be fetched again.
PAYLOAD = "payload"

# The target size of a block: large enough that Python's overhead per block is negligible, and small
# enough for the CPU's cache.
BLOCK_BYTES = 8 << 20


@dataclass(frozen=True)
class Rows:
    """An immutable block of data rows, stored as named columns of equal length.

    `rows["x"]` returns a column, and `rows.take(index)` returns some of the rows.

    Attributes:
        key: Each row's order key: a hash of the seed and the row's id, or of its `position` if it
            has no id. Sorting by key gives the random order in which rows are sampled and are
            offered to the selection algorithm.
        position: Each row's place in the input, or a hash of its content if the input has no order.
            It breaks ties between equal keys.
        columns: The data by name, such as the features that the objective works on. Each column is
            a numpy array, a CSR array, a `Ragged` or an Arrow table.
    """

    key: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    position: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    columns: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def concat(blocks: Iterable["Rows"]) -> "Rows":
        """Join blocks into one, keeping only the columns that every nonempty block has."""
        parts = [block for block in blocks if len(block)]
        if len(parts) <= 1:
            return parts[0] if parts else Rows()
        names = [name for name in parts[0].columns if all(name in p.columns for p in parts)]
        return Rows(
            np.concatenate([part.key for part in parts]),
            np.concatenate([part.position for part in parts]),
            {name: arrays.concat([part[name] for part in parts]) for name in names},
        )

    @staticmethod
    def concat_contiguous(blocks: Iterable["Rows"]) -> "Rows":
        """Join blocks like `concat`, and copy each Arrow table into a single chunk.

        Arrow is slow to pickle a table of many small chunks, and to take rows from it.
        """
        rows = Rows.concat(blocks)
        tables = {n: column for n, column in rows.columns.items() if isinstance(column, pa.Table)}
        return rows.adding(**{name: table.combine_chunks() for name, table in tables.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        columns = {name: arrays.compact(column) for name, column in self.columns.items()}
        return Rows, (self.key, self.position, columns)

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    @cached
    def uid(self) -> Array:
        """A 64-bit hash for each row, by which the row can be found again in any block.

        It combines the row's random sort key (`key`) with its place in the input (`position`).
        """
        return mix(self.key ^ mix(self.position))

    @property
    def nbytes(self) -> int:
        return 16 * len(self) + sum(map(arrays.nbytes, self.columns.values()))

    def take(self, index: Index) -> "Rows":
        """Return the rows at `index`, which is a slice or an array of indexes."""
        columns = {name: arrays.take(column, index) for name, column in self.columns.items()}
        return Rows(self.key[index], self.position[index], columns)

    def where(self, mask: Array) -> "Rows":
        """Return the rows for which the boolean `mask` is true."""
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def adding(self, **columns: Any) -> "Rows":
        """Return these rows with the given columns added, replacing any of the same name."""
        return Rows(self.key, self.position, {**self.columns, **columns})

    def without(self, *names: str) -> "Rows":
        """Return these rows without the named columns. Names that are absent are ignored."""
        kept = {name: column for name, column in self.columns.items() if name not in names}
        return Rows(self.key, self.position, kept)

    def only(self, *names: str) -> "Rows":
        """Return these rows with only the named columns. Names that are absent are ignored."""
        return self.without(*(self.columns.keys() - names))

    def part(self, prefix: str) -> "Rows":
        """Return these rows with only the columns whose names start with `prefix`.

        The prefix is removed from the names. For example, with the prefix "0." the column "0.x"
        becomes "x". When several objectives are added together, each gets its columns in this way.
        """
        return Rows(self.key, self.position, strip_prefix(self.columns, prefix))

    def in_order(self) -> "Rows":
        """Return these rows in the run's shuffled order, by sorting on their random `key`.

        If the same input row occurs several times, it is kept only once.
        """
        order = np.lexsort((self.position, self.key))
        key, position = self.key[order], self.position[order]
        first = np.ones(len(order), bool)
        first[1:] = (key[1:] != key[:-1]) | (position[1:] != position[:-1])
        return self.take(order[first])

    def find(self, uids: Array) -> Array:
        """Look up rows by their 64-bit identifiers, and return their indexes in this block.

        Every one of `uids` must occur in `self.uid`.
        """
        block_uids = self.uid
        order = np.argsort(block_uids)
        return order[np.searchsorted(block_uids, uids, sorter=order)]

    def blocks(self, extra_row_bytes: int = 0) -> Iterator["Rows"]:
        """Split these rows into consecutive blocks of about `BLOCK_BYTES` each, without copying.

        `extra_row_bytes` is the working memory that the caller needs for each row. It counts toward
        the size, and so makes the blocks shorter.
        """
        if len(self) <= 64:
            return iter([self] if len(self) else [])
        row_bytes = self.nbytes // len(self) + extra_row_bytes + 1
        step = max(BLOCK_BYTES // row_bytes // 64, 1) * 64
        return iter([self]) if len(self) <= step else map(self.take, arrays.spans(len(self), step))


def strip_prefix(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return the items whose names start with `prefix`, with the prefix removed from the names."""
    return {name[len(prefix) :]: value for name, value in named.items() if name.startswith(prefix)}


def add_prefix(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {prefix + name: value for name, value in named.items()}
