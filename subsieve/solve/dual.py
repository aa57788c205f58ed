"""A bound from prices, for f(S) = Σᵥ wᵥ·max_{j∈S} s(j, v): facility location and coverage.

For any prices u ≥ 0, max_j s(j, v) ≤ uᵥ + Σ_{j∈S} max(0, s(j, v) − uᵥ). So no k rows are worth more
than Σᵥ wᵥuᵥ plus the k highest *profits* Σᵥ wᵥ·max(0, s(j, v) − uᵥ). Subgradient steps lower that.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subsieve.base.arrays import Array, Ragged, largest, segment_sums

_FULL_EVERY = 4  # steps; those between look only at the rows of the highest profits
_ACTIVE_A_PICK, _LEAST_ACTIVE = 6, 32
_MOMENTUM, _PACE, _SLOWING = 0.5, 0.8, 0.85


Fee = float | Array | None  # one for all rows, or each row's own


@dataclass(frozen=True)
class Market:
    """Prices stay at or above `floors`, so `offers` need only hold the similarities above those.

    Attributes:
        offers: For each row that may be picked, s(j, v) under the code v.
    """

    offers: Ragged
    weights: Array
    floors: Array
    most: float = np.inf

    @cached_property
    def _uneven(self) -> bool:
        return bool((self.weights != 1).any())

    def profits(self, offers: Ragged, prices: Array, exact: bool = False) -> Array:
        above = offers.values - prices.take(offers.codes)
        above.clip(0, np.inf, out=above)  # three times as fast as a maximum with 0
        if self._uneven:
            above = above * self.weights.take(offers.codes)
        return offers.row_sums(above) if exact else segment_sums(above, offers.offsets)


def lowest_prices(
    market: Market, start: Array, known: float, k: int, steps: int, fee: Fee = None
) -> tuple[float, Array]:
    """The lowest bound that so many steps find, and its prices. Some k rows are worth `known`.

    With a `fee`, the bound is on f(S) less the fees of S, over sets of any size, as is `known`.
    """
    weights, kind = market.weights, market.offers.values.dtype
    prices = np.maximum(start, market.floors).astype(kind)
    best, best_prices, last = np.inf, prices, np.inf
    # `take` would else widen the codes again at every step.
    every = replace(market.offers, codes=market.offers.codes.astype(np.intp))
    active, direction, pace = every, np.zeros(len(prices), kind), _PACE
    fees = active_fees = np.broadcast_to(0.0 if fee is None else fee, len(market.offers))
    for step in range(steps + 1):
        full = step % _FULL_EVERY == 0 or step == steps
        offers = every if full else active
        profits = market.profits(offers, prices, full)
        if fee is not None:
            profits = profits - (fees if full else active_fees)
        chosen = largest(profits, k) if fee is None else np.flatnonzero(profits > 0)
        bound = float(weights @ prices + profits[chosen].sum(dtype=np.float64))
        if full and bound < best:
            best, best_prices = bound, prices
        if step == steps or best <= known:
            break
        if full:
            some = largest(profits, max(_ACTIVE_A_PICK * k, len(chosen), _LEAST_ACTIVE))
            active, active_fees = offers[some], fees[some]
        taken = offers[chosen]
        served = taken.codes.compress(taken.values > prices.take(taken.codes))
        slope = (np.bincount(served, minlength=len(prices)) - 1).astype(kind)
        slope[(slope < 0) & (prices <= market.floors)] = 0
        direction = _MOMENTUM * direction + (1 - _MOMENTUM) * slope
        pace *= _SLOWING if bound > last else 1
        length, last = float(weights @ (direction * direction)), bound
        if length:
            stride = pace * (1 - _MOMENTUM) * max(min(bound, best) - known, 0) / length
            prices = np.maximum(prices + kind.type(stride) * direction, market.floors)
            prices = np.minimum(prices, market.most)
    return best, best_prices
