"""The inverted index behind `SetIndex`, which lists for an item the sets that start with it.

A *posting* says that a set has an item in its prefix, which is its rarest few items. Postings form
a *run* if they have the same item at the same position in sets of the same size. Those three
numbers bound the similarity to a query, so a search can rule out a whole run at once.
"""

from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled
from subsieve.geometry.rarity import SortedSets

# A run's tag is 31 bits of its item, which tell apart the items that share a slot. They start at
# this bit, above most of the bits that choose the slot.
TAG_SHIFT, TAG_MASK = np.uint64(24), np.uint64((1 << 31) - 1)
# The columns of `Postings.runs`.
TAG, POSITION, SIZE, START, STOP = range(5)


class Postings(NamedTuple):
    """An inverted index that has room for all of some sets, and starts out empty.

    Attributes:
        first_runs: A hash table. The runs for the items of slot s are those from `first_runs[s]` up
            to `first_runs[s + 1]`, in the order of rising position.
        runs: A line for each run, with the columns TAG, POSITION, SIZE, START and STOP.
        members: The rows that were stored. Those of a run lie between its START and STOP.
        prefix_offsets, prefix_runs: The runs that set i joins when it is stored are
            `prefix_runs[prefix_offsets[i]:prefix_offsets[i + 1]]`.
        sketches: A short sketch of the set of each of `members`. They are copied here so that a
            search reads them in sequence, which is several times as fast as looking each one up.
    """

    first_runs: Array
    runs: Array
    members: Array
    prefix_offsets: Array
    prefix_runs: Array
    sketches: Array

    @staticmethod
    def of(sets: SortedSets, floor: float) -> "Postings":
        """Lay out an index of `sets` that can find every Jaccard similarity above `floor`."""
        sizes = np.diff(sets.offsets)
        prefixes = np.minimum((sizes * (1 - floor) + 1e-6).astype(np.int64) + 1, sizes)
        prefix_offsets = np.append(0, np.cumsum(prefixes))
        count = int(prefix_offsets[-1])
        postings = Postings(
            np.zeros((1 << count.bit_length()) + 1, np.int32),
            np.empty((count, STOP + 1), np.int32),
            np.empty(count, np.int32),
            prefix_offsets,
            np.empty(count, np.int32),
            np.empty((count, 2), np.uint64),
        )
        largest_first = np.argsort(-sizes, kind="stable")
        _sort_by_slot(sets.offsets, sets.items, largest_first, *postings[:4])
        _merge_into_runs(postings.first_runs, postings.runs, postings.members, postings.prefix_runs)
        return postings


@compiled
def _sort_by_slot(
    offsets: Array,
    items: Array,
    largest_first: Array,
    starts: Array,
    lines: Array,
    origins: Array,
    prefix_offsets: Array,
) -> None:
    """Sort all postings by slot, then by position, then by falling size, with a counting sort.

    Each posting gets its tag, position and size in `lines`, and its index among all prefixes in
    `origins`. `starts` must hold zeros, and receives the index of each slot's first posting.
    """
    mask = np.uint64(len(starts) - 2)
    for i in range(len(largest_first)):
        for position in range(prefix_offsets[i + 1] - prefix_offsets[i]):
            starts[np.int64(items[offsets[i] + position] & mask) + 1] += 1
    total = 0
    for slot in range(1, len(starts)):
        starts[slot], total = total, total + starts[slot]
    # `starts[slot + 1]` is now the next free line of a slot. It ends up as the next slot's start.
    position, placed = 0, 0
    while placed < total:
        for i in largest_first:
            if position >= prefix_offsets[i + 1] - prefix_offsets[i]:
                break
            item = items[offsets[i] + position]
            line = starts[np.int64(item & mask) + 1]
            starts[np.int64(item & mask) + 1] += 1
            lines[line, TAG], lines[line, POSITION] = item >> TAG_SHIFT & TAG_MASK, position
            lines[line, SIZE] = offsets[i + 1] - offsets[i]
            origins[line], placed = prefix_offsets[i] + position, placed + 1
        position += 1


@compiled
def _merge_into_runs(starts: Array, lines: Array, origins: Array, prefix_runs: Array) -> None:
    """Merge equal neighbours among the sorted postings in `lines` into empty runs, in place.

    `starts` then points to runs instead of postings, and `prefix_runs` holds each posting's run.
    """
    count, first = 0, 0
    for slot in range(1, len(starts)):
        for line in range(first, starts[slot]):
            tag, position, size = lines[line, TAG], lines[line, POSITION], lines[line, SIZE]
            if (
                line == first
                or tag != lines[count - 1, TAG]
                or position != lines[count - 1, POSITION]
                or size != lines[count - 1, SIZE]
            ):
                lines[count, TAG], lines[count, POSITION], lines[count, SIZE] = tag, position, size
                lines[count, START] = lines[count, STOP] = line
                count += 1
            prefix_runs[origins[line]] = count - 1
        first, starts[slot] = starts[slot], count
