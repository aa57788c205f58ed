"""The steps that take the best candidates of all partitions, within the limits of the whole job.

Each partition proposes its greedy picks with their gains. If k is the only limit, the k highest
gains of all partitions are what greedy would take on the whole data, and the k-th highest is the
threshold for a further pick. With a budget or quotas, the threshold is a price for each row.

Candidates are taken twice. `set_prices` finds a first threshold. That is at most the true one, so
only a partition that had nearly all of its candidates taken must propose more.
`divide_among_partitions` then makes the final choice.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError, option
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.partitioned.candidates import (
    PartitionCandidates,
    PartitionSummary,
    upper_bound,
)
from subsieve.routes.partitioned.partitioning import Name, Partitioning
from subsieve.routes.partitioned.sieves import AcceptedRows, SieveShare, shares
from subsieve.sieve import guesses
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.prices import ShadowPrices, relax
from subsieve.solve.feasible import FeasibleSet, feasible_part
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints

# Under constraints, a partition proposes more if this fraction of its candidates in some quota
# group was taken. Without constraints, all must have been taken. The value is a guess.
_NEARLY_ALL = 0.9
# Without the polish, the sieves try at most this many guesses of the optimum from a range, since
# each guess runs in every partition. The value is a guess.
_MAX_GUESSES = 16


class GlobalThreshold(NamedTuple):
    """The thresholds that all partitions work to, once their first candidates have been compared.

    Attributes:
        prices: The prices that a further pick's gain must cover.
        exponents: The guesses of the optimum for which the sieves run, as exponents of one base.
    """

    prices: ShadowPrices
    exponents: Array


class PartitionShare(NamedTuple):
    """The rows that one partition contributes to each of the sets that compete for the result.

    Attributes:
        picks: Its rows in greedy's set, as indexes into `PartitionRows.pickable`.
        random: Its rows in the random baseline, indexed like `picks`.
        sieves: Its part of each sieve's fractional solution, by the exponent of the sieve's guess.
        spare_budget: How much it may spend beyond the cost of `picks`.
        prices: The prices of the limits, which the upper bound needs.
    """

    picks: Array
    random: Array
    sieves: Mapping[int, SieveShare]
    spare_budget: float
    prices: ShadowPrices


def set_prices(
    job: Job, partitioning: Partitioning, first: Sequence[PartitionSummary]
) -> tuple[GlobalThreshold, list[PartitionSummary]]:
    """Compare all partitions' first candidates, and find the gain that a further pick must reach.

    Returns:
        The threshold, and the summaries of the partitions that must propose more candidates. Such a
            summary keeps only the candidates that were taken, and any spare copies of rows.
    """
    prices, taken, _ = _take_best(job, partitioning, [summary.candidates for summary in first])
    count, unfinished = len(prices.fees), []
    for summary, is_taken in zip(first, taken, strict=True):
        spare = summary.candidates.values == -np.inf
        proposed_counts = np.bincount(summary.candidates.quota_groups[~spare], minlength=count)[
            summary.groups_with_more
        ]
        taken_counts = np.bincount(
            summary.candidates.quota_groups[is_taken & ~spare], minlength=count
        )[summary.groups_with_more]
        if (
            (taken_counts >= (_NEARLY_ALL if job.search.constraints else 1) * proposed_counts)
            & (proposed_counts > 0)
        ).any():
            unfinished.append(
                dataclasses.replace(summary, candidates=summary.candidates.take(is_taken | spare))
            )
    # Under constraints no sieves run: greedy sees every row, and the paper's proof covers only a
    # limit on the number of picks.
    if job.search.constraints:
        return GlobalThreshold(prices, NO_ROWS), unfinished
    gains = (
        summary.candidates.values[is_taken] for summary, is_taken in zip(first, taken, strict=True)
    )
    return GlobalThreshold(prices, _guesses(job.search, partitioning, first, gains)), unfinished


def divide_among_partitions(
    job: Job,
    partitioning: Partitioning,
    final: Sequence[PartitionSummary],
    accepted: Iterable[AcceptedRows],
) -> dict[Name, PartitionShare]:
    """Decide which rows each partition contributes to greedy's, the sieves' and the random set.

    `final` holds every partition's candidates, sorted by the partition's name. `accepted` holds the
    rows that each partition's sieves accepted. The result is keyed by the partition's name.
    """
    prices, taken, unspent = _take_best(
        job, partitioning, [summary.candidates for summary in final]
    )
    if partitioning.capacity.only_count:
        fee = max(prices.fee, 0.0) if prices.fee < math.inf else 0.0
        prices = ShadowPrices(0.0, np.array([fee]), fee)
    random_parts = [summary.random for summary in final]
    limits, keys = _joined(partitioning.capacity, random_parts)
    random = _split(random_parts, feasible_part(limits, np.argsort(-keys, kind="stable")))
    by_guess: dict[int, list[AcceptedRows]] = {}
    for part in sorted(accepted, key=lambda part: (part.exponent, part.name)):
        by_guess.setdefault(part.exponent, []).append(part)
    sieves = {exponent: shares(job.search, parts) for exponent, parts in by_guess.items()}
    size = max(sum(map(np.count_nonzero, taken)), 1)
    return {
        summary.name: PartitionShare(
            summary.candidates.places[is_taken],
            summary.random.places[drawn],
            {
                guess: by_name[summary.name]
                for guess, by_name in sieves.items()
                if summary.name in by_name
            },
            unspent * (np.count_nonzero(is_taken) / size or 1e-300),
            prices,
        )
        for summary, is_taken, drawn in zip(final, taken, random, strict=True)
    }


def _take_best(
    job: Job, partitioning: Partitioning, parts: Sequence[PartitionCandidates]
) -> tuple[ShadowPrices, list[Array], float]:
    """Take the best candidates of all partitions that together obey k, the budget and the quotas.

    Raise `InputError` if the cheapest candidates that meet the quotas exceed the budget.

    Returns:
        The prices that a further pick's gain must cover, a mask of the taken candidates for each of
            the `parts`, and the unspent budget.
    """
    capacity, fill = partitioning.capacity, partitioning.fills(job.search)
    if capacity.only_count:
        values = np.concatenate([part.values for part in parts])
        useful = len(values) if fill else max(np.count_nonzero(values >= 0), capacity.least[0])
        best = np.argsort(-values, kind="stable")[: min(useful, capacity.largest)]
        full = 0 < len(best) == capacity.largest
        fee = float(values[best[-1]]) if full else -math.inf if fill else 0.0
        return ShadowPrices(0.0, np.array([fee]), fee), _split(parts, best), math.inf
    limits, values = _joined(capacity, parts)
    spare, finite = values == -np.inf, values[np.isfinite(values)]
    reach = float(np.abs(finite).max(initial=0)) or 1.0
    values = values.clip(finite.min(initial=0) - 1e-6 * reach, 2 * reach)
    prices, best = relax(values, limits.costs, limits.quota_groups, capacity)
    if (spent := float(limits.costs[best].sum())) > capacity.budget:
        raise InputError(
            f"the cheapest rows that were found for the quotas cost {spent:,.12g}, above "
            f"{option('budget')}: raise it, or ask for fewer rows"
        )
    others = np.flatnonzero(np.where(spare, fill and capacity.counted, fill | (values >= 0)))
    merits = values[others] - prices.of(limits.costs[others], limits.quota_groups[others])
    chosen = FeasibleSet(limits, best)
    chosen.add_each(others[np.lexsort((-merits, spare[others]))])
    return prices, _split(parts, chosen.rows), max(chosen.left, 0)


def _joined(
    capacity: Capacity, parts: Sequence[PartitionCandidates]
) -> tuple[RowConstraints, Array]:
    """Join several partitions' candidates, and return the constraints on them and their scores."""
    _, values, costs, quota_groups = PartitionCandidates.join(parts)
    if capacity.budget < np.inf or len(capacity.most) > 1:
        costs, quota_groups = costs.astype(np.float64), quota_groups.astype(np.int64)
    return RowConstraints(capacity, costs, quota_groups, np.zeros(len(costs), bool)), values


