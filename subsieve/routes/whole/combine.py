"""The step that gathers the candidate rows on one worker, and chooses the best picks among them.

Earlier passes over the input have narrowed the rows down to candidates that fit in memory. This
step runs greedy and local search on the candidates. It also draws a random baseline, and computes
an upper bound on the best possible value.
"""

# Ordinary jobs and `--one-pass` jobs share this step.
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from subsieve.routes import top_scores
from subsieve.routes.baseline import draw_ranks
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
    """The result of the search for the best k rows, from which the output and the report are made.

    Attributes:
        sets: Three sets of rows, by name. "answer" is the best set found, "sieve" is the best set
            before local search, and "random" is a random baseline.
        bound: An upper bound on the best possible value of the objective.
    """

    # "sieve" is the streaming algorithm's set. It and "answer" have their best pick first. A last
    # pass over the input may still evaluate the sets exactly, and tighten the bound.
    sets: Mapping[str, Rows]
    bound: float
    # If False, the last pass computes each row's gain when added to "answer", to tighten `bound`.
    bound_is_final: bool
    # The facts that decide whether the approximation guarantee holds.
    facts: ProofFacts
    # The report's statistics for each sieve.
    sieves: Sequence[Mapping[str, Any]]
    # Further fields of the report: counts of rows, and the constraints' fields.
    counts: Report
    # The projection onto the HTML page's two-dimensional map, if a map is drawn.
    basis: MapBasis | None
    # A solution from `from_solver` that holds rows with weights between 0 and 1. Its value plus the
    # k highest gains of adding a row to it is another upper bound.
    priced: Point | None = None
    # Under constraints, the Lagrange multipliers from which the last pass computes another bound.
    dual_bound: DualBound | None = None
    # The rows of the top scores, best first, if the report compares the picks with those.
    top: Rows = field(default_factory=Rows)
    # How many picks the limits allowed in the end. This is above the job's k if further picks have
    # spent the rest of a budget.
    k: int = 0


def no_finalists() -> Finalists:
    """Return a placeholder result with no picks, for a job that skips the search for picks."""
    # Such a job only scores rows that the user gave, but shares the later steps with other jobs.
    sets = dict.fromkeys(("answer", "sieve", "random"), Rows())
    return Finalists(sets, math.inf, True, ProofFacts(False, False), [], {}, None)


def _only_fixed_picks(job: Job, problem: Problem) -> Finalists:
    """Return the result of a search that has no room, because the fixed picks take up all of k."""
    counts: Report = {"rows_accepted": 0}
    if job.search.constraints:
        terms, limits = problem.summary.group_constraints(job), constraints_on(job, problem, Rows())
        counts |= limited.report(terms, problem, Rows(), NO_ROWS, limits)
    return replace(no_finalists(), counts=counts)


def combine(
    job: Job,
    problem: Problem,
    survey: GainSurvey,
    sample: Rows,
    sieved: Sequence[SieveSupports],
    scales: Scales,
    listed: Iterable[Rows] = (),
    reference: Iterable[Rows] = (),
) -> Finalists:
    """Choose the best picks among the candidate rows that earlier passes over the input collected.

    Args:
        survey: The highest gains that single rows can add, which bound the best possible value.
        sample: Candidates that were drawn uniformly at random.
        sieved: Candidates that were kept because their gain passed a threshold when they were read.
        listed: Candidates that ranked highest in their block of the input, for example by gain.
        reference: A weighted sample of the input, for estimating an objective that sums over all
            rows.

    Returns:
        The best set found, with the baselines and the upper bound that the report compares it to.
    """
    if not job.k:
        return _only_fixed_picks(job, problem)
    top, top_rows = top_scores.separate(best_entries(listed))
    candidates = gather(job, problem, survey, sample, top_rows, sieved)
    pool, limits = candidates.pool, constraints_on(job, problem, candidates.pool)
    best_sieve_set = feasible_part(limits, candidates.best)
    search_input = SearchInput(
        candidates.prepared, limits, top_rows, reference, scales, best_sieve_set, NO_ROWS
    )
    best = SearchResult(NO_ROWS, NO_ROWS, limits.capacity)
    if len(pool):
        best = (problem.search or PoolSearch()).best(job, problem, search_input)
    if best.capacity.count > job.k:  # the bounds must cover as many picks as there are
        job, survey = job.with_k(best.capacity.count), survey.for_k(best.capacity.count)
    used, widest = (
        limits.under(capacity)
        for capacity in (best.capacity, best.capacity.beside(limits.capacity))
    )
    bound, facts = _certificate(job, problem, survey, candidates, best)
    solver_bound, priced = from_solver(job, problem, candidates, best.answer, widest, scales)
    can_tighten = bounds.any_set_gives_bound(problem.function) and not (
        candidates.complete or job.search.one_pass
    )
    counts, dual_bound = _counts(candidates, sieved), None
    if job.search.constraints:
        terms = problem.summary.group_constraints(job)
        if len(pool):
            best.capacity.require_met(
                terms.requested, terms.cost_histogram, limits.counts(best.answer)
            )
        counts |= limited.report(terms, problem, pool, best.answer, used)
        constrained_bound, dual_bound = limited.certificate(
            job.search, terms, problem, candidates, best.answer, widest, priced
        )
        bound, can_tighten, priced = min(bound, constrained_bound), False, None
    sampled = sample.key.max(initial=0) / 2.0**64
    drawn = np.argsort(draw_ranks(job, problem.summary, pool, sampled), kind="stable")
    random = _random(used, drawn, best.answer)
    sets = {"answer": best.answer, "sieve": best.sieved, "random": random}
    uniform = pool if candidates.complete and not job.search.one_pass else sample
    return Finalists(
        {name: pool.take(picks) for name, picks in sets.items()},
        min(bound, solver_bound),
        not can_tighten,
        facts,
        [sieve.entry for sieve in candidates.solved],
        counts,
        principal_plane(uniform, job.goal.prepended_features)
        if job.output.draws_page and not job.has_matrix
        else None,
        priced,
        dual_bound,
        top,
        job.k,
    )


