"""Searches texts for stretches that repeat most of the words of a test item.

A *run* is four words in a row. A stretch of text *covers* the words of an item that lie in a run
which the stretch has too. The stretch may be at most twice as long as the item.

The search has two steps. First, each run of the text is looked up in an index of the items' runs,
and an upper bound on the covered words is kept for each item. Second, once an item's bound is high
enough, the text around that place is measured exactly. No match is missed.
"""

from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled
from subsieve.geometry.containment.matches import Matches
from subsieve.geometry.containment.prompts import items_with_run
from subsieve.geometry.containment.words import Words

_RUN = 4  # the number of words in a run
_STRETCH = 2  # a stretch has at most this many times the words of the item
# The filter in front of the index has 16 to 32 bits for each indexed run. It then lets through at
# most 6% of the runs that are not in the index, and is still small enough for the CPU's cache.
_FILTER_BITS = 16

# How the share of an item that a stretch covers is measured.
NOT_SEARCHED = 0
BY_DISTINCTIVE_WORDS = 1  # as the share of its distinctive words
LOWER_OF_BOTH_SHARES = 2  # as that share, or as the share of all its words if that is lower

# A *hit* is a run of the text that an item has too. The search keeps four numbers for each item:
# the place of its last hit in the text, the place of that hit in the item, an upper bound on the
# words that its recent hits cover, and the place in the text up to which its hits have been
# measured.
_LAST_HIT, _LAST_PLACE, _BOUND, _MEASURED_TO = range(4)


class _Items(NamedTuple):
    """The test items, in the form that the compiled search needs.

    Attributes:
        offsets: Item i has the words from `offsets[i]` up to `offsets[i + 1]`.
        runs: For each word, the hash of the run that starts with it.
        distinctive: For each word, whether it is not part of a prompt.
        totals: For each item, how many distinctive words it has.
        measures: For each item, how its share is measured, such as `BY_DISTINCTIVE_WORDS`.
        needed: For each item, how many words the indexed runs must cover to make a match possible.
    """

    offsets: Array
    runs: Array
    distinctive: Array
    totals: Array
    measures: Array
    needed: Array


class _RunIndex(NamedTuple):
    """A hash table that says which items have a given run.

    Attributes:
        filter: A bit for each value of a hash's low bits, which is set if some run has that value.
        shift: A run's bucket is its hash shifted right by this many bits.
        buckets: Bucket i has the entries from `buckets[i]` up to `buckets[i + 1]`.
        runs: For each entry, the hash of the run.
        items: For each entry, the item that has the run.
        places: For each entry, the index of the run's first word among the words of all items.
    """

    filter: Array
    shift: np.uint64
    buckets: Array
    runs: Array
    items: Array
    places: Array


class StretchSearch:
    """An index of test items, for finding them inside texts.

    Args:
        items: The words of the items.
        distinctive: A mask of the words that are not part of a prompt.
        measures: For each item, how its share is measured, such as `BY_DISTINCTIVE_WORDS`.
        least_share: The lowest share of an item that the search must find.
    """

    def __init__(
        self, items: Words, distinctive: Array, measures: Array, least_share: float
    ) -> None:
        item_of_word = np.repeat(np.arange(len(measures), dtype=np.int32), np.diff(items.offsets))
        totals = np.bincount(item_of_word[distinctive], minlength=len(measures))
        # The small term keeps a product such as 0.7 × 10 from being rounded up to 8.
        needed = np.ceil(least_share * totals - 1e-9).astype(np.int64)
        self._least_share = least_share
        self._items = _Items(items.offsets, items.runs(_RUN), distinctive, totals, measures, needed)
        frequencies = items_with_run(items, _RUN)
        indexed = (frequencies > 0) & (measures != NOT_SEARCHED)[item_of_word]
        _leave_out_common_runs(self._items, frequencies, indexed)
        self._index = _index_of(self._items.runs, item_of_word, np.flatnonzero(indexed))

    def search(self, texts: Words) -> Matches:
        """Return the item that each text covers the highest share of, if that share is enough."""
        matches = Matches.none(len(texts.offsets) - 1)
        if len(self._index.runs):
            _search(texts, texts.runs(_RUN), self._items, self._index, self._least_share, matches)
        return matches


