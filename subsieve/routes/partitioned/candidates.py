"""Let each partition (a cluster of similar rows) propose its best rows for the selection.

A partition runs greedy until it has a little more than its proportional share of the picks. It
reports these *candidates* with their gains. The module `global_threshold` then takes the best
candidates of all partitions. A partition that had nearly all of its candidates taken proposes more.
The gains also give an upper bound on the best possible value.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest, ranks_by_label
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import WEIGHT
from subsieve.features.summary import InputSummary
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes import top_scores
from subsieve.routes.baseline import draw_ranks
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
PLACE = "place"  # a column of `PartitionSummary.top`


class PartitionCandidates(NamedTuple):
    """Rows that one cluster of the data proposes for the selection, without their features.

    The proposals of all clusters are compared, and those with the highest `values` are picked.

    Attributes:
        places: The rows' indexes within the cluster.
        values: Each row's score. For most objectives, this is its marginal gain.
        costs: The rows' costs, or zeros if there is no budget.
        quota_groups: Each row's quota group (its value in the `--balance` column), as an integer.
    """

    # These are indexes into `PartitionRows.pickable()`.
    places: Array
    # A spare copy of another row has the score −∞, so that it is taken last.
    values: Array
    costs: Array
    quota_groups: Array

    @staticmethod
    def of(limits: RowConstraints, places: Array, values: Array) -> "PartitionCandidates":
        """Return the rows at the indexes `places` as proposed picks, with `values` as their scores.

        Each row's cost and its value of the `--balance` column are looked up in `limits`.
        """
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
    """The rows that one partition proposes to pick, with figures that bound the objective.

    A partition is a cluster of similar rows that is solved separately. It sends this summary to the
    worker that chooses among the proposals of all partitions.

    Attributes:
        name: The partition's identifier.
        base: The objective's value in this partition before anything is picked.
        ceiling: An upper limit on the objective's value in this partition, whatever is picked.
        nonnegative: Whether the objective is known never to be negative in this partition.
        candidates: The proposed rows, starting with greedy's picks in order.
        random: Random rows of the partition. The report compares the picks with a random sample,
            which is drawn from these rows of all partitions.
    """

    name: Name
    # How many rows greedy could choose from, and how many rows the partition holds. Neither counts
    # the spare copies: rows that were set aside because other rows have the same features.
    size: int
    row_count: int
    # This includes the value of the rows chosen before this run.
    base: float
    ceiling: float
    nonnegative: bool
    # The highest gains that single rows have as the first pick, largest first.
    singles: Array
    # How many further rows there are, whose gains are too low to be listed in `singles`.
    unsent: int
    # For a monotone objective, the most that any other row could add to the proposed rows.
    remaining_gain: float
    # The absolute floating-point error to allow for in greedy's gains. The relative error is
    # allowed for separately.
    gain_rounding_error: float
    candidates: PartitionCandidates
    # Each row has a random score, and the highest scores of all partitions form the baseline.
    random: PartitionCandidates
    # The quota groups, as integer codes, in which the partition has further rows to propose.
    groups_with_more: Array
    # The partition's fixed picks, with only their gains. Those are part of `base`.
    fixed: Rows = dataclasses.field(default_factory=Rows)
    # The rows that may be among the top scores of all partitions, with only their scores and their
    # indexes in `PartitionRows.pickable()`, in the column `PLACE`.
    top: Rows = dataclasses.field(default_factory=Rows)


def propose(job: Job, partitioning: Partitioning, partition: PartitionRows) -> PartitionSummary:
    """Run greedy in one partition (a cluster of rows), and propose its picks for the selection.

    The best proposals of all partitions are picked later. A partition that holds 10% of the rows
    proposes somewhat more than 10% of the k picks.
    """
    # The budget and the quotas are shared out in proportion too. If the job only evaluates a set
    # that the user gave, no rows are proposed.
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
            _random(subproblem, partitioning.summary, limits, cheapest),
        )
    remaining_gain, gain_rounding_error, spare = (
        float(subproblem.spare_gains.max(initial=0)),
        0.0,
        subproblem.spare_gains,
    )
    if partitioning.alone.monotone and len(picks) and not job.search.constraints:
        remaining_gain = max(remaining_gain, proposed.values[len(picks) - 1] * (len(picks) < size))
        gain_rounding_error = subproblem.solver.gain_rounding_error(picks)
    most = min(size, job.k) + len(partition.start)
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
        subproblem.fixed_gains(),
        _top_scores(job, partitioning, partition),
    )


def _top_scores(job: Job, partitioning: Partitioning, partition: PartitionRows) -> Rows:
    """Return the partition's rows that may have one of the top scores, for the report."""
    if not job.objective.weighs_scores:
        return Rows()
    rows = partition.pickable("score").only("score")
    places = top_scores.contenders(job, partitioning.summary, len(partitioning.found), rows)
    return rows.take(places).adding(**{PLACE: narrowest(places)})


