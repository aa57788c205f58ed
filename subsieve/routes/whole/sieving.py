"""Prime the sieves on the sample, fan the other rows out to them, and let each finish."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.initial import candidates
from subsieve.functions.function import Function
from subsieve.plan.job import Job
from subsieve.report.guarantee import proven_share
from subsieve.routes.problem import Problem, sieved_function
from subsieve.routes.sample import DrawnSample, in_key_order, in_share
from subsieve.routes.whole.survey import GainSurvey, known_bound
from subsieve.sieve import guesses, sieve
from subsieve.sieve.sieve import Sieve, Support
from subsieve.solve.constraints.per_cost import LEAST_SHARE


@dataclass(frozen=True)
class SieveSupports:
    """Some sieves' x, and the rows that they hold, but for those in the start of the sample.

    They `received` so many rows from the fan-out, or were primed on a sample of `sampled`.
    """

    supports: Sequence[Support]
    rows: Rows = field(default_factory=Rows)
    received: int = 0
    sampled: int = 0


def prime(
    job: Job, problem: Problem, found: GainSurvey, sample: DrawnSample, more: Iterable[Rows]
) -> tuple[SieveSupports, list[Sieve]]:
    """Run the guesses on the sample. Return where all sieves stand, and the open ones."""
    function, parameters = problem.function, job.search.parameters
    given = parameters, job.k, function.chosen().value(), found.best_single
    between = problem.warm_start.value(), known_bound(job.search, problem, found)
    spares = function.cheap
    exponents = guesses.narrow(parameters, guesses.paper_range(*given), *between, spares)
    if len(problem.initial) and not job.search.polish:
        exponents = np.union1d(exponents, guesses.narrow_added(*given, *between))
    if one_guess_will_do(job, problem, found):
        exponents = exponents[-1:]
    function = sieved_function(job.search, problem)
    sieves = [Sieve(parameters, job.k, exponents, function.point())] if len(exponents) else []
    held, sampled, row_count = [], 0, problem.summary.rows
    share = job.sizes.sample_share(row_count)
    for block in in_key_order([sample.start, *sample.rest, *more], share):
        sieves, sampled = sieve.run(function, sieves, block), sampled + len(block)
        progress.report("Priming the sieves", len(block), round(share * row_count))
        held.append(
            block.where(
                sieve.holding(sieves, block) & ~in_share(block, job.sizes.pool_share(row_count))
            )
        )
    best = found.singles[:1] if sampled < found.rows else np.zeros(0)
    if function is not problem.function:
        best = best / LEAST_SHARE
    still_open = [each for each in sieves if each.can_take(best).any()]
    for each in still_open:  # many threads will read it
        each.point.settle()
    return SieveSupports(
        [each.support() for each in sieves], Rows.concat(held), 0, sampled
    ), still_open


def one_guess_will_do(job: Job, problem: Problem, found: GainSurvey) -> bool:
    """Whether costly sieves may run just their highest guess, as no proof will rest on them.

    So it is where they run on a stand-in, where they could prove nothing, and where the draft
    already has twice the guaranteed share of a bound.
    """
    function, parameters = problem.function, job.search.parameters
    if (
        not job.search.polish
        or job.search.one_pass
        or (function.cheap and not job.search.constraints)
    ):
        return False
    if job.search.constraints or (job.by_clusters and function.estimated):
        return True
    if not function.closed_form and parameters.samples != "theory":
        return True
    bound = math.inf if function.estimated else known_bound(job.search, problem, found)
    return problem.warm_start.value() >= 2 * proven_share(job.search) * bound


def fan_out(
    job: Job, problem: Problem, sieves: Sequence[Sieve], block: Rows
) -> tuple[dict[int, Rows], int]:
    """A block's survivors by the lowest exponent of their sieve, and how many rows none wants."""
    function, rows = sieved_function(job.search, problem), candidates(block)
    later = ~in_share(rows, job.sizes.sample_share(problem.summary.rows))
    empty, start = function.chosen(), 0
    passing: list[list[Array]] = [[np.arange(0)] for _ in sieves]
    for part in function.prepared_blocks(rows):
        singles = np.where(later[start : start + len(part)], empty.derivatives(part), -np.inf)
        for each, found in zip(sieves, passing, strict=True):
            found.append(start + each.survivors(part, singles))
        start += len(part)
    survivors = {}
    for each, index in zip(sieves, map(np.concatenate, passing), strict=True):
        later[index] = False
        if len(index):
            survivors[int(each.exponents[0])] = rows.take(index)
    return survivors, int(later.sum())


def finish(function: Function, primed: Sieve, survivors: Iterable[Rows]) -> SieveSupports:
    """Give a primed sieve its survivors, in key order. It may end as several."""
    arrived = Rows.concat(survivors)
    rows = arrived.in_order()
    sieves = sieve.run(function, [primed], rows)
    held = rows.where(sieve.holding(sieves, rows))
    return SieveSupports([each.support() for each in sieves], held, len(arrived))


def final_supports(sieved: Iterable[SieveSupports]) -> list[Support]:
    """Each guess's last x, by rising τ. What a sieve ended with replaces what it was primed to."""
    latest = sorted(sieved, key=lambda part: part.received)
    by_first = {int(each.exponents[0]): each for part in latest for each in part.supports}
    return [by_first[exponent] for exponent in sorted(by_first)]
