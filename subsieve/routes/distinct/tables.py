"""Hash tables that find near-duplicate rows on one worker, by locality-sensitive hashing (LSH).

A row's *signature* is its list of hash values. The *distance* of two signatures is the number of
hash values in which they differ. Each table draws a random subset of the positions in a signature,
called a *band*. Rows that agree on the whole band get the same slot, and only rows in the same slot
are compared. A close pair seldom shares a slot in one table, but nearly always does in some table.

`plan_tables` decides how many tables to use, and `similar_pairs` searches one of them.
"""

import math
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.base.compiled import compiled
from subsieve.routes.distinct.buckets import Buckets
from subsieve.routes.distinct.signatures import BITS, SignatureFormat

_WORDS = BITS // 64
# Tables are planned to find this share of the pairs at the similarity limit. A higher share takes
# more tables. The value is a guess.
_RECALL = 0.998
# This share of the pairs at the limit is given up, because their signatures are too far apart to
# count as similar. It must be well below 1 − _RECALL. The exact value is a guess.
_TAIL = 4e-4
# The planner assumes that sorting one row costs as much as comparing this many pairs. The value is
# a guess.
_SORT_COST = 6
# The most pairs compared per row, over all tables of all rounds, at an effort of 1, and the most
# tables for one bucket. Both bound the running time, and both are guesses.
_MAX_WORK, _MAX_TABLES = 5000, 4096
# Within a slot, a row stops after it has been compared with _WINDOW rows or has found _MAX_MATCHES
# similar ones, so that a full slot does not take quadratic time. Both values are guesses.
_WINDOW, _MAX_MATCHES = 255, 16
# This many rows are compared in one call, which bounds the buffer of pairs. The value is a guess.
_STEP_ROWS = 1 << 15
# The planner estimates the distances in a bucket from at most this many random pairs. The value is
# a guess.
_SAMPLED_PAIRS = 1 << 18


class KnownLinks(NamedTuple):
    """What a search for near-duplicates has found so far, so that it can skip useless pairs.

    A new pair of similar rows is useful if it joins two clusters, or if it gives a row a nearer
    neighbour than it had. Distance is the number of hash values in which two rows differ.

    Attributes:
        cluster: The cluster of possible duplicates that each row belongs to so far.
        closest: The distance from each row to its nearest neighbour so far.
        settled: Whether to stop seeking a nearer neighbour for each row within its cluster. This is
            true if the cluster is small or the row already has a very near neighbour.
    """

    cluster: Array
    closest: Array
    settled: Array


def max_distance(signature_format: SignatureFormat) -> int:
    """Return the most hash values in which two rows may differ and still be possible duplicates.

    Each row has a list of locality-sensitive hash values. The cutoff is so high that nearly all
    true duplicates pass it, even those that are only just similar enough.
    """
    return int(np.searchsorted(np.cumsum(_binomial(signature_format)), 1 - _TAIL))


def tail_chances(signature_format: SignatureFormat) -> Array:
    """Return an array whose entry d is the chance that two rows differ in d or more hash values.

    The hashes are locality-sensitive, and the rows are only just similar enough to be duplicates.
    """
    return np.cumsum(_binomial(signature_format)[::-1])[::-1]


def plan_tables(
    signatures: Array, buckets: Buckets, effort: float, rng: np.random.Generator
) -> tuple[int, Array]:
    """Choose the key length and the number of LSH hash tables for finding near-duplicate rows.

    `signatures` holds the hash values of one worker's rows, and `buckets` says how all rows were
    spread over the workers. The plan is the cheapest one that finds nearly all duplicates. If
    `effort` does not allow that much work, it is the affordable plan that finds the most.

    Returns:
        (key length, recalls). The key length is the number of hash values in a table's key.
            `recalls` has one entry for each planned table. Entry i is the chance that i + 1 tables
            on every worker find two rows that are only just similar enough to be duplicates.
    """
    signature_format, bucket_band_length = buckets.signature_format, buckets.bands.shape[1]
    similar, free = (
        max_distance(signature_format) + 1,
        signature_format.hash_count - bucket_band_length,
    )
    at_limit, others = (
        _binomial(signature_format)[:similar],
        _distance_shares(signatures, signature_format, rng)[similar:],
    )
    together = _agreement_chances(signature_format.hash_count, bucket_band_length)[:similar]
    # Each plan aims at the recall `_RECALL`.
    plans = []
    for band_length in (
        n for n in (*range(1, 40), *range(40, 257, 8)) if 8 <= n * signature_format.width <= 256
    ):
        meet = _agreement_chances(free, band_length, signature_format.hash_count)
        work = _SORT_COST + len(signatures) / 2 * (others @ meet[similar:])
        max_tables = min(max(int(effort * _MAX_WORK / work / buckets.rounds), 1), _MAX_TABLES)
        in_a_round = together * (1 - (1 - meet[:similar]) ** np.arange(1, max_tables + 1)[:, None])
        recalls = (1 - (1 - in_a_round) ** buckets.rounds) @ at_limit
        recalls = recalls[: np.searchsorted(recalls, _RECALL) + 1]
        # Where slots are this full, rows would stop early and the planned recall would not hold.
        slots_too_full = work > 2 * _SORT_COST + _WINDOW / 8
        plans.append(
            (
                (slots_too_full, -min(recalls[-1], _RECALL), work * len(recalls)),
                band_length,
                recalls,
            )
        )
    return min(plans, key=lambda plan: plan[0])[1:]


