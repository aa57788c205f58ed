"""The greedy algorithm: repeatedly add the row with the highest marginal gain.

This one implementation is used for every objective and constraint. A `Gains` object supplies the
gains, and a `FeasibleSet` says which rows are allowed. Under a budget or quotas, each row gets a
price for the share of the limits that it uses, and rows are ranked by gain divided by price. Ties
go to the row with the lowest index.
"""

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, largest
from subsieve.base.compiled import compiled_step
from subsieve.solve.constraints.prices import ShadowPrices, relax
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.gains import Gains, for_price
from subsieve.solve.row_constraints import STEP_ROWS

# Prices are recomputed whenever the set has doubled, or has grown by 1/_PRICINGS of its largest
# size. Each time takes at most _PRICING_STEPS search steps. Both values are guesses.
_PRICINGS, _PRICING_STEPS = 6, 12
# Where starting a round is costly, each round makes at least 1/ROUNDS of the picks, even if a row
# outside the round may be better. The value is a guess.
ROUNDS = 128


def greedy(gains: Gains, chosen: FeasibleSet, fixed_prices: ShadowPrices | None = None) -> Array:
    """Add rows to `chosen` greedily, and return the gain of each new pick when it was added.

    Under constraints such as a budget, rows are ranked by gain per unit of the limits that they
    use. `fixed_prices` optionally holds Lagrange multipliers for those limits. Greedy then stops
    once no row's gain reaches its Lagrangian penalty.
    """
    # Without `fixed_prices`, the multipliers are estimated again as the gains fall. In either case,
    # greedy goes on for as long as a quota needs more rows.
    limits, pick_gains = chosen.limits, list[float]()
    count, only_count = limits.capacity.largest, limits.capacity.only_count
    least_gain = np.full(len(limits), -np.inf if limits.fill else 0.0)
    if fixed_prices is not None:
        least_gain = fixed_prices.of(limits.costs, limits.quota_groups)
    reprice_at, prices = 0, np.ones(len(limits))

    def wanted(rows: Array | slice | int) -> Array:
        """Return a mask of the `rows` that greedy may pick next.

        A row must fit the constraints. Its gain must also be high enough, unless the row is needed
        to meet a quota.
        """
        # High enough means at least the row's entry in `least_gain`, which is usually 0.
        useful = (gains.values[rows] >= least_gain[rows]) | (
            chosen.still_needed[limits.quota_groups[rows]] > 0
        )
        return np.asarray(useful & chosen.admits(rows))

    def pick_among(contenders: Array, best_outside: float) -> None:
        """Make greedy picks from the shortlist `contenders`, until a new shortlist is needed.

        `best_outside` is an upper bound on the score of any row that is not on the shortlist. A
        row's score is its marginal gain, or its gain per cost under constraints.
        """
        # The cost in that score is the row's entry in `prices`. Picking stops when the best score
        # falls below `best_outside`, or when `prices` is due for its periodic update.
        least_size = len(chosen) + _least_picks(gains, chosen)
        chosen.check_similarity(contenders)
        gains.begin_round(contenders)
        while len(chosen) < reprice_at:
            gains.tighten(contenders, chosen.free, prices)
            row, score, value = _best(gains.values, prices, chosen.free, contenders)
            if row < 0 or (score < best_outside and len(chosen) >= least_size):
                return
            if (only_count and value >= least_gain[row]) or wanted(row):
                gains.add(row)
                chosen.add(row)
                pick_gains.append(value)
            else:
                contenders = contenders[wanted(contenders)]

    while chosen.admits().any():
        size = len(chosen)
        if size >= reprice_at or not gains.lazy:
            gains.refresh()
        if only_count:
            reprice_at = count
        elif size >= reprice_at:
            prices = current_prices(gains.values, chosen, fixed_prices)
            reprice_at = size + max(min(size, count // _PRICINGS), 1)
        scores = np.where(wanted(slice(None)), for_price(gains.values, prices), -np.inf)
        width = gains.width if limits.alike_pairs is None else min(gains.width, STEP_ROWS)
        contenders, best_outside = _contenders(scores, width)
        if not len(contenders):
            break
        pick_among(contenders, best_outside)
        progress.advance(len(chosen) - size)
    return np.array(pick_gains)


def _contenders(scores: Array, width: int) -> tuple[Array, float]:
    """Return the indexes of the `width` highest scores, and an upper bound on all other scores.

    Rows with a score of −∞ are left out.
    """
    best = largest(scores, width)
    others = float(scores[best].min()) if width < len(scores) else -np.inf
    return best[scores[best] > -np.inf], others


def _least_picks(gains: Gains, chosen: FeasibleSet) -> int:
    """Return how many picks greedy must take from its shortlist of top rows before rebuilding it.

    A result above 0 saves time, at the risk of missing a better row outside the shortlist.
    """
    # Rebuilding is slow if it recomputes all gains, or must compare the rows for similarity.
    capacity = chosen.limits.capacity
    if gains.lazy and chosen.limits.alike_pairs is None:
        return 0
    share = capacity.largest // ROUNDS
    return share if capacity.only_count else min(share, len(chosen) // 8)


@compiled_step
def _best(values: Array, prices: Array, free: Array, contenders: Array) -> tuple[int, float, float]:
    """Find the row with the highest gain / price, and return its index, that ratio and its gain.

    `values` holds every row's gain, and `prices` how much of the budget and the quotas it uses.
    `contenders` holds the indexes of the rows to compare. `free` is a mask of the rows that may
    still be picked. The index is −1 if none of the compared rows may be.
    """
    best, top = -1, -np.inf
    for row in contenders:
        score = values[row] / prices[row] if values[row] > 0 else values[row]
        if score > top and free[row]:
            best, top = row, score
    return best, top, values[best]


def current_prices(
    values: Array, chosen: FeasibleSet, fixed_prices: ShadowPrices | None = None
) -> Array:
    """Return a positive price for each row, so that greedy can rank the rows by gain / price.

    A price combines in one number what picking the row takes from the budget, from a quota and from
    the number of picks left. `values` holds each row's gain given the picks in `chosen`.
    `fixed_prices` holds Lagrange multipliers to use, in place of estimating new ones.
    """
    # With only a budget, the price is the row's cost. New multipliers come from a linear relaxation
    # of picking the remaining rows.
    limits, rest = chosen.limits, chosen.rest()
    admitted = np.flatnonzero(chosen.admits() & np.isfinite(values))
    if fixed_prices is not None:
        prices = fixed_prices.of(limits.costs, limits.quota_groups)
    elif len(rest.most) == 1 and not rest.counted:
        prices = limits.costs
    else:
        columns = values[admitted], limits.costs[admitted], limits.quota_groups[admitted]
        prices = relax(*columns, rest, _PRICING_STEPS)[0].of(limits.costs, limits.quota_groups)
    scale = prices[admitted].max(initial=0) or np.abs(values[admitted]).max(initial=0) or 1.0
    return np.asarray(prices + 1e-12 * scale)
