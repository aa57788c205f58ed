"""Solve every sieve, polish, and name the few sets that are worth evaluating exactly."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.rows import Rows
from subsieve.base.top_rows import winners
from subsieve.features.scaling import Scales
from subsieve.functions import bounds
from subsieve.functions.function import Point
from subsieve.objectives.coverage import Coverage
from subsieve.objectives.facility_location import FacilityLocation
from subsieve.plan.job import Job
from subsieve.report.guarantee import Facts
from subsieve.report.projection import Basis, principal_plane
from subsieve.routes.problem import Problem
from subsieve.routes.whole import limited, markets
from subsieve.routes.whole.candidates import Candidates, gather
from subsieve.routes.whole.certificate import from_sieves
from subsieve.routes.whole.charges import Charge, limited_cover_bound
from subsieve.routes.whole.searches.in_pool import InPool
from subsieve.routes.whole.searches.search import Best
from subsieve.routes.whole.searches.within_limits import WithinLimits
from subsieve.routes.whole.sieving import Sieved, one_guess_will_do
from subsieve.routes.whole.survey import Survey, known_bound
from subsieve.solve.cover.instance import Instance, served_by


@dataclass(frozen=True)
class Finalists:
    """The sets "answer" and "sieve", each best first, and "random"; and what the report needs.

    Attributes:
        bound: On the optimum of the exact objective.
        bound_is_final: Whether a scan for the gains given the answer could not tighten it.
        priced: Another point, whose gains in that scan give a bound.
        charge: Under constraints, a bound that takes that scan.
        counts: Fields of the report.
    """

    sets: Mapping[str, Rows]
    bound: float
    bound_is_final: bool
    facts: Facts
    sieves: Sequence[Mapping[str, Any]]
    counts: Mapping[str, Any]
    basis: Basis | None
    priced: Point | None = None
    charge: Charge | None = None


def no_finalists() -> Finalists:
    """Empty sets, whose value is that of the initial rows alone."""
    sets = dict.fromkeys(("answer", "sieve", "random"), Rows())
    return Finalists(sets, math.inf, True, Facts(False, False), [], {}, None)


def combine(
    job: Job,
    problem: Problem,
    found: Survey,
    sample: Rows,
    sieved: Sequence[Sieved],
    scales: Scales,
    listed: Iterable[Rows] = (),
    reference: Iterable[Rows] = (),
) -> Finalists:
    """Gather the candidates, take the best, and certify it.

    `listed` and `reference` are what the search scouted in all blocks.
    """
    standouts = winners(listed)
    candidates = gather(job, problem, found, sample, standouts, sieved)
    best = (problem.search or InPool()).best(job, problem, candidates, standouts, reference, scales)
    bound, facts = _certificate(job, problem, found, candidates, best)

    tight, priced = _by_prices(job, problem, candidates, best)
    can_tighten = problem.function.bound.takes_sets and not (candidates.complete or job.one_pass)
    pool, random = candidates.pool, np.arange(min(job.k, len(candidates.pool)))
    counts, charge = _counts(candidates, sieved), None
    if best.limited is not None:
        assert isinstance(problem.search, WithinLimits)
        (limits, random), terms = best.limited, problem.search.terms
        counts |= limited.report(terms, problem, pool, best.answer, limits)
        least, charge = limited.certificate(
            job, terms, problem, candidates, best.answer, limits, priced
        )
        bound, can_tighten, priced = min(bound, least), False, None
    sets = {"answer": best.answer, "sieve": best.sieves_set, "random": random}
    uniform = pool if candidates.complete and not job.one_pass else sample
    return Finalists(
        {name: pool.take(picks) for name, picks in sets.items()},
        min(bound, tight),
        not can_tighten,
        facts,
        [each.entry for each in candidates.solved],
        counts,
        principal_plane(uniform) if job.draw_map and not job.has_matrix else None,
        priced,
        charge,
    )


def _certificate(
    job: Job, problem: Problem, found: Survey, candidates: Candidates, best: Best
) -> tuple[float, Facts]:
    """An upper bound, and the facts that decide whether the paper's guarantee holds."""
    function, rows, complete = problem.function, candidates.prepared, candidates.complete
    size = job.parameters.support(job.k) + job.k
    nonnegative = function.stays_nonnegative(size, found.least_single)
    bound = function.bound.carried(known_bound(job, problem, found))
    if complete:
        bound = min(bound, function.bound.from_set(rows, best.answer, job.k))
    if nonnegative and not (job.by_clusters or job.constraints):  # their sieves prove little
        bound = from_sieves(job, function, rows, candidates.sieves, complete, bound)
    abridged = function.estimated or bool(job.constraints) or one_guess_will_do(job, problem, found)
    leaned, lost = candidates.leaned_on_solver and not abridged, best.filled_at_a_loss
    return bound, Facts(nonnegative, leaned, lost, abridged)


def _by_prices(
    job: Job, problem: Problem, candidates: Candidates, best: Best
) -> tuple[float, Point | None]:
    """The tight bound of facility location or coverage, or the point that a scan makes one of."""
    function, pool, rows = problem.function, candidates.pool, problem.summary.rows
    picks = best.answer
    if job.one_pass or not len(pool):
        return math.inf, None
    if isinstance(job.objective, Coverage):
        own = dataclasses.replace(job, k=max(len(picks), 1)) if job.constraints else job
        point = markets.priced_items(own, function, pool, picks)
        if job.constraints or not candidates.complete:
            return math.inf, point
        return bounds.from_gains(bounds.top_value(point), function.gains(point, pool), job.k), None
    all_here = problem.inside and len(pool) + len(problem.initial) == rows and not job.reference
    plain = isinstance(job.objective, FacilityLocation) and not job.objective.redundancy
    if not (plain and all_here and markets.affords_all_pairs(job, rows)):
        return math.inf, None
    kernel, x = problem.summary.kernel(job), Rows.concat([pool.only("x"), problem.initial])["x"]
    instance = Instance(kernel, x, np.ones(rows), served_by(kernel, x, problem.initial), len(pool))
    bound = markets.cover_bound(job, instance, picks)
    if best.limited is not None:
        limits = best.limited[0]
        limits = limits.under(limits.allowance.beside(problem.summary.terms(job).allowance))
        bound = min(bound, limited_cover_bound(job, instance, picks, limits))
    return bounds.from_ceiling(function, bound), None


def _counts(candidates: Candidates, sieved: Sequence[Sieved]) -> dict[str, Any]:
    held = np.concatenate([np.arange(0), *(places for _, places in candidates.sieves)])
    return {
        "rows_shuffled": sum(part.received for part in sieved),
        "rows_sampled": sum(part.sampled for part in sieved),
        "rows_accepted": len(np.unique(held)),
        "rows_pooled": len(candidates.pool),
    }