def propose_more(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    first: PartitionSummary,
    prices: ShadowPrices,
) -> PartitionSummary:
    """Continue greedy in one partition (a cluster of rows), to propose more rows for picking.

    `first` holds the rows proposed so far, and the result is a copy with the new rows added.
    `prices` gives the gain that each row needs to compete with the other partitions' proposals.
    Greedy stops when no row has that much gain.
    """
    subproblem, capacity = Subproblem(job, partitioning, partition), partitioning.capacity
    start = subproblem.split(first.candidates.places)[0]
    count, most = capacity.count + capacity.extra, capacity.most + capacity.extra
    solver = subproblem.solver.under(
        dataclasses.replace(capacity, count=count, least=capacity.least * 0, most=most)
    )
    picks = solver.greedy(start, prices)[0]
    more = PartitionCandidates.of(subproblem.limits, picks, _values(subproblem, picks)).take(
        np.arange(len(start), len(picks))
    )
    return dataclasses.replace(first, candidates=PartitionCandidates.join([first.candidates, more]))


def _values(subproblem: Subproblem, picks: Array) -> Array:
    """Return a score for each of one cluster's greedy picks, to compare them across clusters.

    A higher score is better. For most objectives, the score is the pick's marginal gain.
    """
    # Some objectives make greedy rank rows by something else, such as the distance to earlier
    # picks.
    values = subproblem.solver.priorities(picks) if len(picks) else np.zeros(0)
    values = subproblem.solver.exact_gains(picks) if values is None else values
    # If k is the only limit, the scores are made non-increasing. The k best scores overall then
    # always select a prefix of each cluster's picks.
    return np.minimum.accumulate(values) if subproblem.limits.capacity.only_count else values


def _proposed_rows(
    subproblem: Subproblem, limits: RowConstraints, picks: Array, cheapest: Array
) -> PartitionCandidates:
    """Return the rows that one cluster of the data proposes for the selection, with their gains.

    Greedy's `picks` come first. They are followed by fallback rows, such as the low-cost rows
    `cheapest`, in case the constraints cannot be met with greedy's picks alone.
    """
    # The cheap rows are needed if the minimum counts of `--balance` cannot otherwise be met within
    # the budget.
    more, spare = subproblem.split(np.setdiff1d(cheapest, picks) if len(cheapest) else cheapest)
    values = [_values(subproblem, picks)]
    if len(more):
        gains = subproblem.solver.gains(picks)
        gains.refresh()
        values.append(gains.values[more])
    # Spare copies come last, as far as `limits` allows, in case there are too few distinct rows.
    # They get −∞ as their gain.
    if len(subproblem.spare_gains):
        chosen, size = FeasibleSet(limits, picks), len(subproblem.rows)
        chosen.add_each(size + np.lexsort((-subproblem.spare_gains, limits.costs[size:])))
        spare = np.concatenate([chosen.rows[len(picks) :], np.setdiff1d(spare, chosen.rows)])
    places = np.concatenate([picks, more, spare])
    return PartitionCandidates.of(
        limits, places, np.concatenate([*values, np.full(len(spare), -np.inf)])
    )


