"""The last step of the streaming algorithm, which picks up to k of the rows that a sieve kept.

A sieve is a filter that keeps the rows whose gain passes a threshold. It gives each kept row a
weight between 0 and 1, and may keep more than k rows. Two sets are made from them, and the better
one wins. S₁ comes from rounding the weights to 0 or 1. S₂ comes from running an in-memory solver,
such as greedy, on the kept rows.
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
    """The best set of up to k rows that was found among the rows that one sieve kept.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold.

    Attributes:
        picks: The set, as indexes into the kept rows.
        value: The objective's value for the set.
        entry: What the report says about the sieve, such as how many rows it kept.
    """

    picks: Array
    value: float
    entry: dict[str, Any]
    # Whether greedy's set could not be shown to be good enough, so that a slower solver with a
    # proven approximation ratio had to run too.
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
    """Pick up to k of the rows that a sieve (a streaming filter on the rows' gains) has kept.

    The sieve gave each kept row a weight between 0 and 1. Up to three methods are tried, and the
    best set is returned: rounding the weights, greedy, and a slower solver with a proven
    approximation ratio.

    Args:
        support: The ids and weights of the kept rows.
        rows: The kept rows, in the order of `support`.
        enough: If a set reaches this value, the slower solver is not needed.
        promising: Whether these rows are likely to hold the best set. If so, greedy is worth
            running even on many rows.
        give_up: Whether to save time by skipping greedy, because a good enough set is already
            known. This overrides `promising`.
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
    # Even with `give_up`, greedy's set is used if it is simply all rows.
    if affordable and (takes_all or not give_up):
        second, solver = (
            np.arange(len(rows)) if takes_all else greedy_picks(function, rows, k),
            "greedy",
        )
        s2 = function.value(rows.take(second))

    # The guarantee needs the offline solver, whose ratio is α, only in some cases. If the sieve is
    # full, the rounded set S₁ carries the guarantee. Greedy's S₂ will also do if it has reached α
    # times an upper bound for these rows.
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
    """Return the report's entry for one sieve: a dict of its settings, size and objective values.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold. The threshold
    follows from a guess of the best possible value.

    Args:
        exponents: The numbers that identify the sieve's guesses. Guesses that kept the same rows
            share one sieve.
        size: The number of rows that the sieve kept, each with a weight between 0 and 1.
        s1: The value of the set that came from rounding those weights to 0 or 1.
        s2: The value of the set that a solver picked from the kept rows.
        solver: The name of that solver. If it is None, no solver ran and `s2` is ignored.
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
