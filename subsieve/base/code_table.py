"""A hash table from 64-bit integer codes to floats, which works on whole arrays of codes.

Objectives such as coverage and max-cut keep a number for each item, graph node or sparse column.
Those are identified by arbitrary 64-bit codes, which cannot index a dense array.
"""

import copy

import numpy as np

from subsieve.base.arrays import Array

# 2⁶⁴ divided by the golden ratio, the multiplier of Fibonacci hashing.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# The fewest buckets per stored code. With so many, most lookups end at their first bucket.
_BUCKETS_PER_CODE = 4
# A small table is quick to copy, so it gets more buckets per code, which avoids more collisions.
# The second number is the most buckets that such a table has. Both values are guesses.
_SMALL_BUCKETS_PER_CODE, _SMALL_BUCKETS = 32, 1 << 15


class CodeTable:
    """A hash table from 64-bit integer keys, called codes, to floats or to rows of floats.

    It uses linear probing and looks up a whole array of keys at a time, several times faster than a
    dict or Arrow's `index_in`. Read with `get`. To write, call `open` and assign to `values` at the
    indexes that it returns.

    Attributes:
        values: The stored values. An index into this array is called a slot. Slot 0 holds the
            default for codes that were never written, and must not be changed.
    """

    def __init__(self, default: float | Array) -> None:
        self.values: Array = np.array([default], np.float64)
        self._codes: Array = np.zeros(1, np.uint64)  # the code that is stored in each slot
        self._used = 1
        self._buckets: Array = np.zeros(16, np.int32)  # each holds a slot, or 0 if it is empty

    def copy(self) -> "CodeTable":
        duplicate = copy.copy(self)
        duplicate.values, duplicate._codes = self.values.copy(), self._codes.copy()
        duplicate._buckets = self._buckets.copy()
        return duplicate

    def get(self, codes: Array) -> Array:
        """Look up the 64-bit integer keys `codes`, and return the floats stored under them.

        A key that is not in this hash table gives the table's default value.
        """
        return self.values.take(self._find(codes.astype(np.uint64, copy=False)), axis=0)

    def open(self, codes: Array) -> Array:
        """Prepare to write floats under the 64-bit integer keys `codes` in this hash table.

        Returns each key's index in the array `self.values`, where the caller can then write. A new
        key is added with the default value. Adding keys may replace `self.values`, so read that
        attribute only after this call.
        """
        codes = codes.astype(np.uint64, copy=False)
        slots = self._find(codes)
        absent = np.flatnonzero(slots == 0)
        if len(absent):
            new_codes, inverse = np.unique(codes[absent], return_inverse=True)
            slots[absent] = self._used + inverse
            self._append(new_codes)
        return slots

    def _first_bucket(self, codes: Array) -> Array:
        """Hash each 64-bit key to the bucket of the hash table at which its search starts."""
        bits = len(self._buckets).bit_length() - 1
        return ((codes * _GOLDEN) >> np.uint64(64 - bits)).view(np.int64)

    def _find(self, codes: Array) -> Array:
        """Return each integer key's index in `self.values`, or 0 if the key is not stored."""
        if self._used == 1:
            return np.zeros(len(codes), np.int32)
        places = self._first_bucket(codes)
        slots = self._buckets.take(places)
        probing = np.flatnonzero(slots)
        while len(probing := probing[self._codes.take(slots[probing]) != codes[probing]]):
            places[probing] += 1
            slots[probing] = found = self._buckets.take(places[probing], mode="wrap")
            probing = probing[found != 0]
        return slots

    def _append(self, new_codes: Array) -> None:
        """Add distinct new keys to the hash table with the default value, growing it if needed."""
        first, self._used = self._used, self._used + len(new_codes)
        if self._used > len(self._codes):
            spare = self._used + self._used // 4 - len(self._codes)
            self._codes = np.concatenate([self._codes, np.zeros(spare, np.uint64)])
            self.values = np.concatenate([self.values, np.repeat(self.values[:1], spare, axis=0)])
        self._codes[first : self._used] = new_codes
        if_small = min(self._used * _SMALL_BUCKETS_PER_CODE, _SMALL_BUCKETS - 1)
        if (wanted := max(self._used * _BUCKETS_PER_CODE, if_small)) > len(self._buckets):
            self._buckets = np.zeros(1 << wanted.bit_length(), np.int32)
            first = 1
        slots = np.arange(first, self._used, dtype=np.int32)
        places = self._first_bucket(self._codes[slots])
        # If several codes want the same empty bucket, one gets it and the others try the next.
        while len(slots):
            empty = self._buckets[places] == 0
            self._buckets[places[empty]] = slots[empty]
            moving = self._buckets[places] != slots
            slots, places = slots[moving], (places[moving] + 1) % len(self._buckets)
