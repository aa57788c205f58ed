"""The last step of the paper's algorithm, which turns one sieve's rows into a set of picks.

A sieve ends with a fractional solution x, and its support is the rows that have a weight in x. It
gives two sets: S₁ by rounding x, and S₂ by running an offline solver on the support. `pool` calls
`solve` for each sieve.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions import bounds
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.sieve import guesses
from subsieve.sieve.rounding import round_pipage
from subsieve.sieve.sieve import Support
from subsieve.solve.registry import SOLVERS
from subsieve.solve.solver import greedy_picks

# Where derivatives are costly, a full sieve of more rows gets no S₂, unless it is one of the most
# promising. The value is a guess.
_FEW_TO_SOLVE = 256
# A job that allows partitions asks for speed. For an estimated facility-location, a sieve of more
# rows then gets no S₂. The value is a guess.
_MOST_IF_QUICK = 1024


@dataclass(frozen=True)
class SolvedSieve:
    """The best set of picks that was found among the rows which one sieve accepted.

    Attributes:
        picks: The set, as indexes into the sieve's rows.
        value: The objective's value for the set.
        entry: The sieve's entry in the report's `sieves`.
        leaned_on_solver: Whether the guarantee needed the offline solver, because greedy fell
            short.
    """

    picks: Array
    value: float
    entry: dict[str, Any]
    leaned_on_solver: bool


def solve(
    job: Job,
    function: Function,
    support: Support,
    rows: Rows,
    enough: float,
    promising: bool,
    give_up: bool = False,
) -> SolvedSieve:
    """Turn one sieve's fractional solution into two sets of picks, and return the better one.

    The set S₁ comes from rounding, and S₂ from solving the problem on the sieve's rows. Greedy
    tries S₂ first. The offline solver, which has the approximation ratio α, follows only if the
    guarantee still needs it. It is not needed if the sieve is full, since S₁ then carries the
    guarantee, or if greedy has reached α times an upper bound for these rows.

    Args:
        support: The sieve's fractional solution.
        rows: The rows that the sieve accepted, in the order of `support`.
        enough: A value that meets the guarantee, so that the offline solver is not needed.
        promising: Whether to run greedy even on a large, full sieve with costly derivatives.
        give_up: Whether to skip greedy, unless S₂ is simply all of the rows. Pass this only if the
            guarantee is already met.
    """
    parameters, k = job.search.parameters, job.k
    rows = function.chosen().queued(function.ready(rows)) if len(rows) else rows
    digest = int(np.bitwise_xor.reduce(rows.key, initial=0))
    rng = np.random.default_rng([job.search.seed % 2**64, digest])
    first = round_pipage(support.weights, k, rng)
    s1, s2, second, solver = function.value(rows.take(first)), -np.inf, first, None
    takes_all = function.monotone and len(rows) <= k
    affordable = promising or not support.full or function.cheap or len(rows) <= _FEW_TO_SOLVE
    if (
        job.search.partitions
        and job.by_clusters
        and function.estimated
        and len(rows) > _MOST_IF_QUICK
    ):
        # S₂ would have k rows, and computing its exact value would cost as much as the answer's.
        affordable = False
    if affordable and (takes_all or not give_up):
        second, solver = (
            np.arange(len(rows)) if takes_all else greedy_picks(function, rows, k),
            "greedy",
        )
        s2 = function.value(rows.take(second))

    provable = function.closed_form or parameters.samples == "theory"
    needed = bool(provable and len(rows) and not support.full and max(s1, s2) < enough)
    needed = needed and s2 < parameters.alpha * _support_bound(function, rows, second, k)
    if needed or (parameters.always_solve and len(rows)):
        solved = SOLVERS[parameters.offline](function, rows, k, rng)
        solver, value = parameters.offline, function.value(rows.take(solved))
        if value > s2:
            second, s2 = solved, value
    entry = sieve_entry(job.search, support.exponents, len(rows), s1, s2, solver)
    return SolvedSieve(first if s1 > s2 else second, max(s1, s2), entry, needed)


def sieve_entry(
    search: SearchPlan, exponents: Array, size: int, s1: float, s2: float, solver: str | None
) -> dict[str, Any]:
    """Return one sieve's entry in the report's list `sieves`.

    `exponents` names the sieve's guesses of the optimum, and `size` is the number of rows that it
    accepted. `s1` is the value of its rounded set. `s2` is the value of the set that the solver
    named `solver` found among its rows, and is ignored if `solver` is None.
    """
    parameters = search.parameters
    low, high = guesses.taus(parameters, exponents[[0, -1]]).tolist()
    return {
        "tau": low,
        "tau_max": high,
        "guesses": len(exponents),
        "support_size": size,
        "norm": float(search.k if size == parameters.support(search.k) else parameters.p * size),
        "s1": s1,
        "s2": s2 if solver else None,
        "solver": solver,
    }


def _support_bound(function: Function, rows: Rows, picks: Array, k: int) -> float:
    """Return an upper bound on the value of any k of `rows`. `picks` indexes a good set of them."""
    empty = function.chosen()
    bound = bounds.from_gains(empty.value(), function.gains(empty, rows), k)
    if function.monotone:
        point = function.at(rows.take(picks))
        gains = function.gains_outside(point, rows, picks)
        bound = min(bound, bounds.from_gains(point.value(), gains, k))
    return bound
