"""The end of one sieve: S₁ by rounding x, and S₂ by an offline solver on its support."""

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

_FEW_TO_SOLVE = 256  # where derivatives are costly
_MOST_IF_QUICK = 1024  # in a job that allows partitions


@dataclass(frozen=True)
class SolvedSieve:
    """A sieve's better set, as indexes into its support, and its entry in the report."""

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
    spent: bool = False,
) -> SolvedSieve:
    """Round and solve one sieve, whose support is `rows`.

    Greedy goes first. The solver that has the ratio α follows unless the proof is already met:
    by a full sieve, whose S₁ carries it; by a value of `enough`; or by α of a bound on the support.
    Where even greedy is costly, a full sieve gets it only if it is `promising`, and a support of
    over k rows does not if the search is `spent`, which takes a proof that is already met.
    """
    parameters, k = job.search.parameters, job.k
    rows = function.chosen().queued(function.ready(rows)) if len(rows) else rows
    digest = int(np.bitwise_xor.reduce(rows.key, initial=0))
    rng = np.random.default_rng([job.search.seed % 2**64, digest])
    first = round_pipage(support.weights, k, rng)
    s1, s2, second, solver = function.value(rows.take(first)), -np.inf, first, None
    takes_all = function.monotone and len(rows) <= k
    worth_it = promising or not support.full or function.cheap or len(rows) <= _FEW_TO_SOLVE
    if (
        job.search.partitions
        and job.by_clusters
        and function.estimated
        and len(rows) > _MOST_IF_QUICK
    ):
        worth_it = False  # S₂ would have k rows, whose exact value costs as much as the answer's
    if worth_it and (takes_all or not spent):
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
    """One of the report's `sieves`."""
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
    empty = function.chosen()
    bound = bounds.from_gains(empty.value(), function.gains(empty, rows), k)
    if function.monotone:
        point = function.at(rows.take(picks))
        gains = function.gains_outside(point, rows, picks)
        bound = min(bound, bounds.from_gains(point.value(), gains, k))
    return bound
