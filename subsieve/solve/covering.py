"""Greedy and tabu search for coverage, on an index from each item to the rows that hold it."""

import math

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Ragged, largest
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.solve.greedy import lazily
from subsieve.solve.local_search import NOISE

_LOOSE = 128  # a round of tabu search moves at most this many picks
_SWAPS = 1 << 16  # and has at most this many exchanges to choose from
_ROUND = 400  # its steps
_RESTS = 16, 3  # the most steps for which a row that left stays out, and one that came stays in
_NEARLY = 0.7  # a row may come if it holds this share of what the weakest pick adds
_WORN = 1e-6  # a gain that has fallen to this share is added up afresh, free of rounding
_ENTRIES_A_STEP = 1024  # a step that touches so many entries for each row takes twice as long
_ENTRIES_A_PICK = 4096  # a pick of lazy greedy costs as much as indexing so many entries


class _Incidence:
    """Which rows hold which items, both ways. Items are numbered from 0."""

    def __init__(self, items: Ragged, weights: Array, order: Array) -> None:
        """`order` sorts the entries by item."""
        self.items, self.weights = items, weights
        lengths = np.bincount(items.codes, minlength=len(weights))
        owners = items.spread(np.arange(len(items)))
        self.holders = Ragged.of(lengths, owners[order], items.values)

    @staticmethod
    def of(function: Function, rows: Rows) -> "_Incidence":
        """An item weighs what a row of it alone would gain, so initial rows count."""
        items: Ragged = rows["items"]
        order = np.argsort(items.codes)
        codes, first = items.codes[order], np.ones(len(order), bool)
        first[1:] = codes[1:] != codes[:-1]
        numbers = np.empty(len(order), np.int64)
        numbers[order] = np.cumsum(first) - 1
        codes = codes[first]
        alone = Ragged(np.arange(len(codes) + 1), codes, items.values[order[first]])
        weights = function.chosen().derivatives(Rows(codes, codes, {"items": alone}))
        return _Incidence(Ragged(items.offsets, numbers, items.values), weights, order)

    def among(self, members: Array, wanted: Array) -> "_Incidence":
        """Only these rows, and the items where `wanted` is true."""
        items = self.items[members]
        items = items.keep(wanted[items.codes])
        present, numbers = np.unique(items.codes, return_inverse=True)
        items = Ragged(items.offsets, numbers, items.values)
        return _Incidence(items, self.weights[present], np.argsort(numbers))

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
        return self.holders.codes[entries], lengths


def extend(function: Function, rows: Rows, k: int, floor: float, picks: list[int]) -> None:
    """Greedy. A pick lowers the gains of only the rows that share a new item with it."""
    if (k - len(picks)) * _ENTRIES_A_PICK < len(rows["items"].codes):
        lazily(function, rows, k, floor, picks, 16)
        return
    index = _Incidence.of(function, rows)
    missing = index.counts(np.array(picks, np.int64)) == 0
    gains = index.sums(missing)
    gains[picks] = -np.inf
    summed = gains.copy()  # each gain when it was last added up from its items
    while len(picks) < k and (highest := gains.max()) >= floor:
        best = int((gains >= highest * (1 - NOISE)).argmax())  # rounding breaks no tie
        fresh = index.held_by(best)
        fresh = fresh[missing[fresh]]
        holders, lengths = index.holding(fresh)
        np.subtract.at(gains, holders, index.weights[fresh].repeat(lengths))
        missing[fresh], gains[best], summed[best] = False, -np.inf, -np.inf
        picks.append(best)
        progress.advance()
        worn = holders[gains[holders] < _WORN * summed[holders]]
        if len(worn):
            items = index.items[worn := np.unique(worn)]
            weights = np.where(missing[items.codes], index.weights[items.codes], 0)
            gains[worn] = summed[worn] = items.row_sums(weights)


def search(
    function: Function, rows: Rows, k: int, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Rounds of tabu search, each on the picks and the other rows that are likeliest to move."""
    members = _hopeful(function, rows, picks)
    found = _rounds(function, rows.take(members), np.searchsorted(members, picks), effort, rng)
    return np.asarray(members[found])


def _hopeful(function: Function, rows: Rows, picks: Array) -> Array:
    """The picks, and the rows that hold nearly as much as the weakest pick adds to the others."""
    own = _Incidence.of(function, rows.take(picks))
    least = own.sums(own.holders.lengths == 1).min()
    hopeful = function.gains(function.chosen(), rows) >= _NEARLY * least
    hopeful[picks] = True
    return np.flatnonzero(hopeful)


def _rounds(
    function: Function, rows: Rows, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    size = len(picks)
    steps = round(effort * min(size * (len(rows) - size) / 4, 2 * size**2, 2 * _ROUND + 2 * size))
    if not steps:
        return picks
    index = _Incidence.of(function, rows)
    value = index.weights @ (index.counts(picks) > 0)
    while steps > 0 and value < index.weights.sum() * (1 - NOISE):
        fixed, loose, rivals = _movers(index, picks, rng)
        members = np.concatenate([loose, rivals])
        part = index.among(members, index.counts(fixed) == 0)
        # Long rows of common items make a step costly, and it counts for more.
        touched = np.square(part.holders.lengths).sum() / len(members)
        cost = 1 + touched / _ENTRIES_A_STEP
        peak = _tabu(part, len(loose), min(math.ceil(steps / cost), _ROUND), rng)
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
    rivals = _best(by_row, min(_SWAPS // len(loose), len(gains) - len(picks)), rng)
    return np.delete(picks, loose), picks[loose], rivals


def _best(values: Array, count: int, rng: np.random.Generator) -> Array:
    """The places of the `count` largest values, with ties broken at random."""
    order = rng.permutation(len(values))
    return order[largest(values[order], count)]


def _tabu(index: _Incidence, size: int, steps: int, rng: np.random.Generator) -> Array:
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
        move(leaves, slot, -1)
        move(enters, slot, 1)
        inside[slot], stays_until[slot] = enters, step + 1 + inside_rest
        free_from[leaves] = step + 1 + outside_rest
        if lead >= best_lead:
            best, best_lead = inside.copy(), lead
    return best
