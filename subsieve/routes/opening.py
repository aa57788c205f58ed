"""The first k/p rows of one pass, which wait so that they can show which guesses are needed."""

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

_SCOUT_SPACING = 1.5
_LEAST_SAMPLE = 2048  # fewer random rows may not make up for the other guesses


def length(search: SearchPlan, problem: Problem) -> int:
    """How many rows wait: as many as one sieve holds, or none if every guess is to run.

    Guesses that the proof does not need may still find the best rows. So they are left out only
    where they are costly, and the polish makes up for them.
    """
    costly = not problem.function.cheap
    return search.parameters.support(search.k) * (
        costly and search.polish and search.parameters.tau is None
    )


def surveyed(search: SearchPlan, problem: Problem, rows: Rows) -> GainSurvey:
    empty, found = problem.function.chosen(), GainSurvey()
    for block in problem.function.prepared_blocks(rows):
        found = found.merge(GainSurvey.of(empty, block, empty.derivatives(block), search.k))
    return found


def coarse_stride(search: SearchPlan) -> int:
    """The distance of the exponents of guesses that only look for rows."""
    return guesses.stride_for(search.parameters, _SCOUT_SPACING)


def needed(search: SearchPlan, problem: Problem, found: GainSurvey, rows: Rows) -> list[Sieve]:
    """The sieves for a stream that ends with its opening: those between bounds, as in batch."""
    function = problem.function
    rows = function.chosen().queued(rows)
    picks = greedy_picks(function, rows, search.k)
    bound = known_bound(search, problem, found)
    if function.monotone:
        bound = min(bound, bounds.from_set(function, rows, picks, search.k))
    known = function.value(rows.take(picks))
    exponents = guesses.narrow(
        search.parameters, wanted(search, problem, found), known, bound, False
    )
    return _run(search, function, exponents, rows)


def few_guesses(search: SearchPlan, problem: Problem, found: GainSurvey, rows: Rows) -> list[Sieve]:
    """A few sieves that have had the opening, if one of them already meets the guarantee.

    It does once F(x) is the proven share of f's ceiling: F(x) only rises, and S₁ is worth F(x) in
    expectation. The sieves then only look for rows that a random sample would miss, which is
    enough where f asks for rows that represent many others. The highest can hardly fill up.
    """
    function, parameters = problem.function, search.parameters
    ceiling = function.ceiling(search.k)
    if not (len(rows) and function.row_bytes and function.closed_form and ceiling < math.inf):
        return []
    every = wanted(search, problem, found)
    room = ceiling - function.chosen().value() * bool(len(problem.initial))
    exponents = guesses.spaced(parameters, every, _SCOUT_SPACING, room / parameters.c)
    if _unused(search, len(exponents)) < _LEAST_SAMPLE:
        return []
    sieves = _run(search, function, exponents, rows)
    enough = proven_share(search) * bounds.from_ceiling(function, ceiling)
    return sieves if any(each.point.value() >= enough for each in sieves) else []


def sample_size(job: Job, sieves: list[Sieve]) -> int:
    """How many random rows to hold beside these few guesses, in the space of the other guesses."""
    unused = _unused(job.search, sum(len(each.exponents) for each in sieves))
    return max(min(unused, job.sizes.reference), job.k)


def _unused(search: SearchPlan, running: int) -> int:
    """How many rows the paper's guesses could hold, but for those that are running."""
    return (
        guesses.most_guesses(search.parameters, search.k) - running
    ) * search.parameters.support(search.k)


def wanted(search: SearchPlan, problem: Problem, found: GainSurvey) -> Array:
    """All guesses, for the rows so far."""
    every = guesses.added_range if len(problem.initial) else guesses.paper_range
    return every(search.parameters, search.k, problem.function.chosen().value(), found.best_single)


def _run(search: SearchPlan, function: Function, exponents: Array, rows: Rows) -> list[Sieve]:
    if not len(exponents):
        return []
    return sieve.run(
        function, [Sieve(search.parameters, search.k, exponents, function.point())], rows
    )
