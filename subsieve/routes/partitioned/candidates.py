"""The step in which each partition proposes its best rows as candidates for the selection.

A partition runs greedy a little beyond its proportional share of the limits (k, the budget and the
quotas), and reports each pick's gain. `global_threshold` then takes the best candidates of all
partitions. A partition that had nearly all of its candidates taken proposes more. The same numbers
also give an upper bound on the optimum.
"""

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

# A partition proposes `_BEYOND` times its share of the picks, plus `_MORE` rows, so that few
# partitions need a second round. The values are guesses.
_BEYOND, _MORE = 1.5, 8
# Rounding may let greedy pass over a row whose gain is higher by up to this factor, so the upper
# bound allows for that.
_GREEDY_SLACK = 1.01


class PartitionCandidates(NamedTuple):
    """Some rows that a partition proposes, reduced to the numbers needed to choose among them.

    Attributes:
        places: The rows' indexes into `PartitionRows.pickable`.
        values: The scores by which the rows compete, which are usually their gains. A spare row (a
            surplus copy of another row) has the value −∞, so that it is taken last.
        costs: The rows' costs, or zeros if there is no budget.
        quota_groups: The number of each row's value of the `--balance` column.
    """

    places: Array
    values: Array
    costs: Array
    quota_groups: Array

    @staticmethod
    def of(limits: RowConstraints, places: Array, values: Array) -> "PartitionCandidates":
        """Return the rows at the indexes `places` as candidates, with `values` as their scores."""
        costs = limits.costs[places]
        costs = costs if limits.capacity.budget < np.inf else np.zeros(len(places), np.uint8)
        return PartitionCandidates(
            narrowest(places), values, costs, narrowest(limits.quota_groups[places])
        )

    @staticmethod
    def join(parts: Sequence["PartitionCandidates"]) -> "PartitionCandidates":
        return PartitionCandidates(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: Array) -> "PartitionCandidates":
        return PartitionCandidates(*(column[index] for column in self))


@dataclass(frozen=True)
class PartitionSummary:
    """One partition's candidates for the selection, with the numbers needed to bound the optimum.

    This is what a partition sends to the steps that combine all partitions. It holds no features. A
    spare row is a surplus copy of another row.

    Attributes:
        name: The partition's name.
        size: How many of its rows may be picked, not counting spare rows.
        row_count: How many rows it holds, not counting spare rows.
        base: Its value without any picks, which comes from the initial rows.
        ceiling: An upper limit on its value with any picks.
        nonnegative: Whether its objective is known never to be negative.
        singles: The highest gains of single rows, largest first.
        unsent: How many rows' gains are left out of `singles`. None is above the last one there.
        remaining_gain: If the objective is monotone, the most that any row which was not proposed
            gains when added to the candidates.
        gain_rounding_error: How much better than greedy's pick a row may be because of rounding,
            apart from the error that is proportional to the gain.
        candidates: The proposed rows, starting with greedy's picks in order.
        random: Its candidates for the random baseline: the rows of the lowest order keys (random
            hashes). Their values are the keys, scaled and negated, so that the lowest key wins.
        groups_with_more: The quota groups (values of `--balance`) of which it has rows left to
            propose.
    """

    name: Name
    size: int
    row_count: int
    base: float
    ceiling: float
    nonnegative: bool
    singles: Array
    unsent: int
    remaining_gain: float
    gain_rounding_error: float
    candidates: PartitionCandidates
    random: PartitionCandidates
    groups_with_more: Array


def propose(job: Job, partitioning: Partitioning, partition: PartitionRows) -> PartitionSummary:
    """Run greedy in one partition, and return its picks as candidates for the selection.

    Greedy goes a little beyond the partition's proportional share of k, the budget and the quotas.
    A job that only scores a given set gets a summary without candidates.
    """
    subproblem = Subproblem(job, partitioning, partition)
    size, limits = (
        len(subproblem.rows),
        subproblem.limits.under(_share(partitioning, subproblem.limits)),
    )
    singles, picks, cheapest = np.zeros(0), NO_ROWS, _cheapest(partitioning, limits)
    proposed = random = PartitionCandidates.of(limits, NO_ROWS, np.zeros(0))
    if not job.search.scoring:
        if size:
            singles, picks = (
                subproblem.solver.singles(),
                subproblem.solver.under(limits.capacity).greedy()[0],
            )
        proposed, random = (
            _proposed_rows(subproblem, limits, picks, cheapest),
            _random(subproblem, limits, cheapest),
        )
    remaining_gain, gain_rounding_error, spare = (
        float(subproblem.spare_gains.max(initial=0)),
        0.0,
        subproblem.spare_gains,
    )
    if partitioning.alone.monotone and len(picks) and not job.search.constraints:
        remaining_gain = max(remaining_gain, proposed.values[len(picks) - 1] * (len(picks) < size))
        gain_rounding_error = subproblem.solver.gain_rounding_error(picks)
    most = min(size, job.k) + len(partition.initial)
    ceiling = (
        subproblem.plain.ceiling(most) + partition.spare_value + float(spare.clip(min=0).sum())
    )
    nonnegative = subproblem.plain.stays_nonnegative(most, singles.min(initial=math.inf))
    # For a monotone objective, greedy's gains give the better bound, so one singleton gain will do.
    sent = (
        1
        if partitioning.alone.monotone and not job.search.constraints
        else max(len(proposed.places), 1)
    )
    singles = np.sort(np.concatenate([singles, spare]))[::-1]
    unproposed = ~limits.barred[:size]
    unproposed[subproblem.split(proposed.places)[0]] = False
    return PartitionSummary(
        partition.name,
        size,
        len(partition.rows),
        subproblem.base,
        ceiling,
        nonnegative and bool(spare.min(initial=0) >= 0),
        singles[:sent].copy(),
        len(singles[sent:]),
        remaining_gain,
        gain_rounding_error,
        proposed,
        random,
        narrowest(np.unique(limits.quota_groups[:size][unproposed])),
    )


