"""Solve every sieve, polish, and name the few sets that are worth evaluating exactly."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.top_rows import best_entries
from subsieve.features.scaling import Scales
from subsieve.functions import bounds
from subsieve.functions.function import Point
from subsieve.plan.job import Job
from subsieve.report.fields import Report
from subsieve.report.guarantee import ProofFacts
from subsieve.report.projection import MapBasis, principal_plane
from subsieve.routes.problem import Problem, constraints_on
from subsieve.routes.whole import limited
from subsieve.routes.whole.certificate import from_sieves, from_solver
from subsieve.routes.whole.dual_bounds import DualBound
from subsieve.routes.whole.pool import CandidatePool, gather
from subsieve.routes.whole.searches.in_pool import PoolSearch
from subsieve.routes.whole.searches.search import SearchInput, SearchResult
from subsieve.routes.whole.sieving import SieveSupports, one_guess_will_do
from subsieve.routes.whole.survey import GainSurvey, known_bound
from subsieve.solve.feasible import feasible_part
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints


@dataclass(frozen=True)
class Finalists:
    """The sets "answer" and "sieve", each best first, and "random"; and what the report needs.

    Attributes:
        bound: On the optimum of the exact objective.
        bound_is_final: Whether a scan for the gains given the answer could not tighten it.
        priced: Another point, whose gains in that scan give a bound.
        dual_bound: Under constraints, a bound that takes that scan.
        counts: Fields of the report.
    """

    sets: Mapping[str, Rows]
    bound: float
    bound_is_final: bool
    facts: ProofFacts
    sieves: Sequence[Mapping[str, Any]]
    counts: Report
    basis: MapBasis | None
    priced: Point | None = None
    dual_bound: DualBound | None = None


def no_finalists() -> Finalists:
    """Empty sets, whose value is that of the initial rows alone."""
    sets = dict.fromkeys(("answer", "sieve", "random"), Rows())
    return Finalists(sets, math.inf, True, ProofFacts(False, False), [], {}, None)


def combine(
    job: Job,
    problem: Problem,
    found: GainSurvey,
    sample: Rows,
    sieved: Sequence[SieveSupports],
    scales: Scales,
    listed: Iterable[Rows] = (),
    reference: Iterable[Rows] = (),
) -> Finalists:
    """Gather the candidates, take the best, and certify it.

    `listed` and `reference` are what the search found in all blocks.
    """
    top_rows = best_entries(listed)
    candidates = gather(job, problem, found, sample, top_rows, sieved)
    pool, limits = candidates.pool, constraints_on(job, problem, candidates.pool)
    sieves_set = feasible_part(limits, candidates.best)
    gathered = SearchInput(
        candidates.prepared, limits, top_rows, reference, scales, sieves_set, NO_ROWS
    )
    best = SearchResult(NO_ROWS, NO_ROWS, limits.capacity)
    if len(pool):
        best = (problem.search or PoolSearch()).best(job, problem, gathered)
    used, widest = (
        limits.under(each) for each in (best.capacity, best.capacity.beside(limits.capacity))
    )
    bound, facts = _certificate(job, problem, found, candidates, best)
    tight, priced = from_solver(job, problem, candidates, best.answer, widest, scales)
    can_tighten = bounds.any_set_gives_bound(problem.function) and not (
        candidates.complete or job.search.one_pass
    )
    counts, dual_bound = _counts(candidates, sieved), None
    if job.search.constraints:
        terms = problem.summary.terms(job)
        if len(pool):
            best.capacity.require_met(
                terms.requested, terms.cost_histogram, limits.counts(best.answer)
            )
        counts |= limited.report(terms, problem, pool, best.answer, used)
        least, dual_bound = limited.certificate(
            job.search, terms, problem, candidates, best.answer, widest, priced
        )
        bound, can_tighten, priced = min(bound, least), False, None
    sets = {"answer": best.answer, "sieve": best.sieved, "random": _random(used, best.answer)}
    uniform = pool if candidates.complete and not job.search.one_pass else sample
    return Finalists(
        {name: pool.take(picks) for name, picks in sets.items()},
        min(bound, tight),
        not can_tighten,
        facts,
        [each.entry for each in candidates.solved],
        counts,
        principal_plane(uniform, job.goal.prepended_features)
        if job.output.draws_page and not job.has_matrix
        else None,
        priced,
        dual_bound,
    )


def _certificate(
    job: Job, problem: Problem, found: GainSurvey, candidates: CandidatePool, best: SearchResult
) -> tuple[float, ProofFacts]:
    """An upper bound, and the facts that decide whether the paper's guarantee holds."""
    function, rows, complete = problem.function, candidates.prepared, candidates.complete
    size = job.search.parameters.support(job.k) + job.k
    nonnegative = function.stays_nonnegative(size, found.least_single)
    bound = math.inf if function.estimated else known_bound(job.search, problem, found)
    if complete:
        bound = min(bound, bounds.from_set(function, rows, best.answer, job.k))
    if nonnegative and not (job.by_clusters or job.search.constraints):  # their sieves prove little
        bound = from_sieves(job.search, function, rows, candidates.sieves, complete, bound)
    abridged = (
        function.estimated or bool(job.search.constraints) or one_guess_will_do(job, problem, found)
    )
    leaned, lost = candidates.leaned_on_solver and not abridged, best.filled_at_a_loss
    return bound, ProofFacts(nonnegative, leaned, lost, abridged)


def _random(limits: RowConstraints, answer: Array) -> Array:
    """The first rows of the pool that obey the limits.

    Rows that they clash with may leave a quota unmet. That kind then starts with the answer's rows.
    """
    order, borrowed = np.arange(len(limits)), np.zeros(len(limits.capacity.least), bool)
    while True:
        start = answer[borrowed[limits.quota_groups[answer]]]
        picks = feasible_part(limits, np.concatenate([start, np.delete(order, start)]))
        short = (limits.counts(picks) < limits.capacity.least) & ~borrowed
        if not short.any():
            return picks
        borrowed |= short


def _counts(candidates: CandidatePool, sieved: Sequence[SieveSupports]) -> Report:
    held = np.concatenate([np.arange(0), *(places for _, places in candidates.sieves)])
    return {
        "rows_shuffled": sum(part.received for part in sieved),
        "rows_sampled": sum(part.sampled for part in sieved),
        "rows_accepted": len(np.unique(held)),
        "rows_pooled": len(candidates.pool),
    }
