"""Hash tables that find the pairs of similar signatures in one bucket.

A table puts rows in one *slot* if they agree in a few places, which are drawn at random. Only rows
of one slot are compared. A close pair seldom meets in a given table, but nearly always in some.

The distance of two signatures is the number of places in which they differ.
"""

import math
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.base.compiled import compiled
from subsieve.routes.distinct.buckets import Buckets
from subsieve.routes.distinct.signatures import BITS, SignatureFormat

_WORDS = BITS // 64
_RECALL = 0.998  # tables are planned to find this share of the pairs at the limit
_TAIL = 4e-4  # the share of those whose signatures are too far apart to count as similar
_SORT_COST = 6  # sorting a row costs as much as comparing so many pairs
_MAX_WORK = 5000  # pairs for each row, over all tables of all rounds, at an effort of 1
_MAX_TABLES = 4096
_WINDOW, _MAX_MATCHES = 255, 16  # in a slot, a row stops after so many rows or similar rows
_STEP_ROWS = 1 << 15
_SAMPLED_PAIRS = 1 << 18


class KnownLinks(NamedTuple):
    """What earlier tables found, for each row. Pairs that add nothing to it are left out.

    Attributes:
        cluster: Its cluster so far.
        closest: The distance to the closest row that it was paired with.
        settled: Whether it needs no closer pair within its cluster.
    """

    cluster: Array
    closest: Array
    settled: Array


def max_distance(code: SignatureFormat) -> int:
    """Up to this distance signatures are similar."""
    return int(np.searchsorted(np.cumsum(_binomial(code)), 1 - _TAIL))


def at_least(code: SignatureFormat) -> Array:
    """For each distance, the chance that a pair at the limit is so far apart or farther."""
    return np.cumsum(_binomial(code)[::-1])[::-1]


def plan_tables(
    signatures: Array, buckets: Buckets, effort: float, rng: np.random.Generator
) -> tuple[int, Array]:
    """The cheapest way to _RECALL: how many places a table takes, and the recall after each table.

    The recall is that of all rounds, if each has so many tables.
    """
    code, shared = buckets.code, buckets.places.shape[1]
    similar, free = max_distance(code) + 1, code.places - shared
    at_limit, others = _binomial(code)[:similar], _distance_shares(signatures, code, rng)[similar:]
    together = _agreeing(code.places, shared)[:similar]
    plans = []
    for length in (n for n in (*range(1, 40), *range(40, 257, 8)) if 8 <= n * code.width <= 256):
        meet = _agreeing(free, length, code.places)
        work = _SORT_COST + len(signatures) / 2 * (others @ meet[similar:])
        most = min(max(int(effort * _MAX_WORK / work / buckets.rounds), 1), _MAX_TABLES)
        in_a_round = together * (1 - (1 - meet[:similar]) ** np.arange(1, most + 1)[:, None])
        recalls = (1 - (1 - in_a_round) ** buckets.rounds) @ at_limit
        recalls = recalls[: np.searchsorted(recalls, _RECALL) + 1]
        crowded = work > 2 * _SORT_COST + _WINDOW / 8
        plans.append(((crowded, -min(recalls[-1], _RECALL), work * len(recalls)), length, recalls))
    return min(plans, key=lambda plan: plan[0])[1:]


def draw_mask(code: SignatureFormat, length: int, shared: Array, rng: np.random.Generator) -> Array:
    """The places of one table, none of them `shared`, in the form of a signature."""
    taken = np.zeros(code.places, bool)
    taken[rng.choice(np.delete(np.arange(code.places), shared), length, replace=False)] = True
    return np.packbits(np.repeat(taken, code.width), bitorder="little").view(np.uint64)


def similar_pairs(
    signatures: Array, width: int, limit: int, known: KnownLinks, mask: Array
) -> tuple[Array, int]:
    """One table's new pairs as rows of (a, b, distance), and how many rows gave up in a crowd."""
    entries = np.empty(len(signatures), np.uint64)
    _hash(signatures, mask, entries)
    entries.sort()
    room = np.empty((min(len(entries), _STEP_ROWS) * _MAX_MATCHES, 3), np.int32)
    parts, stopped = [], 0
    for span in spans(len(entries), _STEP_ROWS):
        bounds = span.start, span.stop
        count, early = _compare(signatures, width, entries, *bounds, limit, *known, room)
        parts.append(room[:count].copy())
        stopped += early
    return np.concatenate(parts), stopped


@compiled
def _hash(signatures: Array, mask: Array, entries: Array) -> None:
    """Each row's entry has its slot in the high 32 bits, and its index in the low ones."""
    half = np.uint64(32)
    for row in range(len(signatures)):
        code = np.uint64(0)
        for word in range(_WORDS):
            code = (code ^ (signatures[row, word] & mask[word])) * np.uint64(0x9E3779B97F4A7C15)
            code ^= code >> half
        entries[row] = code << half | np.uint64(row)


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
    """Compare each of the sorted entries from `start` to `stop` with the next ones in its slot.

    Return how many `pairs` were written, and how many rows stopped early without a similar row.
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
                distance += _count_places(signatures[a, word] ^ signatures[b, word], width)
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
def _count_places(word: np.uint64, width: int) -> int:
    """How many of its places have a bit set. A call that took arrays would be far slower."""
    if width == 4:
        word |= word >> np.uint64(1)
        word = (word | word >> np.uint64(2)) & np.uint64(0x1111111111111111)
    count = 0
    while word:  # the compiler knows this loop, and makes it one instruction
        word &= word - np.uint64(1)
        count += 1
    return count


@compiled
def _count_distances(signatures: Array, pairs: Array, width: int, counts: Array) -> None:
    for i in range(len(pairs)):
        a, b, distance = pairs[i, 0], pairs[i, 1], 0
        for word in range(_WORDS):
            distance += _count_places(signatures[a, word] ^ signatures[b, word], width)
        counts[distance] += 1


def _distance_shares(signatures: Array, code: SignatureFormat, rng: np.random.Generator) -> Array:
    """The share of random pairs at each distance."""
    counts, count = np.zeros(code.places + 1), min(_SAMPLED_PAIRS, 16 * len(signatures))
    pairs = rng.integers(len(signatures), size=(count, 2), dtype=np.uint32)
    _count_distances(signatures, pairs, code.width, counts)
    return counts / count


def _agreeing(among: int, length: int, most: int | None = None) -> Array:
    """For each distance up to `most`, the chance that a pair agrees in `length` random places."""
    distances = np.arange((most or among) + 1)[:, None]
    return np.asarray((1 - distances / (among - np.arange(length))).clip(0).prod(axis=1))


def _binomial(code: SignatureFormat) -> Array:
    """The chance of each distance, for a pair at the limit."""
    flips, hits = min(max(code.flips, 1e-12), 1 - 1e-12), np.arange(code.places + 1)
    ways = np.cumsum(np.log(np.append(1, (code.places - hits[:-1]) / hits[1:])))
    rest = (code.places - hits) * math.log1p(-flips)
    return np.asarray(np.exp(ways + hits * math.log(flips) + rest))
