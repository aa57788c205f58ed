"""The start of a one-pass run, where the first rows decide which sieves have to run.

The paper runs a sieve for each of many guesses of the optimum, which is slow if gains are costly to
compute. So the first k/p rows wait, where p is the weight that a sieve gives to a row it accepts.
These rows are called the *opening*. Then one of three things happens:

- The stream ends within the opening. `sieves_for_short_stream` runs only the guesses that the
  bounds on the optimum leave.
- A few widely spaced guesses already meet the guarantee on the opening. `few_guesses` returns their
  sieves, and the memory that is saved holds a larger random sample.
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
    """Return how many rows of a stream are held back before the sieves start.

    That is as many as one sieve can hold, or 0 if every guess of the optimum must run anyway.
    Guesses that the proof does not need may still find the best rows. So they are left out only if
    gains are costly to compute, and if the polish (the final local search) can make up for them.
    """
    costly = not problem.function.cheap
    return search.parameters.support(search.k) * (
        costly and search.polish and search.parameters.tau is None
    )


def survey_gains(search: SearchPlan, problem: Problem, rows: Rows) -> GainSurvey:
    """Return the best gains of single rows among `rows`, which bound the guesses of the optimum."""
    empty, survey = problem.function.chosen(), GainSurvey()
    for block in problem.function.prepared_blocks(rows):
        survey = survey.merge(GainSurvey.of(empty, block, empty.derivatives(block), search.k))
    return survey


def coarse_stride(search: SearchPlan) -> int:
    """Return the step between guesses of the optimum, for sieves that only collect candidates.

    Guesses are powers of a fixed base, and the step is the difference between their exponents.
    """
    return guesses.stride_for(search.parameters, _COARSE_SPACING)


def sieves_for_short_stream(
    search: SearchPlan, problem: Problem, survey: GainSurvey, rows: Rows
) -> list[Sieve]:
    """Run the sieves on a stream that ended while all its `rows` were held back, and return them.

    As in a batch job, only the guesses of the optimum between greedy's value and an upper bound are
    run. `survey` holds the best gains of single rows.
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
    """Run a few sieves on a stream's first `rows`, and return them if they prove the guarantee.

    An empty list means that all guesses of the optimum must run. `survey` holds the best gains of
    single rows.

    Let x be a sieve's fractional solution, and F(x) the expected value of rounding x to a set. F(x)
    only rises as more rows arrive. So the guarantee holds once some F(x) reaches the proven share
    of the objective's ceiling, which is the highest value that any k rows could have.

    From then on the sieves only look for rows that a random sample would miss. That is enough for
    an objective that favours rows which represent many others. The sieve with the highest guess can
    hardly fill up, so it stays open to such rows.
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
    enough = proven_share(search) * bounds.from_ceiling(function, ceiling)
    return sieves if any(running.point.value() >= enough for running in sieves) else []


def sample_size(job: Job, sieves: list[Sieve]) -> int:
    """Return how many random rows a stream may keep if it runs only these few `sieves`.

    The sample takes the memory that the sieves of all other guesses would have used. It has at
    least k rows, and is otherwise no larger than a batch job's reference sample.
    """
    unused = _rows_saved(job.search, sum(len(running.exponents) for running in sieves))
    return max(min(unused, job.sizes.reference), job.k)


def _rows_saved(search: SearchPlan, running: int) -> int:
    """Return how many rows' worth of memory is saved by running only `running` of the guesses.

    The paper's algorithm runs a sieve for every guess of the optimum, and each holds k/p rows.
    """
    return (
        guesses.most_guesses(search.parameters, search.k) - running
    ) * search.parameters.support(search.k)


def guesses_so_far(search: SearchPlan, problem: Problem, survey: GainSurvey) -> Array:
    """Return the exponents of all guesses of the optimum that must run, given the rows so far.

    The range depends on the best gain of a single row, which `survey` holds.
    """
    guess_range = guesses.added_range if len(problem.initial) else guesses.paper_range
    return guess_range(
        search.parameters, search.k, problem.function.chosen().value(), survey.best_single
    )


def _run(search: SearchPlan, function: Function, exponents: Array, rows: Rows) -> list[Sieve]:
    """Feed `rows` to new sieves for the guesses with these `exponents`, and return the sieves."""
    if not len(exponents):
        return []
    return sieve.run(
        function, [Sieve(search.parameters, search.k, exponents, function.point())], rows
    )
