"""Each partition's part of the sets that compete: greedy's, each sieve's two, and a random one."""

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

Label = tuple[str, int]  # "s1" or "s2" and the exponent of a guess, or GREEDY
GREEDY: Label = ("greedy", 0)


class SetPart(NamedTuple):
    """A part of a set, best first. Rows after the first `core` are there only to fill up.

    Attributes:
        gains: The exact gain of each pick given those before it.
        priorities: What greedy went by, where that is not the gains.
        plane: The picks' places on the map.
    """

    picks: Array
    gains: Array
    priorities: Array | None
    core: int
    plane: Array | None

    def falling(self) -> Array:
        """Numbers that never rise within the core or after it, so that a merge keeps the order."""
        parts = np.split(self.gains if self.priorities is None else self.priorities, [self.core])
        return np.concatenate([np.minimum.accumulate(part) for part in parts])


class PartitionSets(NamedTuple):
    """What one partition has of all sets.

    Attributes:
        bound: On its value less the `prices` of the picks.
        supports, accepted: How many of its rows each sieve holds, and how many any does.
        kinds, costs: Of greedy's picks.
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
    own = Subproblem(job, partitioning, partition)

    def part(picks: Array, core: int) -> SetPart:
        gains, first, plane = own.exact_gains(picks), own.split(picks)[0], None
        priorities = own.solver.priorities(first) if len(first) else None
        if priorities is not None:
            priorities = np.concatenate([priorities, gains[len(first) :]])
        if partitioning.basis is not None:
            plane = partitioning.basis.place(partition.features(picks))
        return SetPart(narrowest(picks), gains, priorities, core, plane)

    best, spare = own.split(allotment.picks)
    best = _improved(job.search, own, best, allotment.spare_budget) if len(best) else best
    picks = np.concatenate([best, spare])
    sets = {GREEDY: part(picks, len(best) * bool(job.search.polish or job.search.constraints))}
    for exponent, share in allotment.sieves.items():
        rng = np.random.default_rng([job.search.seed % 2**64, *partition.name, len(share.places)])
        rounded = share.rounded(rng)
        found = {"s1": rounded if job.search.polish else own.solver.ranked(rounded)}
        if share.in_all <= FEW_TO_SOLVE or not job.search.polish:
            ranked = own.solver.ranked(share.places.astype(np.int64))
            found["s2"] = ranked[np.minimum.accumulate(own.exact_gains(ranked)) >= 0]
        for label, core in found.items():
            filler = (
                picks[~np.isin(picks, core)]
                if job.search.exactly_k and not job.search.polish
                else core[:0]
            )
            sets[label, exponent] = part(np.concatenate([core, filler]), len(core))
    limits, prices = own.limits, allotment.prices
    charges = np.where(
        limits.costs > limits.capacity.budget, np.inf, prices.of(limits.costs, limits.quota_groups)
    )
    held = [share.places for share in allotment.sieves.values()]
    return PartitionSets(
        partition.name,
        sets,
        allotment.random,
        float(own.exact_gains(np.sort(allotment.random)).sum()),
        own.bound(picks, charges, bounding_effort(job.search, len(partition.rows))),
        prices,
        dict(zip(allotment.sieves, map(len, held), strict=True)),
        len(np.unique(np.concatenate([picks[:0], *held]))),
        narrowest(limits.quota_groups[picks]),
        PartitionCandidates.of(limits, picks, picks).costs,
    )


def _improved(search: SearchPlan, own: Subproblem, picks: Array, spare_budget: float) -> Array:
    """Local search within what the picks use of the limits. The result is best first."""
    limits, whole, better = own.solver.limits, own.limits.capacity, picks
    if search.polish:
        counts = limits.counts(picks)
        least = counts * (len(counts) > 1 or whole.least[0] > 0)
        budget = float(limits.costs[picks].sum()) + spare_budget
        used = Capacity(len(picks), budget, least, counts)
        if not whole.counted and len(counts) == 1 and not least[0] and whole.most[0] >= whole.count:
            used = Capacity(len(limits), budget, least, counts * 0 + len(limits), False)
        if whole.group_budgets is not None:
            count = len(picks) if whole.counted else len(limits)
            free = count, budget, counts * 0, counts * 0 + count, whole.counted
            used = Capacity(*free, group_budgets=limits.spending(picks))
        solver = own.solver.under(used)
        rng = np.random.default_rng([search.seed % 2**64, *own.partition.name])
        better = improve(solver, solver.greedy(picks)[0], search.effort, rng)
    in_order = whole.only_count and set(better.tolist()) == set(picks.tolist())
    return picks if in_order else own.solver.ranked(better)
