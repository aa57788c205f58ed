"""Continuous double greedy (Buchbinder, Feldman, Naor and Schwartz, 2014)."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.functions.gradients import gradient_on
from subsieve.sieve.rounding import round_pipage

STEPS = 10  # the ratio α is proved for the limit of many steps


def double_greedy(function: Function, rows: Rows, k: int, rng: np.random.Generator) -> Array:
    return round_pipage(fractional_solution(function, rows, k), k, rng)


def fractional_solution(function: Function, rows: Rows, k: int) -> Array:
    """Raise x from 0 and lower y from 1 until they meet, at a point with Σx ≤ k."""
    gradient = gradient_on(function, rows)
    x, y = np.zeros(len(rows)), np.ones(len(rows))
    for _ in range(STEPS):
        rates = _rates(gradient(x), -gradient(y), k)
        x, y = x + rates / STEPS, (y + (rates - 1) / STEPS).clip(min=0)
    return x.clip(max=1)


def _rates(a: Array, b: Array, k: int) -> Array:
    """clip((a − ℓ)/(a + b), 0, 1), for the least ℓ ≥ 0 that keeps their sum within k."""
    spread = np.maximum(a + b, 1e-300)  # at 0, the rate steps from 1 to 0 as ℓ passes a

    def at(shift: float) -> Array:
        return np.asarray((a - shift).clip(0, spread) / spread)

    low, high = 0.0, float(a.max())
    if at(low).sum() <= k:
        return at(low)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if at(middle).sum() > k else (low, middle)
    over, under = at(low), at(high)  # they differ in the ties, which share what is left
    return np.asarray(under + (over - under) * (k - under.sum()) / (over - under).sum())
