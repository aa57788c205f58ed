"""Sorts the items of sets so that the rarest come first, which is the order that `SetIndex` needs.

An item is a 64-bit hash, such as that of a phrase. The counts of the items are only estimates. A
wrong count makes a search slower, but changes no similarity.
"""

import itertools
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, Ragged
from subsieve.base.compiled import compiled

# The table of counts has at most 2²⁴ slots, which take 16 MB. More items share slots, which only
# costs time. The limit is a guess.
_MAX_SLOT_BITS = 24
# The counts are bytes, so that their table fits in the CPU's cache. They stop at this value.
_FULL = 255
# Fewer than one in `_FULL` items can fill a count, so the table for those can be this much smaller.
_COMMON_SHRINK_BITS = 4
# The number of 64-bit words in a set's sketch. 256 bits tell sets apart that differ in up to about
# 100 items, and take half a cache line.
SKETCH_WORDS = 4


class SortedSets(NamedTuple):
    """Sets whose items are sorted with the rarest first, and do not repeat.

    Attributes:
        offsets, items: Set i is `items[offsets[i]:offsets[i + 1]]`.
        sketches: A few bits for each set, of which each item has flipped one. Shared items cancel,
            so two sets differ in at least as many items as their sketches differ in bits.
    """

    offsets: Array
    items: Array
    sketches: Array


class Rarity(NamedTuple):
    """An estimate of how often each item occurs in some sets.

    Attributes:
        counts: A hash table of counts up to 255. Items that share a slot are counted together.
        further: A second hash table, which goes on counting where the first is full. It
            distinguishes an item that is in 1% of the sets from one that is in all of them.
    """

    counts: Array
    further: Array

    @staticmethod
    def of(codes: Array) -> "Rarity":
        """Count the items in `codes`. With no items, all items are taken to be equally rare."""
        bits = min(len(codes).bit_length(), _MAX_SLOT_BITS)
        further = np.zeros(1 << max(bits - _COMMON_SHRINK_BITS, 0), np.uint32)
        rarity = Rarity(np.zeros(1 << bits, np.uint8), further)
        _count(codes, *rarity)
        return rarity

    def sort(self, sets: Ragged) -> SortedSets:
        """Sort the items of each row of `sets` with the rarest first, and drop repeats."""
        offsets, items = sets.offsets.copy(), np.empty(len(sets.codes), np.uint64)
        _tag_with_counts(sets.codes, *self, items)
        for start, stop in itertools.pairwise(offsets.tolist()):
            items[start:stop].sort()  # numpy's is many times as fast as numba's
        result = SortedSets(offsets, items, np.zeros((len(sets), SKETCH_WORDS), np.uint64))
        _drop_repeats_and_sketch(*result)
        return result


@compiled
def _count(codes: Array, counts: Array, further: Array) -> None:
    """Add the items in `codes` to the two tables of a `Rarity`, whose lengths are powers of 2."""
    for code in codes:
        slot = np.int64(code & np.uint64(len(counts) - 1))
        if counts[slot] < _FULL:
            counts[slot] += 1
        else:
            further[np.int64(code >> np.uint64(32) & np.uint64(len(further) - 1))] += 1


@compiled
def _tag_with_counts(codes: Array, counts: Array, further: Array, items: Array) -> None:
    """Write a sort key for each item in `codes` to `items`, so that rare items sort first.

    The key is the item with its highest nine bits replaced by a number that grows with its count.
    """
    for i in range(len(codes)):
        code = codes[i]
        level = np.int64(counts[np.int64(code & np.uint64(len(counts) - 1))])
        if level == _FULL:
            more = further[np.int64(code >> np.uint64(32) & np.uint64(len(further) - 1))]
            level += np.int64(8 * np.log2(1 + more / _FULL))  # eight levels for each doubling
        items[i] = np.uint64(level) << np.uint64(55) | code & np.uint64((1 << 55) - 1)


@compiled
def _drop_repeats_and_sketch(offsets: Array, items: Array, sketches: Array) -> None:
    """Remove repeated items from each sorted set in place, and fill in the zeroed `sketches`."""
    count, start = 0, 0
    for row in range(len(sketches)):
        for i in range(start, offsets[row + 1]):
            if i == start or items[i] != items[count - 1]:
                item = items[count] = items[i]
                count += 1
                word = np.int64(item >> np.uint64(6) & np.uint64(SKETCH_WORDS - 1))
                sketches[row, word] ^= np.uint64(1) << (item & np.uint64(63))
        start, offsets[row + 1] = offsets[row + 1], count
