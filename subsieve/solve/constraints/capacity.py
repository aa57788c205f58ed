"""Work out how many rows a selection may hold, in total and per quota group, and at what cost.

A quota group is the rows that share one value of the `--balance` column. `Capacity.of` combines the
user's request with counts from the data, and refuses a request that cannot be met. The solvers then
work with the resulting `Capacity`.
"""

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

# Budgets are multiplied by this, so that three costs of 0.1 fit in a budget of 0.3.
_ROUNDING = 1 + 1e-12
# If k follows from the mean cost, up to this many times k further picks may spend what is left of
# the budget. The limit keeps the picks within what was planned for k. The value is a guess.
EXTRA_PICKS = 3


@dataclass(frozen=True)
class Capacity:
    """The limits on a set of picks: its size, its total cost, and its picks per quota group.

    A quota group is the rows that share one value of the `--balance` column.

    Attributes:
        count: The most picks in total.
        budget: The most that the picks may cost in total, or infinity.
        least: The minimum number of picks of each quota group.
        most: The maximum number of picks of each quota group.
        counted: True if the user asked for `count`. False if it was derived from the budget.
        weights: The proportions in which the picks are divided among the quota groups. None if
            `least` and `most` do not come from proportions.
        one_each: Whether every group first gets one pick, before the rest are divided by `weights`.
        group_budgets: The most that each quota group's picks may cost, if the budget is divided.
        fixed_counts: How many picks of each quota group were fixed before the search, if any were.
            The other attributes then say what is left for the search.
        fixed_cost: The total cost of those picks.
        by_mean_cost: Whether `count` was worked out from the mean cost of a row. If the budget is
            divided, so was each entry of `most`.
        extra: With `by_mean_cost`, how many picks beyond `count` may be added after the search, to
            spend the rest of the budget.
    """

    # A partial set can still meet the quotas if no group is above its maximum, and the sum over the
    # groups of max(picks, minimum) is at most `count`.
    # With `weights`, the picks that one group has too few rows for go to the other groups.
    # `one_each` holds only as far as `count` allows. With `group_budgets`, no group has a minimum.

    count: int
    budget: float
    least: Array
    most: Array
    counted: bool = True
    weights: Array | None = None
    one_each: bool = False
    group_budgets: Array | None = None
    fixed_counts: Array | None = None
    fixed_cost: float = 0.0
    by_mean_cost: bool = False
    extra: int = 0

    @staticmethod
    def of(
        requested: RequestedConstraints,
        cost_histogram: CostHistogram,
        k: int,
        counted: bool,
        full: bool,
    ) -> "Capacity":
        """Work out how many rows may be picked and what they may cost, from the user's request.

        Raise `InputError` if the request cannot be met.

        Args:
            requested: The budget and the quotas that the user asked for.
            cost_histogram: A summary of how many rows the data has, and what they cost.
            k: The most picks in total.
            counted: True if the user gave k. False if k was derived from the budget.
            full: Whether exactly k rows must be picked, rather than at most k.
        """
        available = cost_histogram.available
        budget = math.inf if requested.budget is None else requested.budget * _ROUNDING
        by_mean_cost = requested.at_mean_cost and not counted
        full, counted = full and counted, counted or by_mean_cost or requested.by_rule
        extra = EXTRA_PICKS * k * by_mean_cost
        if requested.by_cost:
            group_budgets = group_budgets_of(requested, cost_histogram) * _ROUNDING
            rows = cost_histogram.usual_rows_each if by_mean_cost else cost_histogram.most_rows_each
            most = rows(group_budgets).clip(max=k)
            capacity = Capacity(k, budget, most * 0, most, counted, group_budgets=group_budgets)
        elif isinstance(requested.shares, Mapping):
            least, most = _from_table(requested, cost_histogram, k + extra, counted)
            capacity = Capacity(k, budget, least, most, counted)
        elif requested.by_rule or full:
            rule = _share_weights(requested, cost_histogram), requested.shares == "each"
            capacity = Capacity(k, budget, available, available, True, *rule).within(available)
        else:
            capacity = Capacity(k, budget, available * 0, available.clip(max=k + extra), counted)
        capacity.require_affordable(requested, cost_histogram.least_cost(capacity.least))
        return dataclasses.replace(capacity, by_mean_cost=by_mean_cost, extra=extra)

    @staticmethod
    def of_count(k: int) -> "Capacity":
        """Return limits that allow any set of at most k rows."""
        return Capacity(k, math.inf, np.zeros(1, np.int64), np.array([k]))

    @property
    def only_count(self) -> bool:
        """Return whether the number of picks is the only limit, with no budget or quotas."""
        return self.budget == math.inf and len(self.most) == 1

    @property
    def largest(self) -> int:
        """Return the most picks that the count and the quotas allow, ignoring the budget."""
        return min(self.count, int(self.most.sum()))

    def after(self, fixed: CostHistogram, available: Array) -> "Capacity":
        """Return what is left of these limits once the rows that `fixed` counts have been picked.

        `available` holds each quota group's number of other rows.
        """
        counts, cost = fixed.available, math.fsum(fixed.totals)
        count = self.count - int(counts.sum())
        return dataclasses.replace(
            self,
            count=count,
            budget=max(self.budget - cost, 0.0),
            least=(self.least - counts).clip(min=0),
            most=(self.most - counts).clip(0, count + self.extra),
            fixed_counts=counts,
            fixed_cost=cost,
        ).within(available)

    def within(self, available: Array) -> "Capacity":
        """Return a copy in which no quota group is asked for more picks than it has rows.

        A quota group is the rows with one value of `--balance`, and `available` holds each group's
        number of rows. For example, an equal split of 10 picks between groups of 2 and 50 rows
        becomes 2 and 8. Quotas that the user gave as explicit numbers do not change.
        """
        if self.weights is None:
            return self
        rule = self.count, self.weights, available, self.one_each
        fixed = self.fixed_counts
        shares = _proportional_shares(*rule) if fixed is None else _further_shares(fixed, *rule)
        least, most = np.floor(shares + 1e-9), np.ceil(shares - 1e-9)
        return dataclasses.replace(self, least=least.astype(np.int64), most=most.astype(np.int64))

    def beside(self, other: "Capacity") -> "Capacity":
        """Return a copy whose quotas are wide enough to include the quotas of `other`.

        Each quota gets the lower of the two minimums and the higher of the two maximums.
        """
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return dataclasses.replace(self, least=least, most=most)

    def lacking(self, counts: Array) -> int:
        """Return how many more picks are needed for every quota group to reach its minimum.

        A quota group is the rows with one value of `--balance`. `counts` holds each group's picks
        so far.
        """
        return int((self.least - counts).clip(min=0).sum())

    def require_affordable(self, requested: RequestedConstraints, cost: float) -> None:
        """Raise `InputError` if meeting the quotas must cost more than the budget.

        `cost` is a lower bound on the cost of the cheapest rows that meet the quotas.
        """
        if cost > self.budget:
            fixed = 0 if self.fixed_counts is None else self.fixed_counts.sum()
            budget = (self.budget + self.fixed_cost) / _ROUNDING
            rows = f"the {self.least.sum() + fixed:,} rows that are asked for"
            if requested.balance is not None:
                rows = f"the quotas of {option('balance')} cannot be met: {rows}"
            raise InputError(
                f"{rows} cost at least {cost + self.fixed_cost:,.12g}, above {option('budget')} "
                f"{budget:,.12g}: raise it, or ask for fewer rows"
            )

    def require_met(
        self, requested: RequestedConstraints, cost_histogram: CostHistogram, counts: Array
    ) -> None:
        """Raise `InputError` if a value of the `--balance` column got fewer picks than its quota.

        `counts` holds the number of picks for each value.
        """
        for quota_group in np.flatnonzero(counts < self.least):
            others = " and ".join(option(name) for name in requested.named() if name != "balance")
            raise InputError(
                f"the quota of {cost_histogram.labels[quota_group]!r} could not be met: "
                f"{counts[quota_group]:,} of {self.least[quota_group]:,} rows were found within "
                f"{others or 'the input'}"
            )


