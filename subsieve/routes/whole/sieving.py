"""The steps that run the streaming algorithm over the rows, in a way that workers can share.

The algorithm runs several sieves. A sieve keeps each arriving row whose marginal gain passes a
threshold, until it has no room left. The threshold follows from a guess of the best possible value,
and each sieve tries a different guess. The guesses are powers of one base, and are named by their
exponents. Rows arrive in a reproducible random order. There are three steps:

- `prime` feeds the sieves the first rows in that order, which are a random sample. Most sieves run
  out of room here.
- `fan_out` tests every other row, on any worker, against the sieves that still have room. Gains
  only fall as a sieve grows, so a row that fails here would fail later too.
- `finish` feeds one sieve the rows that passed its test.
"""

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
    """The rows that some sieves have kept so far, with counts of the rows that they have read.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold. It reads a
    random sample first, and then those other rows that might pass.

    Attributes:
        supports: For each sieve, a record of which rows it kept.
        rows: The kept rows themselves. Some rows of the random sample are left out.
        received: How many rows from outside the sample the sieves read.
        sampled: How many rows of the sample the sieves read.
    """

    supports: Sequence[Support]
    # The first rows of the sample are left out, because they join the pool in any case.
    rows: Rows = field(default_factory=Rows)
    received: int = 0
    sampled: int = 0


def prime(
    job: Job, problem: Problem, survey: GainSurvey, sample: DrawnSample, more: Iterable[Rows]
) -> tuple[SieveSupports, list[Sieve]]:
    """Create the sieves, and feed them a random sample of the rows.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold. Each threshold
    follows from a different guess of the best possible value.

    Args:
        survey: The highest gains among all rows, which narrow the range of the guesses.
        sample: The part of the sample that is already on this worker.
        more: The remainder of the sample, in blocks.

    Returns:
        The rows that each sieve has kept so far, and the sieves that could still keep another row.
    """
    if not job.k:
        return SieveSupports([]), []
    function, parameters = problem.function, job.search.parameters
    range_args = parameters, job.k, function.chosen().value(), survey.best_single
    optimum_range = problem.warm_start.value(), known_bound(job.search, problem, survey)
    spares = function.cheap
    exponents = guesses.narrow(parameters, guesses.paper_range(*range_args), *optimum_range, spares)
    if len(problem.initial) and not job.search.polish:
        exponents = np.union1d(exponents, guesses.narrow_added(*range_args, *optimum_range))
    if one_guess_will_do(job, problem, survey):
        exponents = exponents[-1:]
    function = sieved_function(job.search, problem)
    sieves = [Sieve(parameters, job.k, exponents, function.point())] if len(exponents) else []
    accepted, sampled, row_count = [], 0, problem.summary.rows
    share = job.sizes.sample_share(row_count)
    for block in in_key_order([sample.start, *sample.rest, *more], share):
        sieves, sampled = sieve.run(function, sieves, block), sampled + len(block)
        progress.report("Priming the sieves", len(block), round(share * row_count))
        accepted.append(
            block.where(
                sieve.holding(sieves, block) & ~in_share(block, job.sizes.pool_share(row_count))
            )
        )
    best_gain = survey.singles[:1] if sampled < survey.rows else np.zeros(0)
    if function is not problem.function:
        best_gain = best_gain / LEAST_SHARE
    still_open = [primed for primed in sieves if primed.can_take(best_gain).any()]
    # A sample has no guarantee that needs the later rows. And if a row's gain ends just below a
    # threshold, the filter would let all of that row's copies through, which may be millions.
    if job.objective.matches_distribution and job.search.polish:
        still_open = []
    for primed in still_open:  # Many threads will read the point, so finish its pending updates.
        primed.point.settle()
    return SieveSupports(
        [primed.support() for primed in sieves], Rows.concat(accepted), 0, sampled
    ), still_open


def one_guess_will_do(job: Job, problem: Problem, survey: GainSurvey) -> bool:
    """Return whether the streaming algorithm may save time by trying only one threshold.

    The algorithm keeps the rows whose gain passes a threshold. It normally tries many thresholds,
    because its approximation guarantee needs them all. The highest one is enough if local search
    will improve the result anyway, and the guarantee either does not apply or is already met.
    """
    # The guarantee does not apply under constraints, or to a rough estimate of the objective or of
    # its gains. It counts as met if the warm start is proved to be twice as good as it requires. A
    # cheap objective without constraints tries all thresholds regardless, as does `--one-pass`.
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
    bound = math.inf if function.estimated else known_bound(job.search, problem, survey)
    return problem.warm_start.value() >= 2 * proven_share(job.search) * bound


def fan_out(
    job: Job, problem: Problem, sieves: Sequence[Sieve], block: Rows
) -> tuple[dict[int, Rows], int]:
    """Filter one block of rows, and return the rows that are worth sending to each sieve.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold. Gains only fall
    as it keeps more rows, so a row that is below the threshold now can be dropped. The sieves have
    already read a random sample of the input, and its rows are skipped.

    Returns:
        A dict from each sieve's id to the rows that passed, and the number of rows that passed for
            no sieve.
    """
    function, rows = sieved_function(job.search, problem), candidates(block)
    later = ~in_share(rows, job.sizes.sample_share(problem.summary.rows))
    empty, start = function.chosen(), 0
    passing: list[list[Array]] = [[np.arange(0)] for _ in sieves]
    for part in function.prepared_blocks(rows):
        singles = np.where(later[start : start + len(part)], empty.derivatives(part), -np.inf)
        for primed, parts in zip(sieves, passing, strict=True):
            parts.append(start + primed.survivors(part, singles))
        start += len(part)
    # A sieve's id is the exponent of its lowest guess of the optimum.
    survivors = {}
    for primed, index in zip(sieves, map(np.concatenate, passing), strict=True):
        later[index] = False
        if len(index):
            survivors[int(primed.exponents[0])] = rows.take(index)
    return survivors, int(later.sum())


def finish(function: Function, primed: Sieve, survivors: Iterable[Rows]) -> SieveSupports:
    """Run a sieve over the rest of the input, and return a record of the rows that it kept.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold. `primed` is a
    sieve that has already read the start of the input. `survivors` holds the remaining rows that
    might pass its threshold, in any order.
    """
    # The start of the input is a random sample. One sieve object can run several thresholds at
    # once. It splits when a row passes only some of them, so the result may describe several
    # sieves.
    arrived = Rows.concat(survivors)
    # Sort by order key, so that the result does not depend on how the rows arrived.
    rows = arrived.in_order()
    sieves = sieve.run(function, [primed], rows)
    accepted = rows.where(sieve.holding(sieves, rows))
    return SieveSupports([ended.support() for ended in sieves], accepted, len(arrived))


def final_supports(sieved: Iterable[SieveSupports]) -> list[Support]:
    """Return the rows that each sieve kept in the end, from the lowest threshold to the highest.

    A sieve is a streaming filter that keeps the rows whose gain passes a threshold. `sieved` may
    hold both an early and a final snapshot of one sieve, and then the final one is used.
    """
    latest = sorted(sieved, key=lambda part: part.received)
    by_first = {int(support.exponents[0]): support for part in latest for support in part.supports}
    return [by_first[exponent] for exponent in sorted(by_first)]
