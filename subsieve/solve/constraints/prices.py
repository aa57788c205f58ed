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
from subsieve.solve.constraints.allowance import Allowance


@dataclass(frozen=True)
class Prices:
    """A row's price is `toll` times its cost, plus its kind's fee. `fee` is that of any place.

    With purses, each kind has its own of the `tolls`.
    """

    toll: float
    fees: Array
    fee: float = 0.0
    tolls: Array | None = None

    def of(self, costs: Array, kinds: Array) -> Array:
        toll = self.toll if self.tolls is None else self.tolls[kinds]
        return np.asarray(toll * costs + self.fees[kinds])

    def total(self, allowance: Allowance) -> float:
        more = self.fees - self.fee
        terms = more * np.where(more > 0, allowance.most, allowance.least)
        terms = np.append(
            terms, [self.fee * allowance.count, self.toll and self.toll * allowance.budget]
        )
        if self.tolls is not None and allowance.purses is not None:
            terms = np.append(terms, self.tolls * allowance.purses)
        return float(terms.sum() + FLOAT64_ROUNDING * np.abs(terms).sum())


class _Set(NamedTuple):
    members: Array
    gain: float
    cost: float


def relax(
    gains: Array, costs: Array, kinds: Array, allowance: Allowance, steps: int = 40
) -> tuple[Prices, Array]:
    """The prices, and a set that obeys the allowance if any does. Clashes are left aside."""
    if not allowance.counted:
        allowance = dataclasses.replace(allowance, count=len(gains) + 1)
    if allowance.purses is not None:
        return _relax_purses(gains, costs, kinds, allowance.purses, allowance.count, steps)

    def best(merits: Array) -> _Set:
        members = _best(merits, kinds, allowance)
        return _Set(members, float(gains[members].sum()), float(costs[members].sum()))

    toll, dear = 0.0, best(gains)
    level = cheap = dear
    if dear.cost > allowance.budget:
        cheap = best(-costs - 1e-300)
        for _ in range(steps if cheap.cost < dear.cost else 0):  # where the two are worth the same
            toll = max((dear.gain - cheap.gain) / (dear.cost - cheap.cost), 0)
            level = best(gains - toll * costs)
            lead = level.gain - cheap.gain - toll * (level.cost - cheap.cost)
            if lead <= 1e-9 * abs(level.gain) or level.cost in (cheap.cost, dear.cost):
                break
            cheap, dear = (level, dear) if level.cost <= allowance.budget else (cheap, level)
            if cheap.cost >= dear.cost:
                break
    return _prices(gains - toll * costs, kinds, allowance, level.members, toll), cheap.members


def _relax_purses(
    gains: Array, costs: Array, kinds: Array, purses: Array, count: int, steps: int
) -> tuple[Prices, Array]:
    """Each kind fills its purse by gain for cost, after the least fee that keeps to the count."""

    def filled(fee: float) -> tuple[Prices, Array]:
        worth = np.flatnonzero(gains > fee)
        ratios = (gains[worth] - fee) / costs[worth].clip(min=1e-200)
        order = np.lexsort((-ratios, kinds[worth]))
        rows, ratios, tolls = worth[order], ratios[order], np.zeros(len(purses))
        totals = np.bincount(kinds[rows], costs[rows], len(purses))
        over = np.cumsum(costs[rows]) > (np.cumsum(totals) - totals + purses)[kinds[rows]]
        np.maximum.at(tolls, kinds[rows[over]], ratios[over])
        return Prices(0.0, np.full(len(purses), fee), fee, tolls), np.sort(rows[~over])

    if len((found := filled(0.0))[1]) <= count:
        return found
    low, high = 0.0, float(gains.max())
    for _ in range(steps):
        fee = (low + high) / 2
        low, high = (low, fee) if len(filled(fee)[1]) <= count else (fee, high)
    return filled(high)


def _best(merits: Array, kinds: Array, allowance: Allowance) -> Array:
    least, most = allowance.least, allowance.most
    if len(most) == 1:
        count = np.clip(np.count_nonzero(merits > 0), least[0], min(most[0], allowance.count))
        return largest(merits, int(count))
    ranks = ranks_by_label(kinds, -merits)
    chosen = ranks < least[kinds]
    more = np.flatnonzero(~chosen & (ranks < most[kinds]) & (merits > 0))
    chosen[more[largest(merits[more], allowance.count - int(chosen.sum()))]] = True
    return np.flatnonzero(chosen)


def _prices(
    merits: Array, kinds: Array, allowance: Allowance, members: Array, toll: float
) -> Prices:
    """Each fee lies between the worst merit that its kind has in the set and the best outside."""
    worst, best = np.full(len(allowance.most), np.inf), np.zeros(len(allowance.most))
    np.minimum.at(worst, kinds[members], merits[members])
    np.maximum.at(best, np.delete(kinds, members), np.delete(merits, members))
    below = np.bincount(kinds[members], minlength=len(best)) < allowance.most
    fee = float(best[below].max(initial=0)) if len(members) >= allowance.count else 0.0
    return Prices(toll, np.maximum(np.minimum(worst, fee), best), fee)
