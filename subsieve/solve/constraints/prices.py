"""The limits as prices, from the best set if every row kept the gain that it has now.

Whatever the prices are, no set that obeys the limits pays more than their `total`. So it gains at
most that, plus what its rows gain above their prices. With a budget alone, the lowest such bound
fills the budget fractionally.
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
    """A row's price is `toll` times its cost, plus its kind's fee. `fee` is that of any place.

    With purses, each kind has its own of the `tolls`.
    """

    toll: float
    fees: Array
    fee: float = 0.0
    tolls: Array | None = None

    def of(self, costs: Array, quota_groups: Array) -> Array:
        toll = self.toll if self.tolls is None else self.tolls[quota_groups]
        return np.asarray(toll * costs + self.fees[quota_groups])

    def total(self, capacity: Capacity) -> float:
        more = self.fees - self.fee
        terms = more * np.where(more > 0, capacity.most, capacity.least)
        terms = np.append(
            terms, [self.fee * capacity.count, self.toll and self.toll * capacity.budget]
        )
        if self.tolls is not None and capacity.group_budgets is not None:
            terms = np.append(terms, self.tolls * capacity.group_budgets)
        return float(terms.sum() + FLOAT64_ROUNDING * np.abs(terms).sum())


class _Set(NamedTuple):
    members: Array
    gain: float
    cost: float


def relax(
    gains: Array, costs: Array, quota_groups: Array, capacity: Capacity, steps: int = 40
) -> tuple[ShadowPrices, Array]:
    """The prices, and a set that obeys the allowance if any does. Clashes are left aside."""
    if not capacity.counted:
        capacity = dataclasses.replace(capacity, count=len(gains) + 1)
    if capacity.group_budgets is not None:
        return _relax_group_budgets(
            gains, costs, quota_groups, capacity.group_budgets, capacity.count, steps
        )

    def best(merits: Array) -> _Set:
        members = _best(merits, quota_groups, capacity)
        return _Set(members, float(gains[members].sum()), float(costs[members].sum()))

    toll, dear = 0.0, best(gains)
    level = cheap = dear
    if dear.cost > capacity.budget:
        cheap = best(-costs - 1e-300)
        for _ in range(steps if cheap.cost < dear.cost else 0):  # where the two are worth the same
            toll = max((dear.gain - cheap.gain) / (dear.cost - cheap.cost), 0)
            level = best(gains - toll * costs)
            lead = level.gain - cheap.gain - toll * (level.cost - cheap.cost)
            if lead <= 1e-9 * abs(level.gain) or level.cost in (cheap.cost, dear.cost):
                break
            cheap, dear = (level, dear) if level.cost <= capacity.budget else (cheap, level)
            if cheap.cost >= dear.cost:
                break
    return _prices(gains - toll * costs, quota_groups, capacity, level.members, toll), cheap.members


def _relax_group_budgets(
    gains: Array, costs: Array, quota_groups: Array, group_budgets: Array, count: int, steps: int
) -> tuple[ShadowPrices, Array]:
    """Each kind fills its purse by gain for cost, after the least fee that keeps to the count."""

    def filled(fee: float) -> tuple[ShadowPrices, Array]:
        worth = np.flatnonzero(gains > fee)
        ratios = (gains[worth] - fee) / costs[worth].clip(min=1e-200)
        order = np.lexsort((-ratios, quota_groups[worth]))
        rows, ratios, tolls = worth[order], ratios[order], np.zeros(len(group_budgets))
        totals = np.bincount(quota_groups[rows], costs[rows], len(group_budgets))
        over = (
            np.cumsum(costs[rows])
            > (np.cumsum(totals) - totals + group_budgets)[quota_groups[rows]]
        )
        np.maximum.at(tolls, quota_groups[rows[over]], ratios[over])
        return ShadowPrices(0.0, np.full(len(group_budgets), fee), fee, tolls), np.sort(rows[~over])

    if len((found := filled(0.0))[1]) <= count:
        return found
    low, high = 0.0, float(gains.max())
    for _ in range(steps):
        fee = (low + high) / 2
        low, high = (low, fee) if len(filled(fee)[1]) <= count else (fee, high)
    return filled(high)


def _best(merits: Array, quota_groups: Array, capacity: Capacity) -> Array:
    least, most = capacity.least, capacity.most
    if len(most) == 1:
        count = np.clip(np.count_nonzero(merits > 0), least[0], min(most[0], capacity.count))
        return largest(merits, int(count))
    ranks = ranks_by_label(quota_groups, -merits)
    chosen = ranks < least[quota_groups]
    more = np.flatnonzero(~chosen & (ranks < most[quota_groups]) & (merits > 0))
    chosen[more[largest(merits[more], capacity.count - int(chosen.sum()))]] = True
    return np.flatnonzero(chosen)


def _prices(
    merits: Array, quota_groups: Array, capacity: Capacity, members: Array, toll: float
) -> ShadowPrices:
    """Each fee lies between the worst merit that its kind has in the set and the best outside."""
    worst, best = np.full(len(capacity.most), np.inf), np.zeros(len(capacity.most))
    np.minimum.at(worst, quota_groups[members], merits[members])
    np.maximum.at(best, np.delete(quota_groups, members), np.delete(merits, members))
    below = np.bincount(quota_groups[members], minlength=len(best)) < capacity.most
    fee = float(best[below].max(initial=0)) if len(members) >= capacity.count else 0.0
    return ShadowPrices(toll, np.maximum(np.minimum(worst, fee), best), fee)