def draw_mask(
    signature_format: SignatureFormat,
    band_length: int,
    bucket_band: Array,
    rng: np.random.Generator,
) -> Array:
    """Return a random 512-bit mask that says which bits of a row's hash form a hash table's key.

    Each row has a list of locality-sensitive hash values of 1 or 4 bits, packed into 512 bits. The
    mask covers `band_length` random values of that list, but none whose index is in `bucket_band`.
    """
    # The values in `bucket_band` already decided which rows came to this worker, so they cannot
    # tell those rows apart.
    taken = np.zeros(signature_format.hash_count, bool)
    taken[
        rng.choice(
            np.delete(np.arange(signature_format.hash_count), bucket_band),
            band_length,
            replace=False,
        )
    ] = True
    return np.packbits(np.repeat(taken, signature_format.width), bitorder="little").view(np.uint64)


def similar_pairs(
    signatures: Array, width: int, limit: int, known: KnownLinks, mask: Array
) -> tuple[Array, int]:
    """Find pairs of rows with similar locality-sensitive hashes, using one of several hash tables.

    Args:
        signatures: Each row's hash values, packed into 512 bits.
        width: The number of bits in one hash value.
        limit: The most hash values in which a similar pair may differ.
        known: What the earlier tables found. Pairs that add nothing to it are left out.
        mask: The bits that form the table's key. Only rows with equal keys are compared.

    Returns:
        (pairs, stopped). Each pair is (index a, index b, number of differing hash values). A row is
            compared with only a limited number of others, and `stopped` counts the rows that
            reached that number without a match.
    """
    entries = np.empty(len(signatures), np.uint64)
    _hash(signatures, mask, entries)
    entries.sort()
    buffer = np.empty((min(len(entries), _STEP_ROWS) * _MAX_MATCHES, 3), np.int32)
    parts, stopped = [], 0
    for span in spans(len(entries), _STEP_ROWS):
        bounds = span.start, span.stop
        count, gave_up = _compare(signatures, width, entries, *bounds, limit, *known, buffer)
        parts.append(buffer[:count].copy())
        stopped += gave_up
    return np.concatenate(parts), stopped


@compiled
def _hash(signatures: Array, mask: Array, entries: Array) -> None:
    """Put every row into a slot of a hash table, so that near-duplicates tend to share a slot.

    `signatures` holds each row's locality-sensitive hash, and the bits of it that `mask` selects
    decide the slot. The result is written to `entries`: each row gets an integer with its slot in
    the high 32 bits and its index in the low 32 bits.
    """
    # Sorting the entries brings the rows of each slot together.
    half = np.uint64(32)
    for row in range(len(signatures)):
        slot = np.uint64(0)
        for word in range(_WORDS):
            slot = (slot ^ (signatures[row, word] & mask[word])) * np.uint64(0x9E3779B97F4A7C15)
            slot ^= slot >> half
        entries[row] = slot << half | np.uint64(row)


