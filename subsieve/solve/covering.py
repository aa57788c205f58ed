"""The solver of coverage, on an index from each item to the rows that hold it."""

import math

import numpy as np

from subsieve.base.arrays import Array, Ragged, largest
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.functions.function import Function, Point
from subsieve.solve.cover.bound import STEPS, lowest_prices
from subsieve.solve.cover.gains import SparseGains
from subsieve.solve.cover.similarities import SparseSimilarities
from subsieve.solve.gains import Gains
from subsieve.solve.row_constraints import SwapRule
from subsieve.solve.solver import NOISE, Solver

_LOOSE = 128  # a round of tabu search moves at most this many picks
_SWAPS = 1 << 16  # and has at most this many exchanges to choose from
_ROUND = 400  # its steps
_RESTS = 16, 3  # the most steps for which a row that left stays out, and one that came stays in
_NEARLY = 0.7  # a row may come if it holds this share of what the weakest pick adds
_ENTRIES_A_STEP = 1024  # a step that touches so many entries for each row takes twice as long


def _numbered(function: Function, rows: Rows) -> tuple[Ragged, Rows, Array]:
    """The rows' items numbered from 0, a row for each item alone, and what that would gain.

    So an item that the initial rows hold weighs nothing.
    """
    items: Ragged = rows["items"]
    order = np.argsort(items.codes)
    codes, first = items.codes[order], np.ones(len(order), bool)
    first[1:] = codes[1:] != codes[:-1]
    numbers, codes = np.empty(len(order), np.int32), codes[first]
    numbers[order] = np.cumsum(first) - 1
    alone = Ragged(np.arange(len(codes) + 1), codes, items.values[order[first]])
    each, ones = Rows(codes, codes, {"items": alone}), np.ones(len(order), np.float32)
    return Ragged(items.offsets, numbers, ones), each, function.chosen().derivatives(each)


class _Incidence:
    """Which rows hold which items, both ways. Items are numbered from 0."""

    def __init__(self, items: Ragged, weights: Array) -> None:
        self.items, self.weights, self.holders = items, weights, items.transposed(len(weights))

    def among(self, members: Array, wanted: Array) -> "_Incidence":
        """Only these rows, and the items where `wanted` is true."""
        items = self.items[members]
        items = items.keep(wanted[items.codes])
        present, numbers = np.unique(items.codes, return_inverse=True)
        items = Ragged(items.offsets, numbers.astype(np.int32), items.values)
        return _Incidence(items, self.weights[present])

    def held_by(self, row: int) -> Array:
        return self.items.codes[self.items.offsets[row] : self.items.offsets[row + 1]]

    def counts(self, members: Array) -> Array:
        """How many of these rows hold each item."""
        return np.bincount(self.items[members].codes, minlength=len(self.weights))

    def sums(self, wanted: Array) -> Array:
        """The weight in each row of the items where `wanted` is true."""
        return self.items.row_sums((self.weights * wanted)[self.items.codes])

    def holding(self, items: Array) -> tuple[Array, Array]:
        """The rows that hold each of these items in turn, and how many do."""
        starts = self.holders.offsets[items]
        lengths = self.holders.offsets[items + 1] - starts
        entries = (starts - lengths.cumsum() + lengths).repeat(lengths)
        entries += np.arange(len(entries))
        return self.holders.codes[entries].astype(np.int64), lengths


class ItemSolver(Solver):
    @cached
    def _items(self) -> tuple[Ragged, Rows, Array]:
        return _numbered(self.function, self.rows)

    def gains(self, picks: Array) -> Gains:
        items, _, weights = self._items
        return SparseGains(SparseSimilarities(items), weights, np.zeros(len(weights)), picks)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Tabu search, among the rows that hold nearly as much as the weakest pick adds."""
        items, _, weights = self._items
        own = _Incidence(items[picks], weights)
        hopeful = items.row_sums(weights[items.codes]) >= _NEARLY * (
            own.sums(own.holders.lengths == 1).min()
        )
        hopeful[picks] = True
        members = np.flatnonzero(hopeful)
        present, numbers = np.unique((items := items[members]).codes, return_inverse=True)
        items = Ragged(items.offsets, numbers.astype(np.int32), items.values)
        index, rule = (
            _Incidence(items, weights[present]),
            self.limits.swap_rule(picks).take(members),
        )
        return np.asarray(
            members[_rounds(index, rule, np.searchsorted(members, picks), effort, rng)]
        )

    def bounding_point(self, picks: Array, effort: float) -> Point | None:
        """Its value is the sum of the items' prices, and its gains are the rows' profits."""
        (items, each, weights), point = self._items, self.function.chosen()
        if not len(weights):
            return point
        covered = np.bincount(items[picks].codes, minlength=len(weights))
        known, start = float(weights @ (covered > 0)), covered.clip(max=2) / 2
        k = self.limits.capacity.count if self.limits.only_count else max(len(picks), 1)
        steps, floors = round(effort * STEPS), np.zeros(len(weights))
        prices = lowest_prices(
            SparseSimilarities(items), weights, floors, start, known, k, steps, most=1.0
        )[1]
        if prices.any():
            point.add(each.where(prices > 0), prices[prices > 0])
        return point


def _rounds(
    index: _Incidence, rule: SwapRule, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Each is on the picks and the other rows that are likeliest to move."""
    size, others = len(picks), len(index.items) - len(picks)
    steps = round(effort * min(size * others / 4, 2 * size**2, 2 * _ROUND + 2 * size))
    budget = rule.left + rule.costs[picks].sum()
    value = index.weights @ (index.counts(picks) > 0)
    while steps > 0 and value < index.weights.sum() * (1 - NOISE):
        fixed, loose, outsiders = _movers(index, picks, rng)
        members = np.concatenate([loose, outsiders])
        part = index.among(members, index.counts(fixed) == 0)
        # Long rows of common items make a step costly, and it counts for more.
        touched = np.square(part.holders.lengths).sum() / len(members)
        cost = 1 + touched / _ENTRIES_A_STEP
        own = rule.take(members)
        own.left = max(budget - rule.costs[picks].sum(), 0)
        peak = _tabu(part, own, len(loose), min(math.ceil(steps / cost), _ROUND), rng)
        trial, steps = np.concatenate([fixed, members[peak]]), steps - round(_ROUND * cost)
        reached = index.weights @ (index.counts(trial) > 0)
        if reached >= value:
            picks, value = trial, reached
    return picks


