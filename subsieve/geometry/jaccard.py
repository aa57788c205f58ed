"""The exact Jaccard similarity of sets, and an index that finds a set's most similar set.

Both serve to find duplicate texts, each of which is given as a set of hashed phrases. The Jaccard
similarity of two sets is the size of their intersection over the size of their union.

The index uses prefix filtering (Chaudhuri, Ganti and Kaushik, 2006). Suppose that only similarities
of 0.8 or more matter. Sort each set with its rarest items first, and call the first 20% its prefix.
Two sets that are similar enough must then share an item of their prefixes. So only prefixes are
indexed, and items that most sets share cost nothing.
"""

# A set is one row of a `Ragged`, whose codes are the items. For a least similarity of t, the prefix
# is the first share 1 − t of the set.
import itertools

import numpy as np

from subsieve.base.arrays import Array, Ragged
from subsieve.base.compiled import compiled

# The index's hash tables have at most 2²⁴ slots, which take 80 MB. More items share slots, which
# costs time but changes no result. The limit is a guess.
_MAX_SLOT_BITS = 24


def jaccard(a: Ragged, b: Ragged) -> Array:
    """Return the Jaccard similarity of each set in `a` to the set at the same position in `b`.

    Each row of `a` and `b` lists the items of one set. Items may repeat, and may come in any order.
    """
    similar, no_counts = np.empty(len(a)), np.zeros(1, np.uint8)
    _pairwise(*_ordered(a, no_counts), *_ordered(b, no_counts), similar)
    return similar


class SetIndex:
    """An index over `sets` that finds the set with the highest Jaccard similarity to a query.

    Only similarities above `floor` are found, and a higher floor makes the search quicker. The
    index starts empty: `keep_in_order` inserts the sets, and `nearest` can be called after that.
    """

    def __init__(self, sets: Ragged, floor: float) -> None:
        self.floor, slots = max(floor, 0.0), 1 << min(len(sets.codes).bit_length(), _MAX_SLOT_BITS)
        self.counts = np.zeros(slots, np.uint8)  # items that share a slot are counted together
        _count(sets.codes, self.counts)
        self.sets = _ordered(sets, self.counts)
        capacity = int(np.sum(sets.lengths * (1 - self.floor) + 2))
        # Each slot has a linked list of the sets that were inserted under it. The first array holds
        # each slot's last entry. The second holds each entry's set and previous entry.
        self.lists = np.full(slots, -1, np.int32), np.empty((capacity, 2), np.int32)

    def keep_in_order(self, limit: float, fixed: Array) -> tuple[Array, Array]:
        """De-duplicate the sets given to the constructor, and make the kept ones searchable.

        The sets are visited in order. A set is dropped if its Jaccard similarity to an earlier kept
        set is above `limit`. Sets marked in the mask `fixed` are always kept. Call this method only
        once.

        Returns:
            Two arrays with an entry per set: the index of the most similar earlier kept set, and
                their similarity. A fixed set, or one for which no match was found, gets −1 and −∞.
        """
        # Only similarities above `self.floor` are found, so `limit` should be at least that.
        return self._search(self.sets, limit, fixed)

    def nearest(self, sets: Ragged) -> tuple[Array, Array]:
        """Look up each of `sets`, and find the stored set with the highest Jaccard similarity.

        Returns:
            Two arrays with an entry per query: the index of that stored set, and the similarity. A
                query gets −1 and −∞ if no stored set has a similarity above the threshold
                `self.floor`.
        """
        return self._search(_ordered(sets, self.counts), -np.inf, np.zeros(len(sets), bool))

    def _search(self, sets: tuple[Array, Array], limit: float, fixed: Array) -> tuple[Array, Array]:
        """Find each query set's most similar stored set, and store the queries that are kept.

        Args:
            sets: The queries, as (offsets, items). Set i is `items[offsets[i]:offsets[i + 1]]`,
                with the rarest item first.
            limit: A query is kept unless its best Jaccard similarity is above this. Pass −∞ to
                search without storing.
            fixed: A mask of the queries to keep without a search.

        Returns:
            For each query, the index of the most similar set and the similarity, or −1 and −∞.
        """
        index, similar = np.full(len(fixed), -1), np.full(len(fixed), -np.inf)
        seen = np.full(len(self.sets[0]), -1)
        _search(*sets, *self.sets, *self.lists, self.floor, limit, fixed, seen, index, similar)
        return index, similar


def _ordered(sets: Ragged, counts: Array) -> tuple[Array, Array]:
    """Sort each set's items with the rarest first, and drop repeats.

    Items are 64-bit hashes, and `counts[item % len(counts)]` estimates how often an item occurs.
    The result is a pair (offsets, items), in which set i is `items[offsets[i]:offsets[i + 1]]`.
    """
    offsets, items = sets.offsets.copy(), np.empty(len(sets.codes), np.uint64)
    _tag_with_counts(sets.codes, counts, items)
    for start, stop in itertools.pairwise(offsets.tolist()):
        items[start:stop].sort()  # numpy's is many times as fast as numba's
    _drop_repeats(offsets, items)
    return offsets, items


