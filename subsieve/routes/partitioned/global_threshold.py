"""The combines that take the best bids that obey the limits, and so put a price on each row.

Under a count alone, the k highest gains of all partitions are what greedy takes on the whole. The
first auction's price is at most the true one, so only a partition that had nearly all of its bids
taken has to bid more.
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

_NEARLY_ALL = 0.9
_MAX_GUESSES = 16


class GlobalThreshold(NamedTuple):
    """What a further pick must be worth, and the guesses for the sieves."""

    prices: ShadowPrices
    exponents: Array


class PartitionShare(NamedTuple):
    """A partition's share of greedy's set, of the random one, and of each sieve's x.

    Attributes:
        spare_budget: What more it may spend.
        prices: For the bound.
    """

    picks: Array
    random: Array
    sieves: Mapping[int, SieveShare]
    spare_budget: float
    prices: ShadowPrices


def set_prices(
    job: Job, partitioning: Partitioning, first: Sequence[PartitionSummary]
) -> tuple[GlobalThreshold, list[PartitionSummary]]:
    """Also the partitions that must bid more, with the bids that they keep."""
    prices, taken, _ = _auction(job, partitioning, [each.bids for each in first])
    count, short = len(prices.fees), []
    for each, won in zip(first, taken, strict=True):
        spare = each.bids.values == -np.inf
        bid = np.bincount(each.bids.quota_groups[~spare], minlength=count)[each.left]
        own = np.bincount(each.bids.quota_groups[won & ~spare], minlength=count)[each.left]
        if ((own >= (_NEARLY_ALL if job.search.constraints else 1) * bid) & (bid > 0)).any():
            short.append(dataclasses.replace(each, bids=each.bids.take(won | spare)))
    if job.search.constraints:  # greedy sees every row, and the paper's proof covers a count alone
        return GlobalThreshold(prices, NO_ROWS), short
    gains = (each.bids.values[won] for each, won in zip(first, taken, strict=True))
    return GlobalThreshold(prices, _guesses(job.search, partitioning, first, gains)), short


def divide_among_partitions(
    job: Job,
    partitioning: Partitioning,
    final: Sequence[PartitionSummary],
    accepted: Iterable[AcceptedRows],
) -> dict[Name, PartitionShare]:
    """From proposals in the order of their names, and what the sieves took."""
    prices, taken, left = _auction(job, partitioning, [each.bids for each in final])
    if partitioning.capacity.only_count:
        fee = max(prices.fee, 0.0) if prices.fee < math.inf else 0.0
        prices = ShadowPrices(0.0, np.array([fee]), fee)
    lots = [each.random for each in final]
    limits, keys = _joined(partitioning.capacity, lots)
    random = _split(lots, feasible_part(limits, np.argsort(-keys, kind="stable")))
    by_guess: dict[int, list[AcceptedRows]] = {}
    for each in sorted(accepted, key=lambda each: (each.exponent, each.name)):
        by_guess.setdefault(each.exponent, []).append(each)
    sieves = {exponent: shares(job.search, own) for exponent, own in by_guess.items()}
    size = max(sum(map(np.count_nonzero, taken)), 1)
    return {
        each.name: PartitionShare(
            each.bids.places[won],
            each.random.places[drawn],
            {guess: own[each.name] for guess, own in sieves.items() if each.name in own},
            left * (np.count_nonzero(won) / size or 1e-300),
            prices,
        )
        for each, won, drawn in zip(final, taken, random, strict=True)
    }


def _auction(
    job: Job, partitioning: Partitioning, parts: Sequence[PartitionCandidates]
) -> tuple[ShadowPrices, list[Array], float]:
    """The prices, which of each partition's bids are taken, and what is left of the budget."""
    capacity, fill = partitioning.capacity, partitioning.fills(job.search)
    if capacity.only_count:
        values = np.concatenate([each.values for each in parts])
        worth = len(values) if fill else max(np.count_nonzero(values >= 0), capacity.least[0])
        best = np.argsort(-values, kind="stable")[: min(worth, capacity.largest)]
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
    _, values, costs, quota_groups = PartitionCandidates.join(parts)
    if capacity.budget < np.inf or len(capacity.most) > 1:
        costs, quota_groups = costs.astype(np.float64), quota_groups.astype(np.int64)
    return RowConstraints(capacity, costs, quota_groups, np.zeros(len(costs), bool)), values


def _split(parts: Sequence[PartitionCandidates], chosen: Array) -> list[Array]:
    """For each part, which of its bids are among those `chosen` of all."""
    ends = np.cumsum([len(each.places) for each in parts])
    mask = np.zeros(ends[-1], bool)
    mask[chosen] = True
    return np.split(mask, ends[:-1])


def _guesses(
    search: SearchPlan,
    partitioning: Partitioning,
    first: Sequence[PartitionSummary],
    taken: Iterable[Array],
) -> Array:
    """The report certifies a share by itself, so no proof needs every guess."""
    base, parameters = math.fsum(each.base for each in first), search.parameters
    best_single = max(each.singles.max(initial=0.0) for each in first)
    wanted = guesses.paper_range(parameters, search.k, base, best_single)
    known = base + math.fsum(gains.clip(0, best_single).sum() for gains in taken)
    bound = upper_bound(search, partitioning, first)
    needed = guesses.narrow(parameters, wanted, known, bound, spares=False)
    kept = needed[-1:] if search.polish else needed[::-1][:: len(needed) // _MAX_GUESSES + 1][::-1]
    if partitioning.initial and not search.polish:
        added = guesses.narrow_added(parameters, search.k, base, best_single, known, bound)
        kept = np.union1d(kept, added[::-1][:: len(added) // _MAX_GUESSES + 1])
    return kept
