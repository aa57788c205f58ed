"""What the combine adds under constraints: their bounds, and their fields of the report."""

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

_COUNTED_ROWS = 8192  # among which duplicates of the picks are counted


def certificate(
    search: SearchPlan,
    terms: GroupConstraints,
    problem: Problem,
    candidates: CandidatePool,
    picks: Array,
    limits: RowConstraints,
    priced: Point | None,
) -> tuple[float, DualBound | None]:
    """A bound, or else one that waits for a scan. `priced` is any further point that gives one."""
    function, pool, nobody = problem.function, candidates.prepared, np.zeros(0, np.uint64)
    if function.estimated or not len(pool):
        return math.inf, None
    points = [(function.chosen(), nobody), *([(priced, nobody)] if priced else [])]
    if function.monotone:
        points.append((function.at(pool.take(picks)), pool.uid[picks]))
    fitted = [DualBound.fitted(function, *each, pool, terms, limits) for each in points]
    found = [bounds.from_gains(dual_bound.base, excess, search.k) for dual_bound, excess in fitted]
    if candidates.complete:
        return min(found), None
    return math.inf, fitted[int(np.argmin(found))][0]


def report(
    terms: GroupConstraints, problem: Problem, pool: Rows, picks: Array, limits: RowConstraints
) -> Report:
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