def _movers(index: _Incidence, picks: Array, rng: np.random.Generator) -> tuple[Array, ...]:
    """The picks that stay, those that may go, and the rows that may come."""
    counts = index.counts(picks)
    gains, losses = index.sums(counts == 0), index.sums(counts == 1)[picks]
    # What each row would keep of the items that only one pick holds, by pick.
    own = index.items[picks]
    own = own.keep(counts[own.codes] == 1)
    holders, lengths = index.holding(own.codes)
    slots = own.spread(np.arange(len(picks))).repeat(lengths)
    pairs, which = np.unique(holders * len(picks) + slots, return_inverse=True)
    kept = np.bincount(which, index.weights[own.codes].repeat(lengths))
    holders, slots = np.divmod(pairs, len(picks))
    gains[picks] = -np.inf
    changes = gains[holders] + kept - losses[slots]

    by_slot = gains.max() - losses
    np.maximum.at(by_slot, slots, changes)
    loose = _best(by_slot, _LOOSE, rng)
    by_row, free = gains - losses[loose].min(), np.isin(slots, loose)
    np.maximum.at(by_row, holders[free], changes[free])
    outsiders = _best(by_row, min(_SWAPS // len(loose), len(gains) - len(picks)), rng)
    return np.delete(picks, loose), picks[loose], outsiders


def _best(values: Array, count: int, rng: np.random.Generator) -> Array:
    """The places of the `count` largest values, with ties broken at random."""
    order = rng.permutation(len(values))
    return order[largest(values[order], count)]


def _tabu(
    index: _Incidence, rule: SwapRule, size: int, steps: int, rng: np.random.Generator
) -> Array:
    """From the leading `size` rows, always make the best exchange of rows that did not just move.

    A row that left may return early for a new best set. Returns the last of the best sets met.
    """
    count, weights = len(index.items), index.weights
    inside = np.arange(size)
    counts, owners = np.zeros(len(weights), np.int64), np.zeros(len(weights), np.int64)
    # table[i, u] is the weight in row u of the items that only slot i holds, and the last line
    # that of the items that none holds. `owners` sums the slots that hold an item.
    table = np.zeros((size + 1, count))
    flat, gains, slots = table.reshape(-1), table[size], np.arange(size)
    gains[:] = index.sums(counts == 0)

    def move(row: int, slot: int, sign: int) -> None:
        items = index.held_by(row)
        if sign < 0:
            counts[items] -= 1
            owners[items] -= slot
        others = counts[items]
        changed = items[others <= 1]
        lines = np.where(others[others <= 1], owners[changed], size)
        holders, lengths = index.holding(changed)
        amounts, lines = (sign * weights[changed]).repeat(lengths), lines.repeat(lengths)
        np.subtract.at(flat, lines * count + holders, amounts)
        np.add.at(table[slot], holders, amounts * (lines == size))
        if sign > 0:
            counts[items] += 1
            owners[items] += slot

    for slot in range(size):
        move(slot, slot, 1)
    grain = 1e-6 * float(table[slots, inside].mean())
    lots = grain * rng.random(count + steps)  # they break ties
    free_from = np.zeros(count, np.int64)
    stays_until = np.zeros(size, np.int64)
    longest = np.clip([(count - size) // 6, size // 3], 1, _RESTS)
    rests = 1 + rng.integers(longest, size=(steps, 2))
    best, lead, best_lead = inside.copy(), 0.0, 0.0
    scratch = np.empty((size, count))
    for step, (outside_rest, inside_rest) in enumerate(rests.tolist()):
        losses = np.where(stays_until <= step, table[slots, inside], np.inf)
        np.subtract(table[:size], losses[:, None], out=scratch)
        if not rule.allows_all:
            scratch[~rule.allows(np.arange(count), inside[:, None])] = -np.inf
        changes = scratch.max(axis=0)
        changes += gains
        changes[(free_from > step) & (changes <= best_lead - lead + grain)] = -np.inf
        changes[inside] = -np.inf
        enters = int((changes + lots[step : step + count]).argmax())
        if not np.isfinite(changes[enters]):
            continue
        slot = int((scratch[:, enters] + lots[step : step + size]).argmax())
        leaves = inside[slot]
        lead += gains[enters] + scratch[slot, enters]
        rule.note(enters, leaves)
        move(leaves, slot, -1)
        move(enters, slot, 1)
        inside[slot], stays_until[slot] = enters, step + 1 + inside_rest
        free_from[leaves] = step + 1 + outside_rest
        if lead >= best_lead:
            best, best_lead = inside.copy(), lead
    return best
