"""A sparse vector over arbitrary 64-bit codes, for objectives on items, nodes or sparse columns."""

import copy
from itertools import islice, repeat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.arrays import Array


class Sheet:
    """A value, or a row of values, for each code. Codes never written hold the default.

    `values[0]` is the default, and is never written. Copies share the map from codes to slots,
    which only grows, so a copy costs one array.
    """

    def __init__(self, default: float | Array) -> None:
        self.values: Array = np.array([default], np.float64)
        self._slots: dict[int, int] = {}
        self._table = pa.array([], pa.uint64())  # the codes by slot, as far as last needed

    def copy(self) -> "Sheet":
        twin = copy.copy(self)
        twin.values = self.values.copy()
        return twin

    def find(self, codes: Array) -> Array:
        """The index into `values` of each code, for reading."""
        if len(codes) < 256 + len(self._slots) // 4:
            slots = np.fromiter(map(self._slots.get, codes.tolist(), repeat(0)), np.int64)
        else:
            table = self._table
            if len(table) < len(self._slots):
                fresh = np.fromiter(islice(self._slots, len(table), None), np.uint64)
                table = self._table = pa.concat_arrays([table, pa.array(fresh)])
            found = pc.index_in(codes.astype(np.uint64, copy=False), value_set=table)
            slots = np.asarray(found.fill_null(-1), np.int64) + 1
        slots[slots >= len(self.values)] = 0
        return slots

    def get(self, codes: Array) -> Array:
        return self.values[self.find(codes)]

    def open(self, codes: Array) -> Array:
        """The index into `values` of each code, for writing. It may replace `values`."""
        known = self._slots
        slots = np.array([known.setdefault(c, len(known) + 1) for c in codes.tolist()], np.int64)
        missing = int(slots.max(initial=0)) + 1 - len(self.values)
        if missing > 0:
            spare = np.repeat(self.values[:1], max(missing, len(self.values) // 4), axis=0)
            self.values = np.concatenate([self.values, spare])
        return slots
