"""Compute each algorithm's final picks within one partition (a cluster of rows), and their gains.

Several algorithms compete to select the best rows of the whole data. A partition is told which of
its rows each algorithm chose, and does the last step of each algorithm here:

- Greedy's picks are improved by local search.
- The streaming algorithm of Alaluf and Feldman gives its rows probabilities of being picked. Two
  sets are made from them: S₁ is drawn with those probabilities, and S₂ is greedy's choice among
  those rows.
- A random sample is only evaluated, so that the report can compare the picks with it.

The module `winner` then adds up the gains of all partitions, and keeps the best solution.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.routes.partitioned.candidates import PartitionCandidates
from subsieve.routes.partitioned.global_threshold import PartitionShare
from subsieve.routes.partitioned.partitioning import Name, Partitioning, PartitionRows
from subsieve.routes.partitioned.sieves import FEW_TO_SOLVE
from subsieve.routes.partitioned.subproblem import Subproblem
from subsieve.routes.problem import bounding_effort
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.prices import ShadowPrices
from subsieve.solve.polish import improve

# A competing set is labelled "s1" or "s2" with the exponent of its sieve's guess, or `GREEDY`.
Label = tuple[str, int]
GREEDY: Label = ("greedy", 0)
# If k follows from the mean cost, local search must keep this share of a partition's spending. The
# value is a guess.
_SPENT = 0.98


class SetPart(NamedTuple):
    """The rows that one algorithm, such as greedy, picked in one cluster of the data.

    Attributes:
        picks: The rows' indexes within the cluster, best first.
        gains: How much each row adds to the objective, given those before it.
        priorities: The scores by which greedy ranked the rows, or None if it ranked by gain.
        core: How many of the first rows are regular picks. The later rows are reserves, which are
            used only if all clusters together have fewer than k regular picks.
        plane: The rows' 2-D coordinates for the HTML report's scatter plot, if one is drawn.
    """

    # These are indexes into `PartitionRows.pickable()`.
    picks: Array
    gains: Array
    priorities: Array | None
    core: int
    plane: Array | None

    def falling(self) -> Array:
        """Return a score for each of this cluster's picks, by which all clusters' picks are ranked.

        A higher score is better. It is the pick's marginal gain, or its entry in `self.priorities`
        if greedy ranked by those. A score that exceeds the previous pick's is lowered to match it,
        so that the ranking keeps the order of this cluster's picks.
        """
        parts = np.split(self.gains if self.priorities is None else self.priorities, [self.core])
        # Each key is capped at the one before it, so that sorting by falling key keeps this list's
        # order. The capping starts afresh at index `self.core`, where the reserves begin.
        return np.concatenate([np.minimum.accumulate(part) for part in parts])


class PartitionSets(NamedTuple):
    """The picks of competing algorithms, such as greedy, in one partition (a cluster of rows).

    One worker adds up these results from all partitions, to find the best algorithm's solution.

    Attributes:
        name: The partition's identifier.
        sets: The picks and their gains, keyed by a label for the algorithm.
        random: The report compares the picks with a random sample of the whole data. These are the
            indexes of the partition's rows in that sample.
        random_gain: What those random rows add to the objective.
    """

    name: Name
    sets: Mapping[Label, SetPart]
    random: Array
    random_gain: float
    # An upper bound on (value − total price) over all sets of the partition's rows.
    bound: float
    # What each row is charged in `bound`. These are the Lagrange multipliers of k, the budget and
    # the quotas, and are the same in all partitions.
    prices: ShadowPrices
    # How many of the partition's rows each sieve kept, keyed by the exponent of the sieve's guess.
    supports: Mapping[int, int]
    # How many of its rows at least one sieve kept.
    accepted: int
    # The quota group, as an integer code, and the cost of each of greedy's picks.
    quota_groups: Array
    costs: Array
    # The limits that the picks of all partitions obey together.
    capacity: Capacity


def make_sets(
    job: Job, partitioning: Partitioning, partition: PartitionRows, allotment: PartitionShare
) -> PartitionSets:
    """Return each algorithm's final picks in one partition (a cluster of rows), with their gains.

    Two algorithms compete, and `allotment` holds the rows that each chose in this partition.
    Greedy's rows are improved here by local search. The other algorithm gives each of its rows a
    probability of being picked, and its picks are drawn here.
    """
    # The other algorithm is the streaming algorithm. The caller adds up the gains of all partitions
    # to find the best solution.
    subproblem = Subproblem(job, partitioning, partition)

    def part(picks: Array, core: int) -> SetPart:
        gains, first, plane = subproblem.exact_gains(picks), subproblem.split(picks)[0], None
        priorities = subproblem.solver.priorities(first) if len(first) else None
        if priorities is not None:
            priorities = np.concatenate([priorities, gains[len(first) :]])
        if partitioning.basis is not None:
            plane = partitioning.basis.place(partition.features(picks))
        return SetPart(narrowest(picks), gains, priorities, core, plane)

    best, spare = subproblem.split(allotment.picks)
    # Greedy's picks are improved by local search.
    best = _improved(job.search, subproblem, best, allotment.spare_budget) if len(best) else best
    picks = np.concatenate([best, spare])
    sets = {GREEDY: part(picks, len(best) * bool(job.search.polish or job.search.constraints))}
    # A sieve holds rows with fractional weights, which are turned into ordinary sets here.
    for exponent, share in allotment.sieves.items():
        rng = np.random.default_rng([job.search.seed % 2**64, *partition.name, len(share.places)])
        rounded = share.rounded(rng)
        sieve_sets = {"s1": rounded if job.search.polish else subproblem.solver.ranked(rounded)}
        if share.in_all <= FEW_TO_SOLVE or not job.search.polish:
            ranked = subproblem.solver.ranked(share.places.astype(np.int64))
            sieve_sets["s2"] = ranked[np.minimum.accumulate(subproblem.exact_gains(ranked)) >= 0]
        for label, core in sieve_sets.items():
            filler = (
                picks[~np.isin(picks, core)]
                if job.search.exactly_k and not job.search.polish
                else core[:0]
            )
            sets[label, exponent] = part(np.concatenate([core, filler]), len(core))
    limits, prices = subproblem.limits, allotment.prices
    row_prices = np.where(
        limits.costs > limits.capacity.budget, np.inf, prices.of(limits.costs, limits.quota_groups)
    )
    supports = [share.places for share in allotment.sieves.values()]
    return PartitionSets(
        partition.name,
        sets,
        allotment.random,
        float(subproblem.exact_gains(np.sort(allotment.random)).sum()),
        # The partition's term in an upper bound on the best possible value.
        subproblem.bound(picks, row_prices, bounding_effort(job.search, len(partition.rows))),
        prices,
        dict(zip(allotment.sieves, map(len, supports), strict=True)),
        len(np.unique(np.concatenate([picks[:0], *supports]))),
        narrowest(limits.quota_groups[picks]),
        PartitionCandidates.of(limits, picks, picks).costs,
        allotment.capacity,
    )


def _improved(
    search: SearchPlan, subproblem: Subproblem, picks: Array, spare_budget: float
) -> Array:
    """Improve one cluster's picks by local search, and return their indexes, best first.

    The new picks may cost up to `spare_budget` more than the old ones. If the user turned local
    search off, the picks are only sorted.
    """
    # Apart from `spare_budget`, the new picks use no more of k, the quotas and the budget than the
    # old ones. So all clusters together still obey the limits.
    limits, capacity, better = subproblem.solver.limits, subproblem.limits.capacity, picks
    if search.polish:
        counts = limits.counts(picks)
        least = counts * (len(counts) > 1 or capacity.least[0] > 0)
        budget = float(limits.costs[picks].sum()) + spare_budget
        used = Capacity(len(picks), budget, least, counts)
        if (
            not capacity.counted
            and len(counts) == 1
            and not least[0]
            and capacity.most[0] >= capacity.count
        ):
            used = Capacity(len(limits), budget, least, counts * 0 + len(limits), False)
        if capacity.group_budgets is not None:
            count = len(picks) if capacity.counted else len(limits)
            free = count, budget, counts * 0, counts * 0 + count, capacity.counted
            used = Capacity(*free, group_budgets=limits.spending(picks))
            if capacity.by_mean_cost:
                used = dataclasses.replace(used, most=counts, by_mean_cost=True)
        solver = subproblem.solver.under(used)
        rng = np.random.default_rng([search.seed % 2**64, *subproblem.partition.name])
        better = improve(solver, solver.greedy(picks)[0], search.effort, rng)
        # No further picks could spend what cheaper picks would leave of the budget.
        if (
            capacity.by_mean_cost
            and limits.costs[better].sum() < _SPENT * limits.costs[picks].sum()
        ):
            better = picks
    in_order = capacity.only_count and set(better.tolist()) == set(picks.tolist())
    return picks if in_order else subproblem.solver.ranked(better)