def _split(parts: Sequence[PartitionCandidates], chosen: Array) -> list[Array]:
    """Return a mask for each of the `parts`, from the indexes `chosen` into all parts joined."""
    ends = np.cumsum([len(part.places) for part in parts])
    mask = np.zeros(ends[-1], bool)
    mask[chosen] = True
    return np.split(mask, ends[:-1])


def _guesses(
    search: SearchPlan,
    partitioning: Partitioning,
    first: Sequence[PartitionSummary],
    taken: Iterable[Array],
) -> Array:
    """Return the exponents of the guesses of the optimum for which the sieves should run.

    `taken` holds the gains of each partition's candidates that were taken, whose sum approximates a
    value that can be reached. The report proves its guarantee from an upper bound, so not every
    guess is needed: only the highest if greedy and local search follow, and otherwise an evenly
    spaced few.
    """
    base, parameters = math.fsum(summary.base for summary in first), search.parameters
    best_single = max(summary.singles.max(initial=0.0) for summary in first)
    wanted = guesses.paper_range(parameters, search.k, base, best_single)
    known = base + math.fsum(gains.clip(0, best_single).sum() for gains in taken)
    bound = upper_bound(search, partitioning, first)
    needed = guesses.narrow(parameters, wanted, known, bound, spares=False)
    kept = needed[-1:] if search.polish else needed[::-1][:: len(needed) // _MAX_GUESSES + 1][::-1]
    if partitioning.initial and not search.polish:
        added = guesses.narrow_added(parameters, search.k, base, best_single, known, bound)
        kept = np.union1d(kept, added[::-1][:: len(added) // _MAX_GUESSES + 1])
    return kept
