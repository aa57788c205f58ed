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
    """Return the guess (1 + `parameters.grid_step`)^i for each i in `exponents`.

    Each is a guess of the highest objective value that the picks can reach. If the user fixed one
    guess in `parameters.tau`, every exponent gives that guess.
    """
    # A sieve derives from its guess τ the gain that a row needs to be kept.
    if parameters.tau is not None:
        return np.full(len(exponents), parameters.tau)
    return np.asarray((1 + parameters.grid_step) ** exponents.astype(np.float64))


def between(parameters: Parameters, low: float, high: float) -> Array:
    """Return the exponents of the terms of a geometric series that lie between `low` and `high`.

    The terms are (1 + `parameters.grid_step`)^i for integers i. For example, a step of 1 gives the
    powers of 2, and the range 3 to 20 gives [2, 3, 4]. `low` must be positive.
    """
    # Each term is a guess of the best value that k rows can have.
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
    """Return guesses of the highest objective value that k rows can reach.

    The streaming algorithm derives one threshold on marginal gain from each guess. A guess is
    returned as an integer i, which stands for (1 + `parameters.grid_step`)^i.

    `empty_value` is the objective's value for the empty set. `best_gain` is the most that one row
    adds to it.
    """
    # The guesses lie in [m/(1 + grid_step), mk/c]. Here m is the best value of at most one row, and
    # c is the constant factor in a sieve's threshold.
    # Alaluf and Feldman's paper calls this set of guesses T.
    if parameters.tau is not None:
        return np.arange(1)
    # The paper assumes that the empty set's value is not negative. If it is, it counts as 0.
    m = max(empty_value, 0) + max(best_gain, 0)
    if m <= 0:
        return np.arange(0)
    return between(parameters, m / (1 + parameters.grid_step), m * k / parameters.c)


def added_range(parameters: Parameters, k: int, empty_value: float, best_gain: float) -> Array:
    """Return guesses of the best objective value when k picks extend an existing selection.

    The streaming algorithm derives one threshold on marginal gain from each guess. A guess is
    returned as an integer i, which stands for (1 + `parameters.grid_step`)^i.

    `empty_value` is the value of the existing selection. `best_gain` is the most that one new row
    adds to it.
    """
    # The lowest guesses are of only what the new picks add, and the highest are of the total value.
    # A sieve keeps rows whose gain reaches a fixed fraction of its guess. Guesses of the total
    # value alone could therefore demand more than any row gains.
    paper, added = (
        paper_range(parameters, k, base_value, best_gain) for base_value in (empty_value, 0)
    )
    return np.arange(added[0], paper[-1] + 1) if len(added) else paper


def narrow_added(
    parameters: Parameters, k: int, empty_value: float, best_gain: float, known: float, bound: float
) -> Array:
    """Return guesses of how much the best k new picks would raise the objective.

    The streaming algorithm derives one threshold on marginal gain from each guess. A guess is
    returned as an integer i, which stands for (1 + `parameters.grid_step`)^i.

    Args:
        parameters: The settings that give the spacing of the guesses.
        k: The number of new picks.
        empty_value: The objective's value with no new picks, from rows chosen before this run.
        best_gain: The most that one new pick can add.
        known: A lower bound on the best total value, which is `empty_value` plus what is added.
        bound: An upper bound on the best total value.
    """
    added = paper_range(parameters, k, 0, best_gain)
    return narrow(parameters, added, known - empty_value, bound - empty_value, spares=False)


def narrow(
    parameters: Parameters, exponents: Array, known: float, bound: float, spares: bool
) -> Array:
    """Return the guesses of the optimum that lie about between the bounds `known` and `bound`.

    The streaming algorithm derives one threshold on marginal gain from each guess. Guesses are
    given and returned as `exponents`: i stands for (1 + `parameters.grid_step`)^i. With `spares`, a
    few guesses above `bound` are kept too, because a high threshold often gives good picks.
    """
    # The guess just below `known` is kept as well.
    # Spares are useful because a high guess makes a sieve accept only the very best rows, which
    # often gives the best set.
    if parameters.tau is not None:
        return exponents
    values = taus(parameters, exponents)
    high_enough = values >= known * (1 - 1e-6) / (1 + parameters.grid_step)
    above = exponents[(values > bound) & spares][:: -stride_for(parameters, _SPARE_SPACING)]
    others = above[_TOP_SPARES:]
    kept = [above[:_TOP_SPARES], others[:: len(others) // _OTHER_SPARES + 1]]
    return np.sort(np.concatenate([exponents[high_enough & (values <= bound)], *kept]))


def stride_for(parameters: Parameters, factor: float) -> int:
    """Return the stride n that thins out a geometric series to a ratio of about `factor`.

    The series has the ratio 1 + `parameters.grid_step`, and the caller keeps every n-th term.
    """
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
