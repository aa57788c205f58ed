"""Upper bounds on the best possible value of k rows, computed from the candidate rows in memory.

They show how close to optimal the picks are. The report's `upper_bound` is the lowest bound found.
"""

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
from subsieve.routes.problem import Problem, bounding_effort, polish_function
from subsieve.routes.whole.polish_reference import with_certain
from subsieve.routes.whole.pool import CandidatePool
from subsieve.sieve import guesses
from subsieve.sieve.sieve import Support
from subsieve.solve.constraints.prices import relax
from subsieve.solve.row_constraints import RowConstraints
from subsieve.solve.solver import solver_for

# Where derivatives are costly, a sieve's bound takes them for at most this many rows. The value is
# a guess.
_FEW_ROWS = 512


def from_sieves(
    search: SearchPlan,
    function: Function,
    pool: Rows,
    sieves: Sequence[tuple[Support, Array]],
    complete: bool,
    bound: float,
) -> float:
    """Try to lower `bound`, an upper bound on the best possible value of k rows, and return it.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold. The rows that
    it rejected add little to the rows that it kept, and a new bound follows from that.

    Args:
        function: The objective, which must be non-negative.
        pool: The candidate rows in memory.
        sieves: For each sieve, a record of the rows that it kept, and their indexes in `pool`.
        complete: Whether `pool` holds every row that may be picked.
    """
    parameters, k = search.parameters, search.k
    if function.estimated or not function.closed_form:
        return bound

    def is_cheap(support_size: int, pool_size: int) -> bool:
        return support_size <= quick_rows(function) and (function.cheap or pool_size <= _FEW_ROWS)

    # Up to three sieves are used, and only where their bounds are cheap to compute.
    usable = [
        (support, places)
        for support, places in sieves
        if len(places)
        and (not support.full or (complete and is_cheap(len(places), len(pool))))
        and is_cheap(len(places), len(places))
    ]
    for support, places in usable[:: len(usable) // 3 + 1]:
        rows, has_all_rows = pool, complete
        if not is_cheap(len(places), len(pool)):
            rows, places, has_all_rows = pool.take(places), np.arange(len(places)), False
        # A sieve that is not full has rejected every other row, and derivatives only fall. So no
        # other row's derivative is above the sieve's threshold.
        threshold = parameters.c * guesses.taus(parameters, support.exponents[:1])[0] / k
        outside_gain = 0.0 if has_all_rows else threshold
        if k * outside_gain < bound * (1 - parameters.p):
            rows = function.ready(rows)
            bound = min(
                bound, bounds.from_point(function, rows, places, support.weights, k, outside_gain)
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
    """Ask the objective's specialized solver for an upper bound on the best possible value.

    `picks` holds the indexes of a good set among the candidate rows, for the solver to start from.

    Returns:
        A pair (bound, solution). The bound is infinite if none was proved. The solution is usually
            None. Otherwise it gives rows weights between 0 and 1, and the caller can derive a bound
            from it by computing every input row's gain.
    """
    # The caller's bound is the solution's value, plus the k highest gains of adding a row to it.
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
        function = polish_function(job, problem, all_rows, scales)
    solver, effort = solver_for(function, pool, limits), bounding_effort(job.search, rows)
    if (point := solver.bounding_point(picks, effort)) is not None:
        # The caller finishes the proof if the job has constraints, or some rows are not in memory.
        if job.search.constraints or not candidates.complete:
            return math.inf, point
        return bounds.from_gains(
            bounds.value_upper_bound(point), function.gains(point, pool), job.k
        ), None
    bound = solver.bound(picks, effort) if candidates.complete else math.inf
    if bound < math.inf and not limits.capacity.only_count:
        # Price the constraints by the rows' gains given the picks, and bound again at those prices.
        gains, capacity = bounds.gains_given(function, pool, picks)[1], limits.capacity
        gains[picks], usable = solver.exact_gains(picks), limits.costs <= capacity.budget
        prices = relax(gains[usable], limits.costs[usable], limits.quota_groups[usable], capacity)[
            0
        ]
        row_prices = np.where(usable, prices.of(limits.costs, limits.quota_groups), math.inf)
        bound = min(bound, solver.bound(picks, effort, row_prices) + prices.total(capacity))
    return bounds.from_ceiling(function, bound), None
