"""An upper bound on the optimum of facility location or coverage, by Lagrangian relaxation.

The report uses the bound to show how close the picks are to the best possible. Let s(j, v) be the
similarity of a candidate row j to a client v (a row or an item to be represented), and let wᵥ be
the client's weight. Give each client any price uᵥ ≥ 0. Then for any set S of picks,

    max_{j∈S} s(j, v) ≤ uᵥ + Σ_{j∈S} max(0, s(j, v) − uᵥ).

So no k rows have a value above Σᵥ wᵥuᵥ plus the k highest *profits*, where the profit of a
candidate j is Σᵥ wᵥ·max(0, s(j, v) − uᵥ). Subgradient steps adjust the prices to lower this bound.
"""

import math

import numpy as np

from subsieve.base.arrays import Array, Ragged, concat, largest
from subsieve.base.compiled import compiled
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.cover.similarities import DenseSimilarities, SparseSimilarities

# The bound holds at any prices, so the constants below only trade time and memory against its
# tightness. Their values are guesses.
# The number of subgradient steps at an effort of 1, without and with a fee for each candidate.
STEPS, _STEPS_WITH_FEES = 48, 16
# With fewer steps than this, computing the similarities does not pay, and no bound is given.
_LEAST_STEPS = 4
_MOST_PAIRS = 1 << 26  # about the most similarities to compute, at an effort of 1
_MOST_KEPT = 1 << 22  # about the most similarities to keep in sparse lists, at an effort of 1
# With at most this many picks, so many similarities beat a client's second best that the dense
# matrix is used in place of sparse lists.
_DENSE_UP_TO = 32
# Between two passes over all candidates, this many steps look only at the *active* candidates,
# which are those with the highest profits.
_ROUND_STEPS = 4
# The number of active candidates for each pick, and their least number in total.
_ACTIVE_PER_PICK, _LEAST_ACTIVE = 6, 32
# While the bound exceeds the known value by more than the fraction _WIDE of the picks' fees, the
# search may take _OVERTIME times its steps in addition.
_WIDE, _OVERTIME = 0.15, 3
_MOMENTUM = 0.5  # the weight of the previous direction in each step
_STEP_SCALE = 0.8  # the first step's size, relative to Polyak's rule
_SLOWING = 0.85  # the factor by which steps shrink whenever the bound rises


def cover_bound(
    instance: FacilityInstance, picks: Array, k: int, effort: float, fees: Array | None = None
) -> float:
    """Return an upper bound on the facility-location value of any k candidates.

    `picks` is a good set, from which the search for the bound starts. With a fee for each candidate
    in `fees`, the bound is on a set's value minus its fees, over sets of any size. The result is
    infinite if the bound would take more time or memory than `effort` allows.
    """
    (clients, count), steps = instance.shape, effort * (STEPS if fees is None else _STEPS_WITH_FEES)
    costly = clients * count > effort * (effort * _MOST_PAIRS + 2 * clients * k)
    if (costly or steps < _LEAST_STEPS) and not instance.is_held:
        return math.inf
    chosen = instance if instance.fits else instance.among(picks)
    pick_indexes = picks if instance.fits else np.arange(len(picks))
    tops = concat(
        chosen.by_blocks(
            lambda span, s: s.top_three(pick_indexes, instance.base[span])[0], "Serving rows"
        )
    )
    best, second = tops[:, 0].copy(), tops[:, 1].copy()
    similar: DenseSimilarities | SparseSimilarities
    if instance.fits and len(picks) <= _DENSE_UP_TO and fees is not None:
        similar, floors, steps = instance.similar, second, steps / 2
    elif (floors := _floors(instance, best, second, effort)) is not None:
        kept = floors
        lists: Ragged = concat(instance.by_blocks(lambda at, s: s.above(kept[at]), "Pricing rows"))
        affordable_steps = max(4 * len(best) ** 2, _MOST_KEPT) / max(len(lists.codes), 1)
        similar, steps = (
            SparseSimilarities(lists.transposed(instance.shape[1])),
            min(steps, effort * affordable_steps),
        )
    else:
        return math.inf
    known, start, wide = float(instance.weights @ best), (best + second) / 2, math.inf
    if fees is not None:
        pick_fees = float(fees[picks].sum())
        known, k, wide = known - pick_fees, len(picks), _WIDE * pick_fees if pick_fees > 0 else wide
    arguments = similar, instance.weights, floors, start, known, k, round(steps), fees
    return lowest_prices(*arguments, wide=wide)[0]


