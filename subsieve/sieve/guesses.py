"""Choose the thresholds that the streaming algorithm tries.

The algorithm keeps each row whose marginal gain reaches a threshold. The right threshold is
proportional to the optimum, the best value that k rows can have. The optimum is unknown, so the
algorithm runs once for each of many *guesses* τ of it.

The guesses are the powers of 1 + `Parameters.grid_step`. The code identifies a guess by its integer
exponent.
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
    """Return (1 + `parameters.grid_step`)^i for each i in `exponents`.

    Each result τ is a guess of the best value that k rows can have. The streaming algorithm derives
    from τ the gain that a row needs to be kept. If the user fixed one guess in `parameters.tau`,
    every exponent gives that guess.
    """
    if parameters.tau is not None:
        return np.full(len(exponents), parameters.tau)
    return np.asarray((1 + parameters.grid_step) ** exponents.astype(np.float64))


def between(parameters: Parameters, low: float, high: float) -> Array:
    """Return each integer i for which (1 + `parameters.grid_step`)^i lies in [low, high].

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
    """Return the integers i for which the streaming algorithm tries (1 + step)^i as the optimum.

    The algorithm sets its threshold from the best value of k rows. That optimum is unknown, so it
    tries every power in [m/(1 + step), mk/c]. Here step is `parameters.grid_step`, and c is the
    threshold's constant factor, `parameters.c`.

    m is the best value of at most one row. It is `empty_value`, the value of no rows, plus
    `best_gain`, the highest gain of one row, if that is positive.
    """
    # Alaluf and Feldman's paper calls this set of guesses T.
    if parameters.tau is not None:
        return np.arange(1)
    # The paper assumes that the empty set's value is not negative. If it is, it counts as 0.
    m = max(empty_value, 0) + max(best_gain, 0)
    if m <= 0:
        return np.arange(0)
    return between(parameters, m / (1 + parameters.grid_step), m * k / parameters.c)


def added_range(parameters: Parameters, k: int, empty_value: float, best_gain: float) -> Array:
    """Return which guesses of the best value to try when some rows were chosen before this run.

    The streaming algorithm guesses the best possible value, and keeps rows whose gain reaches a
    fixed fraction of the guess. A guess is (1 + `parameters.grid_step`)^i, and the integers i are
    returned.

    The usual guesses include `empty_value`, the value of the earlier rows, and so may demand more
    than any row gains. This range therefore extends down to guesses of only what k new picks add.
    `best_gain` is the most that one row adds.
    """
    paper, added = (
        paper_range(parameters, k, base_value, best_gain) for base_value in (empty_value, 0)
    )
    return np.arange(added[0], paper[-1] + 1) if len(added) else paper


def narrow_added(
    parameters: Parameters, k: int, empty_value: float, best_gain: float, known: float, bound: float
) -> Array:
    """Return plausible guesses of how much k picks can add to the rows chosen before this run.

    The streaming algorithm derives a threshold on gains from each guess. A guess is (1 +
    `parameters.grid_step`)^i, and the integers i are returned.

    `empty_value` is the value of the earlier rows, and `best_gain` is the most that one row adds to
    them. The best possible value, earlier rows included, must lie between `known` and `bound`.
    """
    added = paper_range(parameters, k, 0, best_gain)
    return narrow(parameters, added, known - empty_value, bound - empty_value, spares=False)


def narrow(
    parameters: Parameters, exponents: Array, known: float, bound: float, spares: bool
) -> Array:
    """Drop the guesses of the best possible value that lie outside the range `known` to `bound`.

    Each i in `exponents` stands for the guess (1 + `parameters.grid_step`)^i, and the remaining i
    are returned. The guess just below `known` is kept.

    With `spares`, a few guesses above `bound` are kept too. A high guess makes the streaming
    algorithm accept only the very best rows, which often gives the best set.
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
    """Return the integer n ≥ 1 for which (1 + `parameters.grid_step`)^n is about `factor`."""
    return max(round(math.log(factor) / math.log1p(parameters.grid_step)), 1)


def spaced(parameters: Parameters, exponents: Array, factor: float, high: float) -> Array:
    """Thin out a geometric series so that each term is about `factor` times the one before.

    The terms are (1 + `parameters.grid_step`)^i for the consecutive integers i in `exponents`.
    Return the i that remain. They start with the first, and terms above `high` are dropped.
    """
    stride = stride_for(parameters, factor)
    return np.asarray(exponents[taus(parameters, exponents) <= high][::stride])


def most_guesses(parameters: Parameters, k: int) -> int:
    """Return the most thresholds that the streaming algorithm tries side by side to pick k rows."""
    if parameters.tau is not None:
        return 1
    return 2 + math.floor(math.log(k / parameters.c) / math.log1p(parameters.grid_step))
