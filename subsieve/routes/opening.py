"""Uses the first rows of a stream, called the opening, to make a one-pass selection faster.

The streaming algorithm keeps a row if its gain is above a threshold. The right threshold depends on
the best possible value of the objective, which is unknown. So the algorithm makes many guesses of
that value, and keeps a separate set of rows, called a sieve, for each guess. That is slow if gains
are costly to compute. The opening shows which guesses can be skipped:

- If the stream ends within the opening, `sieves_for_short_stream` runs only the guesses between a
  lower and an upper bound on the best possible value.
- If a few guesses already find a provably good set in the opening, `few_guesses` returns their
  sieves, and no others are run.
- Otherwise all guesses run, as `guesses_so_far` lists them.
"""

import math

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions import bounds
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.report.guarantee import proven_share
from subsieve.routes.problem import Problem
from subsieve.routes.whole.survey import GainSurvey, known_bound
from subsieve.sieve import guesses, sieve
from subsieve.sieve.sieve import Sieve
from subsieve.solve.solver import greedy_picks

# The ratio between neighbouring guesses, for sieves that only collect candidates for the polish.
# The value is a guess.
_COARSE_SPACING = 1.5
# Guesses are left out only if that frees the memory for this many random rows, because a smaller
# sample may not make up for them. The value is a guess.
_LEAST_SAMPLE = 2048


def length(search: SearchPlan, problem: Problem) -> int:
    """Return how many rows at the start of a stream to buffer for a trial run of the search.

    The trial may show that a cheaper search is enough for the rest of the stream. The result is 0
    if no trial is made.
    """
    # Thresholds that the proof does not need may still find the best rows. So they are skipped only
    # if that saves much time, and if the local search can make up for them.
    costly = not problem.function.cheap
    # The buffer holds as many rows as one sieve can keep.
    return search.parameters.support(search.k) * (
        costly and search.polish and search.parameters.tau is None
    )


def survey_gains(search: SearchPlan, problem: Problem, rows: Rows) -> GainSurvey:
    """Compute each row's gain when it is picked alone, and return the k highest and the lowest.

    These gains bound the best possible value, and so set the streaming algorithm's thresholds.
    """
    empty, survey = problem.function.chosen(), GainSurvey()
    for block in problem.function.prepared_blocks(rows):
        survey = survey.merge(GainSurvey.of(empty, block, empty.derivatives(block), search.k))
    return survey


def coarse_stride(search: SearchPlan) -> int:
    """Return n such that the streaming algorithm may try only every n-th of its thresholds.

    The thresholds form a geometric sequence. Such a coarse subset is enough if the algorithm only
    collects candidate rows for the final local search.
    """
    return guesses.stride_for(search.parameters, _COARSE_SPACING)


def sieves_for_short_stream(
    search: SearchPlan, problem: Problem, survey: GainSurvey, rows: Rows
) -> list[Sieve]:
    """Run the streaming threshold algorithm on a stream so short that all its `rows` are in memory.

    The result has a sieve (one run of the algorithm) for each guess of the best possible value.
    Only guesses between greedy's value and an upper bound are tried. `survey` holds the best gains
    of single rows.
    """
    function = problem.function
    rows = function.chosen().queued(rows)
    picks = greedy_picks(function, rows, search.k)
    bound = known_bound(search, problem, survey)
    if function.monotone:
        bound = min(bound, bounds.from_set(function, rows, picks, search.k))
    greedy_value = function.value(rows.take(picks))
    exponents = guesses.narrow(
        search.parameters, guesses_so_far(search, problem, survey), greedy_value, bound, False
    )
    return _run(search, function, exponents, rows)


def few_guesses(
    search: SearchPlan, problem: Problem, survey: GainSurvey, rows: Rows
) -> list[Sieve]:
    """Try a cheaper form of the streaming algorithm on a stream's first `rows`.

    The algorithm normally builds many candidate sets, called sieves, each with its own threshold on
    gains. This builds only a few. They are returned if one is already provably close enough to the
    optimum, and otherwise the list is empty. `survey` holds the best gains of single rows.
    """
    function, parameters = problem.function, search.parameters
    ceiling = function.ceiling(search.k)
    if not (len(rows) and function.row_bytes and function.closed_form and ceiling < math.inf):
        return []
    all_exponents = guesses_so_far(search, problem, survey)
    room = ceiling - function.chosen().value() * bool(len(problem.initial))
    exponents = guesses.spaced(parameters, all_exponents, _COARSE_SPACING, room / parameters.c)
    if _rows_saved(search, len(exponents)) < _LEAST_SAMPLE:
        return []
    sieves = _run(search, function, exponents, rows)
    # Let x be a sieve's fractional solution, and F(x) the expected value of rounding x to a set.
    # F(x) only rises as more rows arrive. So the guarantee holds once some F(x) reaches the proven
    # share of the ceiling, which is the highest value that any k rows could have. From then on the
    # sieves only look for rows that a random sample would miss. That is enough for an objective
    # that favours rows which represent many others. The sieve with the highest guess accepts so few
    # rows that it hardly fills up, so it has room for such rows.
    enough = proven_share(search) * bounds.from_ceiling(function, ceiling)
    return sieves if any(running.point.value() >= enough for running in sieves) else []


def sample_size(job: Job, sieves: list[Sieve]) -> int:
    """Return how many random rows of a stream to keep as candidates for the final local search.

    Each of the `sieves` is a set of rows that the streaming algorithm collects. The algorithm has
    memory for many more such sets, and the random rows get the memory that is left unused. The
    result is at least k.
    """
    unused = _rows_saved(job.search, sum(len(running.exponents) for running in sieves))
    # The cap is the size of the sample on which a batch job estimates the objective.
    return max(min(unused, job.sizes.reference), job.k)


def _rows_saved(search: SearchPlan, running: int) -> int:
    """Return how many fewer rows the streaming algorithm stores with only `running` thresholds.

    The full algorithm tries many thresholds side by side, and each may store the same number of
    rows.
    """
    return (
        guesses.most_guesses(search.parameters, search.k) - running
    ) * search.parameters.support(search.k)


def guesses_so_far(search: SearchPlan, problem: Problem, survey: GainSurvey) -> Array:
    """Return the exponents of the guesses that the streaming algorithm must try.

    The algorithm needs the objective's best possible value to set its threshold on gains. That
    value is unknown, so it tries the guesses b^i, for a fixed base b and a range of integers i. The
    range follows from the highest gain of a single row so far, which is in `survey`.
    """
    # The base b is 1 + `search.parameters.grid_step`.
    guess_range = guesses.added_range if len(problem.initial) else guesses.paper_range
    return guess_range(
        search.parameters, search.k, problem.function.chosen().value(), survey.best_single
    )


def _run(search: SearchPlan, function: Function, exponents: Array, rows: Rows) -> list[Sieve]:
    """Run the streaming threshold algorithm on `rows`, once for each guess of the best value.

    The guesses are (1 + grid_step)^i for each i in `exponents`. The returned sieves are the states
    of those runs, with the rows that each one accepted.
    """
    if not len(exponents):
        return []
    return sieve.run(
        function, [Sieve(search.parameters, search.k, exponents, function.point())], rows
    )