def _random(
    subproblem: Subproblem, summary: InputSummary, limits: RowConstraints, cheapest: Array
) -> PartitionCandidates:
    """Return random rows of one cluster, for the random sample that the picks are compared with.

    Each row comes with a random score, and the highest scores of all clusters form the sample. The
    low-cost rows `cheapest` are added with the lowest score, in case the random rows cannot meet
    the user's constraints within the budget.
    """
    ranks = draw_ranks(subproblem.job, summary, subproblem.partition.pickable(WEIGHT))
    capacity = limits.capacity
    free = np.flatnonzero(~limits.barred)
    free = free[np.argsort(ranks[free], kind="stable")]
    if len(capacity.most) > 1:
        free = free[
            ranks_by_label(limits.quota_groups[free]) < capacity.most[limits.quota_groups[free]]
        ]
    first = free[: capacity.largest * (1 if capacity.only_count else 2)]
    # Random scores lie between −1 and 0, and the other cheap rows get −2. So they are used only if
    # random rows cannot meet the minimum counts of `--balance` within the budget.
    rest = np.setdiff1d(cheapest, first) if len(cheapest) else cheapest
    # The score falls as the rank rises, so that the lowest rank wins.
    values = np.concatenate([1 / (1 + ranks[first]) - 1, np.full(len(rest), -2)])
    return PartitionCandidates.of(limits, np.concatenate([first, rest]), values)


def _share(partitioning: Partitioning, limits: RowConstraints) -> Capacity:
    """Return how many rows one partition may propose for picking, and how much they may cost.

    A partition is a cluster of similar rows. One that holds 10% of the rows gets 10% of k and of
    the budget, plus a margin. `limits` holds the whole job's limits, and the costs of this
    partition's rows.
    """
    # Each quota of `--balance` is divided in the same way.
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
    allowed = count, min(budget, total.budget), least, most, total.counted
    return Capacity(*allowed, group_budgets=group_budgets, by_mean_cost=total.by_mean_cost)


def _cheapest(partitioning: Partitioning, limits: RowConstraints) -> Array:
    """Return the indexes of one cluster's cheap rows that may be needed to stay within the budget.

    Suppose that the user requires at least 50 picks with some label. If greedy's picks cost too
    much, the job can fall back on the 50 cheapest rows with that label in the whole data. The
    result is this cluster's part of those rows. Without a budget, it is empty.
    """
    # The cheapest rows are found from a histogram of the costs, and each cluster rounds its part
    # up. So all clusters together may return a few more rows than the quota.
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
    """Return a value that the objective cannot exceed for any k rows.

    The objective is a sum over partitions (clusters of similar rows). `first` holds the gains that
    a first round of greedy found in each partition. Several bounds are computed from them, and the
    lowest is returned.
    """
    k, base = search.k, math.fsum(summary.base for summary in first)
    # One bound is the sum of the highest values that the objective's formula allows in each
    # partition. Another is the value without picks, plus the k best gains of single rows.
    ceiling = math.fsum(summary.ceiling for summary in first)
    bound = min(ceiling, bounds.from_gains(base, _best_singles(first, k), k))
    if partitioning.alone.monotone and not search.constraints and not search.scoring:
        # Given greedy's first picks, no row gains more than greedy's next pick, or than the best
        # row that was not proposed.
        # So each prefix of greedy's picks gives a bound: its value, plus k times the most that a
        # further row could gain.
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
    """Return the highest gains that rows have as the only pick, from all clusters of the data.

    Each cluster's summary in `proposals` lists only its highest gains. An unlisted gain cannot
    exceed the lowest listed one, so that value is used in its place. Over all clusters
    together, only the k highest of those substitutes are included, because the caller needs only
    the k highest gains. The result is not sorted.
    """
    # At most k overestimates are added, because the caller needs only the k highest gains.
    known = [summary for summary in proposals if len(summary.singles)]
    lasts = np.array([summary.singles[-1] for summary in known])
    order = np.argsort(-lasts, kind="stable")
    unsent = np.array([summary.unsent for summary in known], np.int64)[order]
    counts = np.diff(np.minimum(np.cumsum(unsent), k), prepend=0)
    return np.concatenate(
        [np.repeat(lasts[order], counts), *(summary.singles for summary in known)]
    )
