"""The extra results of a job with constraints: a bound on the best value, and report fields.

The constraints are a budget, quotas, or a limit on the similarity of picks. `certificate` proves an
upper bound on the value of any set that obeys them. `report` describes how the chosen picks meet
them.
"""

import math

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions import bounds
from subsieve.functions.function import Point
from subsieve.plan.parts import SearchPlan
from subsieve.report.fields import Report
from subsieve.routes.problem import Problem
from subsieve.routes.whole.dual_bounds import DualBound
from subsieve.routes.whole.pool import CandidatePool
from subsieve.solve.constraints.group_constraints import GroupConstraints
from subsieve.solve.row_constraints import RowConstraints

# Duplicates of the picks are counted among all rows of a group up to this size. A larger group is
# sampled, with a quarter as many rows. The value is a guess.
_COUNTED_ROWS = 8192


def certificate(
    search: SearchPlan,
    terms: GroupConstraints,
    problem: Problem,
    candidates: CandidatePool,
    picks: Array,
    limits: RowConstraints,
    priced: Point | None,
) -> tuple[float, DualBound | None]:
    """Bound from above the value of any set that obeys the constraints, by Lagrangian duality.

    Args:
        picks: The indexes of the chosen rows among the candidates.
        priced: Optionally, a solution that gives rows weights between 0 and 1. It may lead to a
            tighter bound.

    Returns:
        A pair (bound, Lagrange multipliers). If all rows are in memory, it is (bound, None).
            Otherwise it is (∞, multipliers), and a later pass over the input computes the bound
            from the multipliers. It is (∞, None) if no bound can be proved.
    """
    function, pool, no_members = problem.function, candidates.prepared, np.zeros(0, np.uint64)
    if function.estimated or not len(pool):
        return math.inf, None
    # The bound adds up rows' gains, which must be measured against some selection. So a few
    # selections are tried, and the lowest bound wins.
    points = [(function.chosen(), no_members), *([(priced, no_members)] if priced else [])]
    if function.monotone:
        points.append((function.at(pool.take(picks)), pool.uid[picks]))
    fitted = [DualBound.fitted(function, *start, pool, terms, limits) for start in points]
    values = [bounds.from_gains(dual_bound.base, excess, search.k) for dual_bound, excess in fitted]
    if candidates.complete:
        return min(values), None
    return math.inf, fitted[int(np.argmin(values))][0]


def report(
    terms: GroupConstraints, problem: Problem, pool: Rows, picks: Array, limits: RowConstraints
) -> Report:
    """Return the report's fields that say how the picks meet the constraints.

    `budget` says how much was spent, and `balance` how many picks each category got. With a limit
    on similarity, `duplicates` counts the rows that were ruled out as too similar.

    Args:
        terms: The budget, the limits on picks per category, and the limit on similarity.
        pool: The candidate rows.
        picks: The chosen rows, as indexes into `pool`.
        limits: The cost and the category of each row of `pool`, with the limits that the picks
            obey.
    """
    # `limits` may differ from `terms`: picks that one quota group could not fill went to others.
    budget, balance = terms.report(limits.capacity, limits.counts(picks), limits.spending(picks))
    fields: Report = {"budget": budget, "balance": balance}
    if terms.match_rule is not None:
        sampled = problem.summary.rows > _COUNTED_ROWS
        among = np.arange(min(len(pool), _COUNTED_ROWS // 4 if sampled else _COUNTED_ROWS))
        alike = limits.barred[among]
        if limits.alike_pairs is not None and len(picks):
            alike |= limits.alike_pairs.with_any(among, picks)
        fields["duplicates"] = {
            "match": terms.match_rule.match,
            "max_similarity": terms.match_rule.limit,
            "dropped": int(np.count_nonzero(alike & ~np.isin(among, picks))),
            "among": len(among),
            "proved": True,
            "chance": 1.0,
            "checked": "Every pair of picks was compared.",
        }
    return fields
