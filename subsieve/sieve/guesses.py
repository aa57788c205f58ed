"""The guesses τ of the optimum: powers of 1 + ε′, known by their integer exponents."""

import math

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError
from subsieve.sieve.parameters import Parameters

# Guesses above a proven bound are not needed. The highest few stay, and some of the others, but
# none closer than this factor.
_SPARE_SPACING = 1.05
_TOP_SPARES, _OTHER_SPARES = 3, 6


def taus(parameters: Parameters, exponents: Array) -> Array:
    if parameters.tau is not None:
        return np.full(len(exponents), parameters.tau)
    return np.asarray((1 + parameters.grid_step) ** exponents.astype(np.float64))


def between(parameters: Parameters, low: float, high: float) -> Array:
    """The exponents of the guesses in [low, high], for low > 0."""
    if not math.isfinite(high):
        raise InputError("the objective's values overflow: lower its weights, or scale the data")
    if high < low:
        return np.arange(0)
    unit = math.log1p(parameters.grid_step)
    near = np.arange(math.floor(math.log(low) / unit) - 1, math.ceil(math.log(high) / unit) + 2)
    values = taus(parameters, near)
    return near[(low <= values) & (values <= high)]


def paper_range(parameters: Parameters, k: int, empty: float, best_gain: float) -> Array:
    """The paper's T: the guesses in [m/(1 + ε′), mk/c], with m = max(f(∅), best singleton)."""
    if parameters.tau is not None:
        return np.arange(1)
    m = max(empty, 0) + max(best_gain, 0)  # an f(∅) below 0 is outside the paper, and counts as 0
    if m <= 0:
        return np.arange(0)
    return between(parameters, m / (1 + parameters.grid_step), m * k / parameters.c)


def added_range(parameters: Parameters, k: int, empty: float, best_gain: float) -> Array:
    """T, and the lower guesses of what can be added to initial rows that are worth `empty`.

    Thresholds that include their value may be above every gain.
    """
    paper, added = (paper_range(parameters, k, each, best_gain) for each in (empty, 0))
    return np.arange(added[0], paper[-1] + 1) if len(added) else paper


def narrow_added(
    parameters: Parameters, k: int, empty: float, best_gain: float, known: float, bound: float
) -> Array:
    """The guesses of the added gain alone, given that known ≤ optimum ≤ bound."""
    added = paper_range(parameters, k, 0, best_gain)
    return narrow(parameters, added, known - empty, bound - empty, spares=False)


def narrow(
    parameters: Parameters, exponents: Array, known: float, bound: float, spares: bool
) -> Array:
    """Drop the guesses that the proof cannot need, given that known ≤ optimum ≤ bound.

    With `spares`, some above the bound stay. Their high thresholds admit only the very best rows,
    so they often give the best sets.
    """
    if parameters.tau is not None:
        return exponents
    values = taus(parameters, exponents)
    high_enough = values >= known * (1 - 1e-6) / (1 + parameters.grid_step)
    above = exponents[(values > bound) & spares][:: -stride_for(parameters, _SPARE_SPACING)]
    others = above[_TOP_SPARES:]
    kept = [above[:_TOP_SPARES], others[:: len(others) // _OTHER_SPARES + 1]]
    return np.sort(np.concatenate([exponents[high_enough & (values <= bound)], *kept]))


def stride_for(parameters: Parameters, factor: float) -> int:
    """The distance of the exponents of two guesses that are about `factor` apart."""
    return max(round(math.log(factor) / math.log1p(parameters.grid_step)), 1)


def spaced(parameters: Parameters, exponents: Array, factor: float, high: float) -> Array:
    """The lowest of some consecutive guesses, and others up to `high`, about `factor` apart."""
    stride = stride_for(parameters, factor)
    return np.asarray(exponents[taus(parameters, exponents) <= high][::stride])


def most_guesses(parameters: Parameters, k: int) -> int:
    """The most that T can hold at any time."""
    if parameters.tau is not None:
        return 1
    return 2 + math.floor(math.log(k / parameters.c) / math.log1p(parameters.grid_step))