def propose_more(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    first: PartitionSummary,
    prices: ShadowPrices,
) -> PartitionSummary:
    """Return a partition's summary `first`, extended by further candidates.

    Greedy goes on from the candidates in `first`, for as long as a row's gain covers its price.
    """
    subproblem, capacity = Subproblem(job, partitioning, partition), partitioning.capacity
    start = subproblem.split(first.candidates.places)[0]
    solver = subproblem.solver.under(dataclasses.replace(capacity, least=capacity.least * 0))
    picks = solver.greedy(start, prices)[0]
    more = PartitionCandidates.of(subproblem.limits, picks, _values(subproblem, picks)).take(
        np.arange(len(start), len(picks))
    )
    return dataclasses.replace(first, candidates=PartitionCandidates.join([first.candidates, more]))


def _values(subproblem: Subproblem, picks: Array) -> Array:
    """Return the score with which each of greedy's picks competes with other partitions' picks.

    The score is the pick's gain, unless the objective's greedy ranks rows by something else. If k
    is the only limit, the scores are made never to rise, so that the picks which are taken from a
    partition are always its first ones.
    """
    values = subproblem.solver.priorities(picks) if len(picks) else np.zeros(0)
    values = subproblem.solver.exact_gains(picks) if values is None else values
    return np.minimum.accumulate(values) if subproblem.limits.capacity.only_count else values


def _proposed_rows(
    subproblem: Subproblem, limits: RowConstraints, picks: Array, cheapest: Array
) -> PartitionCandidates:
    """Return the rows that a partition proposes for the selection, with their scores.

    They are greedy's `picks`, the `cheapest` rows that the quotas may need, and as many spare rows
    (surplus copies of other rows) as `limits` has room for.
    """
    more, spare = subproblem.split(np.setdiff1d(cheapest, picks) if len(cheapest) else cheapest)
    values = [_values(subproblem, picks)]
    if len(more):
        gains = subproblem.solver.gains(picks)
        gains.refresh()
        values.append(gains.values[more])
    if len(subproblem.spare_gains):
        chosen, size = FeasibleSet(limits, picks), len(subproblem.rows)
        chosen.add_each(size + np.lexsort((-subproblem.spare_gains, limits.costs[size:])))
        spare = np.concatenate([chosen.rows[len(picks) :], np.setdiff1d(spare, chosen.rows)])
    places = np.concatenate([picks, more, spare])
    return PartitionCandidates.of(
        limits, places, np.concatenate([*values, np.full(len(spare), -np.inf)])
    )


def _random(subproblem: Subproblem, limits: RowConstraints, cheapest: Array) -> PartitionCandidates:
    """Return a partition's candidates for the random baseline: its rows of the lowest order keys.

    An order key is a random hash. The `cheapest` rows are added with the lowest priority, in case
    random rows cannot meet the quotas within the budget.
    """
    keys, capacity = subproblem.pickable.key, limits.capacity
    free = np.flatnonzero(~limits.barred)
    free = free[np.argsort(keys[free], kind="stable")] if subproblem.partition.spare else free
    if len(capacity.most) > 1:
        free = free[
            ranks_by_label(limits.quota_groups[free]) < capacity.most[limits.quota_groups[free]]
        ]
    first = free[: capacity.largest * (1 if capacity.only_count else 2)]
    rest = np.setdiff1d(cheapest, first) if len(cheapest) else cheapest
    values = np.concatenate([-(keys[first] / 2.0**64), np.full(len(rest), -2)])
    return PartitionCandidates.of(limits, np.concatenate([first, rest]), values)


