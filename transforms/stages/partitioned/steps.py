"""Each stage's steps for the groups that have partitions. Only numbers meet in the combines."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.channels import (
    NUMBER,
    ManyPerGroup,
    MergedPerGroup,
    OnePerGroup,
    PerPart,
)
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, ForEachPart, Step
from subsieve.beam.stages.flow import ASSIGNED, LAYOUT, PICKS, RESULT, SCALES
from subsieve.beam.stages.partitioned.partition import (
    CARRIED,
    KEYED,
    PARTITION,
    STORED,
    CarriedPayload,
    ForEachSieve,
    StoredPartition,
    partition,
)
from subsieve.features.scaling import Scales
from subsieve.plan.job import Job
from subsieve.report.assess import assess
from subsieve.report.nearest_picks import AssignmentStats, AssignmentTargets
from subsieve.report.result import GroupResult
from subsieve.routes.partitioned.assignment import (
    FinalPicks,
    assign_partition,
    join_shared_picks,
    shared_picks_of_partition,
    weights_of,
)
from subsieve.routes.partitioned.candidates import PartitionSummary, propose, propose_more
from subsieve.routes.partitioned.global_threshold import (
    GlobalThreshold,
    divide_among_partitions,
    set_prices,
)
from subsieve.routes.partitioned.partitioning import Name, Partitioning, PartitionRows
from subsieve.routes.partitioned.sets import PartitionSets, make_sets
from subsieve.routes.partitioned.sieves import run_sieve
from subsieve.routes.partitioned.winner import choose_winner


def _by_name(values: Iterable[Any]) -> list[Any]:
    """One value a partition, in the order of their names. A later one replaces an earlier."""
    named = {each.name: each for each in values}
    return [named[name] for name in sorted(named)]


# From the partitions to a combine.
BIDS, MORE_BIDS = ManyPerGroup("outlines", _by_name), ManyPerGroup("deepened")
ACCEPTED, SETS = ManyPerGroup("accepted"), ManyPerGroup("sets", _by_name)
FIRST_PICKS, SERVED = (
    ManyPerGroup("first_picks", join_shared_picks),
    MergedPerGroup("served_partitions", kind=AssignmentStats),
)
# From a combine to later steps.
PRICING, BEST = OnePerGroup("aims"), OnePerGroup("best")
# To single partitions.
UNFINISHED, ALLOTMENT = PerPart("short"), PerPart("allotments")
OWN_PICKS, OWN_COUNTS = PerPart("own_picks"), PerPart("own_counts")


def singletons(job: Job, flow: Flow) -> Iterator[Step]:
    if "partitions" not in flow:
        yield from partition()
    yield ForEachPart(propose, [LAYOUT, PARTITION], [BIDS], "Solving partitions")


def prime(job: Job) -> Iterator[Step]:
    yield ForEachGroup(_set_prices, [LAYOUT, BIDS], [PRICING, UNFINISHED])


def fan_out(job: Job) -> Iterator[Step]:
    yield ForEachPart(_key_by_guess, [STORED, PRICING], [KEYED])
    takes = [LAYOUT, PARTITION, UNFINISHED, PRICING]
    yield ForEachPart(_bid_more, takes, [MORE_BIDS], "Solving further")


def run_sieves() -> Iterator[Step]:
    yield ForEachSieve(run_sieve, [LAYOUT, KEYED, NUMBER], [ACCEPTED], "Sieving partitions")


def pick_best(job: Job) -> Iterator[Step]:
    yield ForEachGroup(_allot, [LAYOUT, BIDS, MORE_BIDS, ACCEPTED], [ALLOTMENT])
    yield ForEachPart(make_sets, [LAYOUT, PARTITION, ALLOTMENT], [SETS], "Polishing partitions")
    yield ForEachGroup(_best_set, [LAYOUT, BIDS, PRICING, SETS], [BEST, OWN_PICKS])

    first, counts, assignment_stats = (
        (FIRST_PICKS, OWN_COUNTS, SERVED) if job.output.needs_nearest_picks else (None,) * 3
    )
    if job.output.needs_nearest_picks:
        yield ForEachPart(shared_picks_of_partition, [LAYOUT, PARTITION, OWN_PICKS], [first])
    takes = [LAYOUT, PARTITION, OWN_PICKS, first]
    gives = [SERVED, counts, ASSIGNED if job.output.assignments else None]
    yield ForEachPart(_measure, takes, gives, "Measuring the picks")
    yield ForEachGroup(_report, [LAYOUT, BEST, SCALES, SERVED], [RESULT])
    yield ForEachPart(
        _emit, [CARRIED, OWN_PICKS, counts, assignment_stats], [PICKS], over="carried"
    )


def score(job: Job, flow: Flow) -> Iterator[Step]:
    yield from singletons(job, flow)
    yield ForEachGroup(_score, [LAYOUT, BIDS], [RESULT])


def _set_prices(
    job: Job, partitioning: Partitioning, first: Sequence[PartitionSummary]
) -> tuple[GlobalThreshold, dict[Name, PartitionSummary]]:
    pricing, short = set_prices(job, partitioning, first)
    return pricing, {each.name: each for each in short}


def _bid_more(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    first: PartitionSummary,
    pricing: GlobalThreshold,
) -> PartitionSummary:
    return propose_more(job, partitioning, partition, first, pricing.prices)


def _key_by_guess(
    job: Job, stored: StoredPartition, pricing: GlobalThreshold
) -> tuple[StoredPartition, Array]:
    return stored, pricing.exponents


def _allot(
    job: Job,
    partitioning: Partitioning,
    first: Sequence[PartitionSummary],
    further: Sequence[PartitionSummary],
    accepted: Any,
) -> dict[Name, Any]:
    return divide_among_partitions(job, partitioning, _by_name([*first, *further]), accepted)


def _best_set(
    job: Job,
    partitioning: Partitioning,
    first: Sequence[PartitionSummary],
    pricing: GlobalThreshold,
    sets: Sequence[PartitionSets],
) -> tuple[GroupResult, dict[Name, FinalPicks]]:
    result, own_picks = choose_winner(job, partitioning, first, pricing.exponents, sets)
    metrics.SHUFFLED.inc(result.report["rows_shuffled"])
    metrics.ACCEPTED.inc(result.report["rows_accepted"])
    return result, own_picks


def _measure(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    own: FinalPicks,
    first: AssignmentTargets,
) -> tuple[AssignmentStats, dict[Name, Array], Rows | None]:
    assignment_stats, counts, assigned = assign_partition(job, partitioning, partition, own, first)
    return assignment_stats, {partition.name: counts}, assigned


def _report(
    job: Job,
    partitioning: Partitioning,
    result: GroupResult,
    scales: Scales,
    assignment_stats: AssignmentStats,
) -> GroupResult:
    return assess(
        job, result, partitioning.summary, scales, assignment_stats, partitioning.evaluation_sample
    )


def _emit(
    job: Job,
    carried: CarriedPayload,
    own: FinalPicks,
    counts: Array,
    assignment_stats: AssignmentStats,
) -> tuple[Any, ...] | None:
    places = own.picks.astype(np.int64) - carried.start
    here = (places >= 0) & (places < len(carried.rows))
    if not here.any():
        return None
    weights = (
        weights_of(job.reading, own, counts, assignment_stats.counts)[here]
        if job.output.weights
        else None
    )
    return own.ranks[here], carried.rows.take(places[here]), own.gains[here], weights


def _score(job: Job, partitioning: Partitioning, first: Sequence[PartitionSummary]) -> GroupResult:
    return choose_winner(job, partitioning, first, np.arange(0), [])[0]
