"""Greedy, local search and an upper bound for the coverage objective.

Each row holds some items, such as words, and a set's value is the total weight of the items that
its rows hold. `ItemSolver` indexes the rows by item, so a swap touches only the rows that share an
item with the swapped rows. The local search is tabu search: it always makes the best swap, even at
a loss, and forbids moving the same rows again for a few steps.
"""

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

# The values of the constants below are guesses.
_MOST_MOVABLE = 128  # the most picks that may leave in one round of tabu search
_MOST_SWAPS = 1 << 16  # the most pairs of a pick and an unpicked row that a round considers
_ROUND_STEPS = 400  # the most steps in a round
# The most steps for which a removed row must stay out, and for which an added row must stay in.
_TENURES = 16, 3
# A row is considered only if its items weigh at least this fraction of what the weakest pick adds.
_LEAST_WEIGHT_SHARE = 0.7
# A step that touches this many entries of the index for each moved row counts as two steps.
_ENTRIES_PER_STEP = 1024


def _number_items(function: Function, rows: Rows) -> tuple[Ragged, Rows, Array]:
    """Give a number from 0 to each distinct item, such as a word, that `rows` contain.

    Return three things: the item numbers in each row, the distinct items as a table with one row
    each, and how much covering each item adds to the objective.
    """
    # An item's weight is the gain of a row that holds only that item. So an item weighs nothing if
    # the user's initial rows already cover it.
    items: Ragged = rows["items"]
    order = np.argsort(items.codes)
    codes, first = items.codes[order], np.ones(len(order), bool)
    first[1:] = codes[1:] != codes[:-1]
    numbers, codes = np.empty(len(order), np.int32), codes[first]
    numbers[order] = np.cumsum(first) - 1
    alone = Ragged(np.arange(len(codes) + 1), codes, items.values[order[first]])
    item_rows, ones = Rows(codes, codes, {"items": alone}), np.ones(len(order), np.float32)
    return Ragged(items.offsets, numbers, ones), item_rows, function.chosen().derivatives(item_rows)


class _Incidence:
    """A two-way index between rows and the items that they hold. Items are numbered from 0.

    Attributes:
        items: The items of each row.
        holders: The rows that hold each item.
        weights: The weight of each item.
    """

    def __init__(self, items: Ragged, weights: Array) -> None:
        self.items, self.weights, self.holders = items, weights, items.transposed(len(weights))

    def among(self, members: Array, wanted: Array) -> "_Incidence":
        """Return a smaller copy of this table of which rows contain which items, such as words.

        The copy has only the rows at the indexes `members`, and the items in the mask `wanted`.
        Both the rows and the items are renumbered from 0.
        """
        items = self.items[members]
        items = items.keep(wanted[items.codes])
        present, numbers = np.unique(items.codes, return_inverse=True)
        items = Ragged(items.offsets, numbers.astype(np.int32), items.values)
        return _Incidence(items, self.weights[present])

    def items_of(self, row: int) -> Array:
        return self.items.codes[self.items.offsets[row] : self.items.offsets[row + 1]]

    def counts(self, members: Array) -> Array:
        """Count for each item, such as a word, how many of the rows at `members` contain it."""
        return np.bincount(self.items[members].codes, minlength=len(self.weights))

    def sums(self, wanted: Array) -> Array:
        """Return for each row the total weight of the items, such as words, that the row contains.

        Only the items in the mask `wanted` count.
        """
        return self.items.row_sums((self.weights * wanted)[self.items.codes])

    def holding(self, items: Array) -> tuple[Array, Array]:
        """Look up the rows that contain each of `items`, which are things to cover, such as words.

        Return the row indexes of all items in one flat array, and the number of rows for each item.
        """
        starts = self.holders.offsets[items]
        lengths = self.holders.offsets[items + 1] - starts
        entries = (starts - lengths.cumsum() + lengths).repeat(lengths)
        entries += np.arange(len(entries))
        return self.holders.codes[entries].astype(np.int64), lengths


