"""Choose the guesses of the best possible value for which the routes run a sieve.

A sieve keeps the rows whose gain reaches a threshold, which is proportional to a guess τ of the
optimum. The optimum is unknown, so the guesses form a geometric grid: the powers of 1 + ε′, where
ε′ is `Parameters.grid_step`. A guess is identified by its integer exponent.
"""

import math

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError
from subsieve.sieve.parameters import Parameters

# The proof needs no guess above an upper bound on the optimum, but `narrow` can keep a few such
# spare guesses. The three constants below were chosen by guesswork.
# Spare guesses are at least about this factor apart.
_SPARE_SPACING = 1.05
_TOP_SPARES = 3  # how many of the highest guesses are kept
_OTHER_SPARES = 6  # the most further guesses that are kept, evenly spaced


def taus(parameters: Parameters, exponents: Array) -> Array:
    """Return the guess of the optimum, τ = (1 + grid_step)^exponent, for each exponent.

    If the user fixed a single guess in `parameters.tau`, every exponent gives that guess.
    """
    if parameters.tau is not None:
        return np.full(len(exponents), parameters.tau)
    return np.asarray((1 + parameters.grid_step) ** exponents.astype(np.float64))


def between(parameters: Parameters, low: float, high: float) -> Array:
    """Return each exponent i for which the guess (1 + grid_step)^i lies in [low, high].

    `low` must be positive.
    """
    if not math.isfinite(high):
        raise InputError("the objective's values overflow: lower its weights, or scale the data")
    if high < low:
        return np.arange(0)
    log_step = math.log1p(parameters.grid_step)
    near = np.arange(
        math.floor(math.log(low) / log_step) - 1, math.ceil(math.log(high) / log_step) + 2
    )
    values = taus(parameters, near)
    return near[(low <= values) & (values <= high)]


def paper_range(parameters: Parameters, k: int, empty_value: float, best_gain: float) -> Array:
    """Return the exponents of all guesses of the optimum that the paper's algorithm runs.

    The guesses are the powers of 1 + ε′ in [m/(1 + ε′), mk/c], which the paper calls T. ε′ is
    `parameters.grid_step` and c is `parameters.c`. m is the best value of at most one row: the
    value of the empty set, plus the best gain of a single row if that is positive.
    """
    if parameters.tau is not None:
        return np.arange(1)
    # The paper assumes that the empty set's value is not negative. If it is, it counts as 0.
    m = max(empty_value, 0) + max(best_gain, 0)
    if m <= 0:
        return np.arange(0)
    return between(parameters, m / (1 + parameters.grid_step), m * k / parameters.c)


def added_range(parameters: Parameters, k: int, empty_value: float, best_gain: float) -> Array:
    """Return the exponents of the guesses of the optimum to run when there are initial rows.

    Initial rows are rows that the user already has, and `empty_value` is their value. The paper's
    guesses include that value, so their thresholds may be above every row's gain. This extends the
    paper's range downward, to guesses of only the value that the picks add.
    """
    paper, added = (
        paper_range(parameters, k, base_value, best_gain) for base_value in (empty_value, 0)
    )
    return np.arange(added[0], paper[-1] + 1) if len(added) else paper


def narrow_added(
    parameters: Parameters, k: int, empty_value: float, best_gain: float, known: float, bound: float
) -> Array:
    """Return the exponents of plausible guesses of the value that picks add to initial rows.

    Initial rows are rows that the user already has, and `empty_value` is their value. `best_gain`
    is the most that one row adds to them. The optimum, including the initial rows, must lie between
    `known` and `bound`.
    """
    added = paper_range(parameters, k, 0, best_gain)
    return narrow(parameters, added, known - empty_value, bound - empty_value, spares=False)


def narrow(
    parameters: Parameters, exponents: Array, known: float, bound: float, spares: bool
) -> Array:
    """Return the `exponents` of the guesses still needed if known ≤ optimum ≤ bound.

    Each exponent identifies a guess of the optimum, for which a sieve would run. With `spares`, a
    few guesses above the bound are kept too. Their high thresholds admit only the very best rows,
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
    """Return how many grid steps apart two guesses of the optimum are if they differ by `factor`.

    The result is rounded, and is at least 1.
    """
    return max(round(math.log(factor) / math.log1p(parameters.grid_step)), 1)


def spaced(parameters: Parameters, exponents: Array, factor: float, high: float) -> Array:
    """Thin out consecutive guesses of the optimum, and return the exponents that remain.

    The result starts at the lowest guess and ends at or below the value `high`. Each guess is about
    `factor` times the one before.
    """
    stride = stride_for(parameters, factor)
    return np.asarray(exponents[taus(parameters, exponents) <= high][::stride])


def most_guesses(parameters: Parameters, k: int) -> int:
    """Return the most guesses of the optimum that the paper's algorithm runs at one time."""
    if parameters.tau is not None:
        return 1
    return 2 + math.floor(math.log(k / parameters.c) / math.log1p(parameters.grid_step))
