"""A small summary of the data's costs, from which budgets and quotas can be planned.

A scan counts the rows that may be picked, by quota group (their value of the `--balance` column)
and by rounded cost. `Capacity` then uses the histogram to find how many rows a budget can buy, and
whether quotas can be met, without holding the rows.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import COST, QUOTA_GROUP, QUOTA_LABEL
from subsieve.errors import InputError, option

# Costs are rounded down by keeping 5 of float64's 52 fraction bits. That gives 32 steps for each
# doubling of the cost.
_DROPPED_BITS = np.uint64(52 - 5)


def costs_of(rows: Rows) -> Array:
    """Return each row's cost, or zeros if the rows have no cost column."""
    return np.asarray(rows[COST]) if COST in rows.columns else np.zeros(len(rows))


def step_of(costs: Array) -> Array:
    """Return the lower edge of each cost's histogram bin, which is at most about 3% lower."""
    return (np.ascontiguousarray(costs).view(np.uint64) >> _DROPPED_BITS << _DROPPED_BITS).view(
        np.float64
    )


@dataclass(frozen=True)
class CostHistogram:
    """A histogram of the rows' costs, for working out how many rows a budget can buy.

    Each quota group (the rows with one value of the `--balance` column) has its own bins. The
    arrays have one entry for each non-empty bin.

    Attributes:
        names: Maps the hash of each `--balance` value to the value's text.
        codes: The hash of each bin's `--balance` value.
        steps: The lower edge of each bin.
        counts: The number of rows in each bin.
        totals: The total cost of the rows in each bin.
    """

    # The bins, also called cells, are sorted by code and then by cost. Quota groups are numbered in
    # the order of their codes. Without a `--balance` column there is one group.

    names: Mapping[int, str] = field(default_factory=dict)
    codes: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    steps: Array = field(default_factory=lambda: np.zeros(0))
    counts: Array = field(default_factory=lambda: np.zeros(0))
    totals: Array = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def of(rows: Rows) -> "CostHistogram":
        """Count `rows` by range of cost and by their value in the `--balance` column, if any."""
        costs, codes, names = costs_of(rows), np.zeros(len(rows), np.uint64), {0: ""}
        if QUOTA_GROUP in rows.columns:
            codes = rows[QUOTA_GROUP]
            present, firsts = np.unique(codes, return_index=True)
            names = dict(zip(present.tolist(), rows[QUOTA_LABEL][firsts].tolist(), strict=True))
        return _from_cells(names, codes, step_of(costs), np.ones(len(rows)), costs)

    def merge(self, other: "CostHistogram") -> "CostHistogram":
        """Return the histogram of the rows of both histograms. Any order of merging will do."""
        if not len(self.codes) or not len(other.codes):
            return self if len(self.codes) else other
        parts = ("codes", "steps", "counts", "totals")
        cells = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in parts)
        return _from_cells({**self.names, **other.names}, *cells)

    def with_groups_of(self, other: "CostHistogram") -> "CostHistogram":
        """Return this histogram with the quota groups of `other` added, without any more rows."""
        return replace(self, names={**other.names, **self.names})

    @cached_property
    def _group_codes(self) -> Array:
        return np.array(sorted(self.names) or [0], np.uint64)

    @property
    def labels(self) -> list[str]:
        """Return as text the distinct values of the column that the user named in `--balance`."""
        return [self.names.get(code, "") for code in self._group_codes.tolist()]

    def quota_groups(self, rows: Rows) -> Array:
        """Return the number of each row's quota group, from 0.

        A quota group is the rows with one value of `--balance`, the column whose values each get a
        share of the picks. Without that column, every row gets 0.
        """
        # The numbers are indexes into `labels`.
        if QUOTA_GROUP not in rows.columns:
            return np.zeros(len(rows), np.int64)
        return np.asarray(np.searchsorted(self._group_codes, rows[QUOTA_GROUP]))

    @cached_property
    def _cell_groups(self) -> Array:
        """Return the number of the quota group that each bin of this histogram belongs to.

        A quota group is the rows with one value of `--balance`. Each group has its own bins.
        """
        return np.searchsorted(self._group_codes, self.codes)

    def _sum_by_group(self, amounts: Array) -> Array:
        """Add up `amounts`, one number per histogram bin, into one total per quota group.

        A quota group is the rows with one value of `--balance`. Each group has its own bins.
        """
        return np.bincount(self._cell_groups, amounts, len(self._group_codes))

    @cached_property
    def available(self) -> Array:
        """Return how many rows have each value of the column that the user named in `--balance`."""
        return self._sum_by_group(self.counts).astype(np.int64)

    @property
    def total_costs(self) -> Array:
        """Return the rows' total cost for each value of the column named in `--balance`."""
        return self._sum_by_group(self.totals)

    @property
    def mean_costs(self) -> Array:
        """Return the rows' mean cost for each value of the column named in `--balance`."""
        return np.asarray(self.total_costs / self.available.clip(min=1))

    def most_rows_each(self, group_budgets: Array) -> Array:
        """Return for each value of the `--balance` column the most rows that its budget can buy.

        Every row has a cost, and `group_budgets` holds the total allowed for each value. The
        results are upper bounds, because the histogram rounds costs down.
        """
        least_costs = self.counts * self.steps
        starts = np.cumsum(group_totals := self._sum_by_group(least_costs)) - group_totals
        left = (group_budgets * (1 + 1e-6) + starts)[self._cell_groups] - (
            np.cumsum(least_costs) - least_costs
        )
        fitting = np.where(self.steps > 0, left / self.steps.clip(min=1e-200), np.inf)
        return np.ceil(self._sum_by_group(fitting.clip(0, self.counts))).astype(np.int64)

    def usual_rows_each(self, group_budgets: Array) -> Array:
        """Return for each value of the `--balance` column how many typical rows its budget buys.

        That is the value's entry in `group_budgets` over the mean cost of its rows, rounded.
        Rows that cost more than that whole entry are left out, because they cannot be picked.
        """
        affordable = self.steps <= group_budgets[self._cell_groups]
        counts, totals = (self._sum_by_group(a * affordable) for a in (self.counts, self.totals))
        shares = np.divide(
            group_budgets, totals, np.ones(len(totals)), where=totals > group_budgets
        )
        return np.asarray(np.maximum(np.round(counts * shares), counts > 0), np.int64)

    def usual_rows(self, budget: float) -> int:
        """Return the budget over the mean cost of the rows that it can buy, ignoring quotas."""
        return int(self._pooled().usual_rows_each(np.array([budget]))[0])

    def _pooled(self) -> "CostHistogram":
        """Return this histogram with all quota groups joined into one."""
        return _from_cells({}, self.codes * np.uint64(0), self.steps, self.counts, self.totals)

    def _taken(self, wanted: Array) -> Array:
        """Return how many rows come from each histogram bin if the cheapest rows are taken.

        `wanted` holds the number of rows to take for each value of the `--balance` column.
        """
        starts = np.cumsum(self.available) - self.available
        before = np.cumsum(self.counts) - self.counts - starts[self._cell_groups]
        return np.asarray((wanted[self._cell_groups] - before).clip(0, self.counts))

    def least_cost(self, wanted: Array) -> float:
        """Return a lower bound on the total cost of any rows that fill the quotas in `wanted`.

        `wanted` holds a number of rows for each value of the `--balance` column.
        """
        taken = self._taken(wanted)
        return math.fsum(np.where(taken == self.counts, self.totals, taken * self.steps).tolist())

    def cheapest(self, wanted: Array) -> tuple[Array, Array]:
        """Return the cost cutoffs that select the cheapest `wanted[g]` rows of each quota group g.

        A quota group is the rows with one value of `--balance`. The result is two arrays with an
        entry per group. The first holds the lower edge of the most expensive histogram bin that is
        needed, or −1 if none is. The second holds the fraction of that bin's rows that are needed.
        """
        taken = self._taken(wanted)
        steps, shares = np.full(len(wanted), -1.0), np.zeros(len(wanted))
        cells = np.flatnonzero(taken > 0)
        last = cells[np.diff(self._cell_groups[cells], append=-1) != 0]
        steps[self._cell_groups[last]] = self.steps[last]
        shares[self._cell_groups[last]] = taken[last] / self.counts[last]
        return steps, shares

    def most_rows(self, budget: float) -> int:
        """Return an upper bound on how many rows the budget can buy, ignoring quotas."""
        pooled = self._pooled()
        spent = np.cumsum(pooled.totals)
        whole = int(np.searchsorted(spent, budget * (1 + 1e-9), side="right"))
        count = pooled.counts[:whole].sum()
        if whole < len(spent):
            left = budget * (1 + 1e-9) - (spent[whole - 1] if whole else 0.0)
            count += min(left // max(pooled.steps[whole], 1e-200), pooled.counts[whole])
        return int(count)


def _from_cells(
    names: Mapping[int, str], codes: Array, steps: Array, counts: Array, totals: Array
) -> CostHistogram:
    """Build a histogram of row costs from unsorted bins, adding up the bins that repeat.

    A bin is for one value of the `--balance` column and one range of costs. The arrays hold each
    bin's hashed value, lowest cost, number of rows and total cost. `names` maps each hash to the
    value's text. Raise `InputError` if the column has too many values.
    """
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
    sums = (np.add.reduceat(column[order], starts) for column in (counts, totals))
    return CostHistogram(names, codes[starts], steps[starts], *sums)