def rows_for(requested: RequestedConstraints, cost_histogram: CostHistogram) -> int:
    """Return the number of picks k to plan for when the user gave a budget but no k.

    This is the most rows that the budget could buy. If the picks are divided among classes by a
    rule, such as equal shares, each pick is assumed to cost the mean of its class. With
    `requested.at_mean_cost`, picks are always assumed to cost the mean.
    """
    assert requested.budget is not None
    if requested.by_cost:
        usual = requested.at_mean_cost
        rows = cost_histogram.usual_rows_each if usual else cost_histogram.most_rows_each
        return max(int(rows(group_budgets_of(requested, cost_histogram)).sum()), 1)
    if requested.at_mean_cost and not requested.by_rule:
        table = requested.shares if isinstance(requested.shares, Mapping) else {}
        required = int(sum(least for least, _ in table.values()))
        return max(cost_histogram.usual_rows(requested.budget), required, 1)
    if not requested.by_rule:
        return max(cost_histogram.most_rows(requested.budget), 1)
    weights, means = _share_weights(requested, cost_histogram), cost_histogram.mean_costs

    def cost(count: int) -> float:
        return float(
            _proportional_shares(
                count, weights, cost_histogram.available, requested.shares == "each"
            )
            @ means
        )

    counts = range(1, int(cost_histogram.available.sum()) + 1)
    return max(bisect.bisect_right(counts, requested.budget * _ROUNDING, key=cost), 1)


