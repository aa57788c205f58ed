"""The least upper bound that the end of a run can prove without reading the input again."""

from collections.abc import Sequence

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function
from subsieve.planning.job import Job
from subsieve.streaming import guesses
from subsieve.streaming.sieve import Support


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
    usable = [
        (support, places)
        for support, places in sieves
        if len(places)
        and (complete or not support.full)
        and function.solver.worth_bounding(len(places), len(pool))
    ]
    if not usable or not function.bound.takes_points:
        return bound
    pool = function.ready(pool)
    for support, places in usable[:: len(usable) // 3 + 1]:
        # An open sieve turned down every row outside the pool, and derivatives only fall.
        threshold = parameters.c * guesses.taus(parameters, support.exponents[:1])[0] / k
        elsewhere = 0.0 if complete else threshold
        if k * elsewhere < bound * (1 - parameters.p):
            own = function.bound.from_point(pool, places, support.weights, k, elsewhere)
            bound = min(bound, own)
    return bound
