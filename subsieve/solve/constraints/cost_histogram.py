"""The rows that may be picked, counted by their value of the balanced column and by their cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.limiting import COST, KIND, LABEL
from subsieve.errors import InputError, option

_COARSE = np.uint64(52 - 5)  # 32 steps for each doubling of the cost


def costs_of(rows: Rows) -> Array:
    return np.asarray(rows[COST]) if COST in rows.columns else np.zeros(len(rows))


def step_of(costs: Array) -> Array:
    """Each cost, rounded down by at most 3%."""
    return (np.ascontiguousarray(costs).view(np.uint64) >> _COARSE << _COARSE).view(np.float64)


@dataclass(frozen=True)
class CostHistogram:
    """Cells by rising code and step. Merging is associative and commutative.

    A *kind* is the place of a code among `names`. Without a balance there is one.
    """

    names: Mapping[int, str] = field(default_factory=dict)
    codes: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    steps: Array = field(default_factory=lambda: np.zeros(0))
    counts: Array = field(default_factory=lambda: np.zeros(0))
    totals: Array = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def of(rows: Rows) -> "CostHistogram":
        costs, codes, names = costs_of(rows), np.zeros(len(rows), np.uint64), {0: ""}
        if KIND in rows.columns:
            codes = rows[KIND]
            present, firsts = np.unique(codes, return_index=True)
            names = dict(zip(present.tolist(), rows[LABEL][firsts].tolist(), strict=True))
        return _summed(names, codes, step_of(costs), np.ones(len(rows)), costs)

    def merge(self, other: "CostHistogram") -> "CostHistogram":
        if not len(self.codes) or not len(other.codes):
            return self if len(self.codes) else other
        parts = ("codes", "steps", "counts", "totals")
        cells = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in parts)
        return _summed({**self.names, **other.names}, *cells)

    @cached_property
    def _known(self) -> Array:
        return np.array(sorted(self.names) or [0], np.uint64)

    @property
    def labels(self) -> list[str]:
        return [self.names.get(code, "") for code in self._known.tolist()]

    def quota_groups(self, rows: Rows) -> Array:
        if KIND not in rows.columns:
            return np.zeros(len(rows), np.int64)
        return np.asarray(np.searchsorted(self._known, rows[KIND]))

    @cached_property
    def _cell_kinds(self) -> Array:
        return np.searchsorted(self._known, self.codes)

    def _by_kind(self, amounts: Array) -> Array:
        return np.bincount(self._cell_kinds, amounts, len(self._known))

    @cached_property
    def available(self) -> Array:
        return self._by_kind(self.counts).astype(np.int64)

    @property
    def total_costs(self) -> Array:
        return self._by_kind(self.totals)

    @property
    def mean_costs(self) -> Array:
        return np.asarray(self.total_costs / self.available.clip(min=1))

    def most_rows_each(self, group_budgets: Array) -> Array:
        """No more rows of each kind fit in its purse."""
        least = self.counts * self.steps
        starts = np.cumsum(own := self._by_kind(least)) - own
        left = (group_budgets * (1 + 1e-6) + starts)[self._cell_kinds] - (np.cumsum(least) - least)
        fitting = np.where(self.steps > 0, left / self.steps.clip(min=1e-200), np.inf)
        return np.ceil(self._by_kind(fitting.clip(0, self.counts))).astype(np.int64)

    def _taken(self, wanted: Array) -> Array:
        """How many rows of each cell are among the `wanted` cheapest of their kind."""
        starts = np.cumsum(self.available) - self.available
        before = np.cumsum(self.counts) - self.counts - starts[self._cell_kinds]
        return np.asarray((wanted[self._cell_kinds] - before).clip(0, self.counts))

    def least_cost(self, wanted: Array) -> float:
        """No rows that have so many of each kind cost less."""
        taken = self._taken(wanted)
        return math.fsum(np.where(taken == self.counts, self.totals, taken * self.steps).tolist())

    def cheapest(self, wanted: Array) -> tuple[Array, Array]:
        """For each kind, the last step of its `wanted` cheapest rows, and their share of it."""
        taken = self._taken(wanted)
        steps, shares = np.full(len(wanted), -1.0), np.zeros(len(wanted))
        cells = np.flatnonzero(taken > 0)
        last = cells[np.diff(self._cell_kinds[cells], append=-1) != 0]
        steps[self._cell_kinds[last]] = self.steps[last]
        shares[self._cell_kinds[last]] = taken[last] / self.counts[last]
        return steps, shares

    def most_rows(self, budget: float) -> int:
        """No more rows fit in the budget."""
        pooled = _summed({}, self.codes * np.uint64(0), self.steps, self.counts, self.totals)
        spent = np.cumsum(pooled.totals)
        whole = int(np.searchsorted(spent, budget * (1 + 1e-9), side="right"))
        count = pooled.counts[:whole].sum()
        if whole < len(spent):
            left = budget * (1 + 1e-9) - (spent[whole - 1] if whole else 0.0)
            count += min(left // max(pooled.steps[whole], 1e-200), pooled.counts[whole])
        return int(count)


def _summed(
    names: Mapping[int, str], codes: Array, steps: Array, counts: Array, totals: Array
) -> CostHistogram:
    if len(names) > limits.MAX_BALANCED_VALUES:
        raise InputError(
            f"the column of {option('balance')} has more than {limits.MAX_BALANCED_VALUES:,} "
            "values: balance a coarser one"
        )
    if not len(codes):
        return CostHistogram(names)
    order = np.lexsort((steps, codes))
    codes, steps = codes[order], steps[order]
    starts = np.flatnonzero(np.append(True, (codes[1:] != codes[:-1]) | (steps[1:] != steps[:-1])))
    sums = (np.add.reduceat(each[order], starts) for each in (counts, totals))
    return CostHistogram(names, codes[starts], steps[starts], *sums)
