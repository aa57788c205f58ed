"""The step in which a partition finishes its part of each set that competes for the result.

The sets are greedy's set, two sets for each of the paper's sieves, and a random baseline. A sieve's
set S₁ comes from rounding its fractional solution, and S₂ from greedy on the rows that it accepted.
`global_threshold` has decided which rows the partition contributes, and `winner` joins the parts.
"""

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


class SetPart(NamedTuple):
    """One partition's part of a set of picks, best pick first.

    Attributes:
        picks: The picks, as indexes into `PartitionRows.pickable`.
        gains: The exact gain of each pick given those before it.
        priorities: The scores by which greedy ranked the picks, or None if those are the gains.
        core: How many of the first picks belong to the set. The others only fill it up to k.
        plane: The picks' coordinates on the HTML page's map, if a map is drawn.
    """

    picks: Array
    gains: Array
    priorities: Array | None
    core: int
    plane: Array | None

    def falling(self) -> Array:
        """Return a score for each pick, by which the picks of all partitions are merged.

        The scores are the gains or priorities, lowered so that they never rise within the first
        `core` picks or within the rest. So sorting by score keeps this partition's order.
        """
        parts = np.split(self.gains if self.priorities is None else self.priorities, [self.core])
        return np.concatenate([np.minimum.accumulate(part) for part in parts])


class PartitionSets(NamedTuple):
    """One partition's parts of all sets that compete for the result, and of the upper bound.

    Attributes:
        name: The partition's name.
        sets: Its part of greedy's set and of each sieve's sets, by label.
        random: The indexes of its rows in the random baseline.
        random_gain: The value that those random rows add.
        bound: An upper bound on the value of any set of its rows, minus the set's total price.
        prices: The prices of the limits, which are the same in all partitions.
        supports: How many of its rows each sieve holds, by the exponent of the sieve's guess.
        accepted: How many of its rows at least one sieve holds.
        quota_groups: The number of the `--balance` value of each of greedy's picks.
        costs: The cost of each of greedy's picks.
    """

    name: Name
    sets: Mapping[Label, SetPart]
    random: Array
    random_gain: float
    bound: float
    prices: ShadowPrices
    supports: Mapping[int, int]
    accepted: int
    quota_groups: Array
    costs: Array


def make_sets(
    job: Job, partitioning: Partitioning, partition: PartitionRows, allotment: PartitionShare
) -> PartitionSets:
    """Finish one partition's part of each competing set, and compute its part of the upper bound.

    `allotment` says which rows the partition contributes. Greedy's picks are improved by local
    search, and each sieve's fractional solution is turned into sets.
    """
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
    best = _improved(job.search, subproblem, best, allotment.spare_budget) if len(best) else best
    picks = np.concatenate([best, spare])
    sets = {GREEDY: part(picks, len(best) * bool(job.search.polish or job.search.constraints))}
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
        subproblem.bound(picks, row_prices, bounding_effort(job.search, len(partition.rows))),
        prices,
        dict(zip(allotment.sieves, map(len, supports), strict=True)),
        len(np.unique(np.concatenate([picks[:0], *supports]))),
        narrowest(limits.quota_groups[picks]),
        PartitionCandidates.of(limits, picks, picks).costs,
    )


def _improved(
    search: SearchPlan, subproblem: Subproblem, picks: Array, spare_budget: float
) -> Array:
    """Improve one partition's picks by local search, and return their indexes, best first.

    The new picks use no more of k, the quotas and the budget than the old ones, apart from
    `spare_budget`. So all partitions together still obey the limits. With `--no-polish` the picks
    are only ranked.
    """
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
        solver = subproblem.solver.under(used)
        rng = np.random.default_rng([search.seed % 2**64, *subproblem.partition.name])
        better = improve(solver, solver.greedy(picks)[0], search.effort, rng)
    in_order = capacity.only_count and set(better.tolist()) == set(picks.tolist())
    return picks if in_order else subproblem.solver.ranked(better)
