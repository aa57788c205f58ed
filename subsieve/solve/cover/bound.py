"""A bound from prices: the Lagrangian dual of facility location and of coverage.

For any prices u ≥ 0, max_j s(j, v) ≤ uᵥ + Σ_{j∈S} max(0, s(j, v) − uᵥ). So no k rows are worth more
than Σᵥ wᵥuᵥ plus the k highest *profits* Σᵥ wᵥ·max(0, s(j, v) − uᵥ). Subgradient steps lower that.
"""

import math

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat, largest
from subsieve.base.compiled import compiled
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities

STEPS, _STEPS_WITH_FEES = 48, 16  # at an effort of 1
_LEAST_STEPS = 4  # fewer do not pay for computing the similarities
_MOST_PAIRS, _MOST_KEPT = 1 << 26, 1 << 22
_DENSE_UP_TO = 32  # picks: with so few, many similarities beat a client's second best
_ROUND = 4  # steps that look only at the rows of the highest profits, between looks at all
_ACTIVE_A_PICK, _LEAST_ACTIVE = 6, 32
_WIDE, _OVERTIME = (
    0.15,
    3,
)  # while the gap is above that share of the fees, so many times more steps
_MOMENTUM, _PACE, _SLOWING = 0.5, 0.8, 0.85


def cover_bound(
    instance: FacilityInstance, picks: Array, k: int, effort: float, fees: Array | None = None
) -> float:
    """A bound on f over k candidates, or with `fees` on f(S) less those of S over all sets."""
    (clients, count), steps = instance.shape, effort * (STEPS if fees is None else _STEPS_WITH_FEES)
    costly = clients * count > effort * (effort * _MOST_PAIRS + 2 * clients * k)
    if (costly or steps < _LEAST_STEPS) and not instance.is_held:
        return math.inf
    chosen = instance if instance.fits else instance.among(picks)
    own = picks if instance.fits else np.arange(len(picks))
    tops = concat(
        chosen.by_blocks(lambda span, s: s.top_three(own, instance.base[span])[0], "Serving rows")
    )
    best, second = tops[:, 0].copy(), tops[:, 1].copy()
    similar: DenseSimilarities | SparseSimilarities
    if instance.fits and len(picks) <= _DENSE_UP_TO and fees is not None:
        similar, floors, steps = instance.similar, second, steps / 2
    elif (floors := _floors(instance, best, second, effort)) is not None:
        kept = floors
        lists: Ragged = concat(instance.by_blocks(lambda at, s: s.above(kept[at]), "Pricing rows"))
        paid = max(4 * len(best) ** 2, _MOST_KEPT) / max(len(lists.codes), 1)
        similar, steps = (
            SparseSimilarities(lists.transposed(instance.shape[1])),
            min(steps, effort * paid),
        )
    else:
        return math.inf
    known, start, wide = float(instance.weights @ best), (best + second) / 2, math.inf
    if fees is not None:
        due = float(fees[picks].sum())
        known, k, wide = known - due, len(picks), _WIDE * due if due > 0 else wide
    given = similar, instance.weights, floors, start, known, k, round(steps), fees
    return lowest_prices(*given, wide=wide)[0]


def _floors(instance: FacilityInstance, best: Array, second: Array, effort: float) -> Array | None:
    """The lowest prices that leave few enough similarities above them, judged by some clients."""
    (clients, count), allowed = instance.shape, _MOST_KEPT * max(effort, 1)
    if clients * count <= allowed:
        return second
    some = instance.kernel.matrix(instance.clients[:64], instance.candidates, padded=False)
    for floors in (second, (best + second) / 2, best):
        if (some > floors[:64, None]).sum(axis=1).mean() * clients <= allowed:
            return floors
    return None