def _share(partitioning: Partitioning, limits: RowConstraints) -> Capacity:
    """Return how much of k, the budget and the quotas one partition's candidates may use.

    The share is in proportion to the partition's part of each quota group (the rows with one value
    of `--balance`), plus a margin. `limits` is the whole job's constraints, on this partition's
    rows.
    """
    total, supply = limits.capacity, partitioning.available.clip(min=1)
    free = np.flatnonzero(~limits.barred)
    local, more = limits.counts(free), _MORE if len(supply) == 1 else 1
    least = np.minimum(np.ceil(_BEYOND * total.least * local / supply), total.least)
    most = np.minimum(np.ceil(_BEYOND * total.most * local / supply) + more, total.most)
    least, most = (np.minimum(quota, local).astype(np.int64) for quota in (least, most))
    open_quota_groups = total.most > total.least
    fraction = local[open_quota_groups].sum() / max(supply[open_quota_groups].sum(), 1)
    count = (
        int(least.sum()) + math.ceil(_BEYOND * (total.count - total.least.sum()) * fraction) + _MORE
    )
    budget = total.budget
    if not total.counted:
        count, most = len(free), np.minimum(local, total.most) if len(local) == 1 else most
    if budget < np.inf and len(free):
        spent = count / total.count if total.counted else _BEYOND * len(free) / supply.sum()
        needed = limits.costs[limits.cheapest(least, ~limits.barred)].sum()
        budget = max(budget * spent, 1.1 * needed) + 2 * float(np.median(limits.costs[free]))
    group_budgets = None
    if total.group_budgets is not None and len(free):
        slack = 2 * limits.spending(free) / local.clip(min=1)
        group_budgets = np.minimum(
            _BEYOND * total.group_budgets * local / supply + slack, total.group_budgets
        )
        budget = float(group_budgets.sum())
    return Capacity(
        count, min(budget, total.budget), least, most, total.counted, group_budgets=group_budgets
    )


def _cheapest(partitioning: Partitioning, limits: RowConstraints) -> Array:
    """Return the indexes of one partition's rows that are among the cheapest to meet the quotas.

    The cutoff in cost comes from all partitions' rows. Without a budget, the result is empty.
    """
    capacity = partitioning.capacity
    if capacity.budget == np.inf:
        return NO_ROWS
    (last, share), steps = partitioning.supply.cheapest(capacity.least), step_of(limits.costs)
    below, at = (
        limits.counts(np.flatnonzero(compare(steps, last[limits.quota_groups]) & ~limits.barred))
        for compare in (np.less, np.equal)
    )
    return limits.cheapest(below + np.ceil(at * share), ~limits.barred)


def upper_bound(
    search: SearchPlan, partitioning: Partitioning, first: Sequence[PartitionSummary]
) -> float:
    """Return an upper bound on the optimum of the partitioned objective.

    `first` holds each partition's summary from `propose`. The result is the least of these:

    - The sum of the partitions' ceilings.
    - The value without picks, plus the k best gains of single rows.
    - For a monotone objective without constraints, the value of any number of greedy's first picks,
      plus k times the most that a further row could gain.
    """
    k, base = search.k, math.fsum(summary.base for summary in first)
    ceiling = math.fsum(summary.ceiling for summary in first)
    bound = min(ceiling, bounds.from_gains(base, _best_singles(first, k), k))
    if partitioning.alone.monotone and not search.constraints and not search.scoring:
        # Given greedy's first picks, no row gains more than greedy's next pick, or than the best
        # row that was not proposed.
        gains = bounds.best_gains(
            np.concatenate([summary.candidates.values for summary in first]), k + 1
        )
        values = base + np.cumsum(np.append(0, gains))
        following = np.append(gains, 0 if len(gains) <= k else gains[-1])
        most = _GREEDY_SLACK * np.maximum(
            following, max(summary.remaining_gain for summary in first)
        )
        bound = min(
            bound,
            float(
                (values + k * (most + max(summary.gain_rounding_error for summary in first))).min()
            ),
        )
    return bounds.from_ceiling(partitioning.alone, bound)


def _best_singles(proposals: Sequence[PartitionSummary], k: int) -> Array:
    """Return numbers whose k highest are upper bounds on the k highest gains of single rows.

    A partition sends only its highest gains. The last gain that it sent replaces each unsent one.
    """
    known = [summary for summary in proposals if len(summary.singles)]
    lasts = np.array([summary.singles[-1] for summary in known])
    order = np.argsort(-lasts, kind="stable")
    unsent = np.array([summary.unsent for summary in known], np.int64)[order]
    counts = np.diff(np.minimum(np.cumsum(unsent), k), prepend=0)
    return np.concatenate(
        [np.repeat(lasts[order], counts), *(summary.singles for summary in known)]
    )
