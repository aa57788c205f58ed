"""Linking the rows whose signatures are alike.

A *table* sorts the rows by a few of their bits, drawn at random, and compares the signatures of
those that agree in all of them. A close pair meets in one table seldom, and in some table nearly
always.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from subsieve.base import progress
from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, firsts, spans
from subsieve.base.hashing import mix
from subsieve.base.threads import spread
from subsieve.routes.distinct.signatures import BITS

# The chance that a pair at the limit is linked: it is enough once tables find next to nothing new.
_LEAST_CHANCE, _CHANCE = 0.98, 0.998
_TABLES_A_TURN, _NOTHING_NEW = 8, 8e-4  # of the rows that have been linked, in one turn
_TAIL = 4e-4  # of such pairs differ in too many bits to count as alike
_WORDS, _FIRST_WORDS = BITS // 64, 3
_PAIRS_A_ROW = 6  # comparing so many pairs costs as much as sorting a row
_WORK = 2500  # pairs for each row, over all tables, at an effort of 1
_SURE_REACH, _REACH = 8, 255  # how many rows after it one meets: surely, and if none is alike
_SMALL = 64  # within a component of no more rows, no further link is looked for
_STEP_ROWS = 1 << 15
_SAMPLED_PAIRS = 1 << 20


class Search(NamedTuple):
    """What was looked at.

    Attributes:
        chance: That a pair at the limit is linked, if no look-up is cut short.
        crowded: The share of the look-ups that were.
        split: How many rows were in components too large to stay whole.
    """

    tables: int
    chance: float
    crowded: float
    split: int


class _Edges(NamedTuple):
    a: Array
    b: Array
    differing: Array


def components(
    bits: Array, flips: float, most: int, effort: float, seed: int
) -> tuple[Array, Search]:
    """A label for each row. No more than `most` rows share one."""
    count, rng = len(bits), np.random.default_rng(seed % 2**64)
    linker = _Linker(bits, flips)
    length, chances = _plan(bits, flips, linker.most, effort, rng)
    found, cut, tables = list[_Edges](), 0, 0
    with progress.step("Linking rows", len(chances)):
        while tables < len(chances):
            turn, before = min(tables + 2, _TABLES_A_TURN, len(chances) - tables), linker.joined
            for edges, short in spread(linker.table, [_draw(length, rng) for _ in range(turn)]):
                found, cut, tables = [*found, edges], cut + short, tables + 1
                progress.advance()
            linker.learn(found[-turn:])
            quiet = linker.joined - before <= _NOTHING_NEW * linker.joined
            if quiet and chances[tables - 1] >= _LEAST_CHANCE:
                break
    labels, large = linker.labels, linker.sizes > most
    if large.any():
        labels = np.where(large, count + _capped(_joined(found), large, most), labels)
    return labels, Search(
        tables, float(chances[tables - 1]), cut / tables / count, int(large.sum())
    )


def _draw(length: int, rng: np.random.Generator) -> Array:
    """A mask for each word. As far as they can, they take different places."""
    turns, places = np.divmod(np.arange(length), 64)
    words = (rng.integers(_WORDS, size=64)[places] + turns) % _WORDS
    masks = np.zeros(_WORDS, np.uint64)
    np.bitwise_or.at(masks, words, np.uint64(1) << rng.permutation(64)[places].astype(np.uint64))
    return masks


def _joined(parts: list[_Edges]) -> _Edges:
    return _Edges(*map(np.concatenate, zip(*parts, strict=True)))


def _binomial(count: int, chance: float) -> Array:
    chance, hits = min(max(chance, 1e-12), 1 - 1e-12), np.arange(count + 1)
    ways = np.cumsum(np.log(np.append(1, (count - hits[:-1]) / hits[1:])))
    return np.asarray(np.exp(ways + hits * math.log(chance) + (count - hits) * math.log1p(-chance)))


def _most_differing(count: int, flips: float) -> int:
    return int(np.searchsorted(np.cumsum(_binomial(count, flips)), 1 - _TAIL))


def _differing(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij->i", np.bitwise_count(a ^ b), dtype=np.int16))


def _plan(
    bits: Array, flips: float, most: int, effort: float, rng: np.random.Generator
) -> tuple[int, Array]:
    """The cheapest way to _CHANCE: how many bits a table takes, and the chance after each table."""
    seen, pairs = np.zeros(BITS + 1), min(_SAMPLED_PAIRS, 16 * len(bits))
    for span in spans(pairs, 1 << 16):
        a, b = rng.integers(len(bits), size=(2, span.stop - span.start))
        seen += np.bincount(_differing(bits.take(a, 0), bits.take(b, 0)), minlength=BITS + 1)
    odds = _binomial(BITS, flips)[: most + 1]
    ways = []
    for length in (*range(8, 40), *range(40, 257, 8)):
        meet = (1 - np.arange(BITS + 1)[:, None] / (BITS - np.arange(length))).clip(0).prod(axis=1)
        work = (
            _PAIRS_A_ROW
            + len(bits) / 2 * (seen @ meet - seen[: most + 1] @ meet[: most + 1]) / pairs
        )
        tables = np.arange(1, max(int(effort * _WORK / work), 1) + 1)[:4096]
        chances = (1 - (1 - meet[: most + 1]) ** tables[:, None]) @ odds - _TAIL
        last = min(int(np.searchsorted(chances, _CHANCE)), len(tables) - 1)
        merit = (
            work > 2 * _PAIRS_A_ROW + _REACH / 8,
            -min(chances[last], _CHANCE),
            work * tables[last],
        )
        ways.append((merit, length, chances[: last + 1].clip(min=0)))
    return min(ways, key=lambda way: way[0])[1:]


class _Linker:
    """Tables change nothing in it, so that it does not matter which of them ends first."""

    def __init__(self, bits: Array, flips: float) -> None:
        self.bits, self.words, count = bits, np.ascontiguousarray(bits.T), len(bits)
        self.most = _most_differing(BITS, flips)
        self.most_at_first = _most_differing(64 * _FIRST_WORDS, flips)
        self.labels, self.sizes = np.arange(count, dtype=np.int32), np.ones(count, np.int64)
        self.closest = np.full(count, BITS, np.int16)
        self.settled = np.zeros(count, bool)
        self.joined = 0  # the rows, less the components

    def _sorted(self, masks: Array) -> tuple[Array, Array]:
        """The rows by a hash of the masked bits, and how many after each have the same."""
        count = len(self.bits)
        width = min(-(-(count.bit_length() + 3) // 8) * 8, 32)
        codes = np.empty(count, np.uint32)
        for span in spans(count, _STEP_ROWS):
            parts = (word[span] & mask for word, mask in zip(self.words, masks, strict=True))
            codes[span] = mix(functools.reduce(np.bitwise_xor, parts)) >> np.uint64(64 - width)
        order = np.argsort(codes.astype(np.uint16), kind="stable")  # so short ones sort by radix
        codes = codes.take(order)
        again = np.argsort(
            (codes >> 16).astype(np.uint8 if width <= 24 else np.uint16), kind="stable"
        )
        codes = codes.take(again)
        ends = np.append(np.flatnonzero(codes[1:] != codes[:-1]), count - 1)
        return order.take(again), np.repeat(ends, np.diff(ends, prepend=-1)) - np.arange(count)

    def table(self, masks: Array) -> tuple[_Edges, int]:
        """The links that it adds, and how many look-ups were cut short."""
        order, after = self._sorted(masks)
        pairs, cut = [(order[:0], order[:0])], int(np.count_nonzero(after > _REACH))
        for span in spans(len(order), 8 * _STEP_ROWS):
            rows = order[span.start : span.stop + _REACH]
            words = [word.take(rows) for word in self.words[:_FIRST_WORDS]]
            at, others, short = self._alike(words, after[span].clip(max=_REACH))
            pairs.append((rows[at], rows[others]))
            cut += short
        return self._new(*map(np.concatenate, zip(*pairs, strict=True))), min(cut, len(order))

    def _alike(self, words: list[Array], after: Array) -> tuple[Array, Array, int]:
        """Each row meets the next `after` it. By falling number, those that go on are a slice.

        Once they are few, they take several steps at a time.
        """
        at = np.argsort(~after.astype(np.uint8), kind="stable")[: np.count_nonzero(after)]
        own, ends, ours, theirs, cut = (
            [w.take(at) for w in words],
            -after[at],
            [at[:0]],
            [at[:0]],
            0,
        )
        step = 1
        while count := int(np.searchsorted(ends, -step, side="right")):
            steps = step + np.arange(min(max(_STEP_ROWS // count, 1), step))[:, None]
            others = at[:count] + steps
            pairs = zip(own, words, strict=True)
            counts = (np.bitwise_count(a[:count] ^ b.take(others, mode="clip")) for a, b in pairs)
            turn, alike = np.divmod(
                np.flatnonzero(functools.reduce(np.add, counts) <= self.most_at_first), count
            )
            within = step + turn <= -ends[alike]
            ours.append(at[alike[within]])
            theirs.append(ours[-1] + step + turn[within])
            step += len(steps)
            if step > _SURE_REACH and len(ours[-1]) > max(others.size // 8, _REACH):  # many copies
                at, ends, *own = (np.delete(each[:count], alike) for each in (at, ends, *own))
                cut += count - len(at)
        return np.concatenate(ours), np.concatenate(theirs), cut

    def _new(self, a: Array, b: Array) -> _Edges:
        """Links between components, and in a large one those closer than a row's closest."""
        within = self.labels[a] == self.labels[b]
        open_ = ~within
        open_[within] = ~(self.settled[a[within]] & self.settled[b[within]])
        a, b, within = a[open_], b[open_], within[open_]
        parts = (
            _differing(self.bits.take(a[s], 0), self.bits.take(b[s], 0))
            for s in spans(len(a), _STEP_ROWS)
        )
        differing = np.concatenate([np.zeros(0, np.int16), *parts])
        closer = differing < np.maximum(self.closest[a], self.closest[b])
        kept = (differing <= self.most) & (closer | ~within)
        return _Edges(a[kept].astype(np.int32), b[kept].astype(np.int32), differing[kept])

    def learn(self, found: list[_Edges]) -> None:
        from scipy.sparse.csgraph import connected_components

        edges, count = _joined(found), len(self.bits)
        between = _Edges(self.labels[edges.a], self.labels[edges.b], edges.differing)
        left, labels = connected_components(_graph(between, count - self.joined), directed=False)
        self.labels, self.joined = labels[self.labels], count - left
        self.sizes = np.bincount(self.labels)[self.labels]
        for ends in (edges.a, edges.b):
            np.minimum.at(self.closest, ends, edges.differing)
        self.settled = (self.sizes <= _SMALL) | (self.closest <= self.most // 2)


def _graph(edges: _Edges, count: int) -> object:
    return sp.csr_array((edges.differing + 1.0, (edges.a, edges.b)), shape=(count, count))


def _capped(edges: _Edges, large: Array, most: int) -> Array:
    """Labels from joining the closest rows first, as long as no more than `most` come together."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    once = firsts(edges.a.astype(np.int64) << 32 | edges.b)
    own = _Edges(*(each[once[large[edges.a[once]]]] for each in edges))
    tree = minimum_spanning_tree(_graph(own, len(large))).tocoo()
    order = np.argsort(tree.data, kind="stable")
    parents, sizes = list(range(len(large))), [1] * len(large)

    def root(row: int) -> int:
        while parents[row] != row:
            parents[row] = parents[parents[row]]
            row = parents[row]
        return row

    for a, b in zip(tree.row[order].tolist(), tree.col[order].tolist(), strict=True):
        a, b = root(a), root(b)
        if sizes[a] + sizes[b] <= most:
            a, b = (a, b) if sizes[a] >= sizes[b] else (b, a)
            parents[b], sizes[a] = a, sizes[a] + sizes[b]
    return np.array([root(row) for row in range(len(large))])