@compiled
def _count(codes: Array, counts: Array) -> None:
    """Count roughly how often each set item occurs, to tell rare items from common ones.

    `codes` holds the items' 64-bit hashes. Each adds 1 to `counts[code % len(counts)]`, up to 255.
    The length of `counts` must be a power of 2.
    """
    for code in codes:
        slot = np.int64(code & np.uint64(len(counts) - 1))
        counts[slot] += counts[slot] < 255


@compiled
def _tag_with_counts(codes: Array, counts: Array, items: Array) -> None:
    """Write a sort key for each 64-bit hash in `codes` to `items`, so that rare hashes sort first.

    `counts[code % len(counts)]` estimates how often a hash occurs. The key is the hash with its
    highest byte replaced by that count.
    """
    # `SetIndex` indexes only the first items of each set, and rare ones lead to fewer comparisons.
    for i in range(len(codes)):
        count = np.uint64(counts[np.int64(codes[i] & np.uint64(len(counts) - 1))])
        items[i] = count << np.uint64(56) | codes[i] & np.uint64((1 << 56) - 1)


@compiled
def _drop_repeats(offsets: Array, items: Array) -> None:
    """Remove repeated items from each sorted set, updating `offsets` and `items` in place."""
    count, start = 0, 0
    for row in range(1, len(offsets)):
        for i in range(start, offsets[row]):
            if i == start or items[i] != items[count - 1]:
                items[count] = items[i]
                count += 1
        start, offsets[row] = offsets[row], count


@compiled
def _similarity(a: Array, b: Array, least: float) -> float:
    """Return the Jaccard similarity of two sets, each given as a sorted array without repeats.

    The comparison stops and returns 0 as soon as the similarity cannot reach `least`.
    """
    max_unshared = len(a) + len(b) - 2 * least / (1 + least) * (len(a) + len(b)) + 1e-6
    i, j, shared = 0, 0, 0
    while i < len(a) and j < len(b):
        if i + j - 2 * shared > max_unshared:
            return 0.0
        u, v = a[i], b[j]
        shared += u == v
        i += u <= v
        j += v <= u
    return shared / (len(a) + len(b) - shared)


@compiled
def _pairwise(
    offsets: Array, items: Array, other_offsets: Array, other_items: Array, similar: Array
) -> None:
    """Write into `similar` the Jaccard similarity of the i-th sets of two lists, for each i.

    Each list is given as offsets into an array of items, which are sorted within a set.
    """
    for i in range(len(similar)):
        row_items = items[offsets[i] : offsets[i + 1]]
        similar[i] = _similarity(
            row_items, other_items[other_offsets[i] : other_offsets[i + 1]], 0.0
        )


@compiled
def _search(
    offsets: Array,
    items: Array,
    indexed_offsets: Array,
    indexed_items: Array,
    last: Array,
    entries: Array,
    floor: float,
    limit: float,
    fixed: Array,
    seen: Array,
    index: Array,
    similar: Array,
) -> None:
    """Look up each query set in an inverted index, and find its best match by Jaccard similarity.

    To de-duplicate the queries, each one that has no close match is then added to the index.

    Args:
        offsets, items: The query sets. Set i is `items[offsets[i]:offsets[i + 1]]`, with the rarest
            item first.
        indexed_offsets, indexed_items: The sets that the index refers to, stored like the queries.
        last, entries: The index, which is a hash table of linked lists.
        floor: Only similarities above this are found.
        limit: A match is close if its similarity is above this. Pass −∞ to search without adding.
        fixed: A mask of the queries that are always added, without being looked up.
        seen: Scratch space, filled with −1.
        index, similar: The outputs: each query's best match and their similarity. They are left
            unchanged for a query with no match.
    """
    # `last` holds the last entry of each hash slot, and `entries` each entry's set and previous
    # entry. `seen` keeps a pair from being compared twice. Ties go to the lower index.
    count, mask = 0, np.uint64(len(last) - 1)
    for row in range(len(fixed)):
        row_items, best = items[offsets[row] : offsets[row + 1]], floor
        prefix = row_items[: int(len(row_items) * (1 - floor) + 1e-6) + 1]
        for item in prefix[: 0 if fixed[row] else len(prefix)]:
            entry = last[np.int64(item & mask)]
            while entry >= 0:
                other, entry = entries[entry, 0], entries[entry, 1]
                if seen[other] != row:
                    seen[other] = row
                    found = _similarity(
                        row_items,
                        indexed_items[indexed_offsets[other] : indexed_offsets[other + 1]],
                        best,
                    )
                    if found > best or (found == best and other < index[row]):
                        index[row], similar[row], best = other, found, found
        if fixed[row] or (limit > -np.inf and not similar[row] > limit):
            for item in prefix:
                slot = np.int64(item & mask)
                entries[count, 0], entries[count, 1], last[slot] = row, last[slot], count
                count += 1
