"""Pick at most k rows by continuous double greedy, which has a proved approximation ratio.

By default, this makes the final choice among the rows that the streaming algorithm kept. The method
is by Buchbinder, Feldman, Naor and Schwartz (2014). Unlike plain greedy, it keeps its guarantee
when adding a row can lower the objective.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.functions.gradients import gradient_on
from subsieve.sieve.rounding import round_pipage

# The number of steps that approximate the continuous process. The approximation ratio is proved
# only for the limit of many steps, and this value is a guess.
STEPS = 10


def double_greedy(function: Function, rows: Rows, k: int, rng: np.random.Generator) -> Array:
    """Return the indexes of at most k rows, by rounding double greedy's fractional solution."""
    return round_pipage(fractional_solution(function, rows, k), k, rng)


def fractional_solution(function: Function, rows: Rows, k: int) -> Array:
    """Return a probability of being picked for each row, by continuous double greedy.

    The probabilities add up to at most k, and aim at a high expected value of `function`.
    """
    # One solution x starts with all probabilities 0, and another, y, with all 1. Each step raises x
    # and lowers y according to the gradients of the expected value, until the two meet.
    gradient = gradient_on(function, rows)
    x, y = np.zeros(len(rows)), np.ones(len(rows))
    for _ in range(STEPS):
        rates = _rates(gradient(x), -gradient(y), k)
        x, y = x + rates / STEPS, (y + (rates - 1) / STEPS).clip(min=0)
    return x.clip(max=1)


def _rates(a: Array, b: Array, k: int) -> Array:
    """Return how fast each row's selection probability rises in one step of double greedy.

    Double greedy moves two vectors of probabilities toward each other: x up from all zeros, and y
    down from all ones. `a` holds each row's gain from raising its entry in x, and `b` its gain from
    lowering its entry in y. The rates are clip((a − ℓ)/(a + b), 0, 1), for the least shift ℓ ≥ 0
    that keeps their sum within k.
    """
    # Where a + b is 0, the rate jumps from 1 to 0 as the shift passes a.
    spread = np.maximum(a + b, 1e-300)

    def rates_at(shift: float) -> Array:
        return np.asarray((a - shift).clip(0, spread) / spread)

    low, high = 0.0, float(a.max())
    if rates_at(low).sum() <= k:
        return rates_at(low)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if rates_at(middle).sum() > k else (low, middle)
    # The two ends of the bisection differ only in tied rows, which share what is left of k.
    over, under = rates_at(low), rates_at(high)
    return np.asarray(under + (over - under) * (k - under.sum()) / (over - under).sum())
