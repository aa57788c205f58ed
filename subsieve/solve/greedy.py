"""Greedy: add the row of the highest gain for its price, again and again. Ties go to the first."""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.compiled import compiled_step
from subsieve.solve.constraints.prices import ShadowPrices, relax
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains, for_price
from subsieve.solve.row_constraints import STEP_ROWS

# Prices are renewed whenever the set has doubled, or has grown by 1/_PRICINGS of its largest size.
_PRICINGS, _PRICING_STEPS = 6, 12
# Where rounds are costly, each makes this part of the picks even if another row may be better.
ROUNDS = 128


def greedy(gains: Gains, chosen: FeasibleSet, fixed: ShadowPrices | None = None) -> Array:
    """Extend `chosen`, and give the value that each new pick had in `gains`.

    Prices are renewed as the gains fall. At `fixed` ones it ends once no row is worth its own.
    """
    limits, taken = chosen.limits, list[float]()
    count, only_count = limits.capacity.largest, limits.capacity.only_count
    least = np.full(len(limits), -np.inf if limits.fill else 0.0)
    least = least if fixed is None else fixed.of(limits.costs, limits.quota_groups)
    renewal, prices = 0, np.ones(len(limits))

    def wanted(rows: Array | slice | int) -> Array:
        worth = (gains.values[rows] >= least[rows]) | (chosen.owed[limits.quota_groups[rows]] > 0)
        return np.asarray(worth & chosen.admits(rows))

    def pick_among(contenders: Array, best_outside: float) -> None:
        """One round. It ends when the prices are due, or a row outside it may be better."""
        least_size = len(chosen) + _least_picks(gains, chosen)
        chosen.look_at(contenders)
        gains.begin_round(contenders)
        while len(chosen) < renewal:
            gains.tighten(contenders, chosen.free, prices)
            row, merit, value = _best(gains.values, prices, chosen.free, contenders)
            if row < 0 or (merit < best_outside and len(chosen) >= least_size):
                return
            if (only_count and value >= least[row]) or wanted(row):
                gains.add(row)
                chosen.add(row)
                taken.append(value)
            else:
                contenders = contenders[wanted(contenders)]

    while chosen.admits().any():
        size = len(chosen)
        if size >= renewal or not gains.lazy:
            gains.refresh()
        if only_count:
            renewal = count
        elif size >= renewal:
            prices = current_prices(gains.values, chosen, fixed)
            renewal = size + max(min(size, count // _PRICINGS), 1)
        merits = np.where(wanted(slice(None)), for_price(gains.values, prices), -np.inf)
        width = gains.width if limits.clashes is None else min(gains.width, STEP_ROWS)
        contenders, best_outside = _contenders(merits, width)
        if not len(contenders):
            break
        pick_among(contenders, best_outside)
        progress.advance(len(chosen) - size)
    return np.array(taken)


def _contenders(merits: Array, width: int) -> tuple[Array, float]:
    """The wanted rows among the best `width`, and a merit that no other row exceeds."""
    best = largest(merits, width)
    others = float(merits[best].min()) if width < len(merits) else -np.inf
    return best[merits[best] > -np.inf], others


def _least_picks(gains: Gains, chosen: FeasibleSet) -> int:
    """How many picks a round makes even if a row outside it may be better."""
    capacity = chosen.limits.capacity
    if gains.lazy and chosen.limits.clashes is None:
        return 0
    share = capacity.largest // ROUNDS
    return share if capacity.only_count else min(share, len(chosen) // 8)


@compiled_step
def _best(values: Array, prices: Array, free: Array, contenders: Array) -> tuple[int, float, float]:
    """The free contender of the highest value for its price, that ratio, and its value."""
    best, top = -1, -np.inf
    for row in contenders:
        merit = values[row] / prices[row] if values[row] > 0 else values[row]
        if merit > top and free[row]:
            best, top = row, merit
    return best, top, values[best]


def current_prices(values: Array, chosen: FeasibleSet, fixed: ShadowPrices | None = None) -> Array:
    """Each row's price, which is above 0 so that gains can be divided by it."""
    limits, rest = chosen.limits, chosen.rest()
    some = np.flatnonzero(chosen.admits() & np.isfinite(values))
    if fixed is not None:
        prices = fixed.of(limits.costs, limits.quota_groups)
    elif len(rest.most) == 1 and not rest.counted:
        prices = limits.costs
    else:
        own = values[some], limits.costs[some], limits.quota_groups[some]
        prices = relax(*own, rest, _PRICING_STEPS)[0].of(limits.costs, limits.quota_groups)
    usual = prices[some].max(initial=0) or np.abs(values[some]).max(initial=0) or 1.0
    return np.asarray(prices + 1e-12 * usual)