def _floors(instance: FacilityInstance, best: Array, second: Array, effort: float) -> Array | None:
    """Return for each data row a cutoff below which its similarities to candidates are dropped.

    The cutoffs make the similarity matrix sparse enough to fit in memory. A higher `effort` allows
    more memory. Some candidates are already picked. `best` and `second` hold each row's two highest
    similarities to those, and its cutoff lies between the two. Return None if the matrix is too
    large even with `best` as the cutoffs.
    """
    # The upper bound stores only the similarities above the cutoffs. Lower cutoffs allow a tighter
    # bound, but need more memory.
    # The cutoffs are the lowest prices that the clients may get. Memory is estimated on 64 clients.
    (clients, count), allowed = instance.shape, _MOST_KEPT * max(effort, 1)
    if clients * count <= allowed:
        return second
    sample = instance.block(slice(0, 64)).matrix
    for floors in (second, (best + second) / 2, best):
        if (sample > floors[:64, None]).sum(axis=1).mean() * clients <= allowed:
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
    """Minimize the Lagrangian upper bound on facility location. Return the bound and its prices.

    Each client (a row or an item that the picks should represent) has a multiplier, called its
    price. A candidate's profit is the weighted sum of the amounts by which its similarities exceed
    the clients' prices. The bound is the weighted sum of the prices, plus the k highest profits.

    Args:
        similar: The similarities between clients and candidates. Only those above `floors` count.
        weights: The weight of each client.
        floors: The lowest price allowed for each client.
        start: The prices to start from.
        known: The value of a known good set, which is the target of the search.
        k: The number of picks.
        steps: The number of subgradient steps.
        fees: A fee for each candidate. If given, the bound and `known` are of a set's value minus
            its fees, and sets may have any size.
        most: The highest price allowed.
        wide: While the bound exceeds `known` by more than this, the search takes extra steps.
    """
    prices, direction = np.maximum(start, floors), np.zeros(len(floors))
    best, best_prices, step_scale, last_bound = math.inf, prices, _STEP_SCALE, math.inf
    candidate_fees, size = (np.zeros(len(similar)), k) if fees is None else (fees, -1)
    overtime = _OVERTIME * steps
    while True:
        profits = similar.gains(weights, prices) - candidate_fees
        chosen = largest(profits, k) if fees is None else np.flatnonzero(profits > 0)
        if (bound := float(weights @ prices + profits[chosen].sum())) < best:
            best, best_prices = bound, prices.copy()
        if (left := steps + overtime * (best - known > wide)) <= 0 or best <= known:
            return best, best_prices
        active = largest(profits, max(_ACTIVE_PER_PICK * k, _LEAST_ACTIVE))
        lists, places = similar.lists_of(active, floors)
        rows = *lists.arrays, places, candidate_fees[active], np.empty(len(active))
        clients = weights, floors, prices, direction, np.empty(len(prices))
        step_scale, last_bound = _descend(
            rows, clients, size, min(left, _ROUND_STEPS), most, known, best, step_scale, last_bound
        )
        steps -= _ROUND_STEPS


@compiled
def _descend(
    rows: tuple[Array, ...],
    clients: tuple[Array, ...],
    k: int,
    steps: int,
    most: float,
    known: float,
    best: float,
    step_scale: float,
    last_bound: float,
) -> tuple[float, float]:
    """Lower the Lagrangian upper bound on facility location by a few subgradient steps.

    Each client (a row to be represented) has a multiplier, called its price, which is updated in
    place. A candidate's profit is the weighted sum of the amounts by which its similarities exceed
    those prices, minus a fixed fee for picking the candidate.

    Each step chooses the k candidates with the highest profits. A client's price rises if several
    of them exceed it, and falls if none does. The step size follows Polyak's rule.

    Args:
        rows: The candidates to consider: the three arrays of `SparseSimilarities`, the candidates'
            indexes in those, their fees, and scratch space for their profits.
        clients: Each client's weight, lowest price, price and last direction, and scratch space.
        k: The number of candidates to choose, or −1 for all that have a profit.
        steps: The number of steps to take.
        most: The highest price allowed.
        known: The value of a known good set.
        best: The lowest bound so far.
        step_scale: A factor on the step size, which shrinks whenever the bound rises.
        last_bound: The bound at the previous step.

    Returns:
        The new `step_scale` and `last_bound`, for the next call.
    """
    offsets, client_ids, similar, places, fees, profits = rows
    weights, floors, prices, direction, counts = clients
    for _ in range(steps):
        for i in range(len(places)):
            profit = -fees[i]
            for entry in range(offsets[places[i]], offsets[places[i] + 1]):
                profit += weights[client_ids[entry]] * max(
                    similar[entry] - prices[client_ids[entry]], 0.0
                )
            profits[i] = profit
        bound, length = 0.0, 0.0
        for v in range(len(prices)):
            bound, counts[v] = bound + weights[v] * prices[v], 0
        above, tied, ties = _cutoff(profits, k) if k >= 0 else (0.0, 0.0, 0)
        for i in range(len(places)):
            if profits[i] > above or (profits[i] > tied and ties > 0):
                bound, ties = bound + profits[i], ties - (profits[i] <= above)
                for entry in range(offsets[places[i]], offsets[places[i] + 1]):
                    counts[client_ids[entry]] += similar[entry] > prices[client_ids[entry]]
        for v in range(len(prices)):
            slope = counts[v] - 1 if counts[v] or prices[v] > floors[v] else 0.0
            direction[v] = _MOMENTUM * direction[v] + (1 - _MOMENTUM) * slope
            length += weights[v] * direction[v] ** 2
        step_scale, last_bound = step_scale * (_SLOWING if bound > last_bound else 1), bound
        reach = step_scale * (1 - _MOMENTUM) * max(min(bound, best) - known, 0.0)
        for v in range(len(prices) if length else 0):
            prices[v] = min(max(prices[v] + reach / length * direction[v], floors[v]), most)
    return step_scale, last_bound


@compiled
def _cutoff(profits: Array, k: int) -> tuple[float, float, int]:
    """Find by bisection a cutoff that separates the k highest positive `profits` from the rest.

    Return (high, low, ties). High and low are the ends of the last bisection interval. At most k
    profits are above high, and ties is how many are missing to make k.
    """
    # The caller takes the missing ones from between low and high. With fewer than k positive
    # profits, there are not enough to take.
    low, high, taken = 0.0, 0.0, 0
    for profit in profits:
        high = max(high, profit)
    for _ in range(30):
        middle, count = (low + high) / 2, 0
        for i in range(len(profits)):
            count += profits[i] > middle
        low, high, taken = (middle, high, taken) if count > k else (low, middle, count)
    return high, low, k - taken