class ItemSolver(Solver):
    """The solver for weighted maximum coverage.

    Each row is a set of items, such as the words of a text, and each item has a weight. The solver
    picks rows to maximize the total weight of the distinct items in them.
    """

    @cached
    def _items(self) -> tuple[Ragged, Rows, Array]:
        return _number_items(self.function, self.rows)

    def gains(self, picks: Array) -> Gains:
        items, _, weights = self._items
        return SparseGains(SparseSimilarities(items), weights, np.zeros(len(weights)), picks)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array | None:
        """Improve `picks` for maximum coverage by tabu search, and return a set at least as good.

        `effort` scales the length of the search.
        """
        # The search skips rows whose items weigh much less than what the weakest pick adds.
        items, _, weights = self._items
        picked = _Incidence(items[picks], weights)
        promising = items.row_sums(weights[items.codes]) >= _LEAST_WEIGHT_SHARE * (
            picked.sums(picked.holders.lengths == 1).min()
        )
        promising[picks] = True
        members = np.flatnonzero(promising)
        present, numbers = np.unique((items := items[members]).codes, return_inverse=True)
        items = Ragged(items.offsets, numbers.astype(np.int32), items.values)
        index, rule = (
            _Incidence(items, weights[present]),
            self.limits.swap_rule(picks).take(members),
        )
        return np.asarray(
            members[_search_in_rounds(index, rule, np.searchsorted(members, picks), effort, rng)]
        )

    def bounding_point(self, picks: Array, effort: float) -> Point | None:
        """Return a fractional selection from which an upper bound on coverage can be computed.

        The selection covers a fraction of each item, such as a word. No k rows can cover more than
        its value plus the k highest gains of adding one row to it. The fractions are tuned to make
        that bound low, starting from the good set `picks`.
        """
        # The fractions are Lagrange multipliers.
        (items, item_rows, weights), point = self._items, self.function.chosen()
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
            point.add(item_rows.where(prices > 0), prices[prices > 0])
        return point


def _search_in_rounds(
    index: _Incidence, rule: SwapRule, picks: Array, effort: float, rng: np.random.Generator
) -> Array:
    """Improve `picks` by rounds of tabu search, and return the best set found.

    Each round works on only the picks and the unpicked rows that are most likely to be swapped.
    """
    size, others = len(picks), len(index.items) - len(picks)
    steps = round(effort * min(size * others / 4, 2 * size**2, 2 * _ROUND_STEPS + 2 * size))
    budget = rule.left + rule.costs[picks].sum()
    value = index.weights @ (index.counts(picks) > 0)
    while steps > 0 and value < index.weights.sum() * (1 - NOISE):
        fixed, movable, outsiders = _choose_movable(index, picks, rng)
        members = np.concatenate([movable, outsiders])
        part = index.among(members, index.counts(fixed) == 0)
        # A step is slower when rows hold many common items, so it then counts as several steps.
        touched = np.square(part.holders.lengths).sum() / len(members)
        cost = 1 + touched / _ENTRIES_PER_STEP
        round_rule = rule.take(members)
        round_rule.left = max(budget - rule.costs[picks].sum(), 0)
        found = _tabu(
            part, round_rule, len(movable), min(math.ceil(steps / cost), _ROUND_STEPS), rng
        )
        trial, steps = np.concatenate([fixed, members[found]]), steps - round(_ROUND_STEPS * cost)
        reached = index.weights @ (index.counts(trial) > 0)
        if reached >= value:
            picks, value = trial, reached
    return picks


