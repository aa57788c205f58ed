"""How many rows a set may hold, in all and of each kind, and what they may cost."""

import bisect
import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError, option, suggest
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.group_budgets import group_budgets_of
from subsieve.solve.constraints.request import RequestedConstraints

_ROUNDING = 1 + 1e-12  # so that three costs of 0.1 fit in a budget of 0.3


@dataclass(frozen=True)
class Capacity:
    """A set can be completed if no kind has over its `most`, and Σ max(count, least) ≤ `count`.

    Attributes:
        counted: False where `count` only says how many rows the budget could buy.
        weights: Of each kind's share, if what one cannot use goes to the others.
        each: Whether every kind gets a row before those shares, if the count allows.
        group_budgets: What the rows of each kind may cost. With them, no kind has a `least`.
    """

    count: int
    budget: float
    least: Array
    most: Array
    counted: bool = True
    weights: Array | None = None
    each: bool = False
    group_budgets: Array | None = None

    @staticmethod
    def of(
        asked: RequestedConstraints,
        cost_histogram: CostHistogram,
        k: int,
        counted: bool,
        full: bool,
    ) -> "Capacity":
        """Refuse what cannot be met. With `full`, the set is to have k rows."""
        available = cost_histogram.available
        budget = math.inf if asked.budget is None else asked.budget * _ROUNDING
        if asked.by_cost:
            group_budgets = group_budgets_of(asked, cost_histogram) * _ROUNDING
            most = cost_histogram.most_rows_each(group_budgets).clip(max=k)
            own = Capacity(k, budget, most * 0, most, counted, group_budgets=group_budgets)
        elif isinstance(asked.shares, Mapping):
            least, most = _from_table(asked, cost_histogram, k, counted)
            own = Capacity(k, budget, least, most, counted)
        elif asked.by_rule or (full and counted):
            rule = _weights(asked, cost_histogram), asked.shares == "each"
            own = Capacity(k, budget, available, available, True, *rule).within(available)
        else:
            own = Capacity(k, budget, available * 0, available.clip(max=k), counted)
        own.require_affordable(asked, cost_histogram.least_cost(own.least))
        return own

    @staticmethod
    def of_count(k: int) -> "Capacity":
        return Capacity(k, math.inf, np.zeros(1, np.int64), np.array([k]))

    @property
    def only_count(self) -> bool:
        """Whether it limits nothing but the size of a set."""
        return self.budget == math.inf and len(self.most) == 1

    @property
    def largest(self) -> int:
        """The size of the largest set that it may allow."""
        return min(self.count, int(self.most.sum()))

    def within(self, available: Array) -> "Capacity":
        """The same where there are only so many rows of each kind."""
        if self.weights is None:
            return self
        shares = _shared_out(self.count, self.weights, available, self.each)
        least, most = np.floor(shares + 1e-9), np.ceil(shares - 1e-9)
        return dataclasses.replace(self, least=least.astype(np.int64), most=most.astype(np.int64))

    def beside(self, other: "Capacity") -> "Capacity":
        """One that allows every set that either does."""
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return dataclasses.replace(self, least=least, most=most)

    def lacking(self, counts: Array) -> int:
        return int((self.least - counts).clip(min=0).sum())

    def require_affordable(self, asked: RequestedConstraints, cost: float) -> None:
        """`cost` is at most that of the cheapest rows that meet the quotas."""
        if cost > self.budget:
            rows = f"the {self.least.sum():,} rows that are asked for"
            if asked.balance is not None:
                rows = f"the quotas of {option('balance')} cannot be met: {rows}"
            raise InputError(
                f"{rows} cost at least {cost:,.12g}, above {option('budget')} "
                f"{self.budget / _ROUNDING:,.12g}: raise it, or ask for fewer rows"
            )

    def require_met(
        self, asked: RequestedConstraints, cost_histogram: CostHistogram, counts: Array
    ) -> None:
        for kind in np.flatnonzero(counts < self.least):
            others = " and ".join(option(name) for name in asked.named() if name != "balance")
            raise InputError(
                f"the quota of {cost_histogram.labels[kind]!r} could not be met: "
                f"{counts[kind]:,} of {self.least[kind]:,} rows were found within "
                f"{others or 'the input'}"
            )


def rows_for(asked: RequestedConstraints, cost_histogram: CostHistogram) -> int:
    """k, where only a budget is given: the most rows that it buys, or the shares at mean costs."""
    assert asked.budget is not None
    if asked.by_cost:
        return max(
            int(cost_histogram.most_rows_each(group_budgets_of(asked, cost_histogram)).sum()), 1
        )
    if not asked.by_rule:
        return max(cost_histogram.most_rows(asked.budget), 1)
    weights, means = _weights(asked, cost_histogram), cost_histogram.mean_costs

    def cost(count: int) -> float:
        return float(
            _shared_out(count, weights, cost_histogram.available, asked.shares == "each") @ means
        )

    counts = range(1, int(cost_histogram.available.sum()) + 1)
    return max(bisect.bisect_right(counts, asked.budget * _ROUNDING, key=cost), 1)


def _weights(asked: RequestedConstraints, cost_histogram: CostHistogram) -> Array:
    available = cost_histogram.available
    by_rows = asked.shares in ("data", "each")
    return available.clip(min=1) * 1.0 if by_rows else np.ones(len(available))


def _shared_out(count: int, weights: Array, available: Array, each: bool = False) -> Array:
    """In proportion to the weights, as far as each kind has rows. With `each`, after one each."""
    if each:
        first = available.clip(max=1)
        if count <= first.sum():
            return _shared_out(count, weights, first)
        return np.asarray(first + _shared_out(count - int(first.sum()), weights, available - first))
    order = np.argsort(available / weights, kind="stable")
    used = np.cumsum(available[order]) - available[order]
    levels = (count - used) / np.cumsum(weights[order][::-1])[::-1]
    return np.asarray(np.minimum(available, levels.max() * weights))


def _from_table(
    asked: RequestedConstraints, cost_histogram: CostHistogram, k: int, counted: bool
) -> tuple[Array, Array]:
    assert isinstance(asked.shares, Mapping)
    has = dict(zip(cost_histogram.labels, cost_histogram.available.tolist(), strict=True))
    for label, (least, _) in asked.shares.items():
        if least > has.get(label, 0):
            hint = "" if label in has else f": {suggest(label, has)}"
            raise InputError(
                f"the quota of {label!r} cannot be met: {option('shares')} asks for {least:,.0f} "
                f"rows, and column {asked.balance!r} has {has.get(label, 0):,} to pick{hint}"
            )
    least, most = np.array([asked.shares.get(label, (0, math.inf)) for label in has]).T
    if least.sum() > k:
        limit = f"{option('k')} is" if counted else f"{option('budget')} buys at most"
        raise InputError(
            f"the quotas cannot be met: {option('shares')} asks for {least.sum():,.0f} rows, and "
            f"{limit} {k:,}"
        )
    return least.astype(np.int64), np.minimum(most, cost_histogram.available).clip(max=k).astype(
        np.int64
    )
