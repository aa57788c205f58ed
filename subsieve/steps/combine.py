"""Solve every sieve, polish, and name the few sets that are worth evaluating exactly."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.functions.function import Function
from subsieve.offline.polish import Pool, best_first
from subsieve.planning.job import Job
from subsieve.proof.certificate import from_sieves
from subsieve.proof.guarantee import Facts
from subsieve.steps.candidates import Candidates, gather
from subsieve.steps.problem import Problem
from subsieve.steps.projection import Basis, principal_plane
from subsieve.steps.sieving import Sieved
from subsieve.steps.survey import Survey, known_bound


@dataclass(frozen=True)
class Finalists:
    """The sets "answer" and "sieve", each best first, and "random"; and what the report needs.

    Attributes:
        bound: On the optimum of the exact objective.
        bound_is_final: Whether a scan for the gains given the answer could not tighten it.
    """

    sets: Mapping[str, Rows]
    bound: float
    bound_is_final: bool
    facts: Facts
    sieves: Sequence[Mapping[str, Any]]
    counts: Mapping[str, int]
    basis: Basis | None


def no_finalists() -> Finalists:
    """Empty sets, whose value is that of the initial rows alone."""
    sets = dict.fromkeys(("answer", "sieve", "random"), Rows())
    return Finalists(sets, math.inf, True, Facts(False, False), [], {}, None)


def combine(
    job: Job,
    problem: Problem,
    fine: Function,
    found: Survey,
    sample: Rows,
    others: Iterable[Rows],
    sieved: Sequence[Sieved],
) -> Finalists:
    """Gather the candidates, take the best by the function `fine`, and certify it."""
    candidates = gather(job, problem, found, sample, others, sieved)
    best = _best(job, problem, fine, candidates)
    bound, facts = _certificate(job, problem, found, candidates, best)

    can_tighten = problem.function.bound.takes_sets and not (candidates.complete or job.one_pass)
    uniform = candidates.pool if candidates.complete and not job.one_pass else sample
    return Finalists(
        best.sets,
        bound,
        not can_tighten,
        facts,
        [each.entry for each in candidates.solved],
        _counts(candidates, sieved),
        principal_plane(uniform) if job.draw_map else None,
    )


class _Best(NamedTuple):
    answer: Array
    sets: Mapping[str, Rows]
    filled_at_a_loss: bool


def _best(job: Job, problem: Problem, fine: Function, candidates: Candidates) -> _Best:
    pool, rows, sieves_set = candidates.pool, candidates.prepared, candidates.best
    if fine is not problem.function:  # what was prepared is of another reference
        pool = rows = pool.only(*problem.summary.example.columns, PAYLOAD)
    to_beat = fine.value(rows.take(sieves_set))
    answer = _polished(job, fine, rows, sieves_set, to_beat, pool.find(problem.draft_uids))

    def ranked(picks: Array) -> Rows:
        picks = np.sort(picks)
        return pool.take(picks[best_first(fine, rows.take(picks), job.effort)])

    sets = {"answer": ranked(answer), "random": pool.take(np.arange(min(job.k, len(pool))))}
    # Only if exact values are yet to come may the sieves' set win, and need ranks.
    sets["sieve"] = (ranked if problem.function.scorer.needs_rows else pool.take)(sieves_set)
    lost = job.exactly_k and fine.value(rows.take(answer)) < to_beat - 1e-6 * abs(to_beat)
    return _Best(answer, sets, lost)


def _polished(
    job: Job, function: Function, rows: Rows, picks: Array, value: float, draft: Array
) -> Array:
    """The sieves' best set, polished and filled up if the job asks for that."""
    if not len(rows) or not (job.polish or job.exactly_k):
        return picks
    pool = Pool(function, rows, job.k, job.effort, picks, draft)
    if job.polish:
        polished = pool.polish(picks, job.k, job.effort, np.random.default_rng(job.seed % 2**64))
        better = function.value(rows.take(polished)) >= value
        picks = polished if better else pool.extend(picks, job.k)
    # A monotone f is filled up too, since rounding may have made a gain of 0 negative.
    if job.exactly_k or (job.polish and function.monotone):
        picks = pool.extend(picks, job.k, floor=-math.inf)
    return picks


def _certificate(
    job: Job, problem: Problem, found: Survey, candidates: Candidates, best: _Best
) -> tuple[float, Facts]:
    """An upper bound, and the facts that decide whether the paper's guarantee holds."""
    function, rows, complete = problem.function, candidates.prepared, candidates.complete
    size = job.parameters.support(job.k) + job.k
    nonnegative = function.stays_nonnegative(size, found.least_single)
    bound = function.bound.carried(known_bound(job, problem, found))
    if complete:
        bound = min(bound, function.bound.from_set(rows, best.answer, job.k))
    if nonnegative:
        bound = from_sieves(job, function, rows, candidates.sieves, complete, bound)
    estimated_on = problem.reference_rows if function.scorer.needs_rows else 0
    return bound, Facts(
        nonnegative, candidates.leaned_on_solver, best.filled_at_a_loss, estimated_on
    )


def _counts(candidates: Candidates, sieved: Sequence[Sieved]) -> dict[str, int]:
    held = np.concatenate([np.arange(0), *(places for _, places in candidates.sieves)])
    return {
        "rows_shuffled": sum(part.received for part in sieved),
        "rows_sampled": sum(part.sampled for part in sieved),
        "rows_accepted": len(np.unique(held)),
        "rows_pooled": len(candidates.pool),
    }
