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
    """Return how many of a stream's first rows to buffer, in order to choose thresholds on them.

    A one-pass run keeps a row if its gain passes a threshold, and tries many thresholds side by
    side. The buffered rows may show that a few thresholds are enough, which saves time. The result
    is 0 if no such test is made.
    """
    # Thresholds that the proof does not need may still find the best rows. So they are skipped only
    # if that saves much time, and if the local search can make up for them.
    costly = not problem.function.cheap
    # The buffer holds as many rows as one sieve can keep.
    return search.parameters.support(search.k) * (
        costly and search.polish and search.parameters.tau is None
    )


def survey_gains(search: SearchPlan, problem: Problem, rows: Rows) -> GainSurvey:
    """Compute how much each of `rows` would add to the objective if it were the only pick.

    The result holds the k highest of these gains, and the single lowest gain.
    """
    # These gains bound the best possible value, and so set the streaming algorithm's thresholds.
    empty, survey = problem.function.chosen(), GainSurvey()
    for block in problem.function.prepared_blocks(rows):
        survey = survey.merge(GainSurvey.of(empty, block, empty.derivatives(block), search.k))
    return survey


def coarse_stride(search: SearchPlan) -> int:
    """Return the step n for thinning a geometric sequence of thresholds to every n-th one.

    A one-pass run keeps a row if its gain passes a threshold, and tries many thresholds side by
    side. Trying only every n-th is faster. n is chosen so that each remaining threshold is about
    1.5 times the one before.
    """
    # Such a coarse subset is enough if the sieves only collect candidates for the polish.
    return guesses.stride_for(search.parameters, _COARSE_SPACING)


def sieves_for_short_stream(
    search: SearchPlan, problem: Problem, survey: GainSurvey, rows: Rows
) -> list[Sieve]:
    """Collect candidate sets of picks from a stream so short that all its `rows` are in memory.

    Each returned set, called a sieve, comes from one scan of `rows` that keeps a row if its gain
    passes a threshold. The sieves differ in their thresholds. `survey` holds the highest gains of
    single rows, which limit the thresholds that are worth trying.
    """
    # Each threshold follows from a guess of the best possible value. Only the guesses between
    # greedy's value and an upper bound are tried.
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
    """Test on a stream's first `rows` whether a few guesses of the optimum can replace many.

    Each guess of the objective's best possible value sets a threshold on gains. The rows that pass
    this threshold form a set, called a sieve. `survey` holds the highest gains of single rows, from
    which the guesses are derived.

    Returns:
        The sieves of a few widely spaced guesses, if one of them is already provably close enough
            to the optimum. Otherwise an empty list.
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
    """Return how many random rows of a stream to keep as candidate picks, which is at least k.

    A one-pass run also collects candidates in sets called sieves, and has room for a fixed number
    of those. `sieves` lists the ones in use. The random sample may have as many rows as the unused
    sieves would have held.
    """
    unused = _rows_saved(job.search, sum(len(running.exponents) for running in sieves))
    # The cap is the size of the sample on which a batch job estimates the objective.
    return max(min(unused, job.sizes.reference), job.k)


def _rows_saved(search: SearchPlan, running: int) -> int:
    """Return how many rows of memory a one-pass run saves by building fewer candidate sets.

    The run normally builds many sets of rows side by side, which all have the same maximum size.
    `running` is the number of sets that it builds instead.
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
    """Scan `rows`, and return sets of the rows whose gain passed various thresholds.

    Each set is called a sieve. Its threshold is proportional to (1 + grid_step)^i, where i is one
    of `exponents` and grid_step is a parameter in `search`.
    """
    if not len(exponents):
        return []
    return sieve.run(
        function, [Sieve(search.parameters, search.k, exponents, function.point())], rows
    )
