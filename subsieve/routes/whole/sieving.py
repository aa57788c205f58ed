"""The steps that run the paper's sieves over a group's rows, in a way that workers can share.

A sieve accepts each arriving row whose derivative passes a threshold, which follows from a guess τ
of the optimum. The guesses are powers of one base, and are named by their exponents. Rows arrive
sorted by order key (a random hash). There are three steps:

- `prime` feeds the sieves a sample, which is the rows of the lowest keys. Most sieves fill up.
- `fan_out` tests every other row, on any worker, against the sieves that are still open.
  Derivatives only fall as a sieve grows, so a row that fails here would fail later too.
- `finish` feeds one sieve the rows that survived its test.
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
    """The state of some sieves after a step: their fractional solutions, and the rows they hold.

    A sieve is one run of the paper's threshold algorithm, and its support is the rows it accepted.

    Attributes:
        supports: The fractional solution of each sieve.
        rows: The accepted rows, except those in the start of the sample, which the final step gets
            anyway.
        received: How many rows the sieves received from `fan_out`.
        sampled: How many rows of the sample the sieves received in `prime`.
    """

    supports: Sequence[Support]
    rows: Rows = field(default_factory=Rows)
    received: int = 0
    sampled: int = 0


def prime(
    job: Job, problem: Problem, survey: GainSurvey, sample: DrawnSample, more: Iterable[Rows]
) -> tuple[SieveSupports, list[Sieve]]:
    """Choose the guesses of the optimum, and run a sieve for each on the sample.

    `survey` holds the best gains among all rows, which limit the guesses. `more` holds the later
    parts of the sample that are not in `sample`.

    Returns:
        The state of all sieves, and the list of the sieves that could still accept a row.
    """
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
    for primed in still_open:  # Many threads will read the point, so finish its pending updates.
        primed.point.settle()
    return SieveSupports(
        [primed.support() for primed in sieves], Rows.concat(accepted), 0, sampled
    ), still_open


def one_guess_will_do(job: Job, problem: Problem, survey: GainSurvey) -> bool:
    """Return whether it is enough to run one sieve, for the highest guess of the optimum.

    This saves time in a batch job that ends with the polish (greedy and local search), if the
    sieves are costly or the job has constraints. It is allowed where no proof will rest on the
    sieves:

    - The job has constraints, which the paper's proof does not cover.
    - The sieves run on a rough approximation of the objective, or on sampled derivatives.
    - The set found on the sample already has twice the guaranteed share of an upper bound.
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
    bound = math.inf if function.estimated else known_bound(job.search, problem, survey)
    return problem.warm_start.value() >= 2 * proven_share(job.search) * bound


def fan_out(
    job: Job, problem: Problem, sieves: Sequence[Sieve], block: Rows
) -> tuple[dict[int, Rows], int]:
    """Test a block's rows against the open sieves, and return the rows that each might accept.

    Rows of the sample are skipped, because the sieves have seen them.

    Returns:
        The surviving rows for each sieve, and the number of rows that no sieve wants. A sieve's key
            is the exponent of its lowest guess of the optimum.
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
    survivors = {}
    for primed, index in zip(sieves, map(np.concatenate, passing), strict=True):
        later[index] = False
        if len(index):
            survivors[int(primed.exponents[0])] = rows.take(index)
    return survivors, int(later.sum())


def finish(function: Function, primed: Sieve, survivors: Iterable[Rows]) -> SieveSupports:
    """Feed the sieve `primed` the rows that passed its test, and return its final state.

    The rows are fed by order key, however they arrived. A sieve that runs several guesses of the
    optimum splits where they disagree on a row, so the result may hold several sieves.
    """
    arrived = Rows.concat(survivors)
    rows = arrived.in_order()
    sieves = sieve.run(function, [primed], rows)
    accepted = rows.where(sieve.holding(sieves, rows))
    return SieveSupports([ended.support() for ended in sieves], accepted, len(arrived))


def final_supports(sieved: Iterable[SieveSupports]) -> list[Support]:
    """Return the final fractional solution of each sieve, by rising guess of the optimum.

    A sieve may occur in `sieved` twice: after the sample, and after all rows. The later state wins.
    """
    latest = sorted(sieved, key=lambda part: part.received)
    by_first = {int(support.exponents[0]): support for part in latest for support in part.supports}
    return [by_first[exponent] for exponent in sorted(by_first)]
