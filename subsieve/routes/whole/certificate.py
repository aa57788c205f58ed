"""The least upper bound that the end of a run can prove without reading the input again."""

from collections.abc import Sequence

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.sieve import guesses
from subsieve.sieve.sieve import Support


def from_sieves(
    job: Job,
    function: Function,
    pool: Rows,
    sieves: Sequence[tuple[Support, Array]],
    complete: bool,
    bound: float,
) -> float:
    """The least of `bound` and those from the x of a few sieves, where they come cheaply.

    Each sieve comes with the places of its rows in the pool, which is `complete` if it holds
    every row. f must be non-negative.
    """
    parameters, k = job.parameters, job.k
    solver = function.solver
    usable = [
        (support, places)
        for support, places in sieves
        if len(places)
        and (not support.full or (complete and solver.worth_bounding(len(places), len(pool))))
        and solver.worth_bounding(len(places), len(places))
    ]
    for support, places in usable[:: len(usable) // 3 + 1] if function.bound.takes_points else ():
        rows, whole = pool, complete
        if not solver.worth_bounding(len(places), len(pool)):
            rows, places, whole = pool.take(places), np.arange(len(places)), False
        # An open sieve turned down every other row, and derivatives only fall.
        threshold = parameters.c * guesses.taus(parameters, support.exponents[:1])[0] / k
        elsewhere = 0.0 if whole else threshold
        if k * elsewhere < bound * (1 - parameters.p):
            rows = function.ready(rows)
            bound = min(
                bound, function.bound.from_point(rows, places, support.weights, k, elsewhere)
            )
    return bound