def lowest_prices(
    similar: DenseSimilarities | SparseSimilarities,
    weights: Array,
    floors: Array,
    start: Array,
    known: float,
    k: int,
    steps: int,
    fees: Array | None = None,
    most: float = math.inf,
    wide: float = math.inf,
) -> tuple[float, Array]:
    """The lowest bound that so many steps find, and its prices. Some k rows are worth `known`.

    Prices stay from `floors` up to `most`, so only similarities above the floors are needed. With
    `fees`, the bound is on f(S) less the fees of S, over sets of any size, as is `known`. A bound
    that exceeds it by more than `wide` gets further steps.
    """
    prices, direction = np.maximum(start, floors), np.zeros(len(floors))
    best, best_prices, pace, last = math.inf, prices, _PACE, math.inf
    charges, size = (np.zeros(len(similar)), k) if fees is None else (fees, -1)
    overtime = _OVERTIME * steps
    while True:
        profits = similar.gains(weights, prices) - charges
        chosen = largest(profits, k) if fees is None else np.flatnonzero(profits > 0)
        if (bound := float(weights @ prices + profits[chosen].sum())) < best:
            best, best_prices = bound, prices.copy()
        if (left := steps + overtime * (best - known > wide)) <= 0 or best <= known:
            return best, best_prices
        active = largest(profits, max(_ACTIVE_A_PICK * k, _LEAST_ACTIVE))
        lists, places = similar.lists_of(active, floors)
        rows = *lists.arrays, places, charges[active], np.empty(len(active))
        clients = weights, floors, prices, direction, np.empty(len(prices))
        pace, last = _descend(rows, clients, size, min(left, _ROUND), most, known, best, pace, last)
        steps -= _ROUND


@compiled
def _descend(
    rows: tuple[Array, ...],
    clients: tuple[Array, ...],
    k: int,
    steps: int,
    most: float,
    known: float,
    best: float,
    pace: float,
    last: float,
) -> tuple[float, float]:
    """Raise a price that several chosen rows profit from, and lower one that none does.

    The k most profitable rows are chosen, or at −1 all with a profit. The step follows Polyak's
    rule, at a `pace` that slows whenever the bound rises above the `last`. It gives those two.
    """
    offsets, served, similar, places, charges, profits = rows
    weights, floors, prices, direction, counts = clients
    for _ in range(steps):
        for i in range(len(places)):
            profit = -charges[i]
            for entry in range(offsets[places[i]], offsets[places[i] + 1]):
                profit += weights[served[entry]] * max(similar[entry] - prices[served[entry]], 0.0)
            profits[i] = profit
        bound, length = 0.0, 0.0
        for v in range(len(prices)):
            bound, counts[v] = bound + weights[v] * prices[v], 0
        above, tied, ties = _cutoff(profits, k) if k >= 0 else (0.0, 0.0, 0)
        for i in range(len(places)):
            if profits[i] > above or (profits[i] > tied and ties > 0):
                bound, ties = bound + profits[i], ties - (profits[i] <= above)
                for entry in range(offsets[places[i]], offsets[places[i] + 1]):
                    counts[served[entry]] += similar[entry] > prices[served[entry]]
        for v in range(len(prices)):
            slope = counts[v] - 1 if counts[v] or prices[v] > floors[v] else 0.0
            direction[v] = _MOMENTUM * direction[v] + (1 - _MOMENTUM) * slope
            length += weights[v] * direction[v] ** 2
        pace, last = pace * (_SLOWING if bound > last else 1), bound
        reach = pace * (1 - _MOMENTUM) * max(min(bound, best) - known, 0.0)
        for v in range(len(prices) if length else 0):
            prices[v] = min(max(prices[v] + reach / length * direction[v], floors[v]), most)
    return pace, last


@compiled
def _cutoff(profits: Array, k: int) -> tuple[float, float, int]:
    """Two close numbers by bisection. The k highest are those above the first, and so many more
    that are above the second."""
    low, high, taken = 0.0, 0.0, 0
    for profit in profits:
        high = max(high, profit)
    for _ in range(30):
        middle, count = (low + high) / 2, 0
        for i in range(len(profits)):
            count += profits[i] > middle
        low, high, taken = (middle, high, taken) if count > k else (low, middle, count)
    return high, low, k - taken
