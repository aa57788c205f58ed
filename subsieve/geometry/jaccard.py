"""The exact Jaccard similarity of sets, and an index that finds a row's most similar row.

Both serve to find duplicate texts, each of which is given as a set of hashed phrases. The Jaccard
similarity of two sets is the size of their intersection over the size of their union. A row may
have a set in each of several columns. Two rows are then as similar as their least similar column.

The index sorts each set with its rarest items first, and avoids most comparisons in three ways:

- Two similar sets share one of their first few items, so only those are indexed. This is prefix
  filtering (Chaudhuri, Ganti and Kaushik, 2006).
- The items before the first shared item are not shared, which bounds the similarity. So texts that
  share only a template with the query are skipped all at once. If they tie as its best match, only
  the earliest is compared.
- Short sketches of two sets bound the similarity too, and take a few nanoseconds to compare.
"""

from collections.abc import Sequence

import numpy as np

from subsieve.base.arrays import Array, Ragged
from subsieve.base.compiled import compiled
from subsieve.base.hashing import mix
from subsieve.geometry.postings import (
    POSITION,
    SIZE,
    START,
    STOP,
    TAG,
    TAG_MASK,
    TAG_SHIFT,
    Postings,
)
from subsieve.geometry.rarity import SKETCH_WORDS, Rarity, SortedSets

# Work is counted in steps, and a step is one comparison of sketches. Comparing two sets in full
# takes about one step for this many of their items.
_ITEMS_PER_STEP = 4
# A row's search for a match below the limit ends after this many steps, plus this many for each of
# its items. Such matches only illustrate the report, and under a template every row is one. The
# values allow some 30 full comparisons of long texts, and are guesses.
_NEAR_MISS_STEPS, _NEAR_MISS_STEPS_PER_ITEM = 1024, 16
# Of several columns, each is first searched for this many steps, which is enough if it has rare
# items. The value is a guess.
_FIRST_STEPS = 64
# A scan of sketches pauses after this many, to see whether it may stop. The value is a guess.
_SCAN_STEPS = 256


def jaccard(a: Ragged, b: Ragged) -> Array:
    """Return the Jaccard similarity of each set in `a` to the set at the same position in `b`.

    Each row of `a` and `b` lists the items of one set. Items may repeat, and may come in any order.
    """
    similar, any_order = np.empty(len(a)), Rarity.of(a.codes[:0])
    _pairwise(any_order.sort(a), any_order.sort(b), similar)
    return similar


