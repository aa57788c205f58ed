"""Work out each partition's exact picks and gains, for each of several possible selections.

A partition is a cluster of similar rows. The module `global_threshold` has decided which of its
rows go into each selection, and the module `winner` later keeps the best selection. They are:

- Greedy's picks, which are improved here by local search.
- Two sets for each *sieve*, which is one run of Alaluf and Feldman's streaming algorithm. A sieve
  keeps rows with fractional weights. The set S₁ comes from rounding those weights at random, and S₂
  from running greedy on the kept rows.
- Random rows, which serve only as a baseline for the report.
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
    """The rows that one partition (a cluster of rows) offers for one possible selection.

    Attributes:
        picks: The rows, best first, as indexes into the partition's pickable rows.
        gains: The exact gain of each row given those before it.
        priorities: The scores by which greedy ranked the rows, or None if it ranked by gain.
        core: How many leading rows the algorithm really chose. The later rows are reserves, which
            are used only if the selection would otherwise have fewer than k rows.
        plane: The rows' coordinates on the HTML page's map, if a map is drawn.
    """

    picks: Array
    gains: Array
    priorities: Array | None
    core: int
    plane: Array | None

    def falling(self) -> Array:
        """Return a sort key for each pick, for merging this list of picks with other such lists.

        The key is the score by which greedy ranked the pick, usually its gain. Each key is capped
        at the one before it, so that sorting by falling key keeps this list's order. The capping
        starts afresh at index `self.core`, where the reserve picks begin.
        """
        parts = np.split(self.gains if self.priorities is None else self.priorities, [self.core])
        return np.concatenate([np.minimum.accumulate(part) for part in parts])


class PartitionSets(NamedTuple):
    """What one partition (a cluster of rows) reports so that the best selection can be chosen.

    One selection comes from greedy. The others come from sieves, which are runs of the streaming
    algorithm with different thresholds.

    Attributes:
        name: The partition's identifier.
        sets: Its picks and their gains in each selection, keyed by the selection's label.
        random: The indexes of its rows in a random selection, which is the report's baseline.
        random_gain: What those random rows add to the objective.
        bound: An upper bound on (value − total price) over all sets of its rows.
        prices: What each row is charged in `bound`. These are the Lagrange multipliers of k, the
            budget and the quotas, and are the same in all partitions.
        supports: How many of its rows each sieve kept, keyed by the integer that identifies the
            sieve.
        accepted: How many of its rows at least one sieve kept.
        quota_groups: The `--balance` value of each of greedy's picks, as an integer code.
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
    """Work out one partition's picks and their gains, for each selection that could be output.

    A partition is a cluster of similar rows, and `allotment` says which of them go into each
    selection. Greedy's picks are improved by local search. The streaming algorithm's rows have
    fractional weights, and are turned into ordinary sets.

    The result also holds the partition's term in an upper bound on the best possible value.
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
    """Improve one cluster's picks by local search, and return their indexes, best first.

    The new picks use no more of k, the quotas and the budget than the old ones, except that they
    may also spend `spare_budget`. So all clusters together still obey the limits. With
    `--no-polish`, which turns local search off, the picks are only sorted.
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
