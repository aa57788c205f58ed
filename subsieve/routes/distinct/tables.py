"""LSH hash tables, which find the pairs of similar signatures within one bucket of rows.

A signature is a row's list of hash values. The distance of two signatures is the number of hash
values in which they differ. Each table draws a random band, which is a subset of the hash values,
and puts rows in the same slot if they agree on the whole band. Only rows in the same slot are
compared. A close pair seldom shares a slot in one table, but nearly always does in some table.

`links.find_links` plans the tables with `plan_tables`, and searches each with `similar_pairs`.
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
    """What earlier hash tables found for each row, so that a new table can skip useless pairs.

    A pair is useful if it joins two clusters, or gives a row a closer partner than it had.

    Attributes:
        cluster: The cluster that each row belongs to so far.
        closest: The signature distance from each row to its closest partner so far.
        settled: Whether each row needs no closer partner within its cluster.
    """

    cluster: Array
    closest: Array
    settled: Array


def max_distance(signature_format: SignatureFormat) -> int:
    """Return the most hash values in which two signatures may differ and still count as similar.

    Nearly all pairs of rows at the similarity limit are within this distance.
    """
    return int(np.searchsorted(np.cumsum(_binomial(signature_format)), 1 - _TAIL))


def tail_chances(signature_format: SignatureFormat) -> Array:
    """Return, for each d, the chance that two signatures differ in at least d hash values.

    The chances are for two rows whose similarity is exactly at the limit for duplicates.
    """
    return np.cumsum(_binomial(signature_format)[::-1])[::-1]


def plan_tables(
    signatures: Array, buckets: Buckets, effort: float, rng: np.random.Generator
) -> tuple[int, Array]:
    """Plan the hash tables for one bucket, and return (the band length, the recall by table).

    The band length is how many hash values a table uses as its key. The recall is the chance of
    finding a pair of rows at the similarity limit. Its i-th entry assumes that the buckets of all
    rounds are searched with i + 1 tables each. The plan is the cheapest one that reaches `_RECALL`,
    or else the one with the highest recall within the work that `effort` allows.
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
    """Draw a random band of hash values for one hash table, and return it as a bit mask.

    The mask has the shape of a signature. It leaves out the hash values listed in `bucket_band`,
    which chose the bucket and so cannot tell its rows apart.
    """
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
    """Search one hash table, and return (its new similar pairs, how many rows gave up).

    `mask` selects the bits that are the table's key, and `width` is the bits per hash value. Each
    pair is a row (index a, index b, distance), where the signatures differ in `distance` ≤ `limit`
    hash values. Pairs that add nothing to `known` are left out. A row gives up if its slot is too
    full to search to the end and it has found no similar row.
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
    """Hash each signature's bits under `mask` to a table slot, and write the result to `entries`.

    An entry has the slot in its high 32 bits and the row's index in its low 32 bits. Sorting the
    entries therefore brings the rows of each slot together.
    """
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
    """Compare the signatures that share a hash table slot, and write the similar ones to `pairs`.

    `entries` is the sorted output of `_hash`. Each entry from `start` to `stop` is compared with
    the entries that follow it in its slot. `cluster`, `closest` and `settled` are the fields of
    `KnownLinks`. Return (how many pairs were written, how many rows stopped early without having
    found a similar row).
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
            if cluster[a] != cluster[b] or (
                not (settled[a] and settled[b]) and distance < max(closest[a], closest[b])
            ):
                pairs[count, 0], pairs[count, 1], pairs[count, 2] = a, b, distance
                count += 1
    return count, stopped


@compiled
def _count_nonzero_hashes(word: np.uint64, width: int) -> int:
    """Return how many of the `width`-bit hash values packed in `word` are not zero.

    For the XOR of two signature words, that is the number of values that differ. The function takes
    a single word, because a call that took arrays would be far slower.
    """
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
    """Add 1 to `counts[d]` for each pair of rows whose signatures differ in d hash values."""
    for i in range(len(pairs)):
        a, b, distance = pairs[i, 0], pairs[i, 1], 0
        for word in range(_WORDS):
            distance += _count_nonzero_hashes(signatures[a, word] ^ signatures[b, word], width)
        counts[distance] += 1


def _distance_shares(
    signatures: Array, signature_format: SignatureFormat, rng: np.random.Generator
) -> Array:
    """Estimate, for each d, the share of all pairs of signatures that differ in d hash values."""
    counts, count = (
        np.zeros(signature_format.hash_count + 1),
        min(_SAMPLED_PAIRS, 16 * len(signatures)),
    )
    pairs = rng.integers(len(signatures), size=(count, 2), dtype=np.uint32)
    _count_distances(signatures, pairs, signature_format.width, counts)
    return counts / count


def _agreement_chances(among: int, band_length: int, last_distance: int | None = None) -> Array:
    """Return, for each distance d, the chance that two signatures agree on a whole random band.

    The signatures differ in d of `among` hash values, and the band is `band_length` of those
    values, drawn without replacement. d runs from 0 to `last_distance`, which defaults to `among`.
    """
    distances = np.arange((last_distance or among) + 1)[:, None]
    return np.asarray((1 - distances / (among - np.arange(band_length))).clip(0).prod(axis=1))


def _binomial(signature_format: SignatureFormat) -> Array:
    """Return, for each d, the chance that two signatures differ in exactly d hash values.

    The chances are for two rows whose similarity is exactly at the limit for duplicates.
    """
    mismatch_chance, hits = (
        min(max(signature_format.mismatch_chance, 1e-12), 1 - 1e-12),
        np.arange(signature_format.hash_count + 1),
    )
    ways = np.cumsum(np.log(np.append(1, (signature_format.hash_count - hits[:-1]) / hits[1:])))
    rest = (signature_format.hash_count - hits) * math.log1p(-mismatch_chance)
    return np.asarray(np.exp(ways + hits * math.log(mismatch_chance) + rest))