def _index_of(runs: Array, item_of_word: Array, places: Array) -> _RunIndex:
    """Return the hash table of the runs that start at the words `places`."""
    places = places[np.argsort(runs[places])]
    runs, bits = runs[places], max(len(places).bit_length(), 1)
    bit_filter = np.zeros((_FILTER_BITS << bits) // 8, np.uint8)
    shift, buckets = np.uint64(64 - bits), np.zeros((1 << bits) + 1, np.int32)
    _mark_runs(runs, shift, bit_filter, buckets[1:])
    np.cumsum(buckets, out=buckets)
    return _RunIndex(
        bit_filter, shift, buckets, runs, item_of_word[places], places.astype(np.int32)
    )


@compiled
def _mark_runs(runs: Array, shift: np.uint64, bit_filter: Array, bucket_sizes: Array) -> None:
    """Set the bit of each of `runs` in `bit_filter`, and count the runs of each bucket."""
    for run in runs:
        bit = run & np.uint64(8 * len(bit_filter) - 1)
        bit_filter[bit >> np.uint64(3)] |= np.uint64(1) << (bit & np.uint64(7))
        bucket_sizes[run >> shift] += 1


@compiled
def _leave_out_common_runs(items: _Items, frequencies: Array, indexed: Array) -> None:
    """Remove from `indexed` the runs that are shared by the most items, and lower `items.needed`.

    Looking up a run takes time for every item that has it, so common runs would make the search
    slow. The search assumes that every text has the runs that were left out. An item loses its most
    common runs first, until they cover half of the words that a match needs.
    """
    assumed = ~items.distinctive
    for item in range(len(items.needed)):
        first, end = items.offsets[item], items.offsets[item + 1]
        spare, cutoff = items.needed[item] // 2, 1
        for word in range(first, end):
            cutoff = max(cutoff, frequencies[word])
        while cutoff > 1:
            cutoff = (cutoff + 1) // 2
            for word in range(first, end):
                if not indexed[word] or frequencies[word] <= cutoff:
                    continue
                added = 0
                for i in range(word, word + _RUN):
                    added += not assumed[i]
                if added <= spare:
                    indexed[word], spare = False, spare - added
                    items.needed[item] -= added
                    for i in range(word, word + _RUN):
                        assumed[i] = True


@compiled
def _search(
    texts: Words, runs: Array, items: _Items, index: _RunIndex, least_share: float, matches: Matches
) -> None:
    """Fill in `matches` for `texts`. `runs` holds the hash of the run that each word starts."""
    state = np.full((len(items.needed), 4), -1, np.int64)
    passed = np.empty(len(runs), np.int64)
    bit_filter, buckets, entry_runs = index.filter, index.buckets, index.runs
    entry_items, entry_places, offsets, needed = (
        index.items,
        index.places,
        items.offsets,
        items.needed,
    )
    last_bit = np.uint64(8 * len(bit_filter) - 1)
    for row in range(len(texts.offsets) - 1):
        first, end, count = texts.offsets[row], texts.offsets[row + 1] - _RUN + 1, 0
        # This loop has no branches, so the CPU can wait for many parts of the filter at once.
        for at in range(first, end):
            bit = runs[at] & last_bit
            passed[count] = at
            count += bit_filter[bit >> np.uint64(3)] >> (bit & np.uint64(7)) & np.uint64(1) != 0
        for at in passed[:count]:
            bucket = np.int64(runs[at] >> index.shift)
            for entry in range(buckets[bucket], buckets[bucket + 1]):
                if entry_runs[entry] != runs[at]:
                    continue
                item, place = entry_items[entry], entry_places[entry]
                reach = _STRETCH * (offsets[item + 1] - offsets[item])
                if state[item, _LAST_HIT] < max(first, at - reach):
                    state[item, _BOUND] = _RUN
                else:
                    state[item, _BOUND] += min(_RUN, abs(place - state[item, _LAST_PLACE]))
                state[item, _LAST_HIT], state[item, _LAST_PLACE] = at, place
                if state[item, _BOUND] >= needed[item] and at >= state[item, _MEASURED_TO]:
                    # This range includes every stretch that has a hit in the next `reach` words.
                    state[item, _MEASURED_TO] = min(at + reach, end)
                    low, high = max(at - reach, first), min(at + 2 * reach, end)
                    share, words, left, right = _best_stretch(runs[low:high], items, item)
                    best = matches.share[row], matches.words[row], -matches.item[row]
                    if share >= least_share and (share, words, -np.int64(item)) > best:
                        matches.item[row], matches.share[row], matches.words[row] = (
                            item,
                            share,
                            words,
                        )
                        matches.start[row] = texts.starts[low + left]
                        matches.end[row] = texts.ends[low + right + _RUN - 1]


@compiled
def _best_stretch(runs: Array, items: _Items, item: int) -> tuple[float, int, int, int]:
    """Find the stretch of a text that covers most of one item. `runs` holds the text's runs.

    Returns:
        The share of the item that is covered, the number of covered words, and the indexes in
        `runs` of the stretch's first and last run.
    """
    first, length = items.offsets[item], items.offsets[item + 1] - items.offsets[item]
    places, next_places = _places_in_item(runs, items.runs[first : first + length - _RUN + 1])
    distinctive, measure = items.distinctive[first : first + length], items.measures[item]
    # How often the stretch has each run of the item, and how many of those runs cover each word.
    copies, covers = np.zeros(length, np.int64), np.zeros(length, np.int64)
    best, left, words, distinctive_words = (0.0, 0, 0, 0), 0, 0, 0
    for right in range(len(runs)):
        if places[right] < 0:
            continue
        # The stretch grows to include this run. It then shrinks from the left while it is too long,
        # or while it has another copy of its first run.
        # A count that has just changed equals `turning` if it has just left 0, or come back to it.
        place, change, turning = places[right], 1, 1
        while True:
            copies[place] += change
            if copies[place] == turning:
                while place >= 0:
                    for word in range(place, place + _RUN):
                        covers[word] += change
                        if covers[word] == turning:
                            words += change
                            distinctive_words += change * distinctive[word]
                    place = next_places[place]
            while places[left] < 0:
                left += 1
            place, change, turning = places[left], -1, 0
            if right - left + _RUN <= _STRETCH * length and copies[place] == 1:
                break
            left += 1
        share = distinctive_words / items.totals[item]
        if measure == LOWER_OF_BOTH_SHARES:
            share = min(share, words / length)
        if (share, words, left - right) > (best[0], best[1], best[2] - best[3]):
            best = share, words, left, right
    return best


@compiled
def _places_in_item(runs: Array, item_runs: Array) -> tuple[Array, Array]:
    """Look up each of a text's `runs` among the runs of one item.

    Returns:
        Two arrays of indexes into `item_runs`, with −1 for none. The first says where the item has
        each of `runs`. The second leads from one place in the item to the next with the same run.
    """
    size = 4 * len(item_runs)
    table, next_places = np.full(size, -1, np.int64), np.full(len(item_runs), -1, np.int64)
    for place in range(len(item_runs)):
        slot = _slot(table, item_runs, item_runs[place])
        next_places[place], table[slot] = table[slot], place
    places = np.empty(len(runs), np.int64)
    for at in range(len(runs)):
        places[at] = table[_slot(table, item_runs, runs[at])]
    return places, next_places


@compiled
def _slot(table: Array, item_runs: Array, run: np.uint64) -> int:
    """Return the slot of a hash table that holds `run`, or else the empty slot where it belongs."""
    slot = int(np.int64(run >> np.uint64(33))) * len(table) >> 31
    while table[slot] >= 0 and item_runs[table[slot]] != run:
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot
