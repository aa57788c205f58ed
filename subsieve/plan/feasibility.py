"""Refuses a run that would need far too much time or memory, before any work is done.

The cost is estimated from the number of rows to pick and the selection algorithm's settings.
"""

import math

from subsieve import limits
from subsieve.errors import InputError, option
from subsieve.sieve.guesses import most_guesses
from subsieve.sieve.parameters import Parameters
from subsieve.sieve.sampling import MAX_THEORY_SAMPLES, MAX_THEORY_SUPPORT, theory_samples

# The streaming algorithm keeps one sieve, a small set of rows, for each guess of the objective's
# best value. Its parameters can make the sieves too many or too large. `planning.check_job` calls
# this module to rule that out.


def refuse_if_out_of_reach(
    parameters: Parameters, k: int, rows: int | None, one_pass: bool, reference_rows: int = 0
) -> None:
    """Raise InputError if picking k rows with these settings needs far too much time or memory.

    The message gives the size of the run, and says which options to change.

    Args:
        parameters: The settings of the streaming selection algorithm, such as its accuracy.
        k: The number of rows to pick.
        rows: The number of rows in the input, or None if it is not known.
        one_pass: Whether the input is read only once.
        reference_rows: How many rows the objective compares each row with, or 0 for none.
    """
    support = parameters.support(k) if rows is None else min(parameters.support(k), rows)
    guesses = most_guesses(parameters, k)
    if support > limits.MAX_SUPPORT:
        raise InputError(
            f"each sieve would hold up to {support:,} rows, above the limit of "
            f"{limits.MAX_SUPPORT:,}: raise {option('p')} or {option('epsilon')}, "
            f"or lower {option('k')}"
        )
    if guesses > limits.MAX_GUESSES:
        raise InputError(
            f"the run would need {guesses:,} guesses, above the limit of "
            f"{limits.MAX_GUESSES:,}: raise {option('grid_step')} or {option('epsilon')}"
        )
    if parameters.samples == "theory":
        count = theory_samples(k, parameters.p, parameters.grid_step, rows or 1)
        if support > MAX_THEORY_SUPPORT or count > MAX_THEORY_SAMPLES // 100:
            raise InputError(
                f"{option('samples', 'theory')} needs {count:.3g} samples of up to {support:,} "
                "rows for each row and guess, which is out of reach: give "
                f"{option('samples')} a number, or choose {option('k')} and {option('p')} that "
                f"keep k/p within {MAX_THEORY_SUPPORT}"
            )
    if parameters.offline == "exact":
        size = min(k, support // 2)
        digits = _log_choose(support, size) / math.log(10)
        if digits > math.log10(limits.MAX_EXACT_SUBSETS):
            raise InputError(
                f"exact search may have to try about 10^{digits:.0f} subsets of {support:,} rows, "
                f"above the limit of {limits.MAX_EXACT_SUBSETS:.0e}: lower {option('k')}, raise "
                f"{option('epsilon')} or {option('p')}, or use {option('preset', 'default')}"
            )
    # One pass knows no bound that would narrow a fine grid, so every guess may be a sieve.
    sieves = guesses if rows is None else min(guesses, 2 ** min(rows, 64))
    load = sieves * support * max(reference_rows // 256, 1)
    if one_pass and guesses > limits.FINE_GRID and load > limits.MAX_ONE_PASS_LOAD:
        raise InputError(
            f"one pass would run up to {sieves:,} sieves of {support:,} rows each, which is out "
            f"of reach: raise {option('grid_step')}, lower {option('k')}, or leave out "
            f"{option('one_pass', True)}"
        )


def _log_choose(n: int, k: int) -> float:
    """Return the natural logarithm of the binomial coefficient "n choose k"."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
