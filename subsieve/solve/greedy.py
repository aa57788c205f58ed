"""Greedy: add the row of the highest gain for its price, again and again. Ties go to the first."""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.compiled import compiled_step
from subsieve.solve.constraints.prices import Prices, relax
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains, for_price
from subsieve.solve.limits import STEP_ROWS

# Prices are renewed whenever the set has doubled, or has grown by 1/_PRICINGS of its largest size.
_PRICINGS, _PRICING_STEPS = 6, 12
# Where rounds are costly, each makes this part of the picks even if another row may be better.
ROUNDS = 128


def greedy(gains: Gains, chosen: FeasibleSet, fixed: Prices | None = None) -> Array:
    """Extend `chosen`, and give the value that each new pick had in `gains`.

    Prices are renewed as the gains fall. At `fixed` ones it ends once no row is worth its own.
    """
    limits, taken = chosen.limits, list[float]()
    count, plain = limits.allowance.largest, limits.allowance.only_count
    least = np.full(len(limits), -np.inf if limits.fill else 0.0)
    least = least if fixed is None else fixed.of(limits.costs, limits.kinds)
    renewal, cheap_rounds = 0, gains.lazy and limits.clashes is None

    def wanted(rows: Array | slice | int) -> Array:
        worth = (gains.values[rows] >= least[rows]) | (chosen.owed[limits.kinds[rows]] > 0)
        return np.asarray(worth & chosen.admits(rows))

    while chosen.admits().any():
        size = len(chosen)
        if size >= renewal or not gains.lazy:
            gains.refresh()
        if size >= renewal:
            prices = np.ones(len(limits)) if plain else current_prices(gains.values, chosen, fixed)
            renewal = count if plain else size + max(min(size, count // _PRICINGS), 1)
        merits = np.where(wanted(slice(None)), for_price(gains.values, prices), -np.inf)
        width = gains.width if limits.clashes is None else min(gains.width, STEP_ROWS)
        contenders = largest(merits, width)
        beaten = float(merits[contenders].min()) if width < len(merits) else -np.inf
        contenders = contenders[merits[contenders] > -np.inf]
        if not len(contenders):
            break
        chosen.look_at(contenders)
        gains.begin_round(contenders)
        sure = size + (0 if cheap_rounds else min(count // ROUNDS, count if plain else size // 8))
        while len(chosen) < renewal:
            gains.tighten(contenders, chosen.free, prices)
            row, merit, value = _best(gains.values, prices, chosen.free, contenders)
            if row < 0 or (merit < beaten and len(chosen) >= sure):
                break
            if (plain and value >= least[row]) or wanted(row):
                gains.add(row)
                chosen.add(row)
                taken.append(value)
            else:
                contenders = contenders[wanted(contenders)]
        progress.advance(len(chosen) - size)
    return np.array(taken)


@compiled_step
def _best(values: Array, prices: Array, free: Array, contenders: Array) -> tuple[int, float, float]:
    """The free contender of the highest value for its price, that ratio, and its value."""
    best, top = -1, -np.inf
    for row in contenders:
        merit = values[row] / prices[row] if values[row] > 0 else values[row]
        if merit > top and free[row]:
            best, top = row, merit
    return best, top, values[best]


def current_prices(values: Array, chosen: FeasibleSet, fixed: Prices | None = None) -> Array:
    """Each row's price, which is above 0 so that gains can be divided by it."""
    limits, rest = chosen.limits, chosen.rest()
    some = np.flatnonzero(chosen.admits() & np.isfinite(values))
    if fixed is not None:
        prices = fixed.of(limits.costs, limits.kinds)
    elif len(rest.most) == 1 and not rest.counted:
        prices = limits.costs
    else:
        own = values[some], limits.costs[some], limits.kinds[some]
        prices = relax(*own, rest, _PRICING_STEPS)[0].of(limits.costs, limits.kinds)
    usual = prices[some].max(initial=0) or np.abs(values[some]).max(initial=0) or 1.0
    return np.asarray(prices + 1e-12 * usual)
