"""Each partition runs greedy a little beyond its share of the limits, and bids those rows."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest, ranks_by_label
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.partitioned.partitioning import Name, Partitioning, PartitionRows
from subsieve.routes.partitioned.subproblem import Subproblem
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import step_of
from subsieve.solve.constraints.prices import ShadowPrices
from subsieve.solve.feasible import FeasibleSet
from subsieve.solve.row_constraints import NO_ROWS, RowConstraints

_BEYOND, _MORE = 1.5, 8  # times its share, and rows beside that
_GREEDY_SLACK = 1.01  # rounding may let greedy pass over a row that is so much better


class PartitionCandidates(NamedTuple):
    """Some of a partition's rows. A spare one has the value −∞, so that it comes last."""

    places: Array
    values: Array
    costs: Array
    quota_groups: Array

    @staticmethod
    def of(limits: RowConstraints, places: Array, values: Array) -> "PartitionCandidates":
        costs = limits.costs[places]
        costs = costs if limits.capacity.budget < np.inf else np.zeros(len(places), np.uint8)
        return PartitionCandidates(
            narrowest(places), values, costs, narrowest(limits.quota_groups[places])
        )

    @staticmethod
    def join(parts: Sequence["PartitionCandidates"]) -> "PartitionCandidates":
        return PartitionCandidates(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: Array) -> "PartitionCandidates":
        return PartitionCandidates(*(each[index] for each in self))


@dataclass(frozen=True)
class PartitionSummary:
    """A partition in numbers.

    Attributes:
        size, held: How many of its rows may be picked, and how many it holds, but for spare ones.
        base: Its value without picks.
        singles: The highest singleton gains. None of the `unsent` others is above the last.
        unseen: If f is monotone, no row that was not bid gains more, given the bids.
        gain_rounding_error: How much better than greedy's pick a row may be, beside a share of its
            gain.
        random: Its rows of the lowest keys, which are their values with the sign turned.
        left: The kinds of which it has more rows to bid.
    """

    name: Name
    size: int
    held: int
    base: float
    ceiling: float
    nonnegative: bool
    singles: Array
    unsent: int
    unseen: float
    gain_rounding_error: float
    bids: PartitionCandidates
    random: PartitionCandidates
    left: Array


def propose(job: Job, partitioning: Partitioning, partition: PartitionRows) -> PartitionSummary:
    own = Subproblem(job, partitioning, partition)
    size, limits = len(own.rows), own.limits.under(_share(partitioning, own.limits))
    singles, picks, cheapest = np.zeros(0), NO_ROWS, _cheapest(partitioning, limits)
    bids = random = PartitionCandidates.of(limits, NO_ROWS, np.zeros(0))
    if not job.search.scoring:
        if size:
            singles, picks = own.solver.singles(), own.solver.under(limits.capacity).greedy()[0]
        bids, random = _bids(own, limits, picks, cheapest), _random(own, limits, cheapest)
    unseen, gain_rounding_error, spare = float(own.spare_gains.max(initial=0)), 0.0, own.spare_gains
    if partitioning.alone.monotone and len(picks) and not job.search.constraints:
        unseen = max(unseen, bids.values[len(picks) - 1] * (len(picks) < size))
        gain_rounding_error = own.solver.gain_rounding_error(picks)
    most = min(size, job.k) + len(partition.initial)
    ceiling = own.plain.ceiling(most) + partition.spare_value + float(spare.clip(min=0).sum())
    nonnegative = own.plain.stays_nonnegative(most, singles.min(initial=math.inf))
    # Greedy's gains give a monotone f the better bound.
    sent = (
        1
        if partitioning.alone.monotone and not job.search.constraints
        else max(len(bids.places), 1)
    )
    singles = np.sort(np.concatenate([singles, spare]))[::-1]
    unbid = ~limits.barred[:size]
    unbid[own.split(bids.places)[0]] = False
    return PartitionSummary(
        partition.name,
        size,
        len(partition.rows),
        own.base,
        ceiling,
        nonnegative and bool(spare.min(initial=0) >= 0),
        singles[:sent].copy(),
        len(singles[sent:]),
        unseen,
        gain_rounding_error,
        bids,
        random,
        narrowest(np.unique(limits.quota_groups[:size][unbid])),
    )


def propose_more(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    first: PartitionSummary,
    prices: ShadowPrices,
) -> PartitionSummary:
    """Greedy goes on from the bids of `first`, while rows are worth their prices."""
    own, whole = Subproblem(job, partitioning, partition), partitioning.capacity
    start = own.split(first.bids.places)[0]
    solver = own.solver.under(dataclasses.replace(whole, least=whole.least * 0))
    picks = solver.greedy(start, prices)[0]
    more = PartitionCandidates.of(own.limits, picks, _values(own, picks)).take(
        np.arange(len(start), len(picks))
    )
    return dataclasses.replace(first, bids=PartitionCandidates.join([first.bids, more]))


def _values(own: Subproblem, picks: Array) -> Array:
    """Under a count alone they never rise, so that a partition's first picks are those taken."""
    values = own.solver.priorities(picks) if len(picks) else np.zeros(0)
    values = own.solver.exact_gains(picks) if values is None else values
    return np.minimum.accumulate(values) if own.limits.capacity.only_count else values


