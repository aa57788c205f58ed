"""The pool: the candidate rows that one worker holds in order to choose a group's picks.

The pool consists of a uniform sample, the promising rows that the second scan listed, and all rows
that a sieve accepted. `combine` calls `gather`, which builds the pool and turns each sieve's rows
into a set of picks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.top_rows import LIST, LIST_SIZE, PRIORITY
from subsieve.functions.bounds import from_gains
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.report.guarantee import proven_share
from subsieve.routes.problem import Problem
from subsieve.routes.whole.sieving import SieveSupports, final_supports
from subsieve.routes.whole.solving import SolvedSieve, solve
from subsieve.routes.whole.survey import GainSurvey, known_bound
from subsieve.sieve.guesses import taus
from subsieve.sieve.sieve import Support

# A costly one-pass job may stop solving sieves once this many in a row, by rising guess τ, have
# brought no better set. Only sieves that are not full count. The value is a guess.
_PATIENCE = 4


@dataclass(frozen=True)
class CandidatePool:
    """The candidate rows for a group's picks, with the sets that the paper's sieves found in them.

    Attributes:
        pool: The rows, sorted by order key (a random hash), so in random order.
        prepared: The same rows with the columns that gains need, if those take little memory.
        complete: Whether the pool holds every row that may be picked.
        sieves: Each sieve's fractional solution, with the indexes of its rows in the pool.
        solved: The best set of each sieve.
        best: The best set of any sieve, as indexes into the pool.
        leaned_on_solver: Whether the guarantee rests on the offline solver's approximation ratio α.
    """

    pool: Rows
    prepared: Rows
    complete: bool
    sieves: Sequence[tuple[Support, Array]]
    solved: Sequence[SolvedSieve]
    best: Array
    leaned_on_solver: bool


def gather(
    job: Job,
    problem: Problem,
    survey: GainSurvey,
    sample: Rows,
    top_rows: Rows,
    sieved: Sequence[SieveSupports],
) -> CandidatePool:
    """Join a group's candidate rows into one pool, and turn each sieve's rows into a set of picks.

    The pool holds the uniform `sample`, the `top_rows` that the second scan listed, and the rows
    that the sieves accepted, which are in `sieved`. `survey` holds the best gains among all rows.
    """
    function = problem.function
    top_rows = top_rows.without(LIST, LIST_SIZE, PRIORITY)
    pool = Rows.concat([sample, top_rows, *(part.rows for part in sieved)]).in_order()
    prepared = pool if function.row_bytes else function.ready(pool)
    supports = final_supports(sieved)
    uids = [support.uids for support in supports]
    places = pool.find(np.concatenate([pool.key[:0], *uids]))
    sieves = list(zip(supports, np.split(places, np.cumsum([*map(len, uids)])), strict=False))

    # Once a set has this value, the guarantee is met without the offline solver.
    enough = math.inf
    if job.search.constraints:  # no proof rests on the offline solver
        enough = -math.inf
    elif job.search.parameters.tau is None:
        enough = proven_share(job.search) * known_bound(job.search, problem, survey)
    # One pass may end with dozens of sieves. Their rows all go to the polish anyway, so not every
    # sieve needs to be solved.
    may_skip = (
        job.search.one_pass
        and job.search.polish
        and not (function.cheap or job.search.parameters.always_solve)
    )
    may_skip = (
        may_skip
        and function.monotone
        and function.closed_form
        and job.search.parameters.tau is None
    )
    if may_skip and len(sieves) > _PATIENCE:
        enough = min(
            enough, proven_share(job.search) * _open_bound(job.search, function, prepared, sieves)
        )
    solved, best, best_value, misses = [], np.arange(0), function.chosen().value(), 0
    for i, (support, indexes) in enumerate(sieves):
        wanted = -math.inf if best_value >= enough else enough
        strictest = i >= len(sieves) - 2  # the highest thresholds admit the best rows
        give_up = may_skip and best_value >= enough and misses >= _PATIENCE
        solved.append(
            solve(job, function, support, prepared.take(indexes), wanted, strictest, give_up)
        )
        misses += not support.full
        if solved[-1].value > best_value:
            best, best_value, misses = indexes[solved[-1].picks], solved[-1].value, 0
    leaned = any(sieve.leaned_on_solver for sieve in solved) and best_value < enough
    return CandidatePool(pool, prepared, len(pool) == survey.rows, sieves, solved, best, leaned)


def _open_bound(
    search: SearchPlan, function: Function, pool: Rows, sieves: Sequence[tuple[Support, Array]]
) -> float:
    """Return an upper bound on a monotone objective's optimum, from the sieves that are not full.

    Such a sieve has rejected only rows that gain less than its threshold cτ/k, where τ is its guess
    of the optimum and c is a constant of the algorithm. So the optimum is at most the value of the
    sieve's rows plus cτ. `sieves` pairs each sieve with the indexes of its rows in `pool`.
    """
    least, parameters = math.inf, search.parameters
    for support, indexes in [sieve for sieve in sieves if not sieve[0].full][::_PATIENCE]:
        thresholds = np.full(search.k, parameters.c / search.k) * taus(
            parameters, support.exponents[:1]
        )
        least = min(least, from_gains(function.value(pool.take(indexes)), thresholds, search.k))
    return least * (1 + 1e-4)  # The margin covers the error of the derivatives.
