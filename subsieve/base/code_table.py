"""A sparse vector over arbitrary 64-bit codes, for objectives on items, nodes or sparse columns."""

import copy

import numpy as np

from subsieve.base.arrays import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BUCKETS_A_CODE = 4  # at least; then most look-ups end at their first bucket
_SMALL_BUCKETS_A_CODE, _SMALL_BUCKETS = 32, 1 << 15  # while a table is quick to copy


class CodeTable:
    """A value, or a row of values, for each code. Codes never written hold the default.

    It is a hash table with linear probing, which looks up whole arrays at a time, several times
    faster than a dict or Arrow's `index_in`. `values[0]` is the default, and is never written.
    """

    def __init__(self, default: float | Array) -> None:
        self.values: Array = np.array([default], np.float64)
        self._codes: Array = np.zeros(1, np.uint64)  # by slot, as `values` is
        self._used = 1
        self._buckets: Array = np.zeros(16, np.int32)  # a slot, or 0 where empty

    def copy(self) -> "CodeTable":
        twin = copy.copy(self)
        twin.values, twin._codes = self.values.copy(), self._codes.copy()
        twin._buckets = self._buckets.copy()
        return twin

    def get(self, codes: Array) -> Array:
        return self.values.take(self._find(codes.astype(np.uint64, copy=False)), axis=0)

    def open(self, codes: Array) -> Array:
        """The index into `values` of each code, for writing. It may replace `values`."""
        codes = codes.astype(np.uint64, copy=False)
        slots = self._find(codes)
        absent = np.flatnonzero(slots == 0)
        if len(absent):
            fresh, which = np.unique(codes[absent], return_inverse=True)
            slots[absent] = self._used + which
            self._append(fresh)
        return slots

    def _home(self, codes: Array) -> Array:
        bits = len(self._buckets).bit_length() - 1
        return ((codes * _GOLDEN) >> np.uint64(64 - bits)).view(np.int64)

    def _find(self, codes: Array) -> Array:
        if self._used == 1:
            return np.zeros(len(codes), np.int32)
        places = self._home(codes)
        slots = self._buckets.take(places)
        probing = np.flatnonzero(slots)
        while len(probing := probing[self._codes.take(slots[probing]) != codes[probing]]):
            places[probing] += 1
            slots[probing] = found = self._buckets.take(places[probing], mode="wrap")
            probing = probing[found != 0]
        return slots

    def _append(self, fresh: Array) -> None:
        first, self._used = self._used, self._used + len(fresh)
        if self._used > len(self._codes):
            spare = self._used + self._used // 4 - len(self._codes)
            self._codes = np.concatenate([self._codes, np.zeros(spare, np.uint64)])
            self.values = np.concatenate([self.values, np.repeat(self.values[:1], spare, axis=0)])
        self._codes[first : self._used] = fresh
        roomy = min(self._used * _SMALL_BUCKETS_A_CODE, _SMALL_BUCKETS - 1)
        if (wanted := max(self._used * _BUCKETS_A_CODE, roomy)) > len(self._buckets):
            self._buckets = np.zeros(1 << wanted.bit_length(), np.int32)
            first = 1
        slots = np.arange(first, self._used, dtype=np.int32)
        places = self._home(self._codes[slots])
        while len(slots):  # of those that want one bucket, one gets it and the others move on
            empty = self._buckets[places] == 0
            self._buckets[places[empty]] = slots[empty]
            moving = self._buckets[places] != slots
            slots, places = slots[moving], (places[moving] + 1) % len(self._buckets)
