"""A block of rows: what every step takes and gives."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base import arrays
from subsieve.base.arrays import Array, Index
from subsieve.base.hashing import mix
from subsieve.base.threads import cached

PAYLOAD = "payload"  # the column that carries whole rows, where they cannot be fetched again

# Large enough that Python's overhead per block vanishes, and small enough for the CPU's cache.
BLOCK_BYTES = 8 << 20


@dataclass(frozen=True)
class Rows:
    """Rows as columns of equal length. Nothing changes a block once it is made.

    Attributes:
        key: The order key: a hash of the seed and the row's id, or else of its `position`. It gives
            the random order in which samples are drawn and sieves take rows.
        position: Orders rows of equal key: the row's place in the input, or else a hash of its
            content.
        columns: Whatever the objective made of the features: arrays, CSR arrays, Ragged, tables.
    """

    key: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    position: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    columns: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def concat(blocks: Iterable["Rows"]) -> "Rows":
        """Join blocks, keeping the columns that all of them have."""
        parts = [block for block in blocks if len(block)]
        if len(parts) <= 1:
            return parts[0] if parts else Rows()
        names = [name for name in parts[0].columns if all(name in p.columns for p in parts)]
        return Rows(
            np.concatenate([part.key for part in parts]),
            np.concatenate([part.position for part in parts]),
            {name: arrays.concat([part[name] for part in parts]) for name in names},
        )

    def __reduce__(self) -> tuple[Any, ...]:
        columns = {name: arrays.compact(column) for name, column in self.columns.items()}
        return Rows, (self.key, self.position, columns)

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    @cached
    def uid(self) -> Array:
        """One number for each row that tells it from all others."""
        return mix(self.key ^ mix(self.position))

    @property
    def nbytes(self) -> int:
        return 16 * len(self) + sum(map(arrays.nbytes, self.columns.values()))

    def take(self, index: Index) -> "Rows":
        columns = {name: arrays.take(column, index) for name, column in self.columns.items()}
        return Rows(self.key[index], self.position[index], columns)

    def where(self, mask: Array) -> "Rows":
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def adding(self, **columns: Any) -> "Rows":
        return Rows(self.key, self.position, {**self.columns, **columns})

    def without(self, *names: str) -> "Rows":
        kept = {name: column for name, column in self.columns.items() if name not in names}
        return Rows(self.key, self.position, kept)

    def only(self, *names: str) -> "Rows":
        return self.without(*(self.columns.keys() - names))

    def part(self, prefix: str) -> "Rows":
        """The columns whose names start with `prefix`, under the rest of their names."""
        return Rows(self.key, self.position, strip_prefix(self.columns, prefix))

    def in_order(self) -> "Rows":
        """These rows by rising order key, each once."""
        order = np.lexsort((self.position, self.key))
        key, position = self.key[order], self.position[order]
        first = np.ones(len(order), bool)
        first[1:] = (key[1:] != key[:-1]) | (position[1:] != position[:-1])
        return self.take(order[first])

    def find(self, uids: Array) -> Array:
        """The index of each of `uids`, which must all be here."""
        own = self.uid
        order = np.argsort(own)
        return order[np.searchsorted(own, uids, sorter=order)]

    def blocks(self, extra_row_bytes: int = 0) -> Iterator["Rows"]:
        """Views of about BLOCK_BYTES each, were every row `extra_row_bytes` larger."""
        if len(self) <= 64:
            return iter([self] if len(self) else [])
        row_bytes = self.nbytes // len(self) + extra_row_bytes + 1
        step = max(BLOCK_BYTES // row_bytes // 64, 1) * 64
        return iter([self]) if len(self) <= step else map(self.take, arrays.spans(len(self), step))


def strip_prefix(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name[len(prefix) :]: value for name, value in named.items() if name.startswith(prefix)}


def add_prefix(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {prefix + name: value for name, value in named.items()}