def _bids(
    own: Subproblem, limits: RowConstraints, picks: Array, cheapest: Array
) -> PartitionCandidates:
    """Greedy's picks, the `cheapest` rows, and as many spare ones as the share has room for."""
    more, spare = own.split(np.setdiff1d(cheapest, picks) if len(cheapest) else cheapest)
    values = [_values(own, picks)]
    if len(more):
        gains = own.solver.gains(picks)
        gains.refresh()
        values.append(gains.values[more])
    if len(own.spare_gains):
        chosen, size = FeasibleSet(limits, picks), len(own.rows)
        chosen.add_each(size + np.lexsort((-own.spare_gains, limits.costs[size:])))
        spare = np.concatenate([chosen.rows[len(picks) :], np.setdiff1d(spare, chosen.rows)])
    places = np.concatenate([picks, more, spare])
    return PartitionCandidates.of(
        limits, places, np.concatenate([*values, np.full(len(spare), -np.inf)])
    )


def _random(own: Subproblem, limits: RowConstraints, cheapest: Array) -> PartitionCandidates:
    """The `cheapest` rows come last, for quotas that random ones cannot afford."""
    keys, capacity = own.pickable.key, limits.capacity
    free = np.flatnonzero(~limits.barred)
    free = free[np.argsort(keys[free], kind="stable")] if own.partition.spare else free
    if len(capacity.most) > 1:
        free = free[
            ranks_by_label(limits.quota_groups[free]) < capacity.most[limits.quota_groups[free]]
        ]
    first = free[: capacity.largest * (1 if capacity.only_count else 2)]
    rest = np.setdiff1d(cheapest, first) if len(cheapest) else cheapest
    lots = np.concatenate([-(keys[first] / 2.0**64), np.full(len(rest), -2)])
    return PartitionCandidates.of(limits, np.concatenate([first, rest]), lots)


def _share(partitioning: Partitioning, limits: RowConstraints) -> Capacity:
    """A partition's part of the allowance, by its part of each kind's rows, and some more."""
    whole, supply = limits.capacity, partitioning.available.clip(min=1)
    free = np.flatnonzero(~limits.barred)
    own, more = limits.counts(free), _MORE if len(supply) == 1 else 1
    least = np.minimum(np.ceil(_BEYOND * whole.least * own / supply), whole.least)
    most = np.minimum(np.ceil(_BEYOND * whole.most * own / supply) + more, whole.most)
    least, most = (np.minimum(each, own).astype(np.int64) for each in (least, most))
    open_quota_groups = whole.most > whole.least
    part = own[open_quota_groups].sum() / max(supply[open_quota_groups].sum(), 1)
    count = int(least.sum()) + math.ceil(_BEYOND * (whole.count - whole.least.sum()) * part) + _MORE
    budget = whole.budget
    if not whole.counted:
        count, most = len(free), np.minimum(own, whole.most) if len(own) == 1 else most
    if budget < np.inf and len(free):
        spent = count / whole.count if whole.counted else _BEYOND * len(free) / supply.sum()
        needed = limits.costs[limits.cheapest(least, ~limits.barred)].sum()
        budget = max(budget * spent, 1.1 * needed) + 2 * float(np.median(limits.costs[free]))
    group_budgets = None
    if whole.group_budgets is not None and len(free):
        beside = 2 * limits.spending(free) / own.clip(min=1)
        group_budgets = np.minimum(
            _BEYOND * whole.group_budgets * own / supply + beside, whole.group_budgets
        )
        budget = float(group_budgets.sum())
    return Capacity(
        count, min(budget, whole.budget), least, most, whole.counted, group_budgets=group_budgets
    )


def _cheapest(partitioning: Partitioning, limits: RowConstraints) -> Array:
    """Its part of the cheapest rows that meet the quotas."""
    whole = partitioning.capacity
    if whole.budget == np.inf:
        return NO_ROWS
    (last, share), steps = partitioning.supply.cheapest(whole.least), step_of(limits.costs)
    below, at = (
        limits.counts(np.flatnonzero(compare(steps, last[limits.quota_groups]) & ~limits.barred))
        for compare in (np.less, np.equal)
    )
    return limits.cheapest(below + np.ceil(at * share), ~limits.barred)


def upper_bound(
    search: SearchPlan, partitioning: Partitioning, first: Sequence[PartitionSummary]
) -> float:
    """The least of the ceiling, the bound by singletons, and those by greedy's first picks."""
    k, base = search.k, math.fsum(each.base for each in first)
    ceiling = math.fsum(each.ceiling for each in first)
    bound = min(ceiling, bounds.from_gains(base, _best_singles(first, k), k))
    if partitioning.alone.monotone and not search.constraints and not search.scoring:
        # Given a start, no row gains more than the next pick, or than a row that was not bid.
        gains = bounds.best_gains(np.concatenate([each.bids.values for each in first]), k + 1)
        values = base + np.cumsum(np.append(0, gains))
        following = np.append(gains, 0 if len(gains) <= k else gains[-1])
        most = _GREEDY_SLACK * np.maximum(following, max(each.unseen for each in first))
        bound = min(
            bound,
            float((values + k * (most + max(each.gain_rounding_error for each in first))).min()),
        )
    return bounds.from_ceiling(partitioning.alone, bound)


def _best_singles(proposals: Sequence[PartitionSummary], k: int) -> Array:
    """Numbers whose k highest are at least those of all singleton gains."""
    known = [each for each in proposals if len(each.singles)]
    lasts = np.array([each.singles[-1] for each in known])
    order = np.argsort(-lasts, kind="stable")
    unsent = np.array([each.unsent for each in known], np.int64)[order]
    counts = np.diff(np.minimum(np.cumsum(unsent), k), prepend=0)
    return np.concatenate([np.repeat(lasts[order], counts), *(each.singles for each in known)])