def _share_weights(requested: RequestedConstraints, cost_histogram: CostHistogram) -> Array:
    """Return weights for dividing the picks among the values of the `--balance` column.

    With `--shares data` or `--shares each`, a value's weight is its number of rows. Otherwise every
    weight is 1.
    """
    available = cost_histogram.available
    by_rows = requested.shares in ("data", "each")
    return available.clip(min=1) * 1.0 if by_rows else np.ones(len(available))


def _proportional_shares(
    count: int, weights: Array, available: Array, one_each: bool = False
) -> Array:
    """Divide `count` picks among classes in proportion to `weights`, and return the shares.

    The shares may be fractional. No class gets more than its `available` rows, and the excess goes
    to the others. With `one_each`, every class first gets one row, if the count allows.
    """
    if one_each:
        first = available.clip(max=1)
        if count <= first.sum():
            return _proportional_shares(count, weights, first)
        return np.asarray(
            first + _proportional_shares(count - int(first.sum()), weights, available - first)
        )
    order = np.argsort(available / weights, kind="stable")
    used = np.cumsum(available[order]) - available[order]
    levels = (count - used) / np.cumsum(weights[order][::-1])[::-1]
    return np.asarray(np.minimum(available, levels.max() * weights))


def _further_shares(
    fixed: Array, count: int, weights: Array, available: Array, one_each: bool
) -> Array:
    """Divide `count` further picks among classes that already have the `fixed` numbers of picks.

    All picks together come as near to the proportions of `weights` as they can. A class that is
    already above its share gets no more. The other arguments are those of `_proportional_shares`.
    """
    shares, classes = np.zeros(len(fixed)), np.arange(len(fixed))
    while len(classes):
        have = fixed[classes]
        total = count + int(have.sum()), weights[classes], available[classes] + have
        further = _proportional_shares(*total, one_each) - have
        if further.min() > -1e-9:
            shares[classes] = further.clip(min=0)
            break
        classes = classes[further > -1e-9]
    return shares


def _from_table(
    requested: RequestedConstraints, cost_histogram: CostHistogram, k: int, counted: bool
) -> tuple[Array, Array]:
    """Return the fewest and the most picks allowed for each value of the `--balance` column.

    The numbers come from the user's `--shares` table. Raise `InputError` if a value has fewer rows
    than its minimum, or if the minimums add up to more than k.
    """
    assert isinstance(requested.shares, Mapping)
    available = dict(zip(cost_histogram.labels, cost_histogram.available.tolist(), strict=True))
    for label, (least, _) in requested.shares.items():
        if least > available.get(label, 0):
            hint = "" if label in available else f": {suggest(label, available)}"
            raise InputError(
                f"the quota of {label!r} cannot be met: {option('shares')} asks for {least:,.0f} "
                f"rows, and column {requested.balanced_columns!r} has {available.get(label, 0):,} "
                f"to pick{hint}"
            )
    least, most = np.array([requested.shares.get(label, (0, math.inf)) for label in available]).T
    if least.sum() > k:
        limit = f"{option('k')} is" if counted else f"{option('budget')} buys at most"
        raise InputError(
            f"the quotas cannot be met: {option('shares')} asks for {least.sum():,.0f} rows, and "
            f"{limit} {k:,}"
        )
    return least.astype(np.int64), np.minimum(most, cost_histogram.available).clip(max=k).astype(
        np.int64
    )
