"""The candidates: a pool of rows, and the sets that the sieves end with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows
from subsieve.planning.job import Job
from subsieve.proof.guarantee import proven_share
from subsieve.steps.problem import Problem
from subsieve.steps.sieving import Sieved, final_supports
from subsieve.steps.solving import Solved, solve
from subsieve.steps.standouts import LIST, PLACES, STANDING
from subsieve.steps.survey import Survey, known_bound
from subsieve.streaming.sieve import Support


@dataclass(frozen=True)
class Candidates:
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
    solved: Sequence[Solved]
    best: Array
    leaned_on_solver: bool


def gather(
    job: Job,
    problem: Problem,
    found: Survey,
    sample: Rows,
    standouts: Rows,
    sieved: Sequence[Sieved],
) -> Candidates:
    """The pool is the uniform `sample`, the `standouts`, and all supports."""
    function = problem.function
    standouts = standouts.without(LIST, PLACES, STANDING)
    pool = Rows.concat([sample, standouts, *(part.rows for part in sieved)]).in_order()
    prepared = pool if function.row_bytes else function.ready(pool)
    supports = final_supports(sieved)
    uids = [support.uids for support in supports]
    places = pool.find(np.concatenate([pool.key[:0], *uids]))
    sieves = list(zip(supports, np.split(places, np.cumsum([*map(len, uids)])), strict=False))

    enough = math.inf
    if job.parameters.tau is None:
        enough = proven_share(job) * known_bound(job, problem, found)
    solved, best, best_value = [], np.arange(0), function.chosen().value()
    for i, (support, own) in enumerate(sieves):
        wanted = -math.inf if best_value >= enough else enough
        strictest = i >= len(sieves) - 2  # the highest thresholds admit the best rows
        solved.append(solve(job, function, support, prepared.take(own), wanted, strictest))
        if solved[-1].value > best_value:
            best, best_value = own[solved[-1].picks], solved[-1].value
    leaned = any(each.leaned_on_solver for each in solved) and best_value < enough
    return Candidates(pool, prepared, len(pool) == found.rows, sieves, solved, best, leaned)
