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
    """The Lagrange multipliers of the budget, the quotas and the limit of k picks.

    They give each row a *price*: the lowest gain at which picking the row pays off. The price is
    `cost_rate` times the row's cost, plus a fee for its quota group (the rows with one value of
    `--balance`).

    Attributes:
        cost_rate: The price of one unit of cost.
        fee: The price of using up one of the k picks.
        fees: The whole fee in each quota group: `fee`, plus a part for the group's quota.
        group_cost_rates: A rate for each quota group that replaces `cost_rate`, if the groups have
            separate budgets.
    """

    # Greedy ranks rows by gain per price, and upper bounds subtract prices from gains.

    cost_rate: float
    fees: Array
    fee: float = 0.0
    group_cost_rates: Array | None = None

    def of(self, costs: Array, quota_groups: Array) -> Array:
        """Return each row's Lagrangian penalty for using up budget and quota.

        A row is worth picking if its gain exceeds this penalty. `costs` holds each row's cost.
        `quota_groups` holds the index of each row's value in the `--balance` column.
        """
        cost_rate = (
            self.cost_rate if self.group_cost_rates is None else self.group_cost_rates[quota_groups]
        )
        return np.asarray(cost_rate * costs + self.fees[quota_groups])

    def total(self, capacity: Capacity) -> float:
        """Return the constant term of the Lagrangian upper bound: each multiplier times its limit.

        The multipliers charge each row for the budget and the quota that it uses. No set within the
        limits in `capacity` is charged more than this total.
        """
        group_fees = self.fees - self.fee
        terms = group_fees * np.where(group_fees > 0, capacity.most, capacity.least)
        terms = np.append(
            terms, [self.fee * capacity.count, self.cost_rate and self.cost_rate * capacity.budget]
        )
        if self.group_cost_rates is not None and capacity.group_budgets is not None:
            terms = np.append(terms, self.group_cost_rates * capacity.group_budgets)
        return float(terms.sum() + FLOAT64_ROUNDING * np.abs(terms).sum())


class _RelaxedSet(NamedTuple):
    """A tentative set of picks, with its total gain and total cost.

    Attributes:
        members: The indexes of the set's rows.
        gain: The sum of their gains, each taken as fixed.
        cost: The sum of their costs.
    """

    # The search for the budget's Lagrange multiplier makes one such set for each value that it
    # tries.

    members: Array
    gain: float
    cost: float


def relax(
    gains: Array, costs: Array, quota_groups: Array, capacity: Capacity, steps: int = 40
) -> tuple[ShadowPrices, Array]:
    """Solve the selection as a knapsack problem, and return (Lagrange multipliers, row indexes).

    The rows are chosen for a high sum of `gains`. `capacity` limits their number, their total cost,
    and their number in each class. `quota_groups` holds each row's class. The multipliers belong to
    those limits, and are estimated in at most `steps` iterations.
    """
    # The set obeys `capacity` if any set does. The limit on similarity between picks is ignored.
    if not capacity.counted:
        capacity = dataclasses.replace(capacity, count=len(gains) + 1)
    if capacity.group_budgets is not None:
        return _relax_group_budgets(gains, costs, quota_groups, capacity, steps)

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
    gains: Array, costs: Array, quota_groups: Array, capacity: Capacity, steps: int
) -> tuple[ShadowPrices, Array]:
    """Solve a knapsack problem with one budget per quota group, and a limit on the picks.

    A quota group is the rows with one value of `--balance`, and `quota_groups` holds each row's
    group. `steps` is the number of bisection steps. Return the Lagrange multipliers of the
    constraints, and the indexes of the chosen rows.
    """
    # Each group fills its budget with the rows of the highest gain per cost. To limit the number
    # of rows, a fee is first taken off every gain, and bisection finds the lowest such fee. The
    # multipliers are that fee and each group's cutoff on gain per cost.
    group_budgets, count = capacity.group_budgets, capacity.count
    assert group_budgets is not None

    def filled(fee: float, group_fees: Array | float = 0.0) -> tuple[ShadowPrices, Array]:
        """Solve a separate knapsack problem for each class of rows, greedily by gain per cost.

        Each class has its own budget. `fee` is first subtracted from every gain, so a higher fee
        gives fewer picks. So is the class's entry in `group_fees`. Return the budgets' Lagrange
        multipliers, and the indexes of the chosen rows.
        """
        # A group's multiplier is the highest ratio among its rows that did not fit.
        fees = np.full(len(group_budgets), fee) + group_fees
        useful = np.flatnonzero(gains > fees[quota_groups])
        ratios = (gains[useful] - fees[quota_groups[useful]]) / costs[useful].clip(min=1e-200)
        order = np.lexsort((-ratios, quota_groups[useful]))
        rows, ratios, group_cost_rates = useful[order], ratios[order], np.zeros(len(group_budgets))
        totals = np.bincount(quota_groups[rows], costs[rows], len(group_budgets))
        over = (
            np.cumsum(costs[rows])
            > (np.cumsum(totals) - totals + group_budgets)[quota_groups[rows]]
        )
        np.maximum.at(group_cost_rates, quota_groups[rows[over]], ratios[over])
        return ShadowPrices(0.0, fees, fee, group_cost_rates), np.sort(rows[~over])

    if capacity.by_mean_cost:
        # Each group has a number of picks to itself, and so gets a fee of its own. The group's
        # first gain beyond that number is certainly high enough.
        beyond = np.flatnonzero(ranks_by_label(quota_groups, -gains) == capacity.most[quota_groups])
        lows, highs = np.zeros((2, len(group_budgets)))
        highs[quota_groups[beyond]] = gains[beyond].clip(min=0)
        for _ in range(steps):
            fees = (lows + highs) / 2
            counts = np.bincount(quota_groups[filled(0.0, fees)[1]], minlength=len(fees))
            fits = counts <= capacity.most
            lows, highs = np.where(fits, lows, fees), np.where(fits, fees, highs)
        return filled(0.0, highs)
    if len((found := filled(0.0))[1]) <= count:
        return found
    low, high = 0.0, float(gains.max())
    for _ in range(steps):
        fee = (low + high) / 2
        low, high = (low, fee) if len(filled(fee)[1]) <= count else (fee, high)
    return filled(high)


def _best_rows(net_gains: Array, quota_groups: Array, capacity: Capacity) -> Array:
    """Return the indexes of the rows with the highest sum of `net_gains`, subject to quotas.

    `net_gains` is a score for each row, and `quota_groups` is each row's class. `capacity` limits
    the number of rows in total and in each class. Its budget is ignored.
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
    """Return Lagrange multipliers for the limits on picks per class, given the best set of rows.

    Args:
        net_gains: Each row's gain, minus `cost_rate` times its cost.
        quota_groups: Each row's class.
        capacity: The limits on the number of picks, in total and per class.
        members: The indexes of the rows with the highest sum of `net_gains` within those limits.
        cost_rate: The multiplier of the cost budget, which is copied into the result.
    """
    # A class's multiplier is a cutoff on the net gain. It lies between the class's worst row in
    # `members` and its best row outside.
    worst, best = np.full(len(capacity.most), np.inf), np.zeros(len(capacity.most))
    np.minimum.at(worst, quota_groups[members], net_gains[members])
    np.maximum.at(best, np.delete(quota_groups, members), np.delete(net_gains, members))
    below = np.bincount(quota_groups[members], minlength=len(best)) < capacity.most
    fee = float(best[below].max(initial=0)) if len(members) >= capacity.count else 0.0
    return ShadowPrices(cost_rate, np.maximum(np.minimum(worst, fee), best), fee)
