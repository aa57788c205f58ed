"""Solve every sieve, polish, and name the few sets that are worth evaluating exactly."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import PAYLOAD, Rows
from subsieve.functions import bounds
from subsieve.functions.function import Function
from subsieve.offline.double_greedy import MAX_MATRIX_ROWS
from subsieve.offline.polish import Pool, best_first
from subsieve.planning.job import Job
from subsieve.proof.guarantee import Facts, proven_share
from subsieve.steps.problem import Problem
from subsieve.steps.projection import Basis, principal_plane
from subsieve.steps.sieving import Sieved, final_supports
from subsieve.steps.solving import solve
from subsieve.steps.survey import Survey, best_standing, gains_given, known_bound
from subsieve.streaming import guesses
from subsieve.streaming.sieve import Support


@dataclass(frozen=True)
class Finalists:
    """The sets "answer" and "sieve", each best first, and "random"; and what the report needs.

    Attributes:
        bound: On the optimum of the function that was maximized.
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
    """The pool is the uniform `sample`, the `others` that stood out, and all supports.

    The polish works on `fine`.
    """
    function, k = problem.function, job.k
    standouts = best_standing(others, job.pool_size(problem.summary.rows))
    pool = Rows.concat([sample, standouts, *(part.rows for part in sieved)]).in_order()
    work = pool if function.row_bytes else function.ready(pool)
    supports = final_supports(sieved)
    uids = [support.uids for support in supports]
    places = np.split(
        pool.find(np.concatenate([pool.key[:0], *uids])), np.cumsum([*map(len, uids)])
    )

    bound = known_bound(job, problem, found)
    enough = proven_share(job) * bound if job.parameters.tau is None else math.inf
    sieve_set, sieve_value = np.arange(0), function.chosen().value()
    solved = []
    for i, (support, place) in enumerate(zip(supports, places, strict=False)):
        wanted = -math.inf if sieve_value >= enough else enough
        strictest = i >= len(supports) - 2  # the highest thresholds admit the best rows
        solved.append(solve(job, function, support, work.take(place), wanted, strictest))
        if solved[-1].value > sieve_value:
            sieve_set, sieve_value = place[solved[-1].picks], solved[-1].value

    if fine is not function:
        pool = work = pool.without(
            *(pool.columns.keys() - {*problem.summary.example.columns, PAYLOAD})
        )
    to_beat = fine.value(work.take(sieve_set))
    answer = _answer(job, fine, work, sieve_set, to_beat, pool.find(problem.draft_uids))
    point = fine.at(work.take(answer))
    size = job.parameters.support(k) + k
    nonnegative = function.stays_nonnegative(size, found.least_single)
    complete = len(pool) == found.rows
    if complete and function.monotone and len(pool) and not function.estimated:
        parts = function.prepared_blocks(work)
        gains = [gains_given(function, point, pool.uid[answer], part) for part in parts]
        bound = min(bound, bounds.from_gains(point.value(), np.concatenate(gains), k))
    if nonnegative and function.closed_form and not function.estimated:
        bound = _tighten(job, function, work, supports, places, complete, bound)

    def ranked(picks: Array) -> Rows:
        picks = np.sort(picks)
        return pool.take(picks[best_first(fine, work.take(picks), job.effort)])

    sets = {"answer": ranked(answer), "random": pool.take(np.arange(min(k, len(pool))))}
    # Only an estimate can be overturned, and only then may the sieves' set need ranks.
    sets["sieve"] = ranked(sieve_set) if function.estimated else pool.take(sieve_set)
    facts = Facts(
        nonnegative,
        leaned_on_solver=any(each.leaned_on_solver for each in solved) and sieve_value < enough,
        filled_at_a_loss=job.exactly_k and point.value() < to_beat - 1e-6 * abs(to_beat),
        reference_rows=problem.reference_rows,
    )
    counts = {
        "rows_shuffled": sum(part.received for part in sieved),
        "rows_sampled": sum(part.sampled for part in sieved),
        "rows_accepted": len(np.unique(np.concatenate(places))),
        "rows_pooled": len(pool),
    }
    basis = (
        principal_plane(sample if job.one_pass or not complete else pool) if job.draw_map else None
    )
    final = complete or job.one_pass or function.estimated or not function.monotone
    return Finalists(sets, bound, final, facts, [each.entry for each in solved], counts, basis)


def _answer(
    job: Job, function: Function, pool: Rows, picks: Array, value: float, draft: Array
) -> Array:
    """The sieves' best set, polished and filled up if the job asks for that."""
    if not len(pool) or not (job.polish or job.exactly_k):
        return picks
    ready = Pool(function, pool, job.k, job.effort, picks, draft)
    if job.polish:
        polished = ready.polish(picks, job.k, job.effort, np.random.default_rng(job.seed % 2**64))
        if function.value(pool.take(polished)) >= value:
            picks = polished
        else:
            picks = ready.extend(picks, job.k)
    if job.exactly_k or (
        job.polish and function.monotone
    ):  # where rounding made a gain of 0 negative
        picks = ready.extend(picks, job.k, floor=-math.inf)
    return picks


def _tighten(
    job: Job,
    function: Function,
    pool: Rows,
    supports: Sequence[Support],
    places: Sequence[Array],
    complete: bool,
    bound: float,
) -> float:
    """The least of `bound` and those from the x of a few sieves, where they come cheaply."""
    parameters, k = job.parameters, job.k
    if not function.cheap and len(pool) > 512:
        return bound
    most = MAX_MATRIX_ROWS if function.quadratic else 64
    pairs = zip(supports, places, strict=False)
    usable = [(s, at) for s, at in pairs if 0 < len(at) <= most and (complete or not s.full)]
    pool = function.ready(pool)
    for support, place in usable[:: len(usable) // 3 + 1]:
        # An open sieve turned down every row outside the pool, and derivatives only fall.
        threshold = parameters.c * guesses.taus(parameters, support.exponents[:1])[0] / k
        elsewhere = 0.0 if complete else threshold
        if k * elsewhere < bound * (1 - parameters.p):
            bound = min(
                bound, bounds.from_point(function, pool, place, support.weights, k, elsewhere)
            )
    return bound
