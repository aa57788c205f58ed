"""Express a budget and quotas as a price for each row, for greedy and for upper bounds.

If each row's gain were fixed, picking the best rows within the limits would be a linear program.
The prices are its dual variables. Greedy ranks rows by gain divided by price.

Prices also give an upper bound. At any prices, no set within the limits pays more than
`ShadowPrices.total`. So a set gains at most that total, plus what its rows gain above their prices.
With only a budget, the lowest such bound is that of the fractional knapsack problem.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, largest, ranks_by_label
from subsieve.functions.function import FLOAT64_ROUNDING
from subsieve.solve.constraints.capacity import Capacity


@dataclass(frozen=True)
class ShadowPrices:
    """Prices that express how much of the budget, the quotas and the count a row uses up.

    A row's price is `cost_rate` times its cost, plus the fee of its quota group (the rows that
    share its value of the `--balance` column). Prices are in the units of the objective.

    Attributes:
        cost_rate: The price of one unit of cost.
        fees: The price of one pick in each quota group, including `fee`.
        fee: The price of using one of the k places, in any group.
        group_cost_rates: A rate for each quota group that replaces `cost_rate`, if the groups have
            separate budgets.
    """

    cost_rate: float
    fees: Array
    fee: float = 0.0
    group_cost_rates: Array | None = None

    def of(self, costs: Array, quota_groups: Array) -> Array:
        """Return the price of each row, given its cost and its quota group."""
        cost_rate = (
            self.cost_rate if self.group_cost_rates is None else self.group_cost_rates[quota_groups]
        )
        return np.asarray(cost_rate * costs + self.fees[quota_groups])

    def total(self, capacity: Capacity) -> float:
        """Return an upper bound on the total price of any set of rows that obeys `capacity`."""
        group_fees = self.fees - self.fee
        terms = group_fees * np.where(group_fees > 0, capacity.most, capacity.least)
        terms = np.append(
            terms, [self.fee * capacity.count, self.cost_rate and self.cost_rate * capacity.budget]
        )
        if self.group_cost_rates is not None and capacity.group_budgets is not None:
            terms = np.append(terms, self.group_cost_rates * capacity.group_budgets)
        return float(terms.sum() + FLOAT64_ROUNDING * np.abs(terms).sum())


class _RelaxedSet(NamedTuple):
    """A set of row indexes with its total cost, and its total gain if gains simply add up."""

    members: Array
    gain: float
    cost: float


def relax(
    gains: Array, costs: Array, quota_groups: Array, capacity: Capacity, steps: int = 40
) -> tuple[ShadowPrices, Array]:
    """Price the limits in `capacity` by solving the selection as if each row's gain were fixed.

    Return the prices, and the indexes of a set that obeys the limits if any set does. Any limit on
    similarity is ignored. `steps` is the most iterations of the search for the prices.
    """
    if not capacity.counted:
        capacity = dataclasses.replace(capacity, count=len(gains) + 1)
    if capacity.group_budgets is not None:
        return _relax_group_budgets(
            gains, costs, quota_groups, capacity.group_budgets, capacity.count, steps
        )

    def best(net_gains: Array) -> _RelaxedSet:
        members = _best_rows(net_gains, quota_groups, capacity)
        return _RelaxedSet(members, float(gains[members].sum()), float(costs[members].sum()))

    cost_rate, expensive = 0.0, best(gains)
    latest = cheap = expensive
    if expensive.cost > capacity.budget:
        cheap = best(-costs - 1e-300)
        # Try the rate at which the cheap and the expensive set have the same net gain. The best set
        # at that rate then replaces one of the two.
        for _ in range(steps if cheap.cost < expensive.cost else 0):
            cost_rate = max((expensive.gain - cheap.gain) / (expensive.cost - cheap.cost), 0)
            latest = best(gains - cost_rate * costs)
            improvement = latest.gain - cheap.gain - cost_rate * (latest.cost - cheap.cost)
            if improvement <= 1e-9 * abs(latest.gain) or latest.cost in (
                cheap.cost,
                expensive.cost,
            ):
                break
            cheap, expensive = (
                (latest, expensive) if latest.cost <= capacity.budget else (cheap, latest)
            )
            if cheap.cost >= expensive.cost:
                break
    return _prices(
        gains - cost_rate * costs, quota_groups, capacity, latest.members, cost_rate
    ), cheap.members


def _relax_group_budgets(
    gains: Array, costs: Array, quota_groups: Array, group_budgets: Array, count: int, steps: int
) -> tuple[ShadowPrices, Array]:
    """Return prices and a set of row indexes, for quota groups that have separate budgets.

    Each group fills its budget with the rows of the highest gain per cost. A fee is first taken off
    every gain: the lowest fee that leaves at most `count` rows, found in `steps` bisections.
    """

    def filled(fee: float) -> tuple[ShadowPrices, Array]:
        """Fill each quota group's budget with its rows of the highest (gain − `fee`) per cost.

        Return the prices that result, and the indexes of the rows that fit.
        """
        useful = np.flatnonzero(gains > fee)
        ratios = (gains[useful] - fee) / costs[useful].clip(min=1e-200)
        order = np.lexsort((-ratios, quota_groups[useful]))
        rows, ratios, group_cost_rates = useful[order], ratios[order], np.zeros(len(group_budgets))
        totals = np.bincount(quota_groups[rows], costs[rows], len(group_budgets))
        over = (
            np.cumsum(costs[rows])
            > (np.cumsum(totals) - totals + group_budgets)[quota_groups[rows]]
        )
        np.maximum.at(group_cost_rates, quota_groups[rows[over]], ratios[over])
        return ShadowPrices(0.0, np.full(len(group_budgets), fee), fee, group_cost_rates), np.sort(
            rows[~over]
        )

    if len((found := filled(0.0))[1]) <= count:
        return found
    low, high = 0.0, float(gains.max())
    for _ in range(steps):
        fee = (low + high) / 2
        low, high = (low, fee) if len(filled(fee)[1]) <= count else (fee, high)
    return filled(high)


def _best_rows(net_gains: Array, quota_groups: Array, capacity: Capacity) -> Array:
    """Return the indexes of the rows with the highest total net gain that the quotas allow.

    The count in `capacity` is obeyed too, but the budget is ignored.
    """
    least, most = capacity.least, capacity.most
    if len(most) == 1:
        count = np.clip(np.count_nonzero(net_gains > 0), least[0], min(most[0], capacity.count))
        return largest(net_gains, int(count))
    ranks = ranks_by_label(quota_groups, -net_gains)
    chosen = ranks < least[quota_groups]
    more = np.flatnonzero(~chosen & (ranks < most[quota_groups]) & (net_gains > 0))
    chosen[more[largest(net_gains[more], capacity.count - int(chosen.sum()))]] = True
    return np.flatnonzero(chosen)


def _prices(
    net_gains: Array, quota_groups: Array, capacity: Capacity, members: Array, cost_rate: float
) -> ShadowPrices:
    """Return prices at which `members`, the best rows within the quotas, are worth picking.

    `net_gains` holds each row's gain minus `cost_rate` times its cost. Each quota group's fee lies
    between the group's lowest net gain among the members and its highest among the other rows.
    """
    worst, best = np.full(len(capacity.most), np.inf), np.zeros(len(capacity.most))
    np.minimum.at(worst, quota_groups[members], net_gains[members])
    np.maximum.at(best, np.delete(quota_groups, members), np.delete(net_gains, members))
    below = np.bincount(quota_groups[members], minlength=len(best)) < capacity.most
    fee = float(best[below].max(initial=0)) if len(members) >= capacity.count else 0.0
    return ShadowPrices(cost_rate, np.maximum(np.minimum(worst, fee), best), fee)