def _certificate(
    job: Job, problem: Problem, survey: GainSurvey, candidates: CandidatePool, best: SearchResult
) -> tuple[float, ProofFacts]:
    """Return an upper bound on the best possible value of k rows, and a record of booleans.

    The booleans say, for example, whether the objective was non-negative. The report uses them to
    decide whether the streaming algorithm's proven approximation ratio applies to this run.
    """
    function, rows, complete = problem.function, candidates.prepared, candidates.complete
    size = job.search.parameters.support(job.k) + job.k
    nonnegative = function.stays_nonnegative(size, survey.least_single)
    bound = math.inf if function.estimated else known_bound(job.search, problem, survey)
    if complete:
        bound = min(bound, bounds.from_set(function, rows, best.answer, job.k))
    # With the search by clusters or with constraints, the sieves' solutions prove little.
    if nonnegative and not (job.by_clusters or job.search.constraints):
        bound = from_sieves(job.search, function, rows, candidates.sieves, complete, bound)
    abridged = (
        function.estimated
        or bool(job.search.constraints)
        or one_guess_will_do(job, problem, survey)
    )
    leaned, lost = candidates.leaned_on_solver and not abridged, best.filled_at_a_loss
    return bound, ProofFacts(nonnegative, leaned, lost, abridged)


def _random(limits: RowConstraints, order: Array, answer: Array) -> Array:
    """Return the indexes of as many random rows as `limits` allows, to compare the picks with.

    `order` lists all rows in the order in which they are drawn. `answer` holds the picks. Some of
    them are reused if random rows alone fail to reach the minimum count that `limits` requires
    for some category.
    """
    # The first rows of that order that fit the limits are taken. A limit on the
    # similarity of picks may then leave a quota unmet. In that case the set is built again,
    # starting with the borrowed rows.
    borrowed = np.zeros(len(limits.capacity.least), bool)
    while True:
        start = answer[borrowed[limits.quota_groups[answer]]]
        picks = feasible_part(limits, np.concatenate([start, order[~np.isin(order, start)]]))
        short = (limits.counts(picks) < limits.capacity.least) & ~borrowed
        if not short.any():
            return picks
        borrowed |= short


def _counts(candidates: CandidatePool, sieved: Sequence[SieveSupports]) -> Report:
    """Return the report's four row counts, which show how far the input was narrowed down.

    The streaming algorithm keeps the rows whose gain passes a threshold. The counts are:

    - `rows_sampled`: the rows of a random sample, which the algorithm reads first.
    - `rows_shuffled`: the other rows that it read. Rows that clearly cannot pass are not sent to
      it.
    - `rows_accepted`: the distinct rows that it kept.
    - `rows_pooled`: all candidate rows from which the picks were finally chosen.
    """
    accepted = np.concatenate([np.arange(0), *(places for _, places in candidates.sieves)])
    return {
        "rows_shuffled": sum(part.received for part in sieved),
        "rows_sampled": sum(part.sampled for part in sieved),
        "rows_accepted": len(np.unique(accepted)),
        "rows_pooled": len(candidates.pool),
    }