def _choose_movable(index: _Incidence, picks: Array, rng: np.random.Generator) -> tuple[Array, ...]:
    """Choose the rows for one round of tabu search: those that take part in the best swaps.

    Return three arrays of row indexes: the picks that stay, the picks that may leave, and the
    unpicked rows that may enter.
    """
    counts = index.counts(picks)
    gains, losses = index.sums(counts == 0), index.sums(counts == 1)[picks]
    # Removing a pick loses the items that only this pick holds. For each pair of a row and a pick,
    # find how much of that weight the row would keep covered.
    unique_items = index.items[picks]
    unique_items = unique_items.keep(counts[unique_items.codes] == 1)
    holders, lengths = index.holding(unique_items.codes)
    slots = unique_items.spread(np.arange(len(picks))).repeat(lengths)
    pairs, which = np.unique(holders * len(picks) + slots, return_inverse=True)
    kept = np.bincount(which, index.weights[unique_items.codes].repeat(lengths))
    holders, slots = np.divmod(pairs, len(picks))
    gains[picks] = -np.inf
    changes = gains[holders] + kept - losses[slots]

    by_slot = gains.max() - losses
    np.maximum.at(by_slot, slots, changes)
    movable = _best(by_slot, _MOST_MOVABLE, rng)
    by_row, free = gains - losses[movable].min(), np.isin(slots, movable)
    np.maximum.at(by_row, holders[free], changes[free])
    outsiders = _best(by_row, min(_MOST_SWAPS // len(movable), len(gains) - len(picks)), rng)
    return np.delete(picks, movable), picks[movable], outsiders


def _best(values: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the indexes of the `count` largest values, with ties broken at random."""
    order = rng.permutation(len(values))
    return order[largest(values[order], count)]


def _tabu(
    index: _Incidence, rule: SwapRule, size: int, steps: int, rng: np.random.Generator
) -> Array:
    """Run `steps` steps of tabu search for coverage, and return the row indexes of the best set.

    `index` is a table of which rows contain which items. Its first `size` rows are the starting
    picks. Each step makes the best swap that `rule` allows, even at a loss, among rows that have
    not moved recently.
    """
    # A removed row may return early if that gives a new best set. Among equally good sets, the last
    # one is returned.
    count, weights = len(index.items), index.weights
    inside = np.arange(size)
    counts, owners = np.zeros(len(weights), np.int64), np.zeros(len(weights), np.int64)
    # Each pick occupies a slot. table[i, u] is the weight of row u's items that only the pick in
    # slot i holds. The last row of the table is for the items that no pick holds. `owners` sums the
    # slots that hold each item, which identifies the slot when there is only one.
    table = np.zeros((size + 1, count))
    flat, gains, slots = table.reshape(-1), table[size], np.arange(size)
    gains[:] = index.sums(counts == 0)

    def move(row: int, slot: int, sign: int) -> None:
        """Add `row` to the picks (sign 1) or remove it (sign −1), and update the swap gains.

        `slot` is the row's position among the picks.
        """
        items = index.items_of(row)
        if sign < 0:
            counts[items] -= 1
            owners[items] -= slot
        others = counts[items]
        changed = items[others <= 1]
        table_rows = np.where(others[others <= 1], owners[changed], size)
        holders, lengths = index.holding(changed)
        amounts, table_rows = (sign * weights[changed]).repeat(lengths), table_rows.repeat(lengths)
        np.subtract.at(flat, table_rows * count + holders, amounts)
        np.add.at(table[slot], holders, amounts * (table_rows == size))
        if sign > 0:
            counts[items] += 1
            owners[items] += slot

    for slot in range(size):
        move(slot, slot, 1)
    tolerance = 1e-6 * float(table[slots, inside].mean())
    tie_breakers = tolerance * rng.random(count + steps)
    free_from = np.zeros(count, np.int64)
    stays_until = np.zeros(size, np.int64)
    longest = np.clip([(count - size) // 6, size // 3], 1, _TENURES)
    tenures = 1 + rng.integers(longest, size=(steps, 2))
    best, improvement, best_improvement = inside.copy(), 0.0, 0.0
    scratch = np.empty((size, count))
    for step, (stay_out, stay_in) in enumerate(tenures.tolist()):
        losses = np.where(stays_until <= step, table[slots, inside], np.inf)
        np.subtract(table[:size], losses[:, None], out=scratch)
        if not rule.allows_all:
            scratch[~rule.allows(np.arange(count), inside[:, None])] = -np.inf
        changes = scratch.max(axis=0)
        changes += gains
        changes[
            (free_from > step) & (changes <= best_improvement - improvement + tolerance)
        ] = -np.inf
        changes[inside] = -np.inf
        enters = int((changes + tie_breakers[step : step + count]).argmax())
        if not np.isfinite(changes[enters]):
            continue
        slot = int((scratch[:, enters] + tie_breakers[step : step + size]).argmax())
        leaves = inside[slot]
        improvement += gains[enters] + scratch[slot, enters]
        rule.record_swap(enters, leaves)
        move(leaves, slot, -1)
        move(enters, slot, 1)
        inside[slot], stays_until[slot] = enters, step + 1 + stay_in
        free_from[leaves] = step + 1 + stay_out
        if improvement >= best_improvement:
            best, best_improvement = inside.copy(), improvement
    return best
