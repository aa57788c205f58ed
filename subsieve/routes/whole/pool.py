"""The candidates: a pool of rows, and the sets that the sieves end with."""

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

_PATIENCE = 4  # open sieves in a row, by rising τ, that bring no better set


@dataclass(frozen=True)
class CandidatePool:
    """The pool in key order, and every sieve solved. Sets are indexes into the pool.

    Attributes:
        prepared: The pool, prepared if that takes little memory.
        complete: Whether it holds every row that may be picked.
        sieves: Each sieve's x, and the places of its rows.
        best: The best S₁ or S₂.
        leaned_on_solver: Whether the proven share rests on the offline solver's α.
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
    found: GainSurvey,
    sample: Rows,
    top_rows: Rows,
    sieved: Sequence[SieveSupports],
) -> CandidatePool:
    """The pool is the uniform `sample`, the `top_rows`, and all supports."""
    function = problem.function
    top_rows = top_rows.without(LIST, LIST_SIZE, PRIORITY)
    pool = Rows.concat([sample, top_rows, *(part.rows for part in sieved)]).in_order()
    prepared = pool if function.row_bytes else function.ready(pool)
    supports = final_supports(sieved)
    uids = [support.uids for support in supports]
    places = pool.find(np.concatenate([pool.key[:0], *uids]))
    sieves = list(zip(supports, np.split(places, np.cumsum([*map(len, uids)])), strict=False))

    enough = math.inf
    if job.search.constraints:  # no proof rests on the offline solver
        enough = -math.inf
    elif job.search.parameters.tau is None:
        enough = proven_share(job.search) * known_bound(job.search, problem, found)
    # One pass may end with scores of sieves, whose rows all go to the polish anyway.
    sparing = (
        job.search.one_pass
        and job.search.polish
        and not (function.cheap or job.search.parameters.always_solve)
    )
    sparing = (
        sparing and function.monotone and function.closed_form and job.search.parameters.tau is None
    )
    if sparing and len(sieves) > _PATIENCE:
        enough = min(
            enough, proven_share(job.search) * _open_bound(job.search, function, prepared, sieves)
        )
    solved, best, best_value, misses = [], np.arange(0), function.chosen().value(), 0
    for i, (support, own) in enumerate(sieves):
        wanted = -math.inf if best_value >= enough else enough
        strictest = i >= len(sieves) - 2  # the highest thresholds admit the best rows
        spent = sparing and best_value >= enough and misses >= _PATIENCE
        solved.append(solve(job, function, support, prepared.take(own), wanted, strictest, spent))
        misses += not support.full
        if solved[-1].value > best_value:
            best, best_value, misses = own[solved[-1].picks], solved[-1].value, 0
    leaned = any(each.leaned_on_solver for each in solved) and best_value < enough
    return CandidatePool(pool, prepared, len(pool) == found.rows, sieves, solved, best, leaned)


def _open_bound(
    search: SearchPlan, function: Function, pool: Rows, sieves: Sequence[tuple[Support, Array]]
) -> float:
    """A bound on the optimum of a monotone f: no row adds cτ/k to the support of an open sieve."""
    least, parameters = math.inf, search.parameters
    for support, own in [each for each in sieves if not each[0].full][::_PATIENCE]:
        thresholds = np.full(search.k, parameters.c / search.k) * taus(
            parameters, support.exponents[:1]
        )
        least = min(least, from_gains(function.value(pool.take(own)), thresholds, search.k))
    return least * (1 + 1e-4)  # for the error of the derivatives