@compiled
def _compare(
    signatures: Array,
    width: int,
    entries: Array,
    start: int,
    stop: int,
    limit: int,
    cluster: Array,
    closest: Array,
    settled: Array,
    pairs: Array,
) -> tuple[int, int]:
    """Compare the rows that share a slot of a hash table, and write the similar pairs to `pairs`.

    Args:
        signatures: Each row's locality-sensitive hash values, packed at `width` bits each.
        entries: The table, as sorted integers that each pack (slot, row index). The entries from
            `start` to `stop` are compared with those that follow them in their slot.
        limit: The most hash values in which two similar rows may differ.
        cluster: Each row's cluster of possible duplicates, from the pairs found so far.
        closest: In how many hash values each row differs from its nearest neighbour so far.
        settled: Whether each row needs no nearer neighbour within its cluster.

    Returns:
        (count, stopped). `count` is the number of pairs written. A row is compared with only a
            limited number of others, and `stopped` counts the rows that reached that number without
            a match.
    """
    half, count, stopped = np.uint64(32), 0, 0
    for i in range(start, stop):
        a, matches = np.uint32(entries[i]), 0
        for j in range(i + 1, len(entries)):
            if entries[j] >> half != entries[i] >> half:
                break
            if j - i > _WINDOW or matches == _MAX_MATCHES:
                stopped += matches == 0
                break
            b, distance = np.uint32(entries[j]), 0
            for word in range(_WORDS):
                distance += _count_nonzero_hashes(signatures[a, word] ^ signatures[b, word], width)
            if distance > limit:
                continue
            matches += 1
            # A pair from two clusters is always written. A pair within one cluster is written only
            # if it gives a row a nearer neighbour, and not both rows are settled. `KnownLinks`
            # describes the three arrays.
            if cluster[a] != cluster[b] or (
                not (settled[a] and settled[b]) and distance < max(closest[a], closest[b])
            ):
                pairs[count, 0], pairs[count, 1], pairs[count, 2] = a, b, distance
                count += 1
    return count, stopped


@compiled
def _count_nonzero_hashes(word: np.uint64, width: int) -> int:
    """Return how many of the `width`-bit hash values packed in `word` are not zero.

    For the XOR of two such words, that is the number of hash values in which they differ.
    """
    # This function takes a single word, because a call that took arrays would be far slower.
    if width == 4:
        word |= word >> np.uint64(1)
        word = (word | word >> np.uint64(2)) & np.uint64(0x1111111111111111)
    count = 0
    while word:  # The compiler turns this loop into one popcount instruction.
        word &= word - np.uint64(1)
        count += 1
    return count


@compiled
def _count_distances(signatures: Array, pairs: Array, width: int, counts: Array) -> None:
    """Add 1 to `counts[d]` for each of the `pairs` of rows that differs in d hash values.

    `signatures` holds each row's locality-sensitive hash values, packed at `width` bits each.
    """
    for i in range(len(pairs)):
        a, b, distance = pairs[i, 0], pairs[i, 1], 0
        for word in range(_WORDS):
            distance += _count_nonzero_hashes(signatures[a, word] ^ signatures[b, word], width)
        counts[distance] += 1


def _distance_shares(
    signatures: Array, signature_format: SignatureFormat, rng: np.random.Generator
) -> Array:
    """Return an array whose entry d is the share of row pairs that differ in d hash values.

    `signatures` holds each row's list of locality-sensitive hash values. The shares are estimated
    from random pairs.
    """
    counts, count = (
        np.zeros(signature_format.hash_count + 1),
        min(_SAMPLED_PAIRS, 16 * len(signatures)),
    )
    pairs = rng.integers(len(signatures), size=(count, 2), dtype=np.uint32)
    _count_distances(signatures, pairs, signature_format.width, counts)
    return counts / count


def _agreement_chances(among: int, band_length: int, last_distance: int | None = None) -> Array:
    """Return the chance that two rows collide in an LSH table, by how much their hashes differ.

    Each row has `among` hash values, and the table's key is `band_length` of them, drawn without
    replacement. Entry d of the result is for two rows that differ in d values. d runs from 0 to
    `last_distance`, which defaults to `among`.
    """
    distances = np.arange((last_distance or among) + 1)[:, None]
    return np.asarray((1 - distances / (among - np.arange(band_length))).clip(0).prod(axis=1))


def _binomial(signature_format: SignatureFormat) -> Array:
    """Return an array whose entry d is the chance that two rows differ in exactly d hash values.

    The hashes are locality-sensitive, and the rows are only just similar enough to be duplicates.
    """
    mismatch_chance, hits = (
        min(max(signature_format.mismatch_chance, 1e-12), 1 - 1e-12),
        np.arange(signature_format.hash_count + 1),
    )
    ways = np.cumsum(np.log(np.append(1, (signature_format.hash_count - hits[:-1]) / hits[1:])))
    rest = (signature_format.hash_count - hits) * math.log1p(-mismatch_chance)
    return np.asarray(np.exp(ways + hits * math.log(mismatch_chance) + rest))
