"""The pool: the candidate rows that one worker holds in memory, to choose the picks from.

The whole input may be too large to search. So earlier passes over it draw a random sample, and
collect the rows that might make good picks, such as those of high gain. This module joins those
rows into one table, and finds a first set of picks for local search to improve.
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
    """The candidate rows from which the picks will be chosen, with a first good set among them.

    Some candidates come from sieves. A sieve is a streaming filter that keeps the rows whose gain
    passes a threshold.

    Attributes:
        pool: The candidate rows, in a reproducible random order.
        prepared: The same rows, possibly with precomputed columns that speed up computing gains.
        complete: Whether the pool holds every row that may be picked.
        sieves: For each sieve, a record of the rows that it kept, and their indexes in the pool.
        solved: For each sieve, the best set of up to k rows that was found among those it kept.
        best: The best of those sets, as indexes into the pool.
    """

    pool: Rows
    # The extra columns are added only if they take little memory.
    prepared: Rows
    complete: bool
    sieves: Sequence[tuple[Support, Array]]
    solved: Sequence[SolvedSieve]
    best: Array
    # Whether greedy's set from some sieve's rows could not be shown to meet the approximation
    # guarantee, so that a slower solver with a proven ratio was needed.
    leaned_on_solver: bool


def gather(
    job: Job,
    problem: Problem,
    survey: GainSurvey,
    sample: Rows,
    top_rows: Rows,
    sieved: Sequence[SieveSupports],
) -> CandidatePool:
    """Join all candidate rows into one table, and return it with a first good set of up to k rows.

    Args:
        survey: The highest gains that single rows can add, which bound the best possible value.
        sample: Candidates that were drawn uniformly at random.
        top_rows: Candidates that ranked highest in a pass over the input, for example by gain.
        sieved: Candidates that were kept because their gain passed a threshold when they were read.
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
    # Choose up to k of the rows that each sieve kept. The best of those sets is the streaming
    # algorithm's result.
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
    """Return an upper bound on the best value of k rows, for a monotone objective.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold, until it runs
    out of room. If it still has room at the end, every row that it rejected gains less than the
    threshold. So no k rows can beat the value of the kept rows plus k times the threshold. The
    result is infinite if no sieve has room.

    For each sieve, `sieves` holds a record of the rows that it kept, and their indexes in `pool`.
    """
    least, parameters = math.inf, search.parameters
    for support, indexes in [sieve for sieve in sieves if not sieve[0].full][::_PATIENCE]:
        # The threshold is cτ/k, where τ is the sieve's guess of the optimum and c is a constant.
        thresholds = np.full(search.k, parameters.c / search.k) * taus(
            parameters, support.exponents[:1]
        )
        least = min(least, from_gains(function.value(pool.take(indexes)), thresholds, search.k))
    return least * (1 + 1e-4)  # The margin covers the error of the derivatives.
