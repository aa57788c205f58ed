"""The least upper bound that the end of a run can prove without reading the input again."""

import math
from collections.abc import Sequence

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import MASS
from subsieve.features.scaling import Scales
from subsieve.functions import bounds
from subsieve.functions.function import Function, Point
from subsieve.functions.gradients import quick_rows
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.problem import Problem, bounding_effort, for_polish
from subsieve.routes.whole.polish_reference import with_certain
from subsieve.routes.whole.pool import CandidatePool
from subsieve.sieve import guesses
from subsieve.sieve.sieve import Support
from subsieve.solve.constraints.prices import relax
from subsieve.solve.row_constraints import RowConstraints
from subsieve.solve.solver import solver_for

_FEW_ROWS = 512  # where derivatives are costly


def from_sieves(
    search: SearchPlan,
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
    parameters, k = search.parameters, search.k
    if function.estimated or not function.closed_form:
        return bound

    def is_cheap(support_size: int, pool_size: int) -> bool:
        return support_size <= quick_rows(function) and (function.cheap or pool_size <= _FEW_ROWS)

    usable = [
        (support, places)
        for support, places in sieves
        if len(places)
        and (not support.full or (complete and is_cheap(len(places), len(pool))))
        and is_cheap(len(places), len(places))
    ]
    for support, places in usable[:: len(usable) // 3 + 1]:
        rows, whole = pool, complete
        if not is_cheap(len(places), len(pool)):
            rows, places, whole = pool.take(places), np.arange(len(places)), False
        # An open sieve turned down every other row, and derivatives only fall.
        threshold = parameters.c * guesses.taus(parameters, support.exponents[:1])[0] / k
        elsewhere = 0.0 if whole else threshold
        if k * elsewhere < bound * (1 - parameters.p):
            rows = function.ready(rows)
            bound = min(
                bound, bounds.from_point(function, rows, places, support.weights, k, elsewhere)
            )
    return bound


def from_solver(
    job: Job,
    problem: Problem,
    candidates: CandidatePool,
    picks: Array,
    limits: RowConstraints,
    scales: Scales,
) -> tuple[float, Point | None]:
    """The objective's own bound, or the point that a scan makes one of."""
    function, pool, rows = problem.function, candidates.prepared, problem.summary.rows
    if job.search.one_pass or not len(pool) or function.solver is None:
        return math.inf, None
    if function.estimated:
        if not problem.inside or len(pool) + len(problem.initial) < rows or job.sides.reference:
            return math.inf, None
        if problem.initial and MASS in pool.columns:  # the initial rows' weights are not known
            return math.inf, None
        pool = pool.only(*problem.summary.example.columns)
        all_rows = with_certain(Rows.concat([pool, problem.initial]), [])
        function = for_polish(job, problem, all_rows, scales)
    solver, effort = solver_for(function, pool, limits), bounding_effort(job.search, rows)
    if (point := solver.bounding_point(picks, effort)) is not None:
        if job.search.constraints or not candidates.complete:
            return math.inf, point
        return bounds.from_gains(
            bounds.value_upper_bound(point), function.gains(point, pool), job.k
        ), None
    bound = solver.bound(picks, effort) if candidates.complete else math.inf
    if bound < math.inf and not limits.capacity.only_count:
        # Prices that the picks' own gains suggest.
        gains, capacity = bounds.gains_given(function, pool, picks)[1], limits.capacity
        gains[picks], usable = solver.exact_gains(picks), limits.costs <= capacity.budget
        prices = relax(gains[usable], limits.costs[usable], limits.quota_groups[usable], capacity)[
            0
        ]
        fees = np.where(usable, prices.of(limits.costs, limits.quota_groups), math.inf)
        bound = min(bound, solver.bound(picks, effort, fees) + prices.total(capacity))
    return bounds.from_ceiling(function, bound), None