class SetIndex:
    """An index over some rows that finds the row with the highest similarity to a query.

    The index starts empty. `keep_in_order` stores the rows, and `nearest` can be called after that.
    The best match is always found if it is above `limit`, and of equal matches the first wins.

    Args:
        columns: The rows' sets, with one `Ragged` for each column. No set may be empty.
        limit: Two rows are duplicates if their similarity is above this.
        floor: A match between this and `limit` is found too, unless that takes long.

    Attributes:
        steps: How much work `keep_in_order` took, in units of a few nanoseconds.
    """

    def __init__(self, columns: Sequence[Ragged], limit: float, floor: float) -> None:
        self.limit, self.floor, self.steps = limit, max(floor, 0.0), 0
        stacked = _stacked(columns)
        self.column_count, self.rarity = len(columns), Rarity.of(stacked.codes)
        self.sets = self.rarity.sort(stacked)
        self.postings = Postings.of(self.sets, self.floor)

    def keep_in_order(self, fixed: Array, ignored: Array) -> tuple[Array, Array]:
        """De-duplicate the rows given to the constructor, and store the kept ones.

        The rows are visited in order. A row is dropped if its similarity to an earlier kept row is
        above the limit. Call this method only once.

        Args:
            fixed: A mask of the rows that are stored without being looked up.
            ignored: A mask of the rows that are neither looked up nor stored.

        Returns:
            Two arrays with an entry per row: the index of the most similar earlier kept row, and
                their similarity. A row without a match gets −1 and −∞.
        """
        index, similar, self.steps = self._search(self.sets, ~fixed & ~ignored, ~ignored)
        return index, similar

    def nearest(self, columns: Sequence[Ragged], ignored: Array) -> tuple[Array, Array]:
        """Find the most similar stored row for each row of `columns` that is not marked `ignored`.

        Returns:
            Two arrays with an entry per query: the index of that stored row, and the similarity. A
                query without a match gets −1 and −∞.
        """
        queries = self.rarity.sort(_stacked(columns))
        return self._search(queries, ~ignored, np.zeros(len(ignored), bool))[:2]

    def components(self, ignored: Array) -> Array:
        """Join every two rows whose similarity is above the limit, and return each row's component.

        A component is named by its first row. The rows marked `ignored` are joined to no others.
        Call this method only once, and in place of `keep_in_order`.
        """
        parent, seen = np.arange(len(ignored)), np.full(len(ignored), -1)
        joined_until = self.postings.runs[:, START].copy()
        settings = self.column_count, float(self.limit)
        _join_similar(self.sets, self.postings, *settings, ignored, joined_until, seen, parent)
        return parent

    def _search(
        self, queries: SortedSets, sought: Array, storable: Array
    ) -> tuple[Array, Array, int]:
        """Return each query's best match, their similarity, and the steps that all queries took."""
        index, similar = np.full(len(sought), -1), np.full(len(sought), -np.inf)
        seen = np.full(len(self.sets.sketches) // self.column_count, -1, np.int32)
        settings = self.column_count, float(self.floor), float(self.limit)
        steps = _search(
            queries, self.sets, self.postings, *settings, sought, storable, seen, index, similar
        )
        return index, similar, steps


def _stacked(columns: Sequence[Ragged]) -> Ragged:
    """Return the sets of all columns as one list, in which each row's sets follow each other.

    Each column's items are hashed differently, so that one index can hold all columns.
    """
    if len(columns) == 1:
        return columns[0]
    salts = mix(np.arange(len(columns)))
    codes = np.concatenate([sets.codes ^ salt for sets, salt in zip(columns, salts, strict=True)])
    lengths = np.concatenate([sets.lengths for sets in columns])
    by_row = np.arange(len(lengths)).reshape(len(columns), -1).T.ravel()
    return Ragged.of(lengths, codes, np.ones(len(codes), bool))[by_row]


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
def _pairwise(a: SortedSets, b: SortedSets, similar: Array) -> None:
    """Write into `similar` the Jaccard similarity of the i-th sets of `a` and `b`, for each i."""
    for i in range(len(similar)):
        similar[i] = _similarity(
            a.items[a.offsets[i] : a.offsets[i + 1]], b.items[b.offsets[i] : b.offsets[i + 1]], 0.0
        )


@compiled
def _search(
    queries: SortedSets,
    stored: SortedSets,
    postings: Postings,
    columns: int,
    floor: float,
    limit: float,
    sought: Array,
    storable: Array,
    seen: Array,
    index: Array,
    similar: Array,
) -> int:
    """Find each query row's best match, store the rows that have none, and return the steps taken.

    Args:
        queries, stored: The sets to look up, and the sets that `postings` refers to. Row r has the
            sets from r · `columns` on.
        sought: A mask of the queries to look up.
        storable: A mask of the queries to store unless they have a match above `limit`.
        seen: Scratch space with an entry for each stored row, filled with −1.
        index, similar: The outputs: each query's best match and their similarity. They are left
            unchanged for a query with no match.
    """
    total = 0
    for row in range(len(sought)):
        first, last = row * columns, (row + 1) * columns
        length = queries.offsets[last] - queries.offsets[first]
        near_miss_end = total + _NEAR_MISS_STEPS + _NEAR_MISS_STEPS_PER_ITEM * length
        # A match is similar in every column, so a full search of any one column finds it. Which
        # column is quickest depends on the row: many rows may share its passage, or its question.
        # So the columns take turns, with ever more steps, until one of them finishes.
        turn, done = 0, not sought[row]
        while not done:
            end = total + (_FIRST_STEPS << 2 * (turn // columns)) if columns > 1 else 1 << 62
            bounds, clock = (floor, limit), (total, near_miss_end, end)
            query = (row, turn % columns, columns)
            total = _probe(queries, stored, postings, query, bounds, clock, seen, index, similar)
            turn, done = turn + 1, total <= end
        if storable[row] and not similar[row] > limit:
            for stored_set in range(first, last):
                _store(postings, stored_set, row, _short_sketch(stored.sketches, stored_set))
    return total


@compiled
def _join_similar(
    sets: SortedSets,
    postings: Postings,
    columns: int,
    limit: float,
    ignored: Array,
    joined_until: Array,
    seen: Array,
    parent: Array,
) -> None:
    """Join each row to all earlier rows whose similarity to it is above `limit`.

    Args:
        ignored: A mask of the rows to skip.
        joined_until: For each run of the index, the place in `postings.members` up to which the
            run's rows are known to be in one component. It lets a row skip that stretch at once.
        seen: Scratch space with an entry for each row, filled with −1.
        parent: A union-find forest of single rows. It ends with each row's root.
    """
    first_runs, runs, members = postings.first_runs, postings.runs, postings.members
    for row in range(len(parent)):
        if ignored[row]:
            continue
        # Similar rows are similar in every column, so it is enough to search the quickest column.
        query_set = row * columns + _quickest_column(postings, row, columns)
        low, high = _short_sketch(sets.sketches, query_set)
        start = sets.offsets[query_set]
        size = sets.offsets[query_set + 1] - start
        for position in range(size):
            left, item = size - position, sets.items[start + position]
            if left / size <= limit:
                break
            slot, tag = (
                np.int64(item & np.uint64(len(first_runs) - 2)),
                item >> TAG_SHIFT & TAG_MASK,
            )
            for run in range(first_runs[slot], first_runs[slot + 1]):
                if left / (size + runs[run, POSITION]) <= limit:
                    break
                sizes = size + runs[run, SIZE]
                shared = min(left, runs[run, SIZE] - runs[run, POSITION])
                if runs[run, TAG] != np.int32(tag) or shared / (sizes - shared) <= limit:
                    continue
                max_unshared = int(sizes * (1 - limit) / (1 + limit) + 1e-6)
                at, stop = runs[run, START], runs[run, STOP]
                while joined_until[run] < stop and (
                    _root(parent, members[joined_until[run]]) == _root(parent, members[at])
                ):
                    joined_until[run] += 1
                while at < stop:
                    other, sketch = members[at], postings.sketches[at]
                    at += 1
                    if _bits(low ^ sketch[0]) + _bits(high ^ sketch[1]) > max_unshared:
                        continue
                    a, b = _root(parent, row), _root(parent, other)
                    if a != b and seen[other] != row:
                        seen[other] = row
                        if _compare(sets, row, sets, other, columns, limit, -1)[0] > limit:
                            parent[max(a, b)], a = min(a, b), b
                    if a == b:
                        at = max(at, joined_until[run])
        for stored_set in range(row * columns, (row + 1) * columns):
            _store(postings, stored_set, row, _short_sketch(sets.sketches, stored_set))
    for row in range(len(parent)):
        parent[row] = parent[parent[row]]


@compiled
def _quickest_column(postings: Postings, row: int, columns: int) -> int:
    """Return the column in which the fewest stored rows share runs of the index with `row`."""
    best, fewest = 0, 1 << 62
    for column in range(columns):
        own_set, count = row * columns + column, 0
        for i in range(postings.prefix_offsets[own_set], postings.prefix_offsets[own_set + 1]):
            run = postings.prefix_runs[i]
            count += postings.runs[run, STOP] - postings.runs[run, START]
        if count < fewest:
            best, fewest = column, count
    return best


@compiled
def _root(parent: Array, row: int) -> int:
    """Return the root of a row in a union-find forest, and shorten the path to it."""
    while parent[row] != row:
        parent[row] = parent[parent[row]]
        row = parent[row]
    return row


@compiled
def _store(postings: Postings, stored_set: int, row: int, sketch: tuple[int, int]) -> None:
    """Add `row` to the run of each item in the prefix of one of its sets."""
    for i in range(postings.prefix_offsets[stored_set], postings.prefix_offsets[stored_set + 1]):
        run = postings.prefix_runs[i]
        at = postings.runs[run, STOP]
        postings.members[at], postings.runs[run, STOP] = row, at + 1
        postings.sketches[at, 0], postings.sketches[at, 1] = sketch


@compiled
def _short_sketch(sketches: Array, i: int) -> tuple[int, int]:
    """Fold the sketch of set i into two words, which are the sketch that the index stores."""
    return sketches[i, 0] ^ sketches[i, 2], sketches[i, 1] ^ sketches[i, 3]


@compiled
def _probe(
    queries: SortedSets,
    stored: SortedSets,
    postings: Postings,
    query: tuple[int, int, int],
    bounds: tuple[float, float],
    clock: tuple[int, int, int],
    seen: Array,
    index: Array,
    similar: Array,
) -> int:
    """Look up one column of one row, and record any better match in `index` and `similar`.

    Args:
        query: The row, the column, and the number of columns.
        bounds: The floor and the limit of the index.
        clock: The steps taken so far, the count from which only matches above the limit are sought,
            and the count after which the search is broken off.
        seen: For each stored row, the last query that it was compared with in full.

    Returns:
        The new count of steps. The search was complete unless that is past the end in `clock`.
    """
    (row, column, columns), (floor, limit), (steps, near_miss_end, end) = query, bounds, clock
    first_runs, runs, members = postings.first_runs, postings.runs, postings.members
    sketches, query_set = postings.sketches, row * columns + column
    full, other_full = queries.sketches, stored.sketches
    low, high = _short_sketch(full, query_set)
    start = queries.offsets[query_set]
    size = queries.offsets[query_set + 1] - start
    # A better match is more similar than `least`, or as similar and in a row before `rival`.
    least, rival = max(similar[row], floor), index[row]
    for position in range(size):
        left, item = size - position, queries.items[start + position]
        if left / size < least:
            break
        slot, tag = np.int64(item & np.uint64(len(first_runs) - 2)), item >> TAG_SHIFT & TAG_MASK
        for run in range(first_runs[slot], first_runs[slot + 1]):
            # The bounds assume that this is the first item that the two sets share. If they share
            # an earlier one, the pair was already considered when that item was looked up.
            if left / (size + runs[run, POSITION]) < least:
                break
            if runs[run, TAG] != np.int32(tag):
                continue
            sizes, shared = size + runs[run, SIZE], min(left, runs[run, SIZE] - runs[run, POSITION])
            bound, at, stop = shared / (sizes - shared), runs[run, START], runs[run, STOP]
            steps += 1
            while at < stop and (bound > least or (bound == least and members[at] < rival)):
                # Nearly all the time goes to this scan for the next sketch that is close enough.
                max_unshared, begin = int(sizes * (1 - least) / (1 + least) + 1e-6), at
                pause = min(stop, at + _SCAN_STEPS)
                while at < pause and max_unshared < (
                    _bits(low ^ sketches[np.uint64(at), 0])
                    + _bits(high ^ sketches[np.uint64(at), 1])
                ):
                    at += 1
                steps += at - begin
                if at < pause:
                    other, at, steps = members[at], at + 1, steps + 1
                    other_set, unshared = other * columns + column, 0
                    for word in range(SKETCH_WORDS):
                        unshared += _bits(full[query_set, word] ^ other_full[other_set, word])
                    if unshared <= max_unshared and seen[other] != row:
                        seen[other] = row
                        found, cost = _compare(queries, row, stored, other, columns, least, rival)
                        steps += cost
                        if _beats(found, other, least, rival):
                            index[row], similar[row], least, rival = other, found, found, other
                if steps > near_miss_end and least < limit:
                    least, rival = limit, -1
                if steps > end:
                    return int(steps)
    return steps


@compiled
def _compare(
    a: SortedSets, row: int, b: SortedSets, other: int, columns: int, least: float, rival: int
) -> tuple[float, int]:
    """Return the similarity of `row` of `a` to the row `other` of `b`, and the steps that it took.

    The similarity may be given as 0 if it does not beat that of the row `rival`, which is `least`.
    """
    for column in range(columns):
        i, j, unshared = row * columns + column, other * columns + column, 0
        for word in range(SKETCH_WORDS):
            unshared += _bits(a.sketches[i, word] ^ b.sketches[j, word])
        sizes = a.offsets[i + 1] - a.offsets[i] + b.offsets[j + 1] - b.offsets[j]
        if not _beats((sizes - unshared) / (sizes + unshared), other, least, rival):
            return 0.0, columns
    lowest, items = 1.0, 0
    for column in range(columns):
        i, j = row * columns + column, other * columns + column
        u, v = a.items[a.offsets[i] : a.offsets[i + 1]], b.items[b.offsets[j] : b.offsets[j + 1]]
        lowest, items = min(lowest, _similarity(u, v, least)), items + len(u) + len(v)
        if lowest < least:
            break
    return lowest, columns + items // _ITEMS_PER_STEP


@compiled
def _beats(similarity: float, row: int, rival_similarity: float, rival: int) -> bool:
    """Return whether `row` is a better match than `rival`: more similar, or equal and earlier."""
    return similarity > rival_similarity or (similarity == rival_similarity and row < rival)


@compiled
def _bits(word: np.uint64) -> int:
    """Return how many bits of `word` are set."""
    count = 0
    while word:  # The compiler turns this loop into one popcount instruction.
        word &= word - np.uint64(1)
        count += 1
    return count
