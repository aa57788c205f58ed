"""Hash tables that find the pairs of similar signatures.

A table puts rows in one bucket if they agree in a few bits, which are drawn at random. Only rows of
one bucket are compared. A close pair seldom meets in a given table, but nearly always in some.

The distance of two signatures is the number of bits in which they differ.
"""

import math
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, spans
from subsieve.base.compiled import compiled
from subsieve.routes.distinct.signatures import BITS

_WORDS = BITS // 64
_RECALL = 0.998  # tables are planned to find this share of the pairs at the limit
_TAIL = 4e-4  # the share of those whose signatures are too far apart to count as similar
_SORT_COST = 6  # sorting a row costs as much as comparing so many pairs
_MAX_WORK = 2500  # pairs for each row, over all tables, at an effort of 1
_MAX_TABLES = 4096
_WINDOW, _MAX_MATCHES = 255, 16  # in a bucket, a row stops after so many rows or similar rows
_STEP_ROWS = 1 << 15
_SAMPLED_PAIRS = 1 << 20


class Known(NamedTuple):
    """What earlier tables found, for each row. Pairs that add nothing to it are left out.

    Attributes:
        cluster: Its cluster so far.
        closest: The distance to the closest row that it was paired with.
        settled: Whether it needs no closer pair within its cluster.
    """

    cluster: Array
    closest: Array
    settled: Array


def max_distance(flips: float) -> int:
    """Up to this distance signatures are similar, if each bit differs with the chance `flips`."""
    return int(np.searchsorted(np.cumsum(_binomial(flips)), 1 - _TAIL))


def plan_tables(
    signatures: Array, flips: float, effort: float, rng: np.random.Generator
) -> tuple[int, Array]:
    """The cheapest way to _RECALL: how many bits a table takes, and the recall after each table."""
    similar = max_distance(flips) + 1
    at_limit, others = _binomial(flips)[:similar], _distance_shares(signatures, rng)[similar:]
    plans = []
    for length in (*range(8, 40), *range(40, 257, 8)):
        # For each distance, the chance that a pair shares a bucket.
        meet = (1 - np.arange(BITS + 1)[:, None] / (BITS - np.arange(length))).clip(0).prod(axis=1)
        work = _SORT_COST + len(signatures) / 2 * (others @ meet[similar:])
        tables = np.arange(1, min(max(int(effort * _MAX_WORK / work), 1), _MAX_TABLES) + 1)
        recalls = (1 - (1 - meet[:similar]) ** tables[:, None]) @ at_limit
        recalls = recalls[: np.searchsorted(recalls, _RECALL) + 1]
        crowded = work > 2 * _SORT_COST + _WINDOW / 8
        plans.append(((crowded, -min(recalls[-1], _RECALL), work * len(recalls)), length, recalls))
    return min(plans, key=lambda plan: plan[0])[1:]


def draw_mask(length: int, rng: np.random.Generator) -> Array:
    """The bits of one table, in the form of a signature."""
    return np.packbits(rng.permutation(BITS) < length).view(np.uint64)


def similar_pairs(signatures: Array, limit: int, known: Known, mask: Array) -> tuple[Array, int]:
    """One table's new pairs as rows of (a, b, distance), and how many rows stopped early."""
    entries = np.empty(len(signatures), np.uint64)
    _hash(signatures, mask, entries)
    entries.sort()
    room = np.empty((min(len(entries), _STEP_ROWS) * _MAX_MATCHES, 3), np.int32)
    parts, stopped = [], 0
    for span in spans(len(entries), _STEP_ROWS):
        count, early = _compare(signatures, entries, span.start, span.stop, limit, *known, room)
        parts.append(room[:count].copy())
        stopped += early
    return np.concatenate(parts), stopped


@compiled
def _hash(signatures: Array, mask: Array, entries: Array) -> None:
    """Each row's entry has its bucket in the high 32 bits, and its index in the low ones."""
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
    entries: Array,
    start: int,
    stop: int,
    limit: int,
    cluster: Array,
    closest: Array,
    settled: Array,
    pairs: Array,
) -> tuple[int, int]:
    """Compare each of the sorted entries from `start` to `stop` with the next ones in its bucket.

    Return how many `pairs` were written, and how many rows stopped before their bucket's end.
    """
    half, count, stopped = np.uint64(32), 0, 0
    for i in range(start, stop):
        a, matches = np.uint32(entries[i]), 0
        for j in range(i + 1, len(entries)):
            if entries[j] >> half != entries[i] >> half:
                break
            if j - i > _WINDOW or matches == _MAX_MATCHES:
                stopped += 1
                break
            b, distance = np.uint32(entries[j]), 0
            for word in range(_WORDS):
                distance += _count_ones(signatures[a, word] ^ signatures[b, word])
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
def _count_ones(word: np.uint64) -> int:
    """The compiler knows this loop, and makes it one instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


def _binomial(flips: float) -> Array:
    """The chance of each distance from 0 to BITS."""
    flips, hits = min(max(flips, 1e-12), 1 - 1e-12), np.arange(BITS + 1)
    ways = np.cumsum(np.log(np.append(1, (BITS - hits[:-1]) / hits[1:])))
    return np.asarray(np.exp(ways + hits * math.log(flips) + (BITS - hits) * math.log1p(-flips)))


def _distance_shares(signatures: Array, rng: np.random.Generator) -> Array:
    """The share of random pairs at each distance from 0 to BITS."""
    counts, pairs = np.zeros(BITS + 1), min(_SAMPLED_PAIRS, 16 * len(signatures))
    for span in spans(pairs, 1 << 16):
        a, b = rng.integers(len(signatures), size=(2, span.stop - span.start))
        ones = np.bitwise_count(signatures.take(a, 0) ^ signatures.take(b, 0))
        counts += np.bincount(np.einsum("ij->i", ones, dtype=np.int16), minlength=BITS + 1)
    return counts / pairs
