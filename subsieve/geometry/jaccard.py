"""The exact Jaccard similarity of sets, and an index that finds a set's most similar one.

The index uses prefix filtering (Chaudhuri, Ganti and Kaushik, 2006). With all items in one order,
rare ones first, two sets at a similarity of t or more share an item among the first 1 − t of each.
So only those are listed, and what most sets have in common costs nothing.
"""

import itertools

import numpy as np

from subsieve.base.arrays import Array, Ragged
from subsieve.base.compiled import compiled

_MAX_SLOT_BITS = 24


def jaccard(a: Ragged, b: Ragged) -> Array:
    """Row by row. The codes may repeat, and come in any order."""
    similar, nothing = np.empty(len(a)), np.zeros(1, np.uint8)
    _pairwise(*_ordered(a, nothing), *_ordered(b, nothing), similar)
    return similar


class SetIndex:
    """Over the rows of `sets`, for similarities above `floor`."""

    def __init__(self, sets: Ragged, floor: float) -> None:
        self.floor, slots = max(floor, 0.0), 1 << min(len(sets.codes).bit_length(), _MAX_SLOT_BITS)
        self.counts = np.zeros(slots, np.uint8)  # items that share a slot are counted together
        _count(sets.codes, self.counts)
        self.sets = _ordered(sets, self.counts)
        room = int(np.sum(sets.lengths * (1 - self.floor) + 2))
        # A linked list for each slot: its last entry, and each entry's row and predecessor.
        self.lists = np.full(slots, -1, np.int32), np.empty((room, 2), np.int32)

    def keep_in_order(self, limit: float, fixed: Array) -> tuple[Array, Array]:
        """List each row that is `fixed`, or not above `limit` to a listed one. Call it once.

        Return the most similar listed row before each, or −1, and that similarity.
        """
        return self._search(self.sets, limit, fixed)

    def nearest(self, sets: Ragged) -> tuple[Array, Array]:
        """The same for other sets, which are not listed."""
        return self._search(_ordered(sets, self.counts), -np.inf, np.zeros(len(sets), bool))

    def _search(self, sets: tuple[Array, Array], limit: float, fixed: Array) -> tuple[Array, Array]:
        index, similar = np.full(len(fixed), -1), np.full(len(fixed), -np.inf)
        seen = np.full(len(self.sets[0]), -1)
        _search(*sets, *self.sets, *self.lists, self.floor, limit, fixed, seen, index, similar)
        return index, similar


def _ordered(sets: Ragged, counts: Array) -> tuple[Array, Array]:
    """The offsets, and each set's items once each and rare ones first."""
    offsets, items = sets.offsets.copy(), np.empty(len(sets.codes), np.uint64)
    _by_rarity(sets.codes, counts, items)
    for start, stop in itertools.pairwise(offsets.tolist()):
        items[start:stop].sort()  # numpy's is many times as fast as numba's
    _once_each(offsets, items)
    return offsets, items


@compiled
def _count(codes: Array, counts: Array) -> None:
    for code in codes:
        slot = np.int64(code & np.uint64(len(counts) - 1))
        counts[slot] += counts[slot] < 255


@compiled
def _by_rarity(codes: Array, counts: Array, items: Array) -> None:
    """Each item's count replaces its highest byte."""
    for i in range(len(codes)):
        count = np.uint64(counts[np.int64(codes[i] & np.uint64(len(counts) - 1))])
        items[i] = count << np.uint64(56) | codes[i] & np.uint64((1 << 56) - 1)


@compiled
def _once_each(offsets: Array, items: Array) -> None:
    count, start = 0, 0
    for row in range(1, len(offsets)):
        for i in range(start, offsets[row]):
            if i == start or items[i] != items[count - 1]:
                items[count] = items[i]
                count += 1
        start, offsets[row] = offsets[row], count


@compiled
def _similarity(a: Array, b: Array, least: float) -> float:
    """Of two sorted sets. It gives 0 as soon as it cannot reach `least`."""
    spare = len(a) + len(b) - 2 * least / (1 + least) * (len(a) + len(b)) + 1e-6
    i, j, shared = 0, 0, 0
    while i < len(a) and j < len(b):
        if i + j - 2 * shared > spare:
            return 0.0
        u, v = a[i], b[j]
        shared += u == v
        i += u <= v
        j += v <= u
    return shared / (len(a) + len(b) - shared)


@compiled
def _pairwise(offsets: Array, items: Array, bounds: Array, others: Array, similar: Array) -> None:
    for i in range(len(similar)):
        own = items[offsets[i] : offsets[i + 1]]
        similar[i] = _similarity(own, others[bounds[i] : bounds[i + 1]], 0.0)


@compiled
def _search(
    offsets: Array,
    items: Array,
    bounds: Array,
    listed: Array,
    last: Array,
    entries: Array,
    floor: float,
    limit: float,
    fixed: Array,
    seen: Array,
    index: Array,
    similar: Array,
) -> None:
    count, mask = 0, np.uint64(len(last) - 1)
    for row in range(len(fixed)):
        own, best = items[offsets[row] : offsets[row + 1]], floor
        prefix = own[: int(len(own) * (1 - floor) + 1e-6) + 1]
        for item in prefix[: 0 if fixed[row] else len(prefix)]:
            entry = last[np.int64(item & mask)]
            while entry >= 0:
                other, entry = entries[entry, 0], entries[entry, 1]
                if seen[other] != row:
                    seen[other] = row
                    found = _similarity(own, listed[bounds[other] : bounds[other + 1]], best)
                    if found > best or (found == best and other < index[row]):
                        index[row], similar[row], best = other, found, found
        if fixed[row] or (limit > -np.inf and not similar[row] > limit):
            for item in prefix:
                slot = np.int64(item & mask)
                entries[count, 0], entries[count, 1], last[slot] = row, last[slot], count
                count += 1
