"""The steps that each stage adds for groups that are split into partitions.

Each public function here yields the steps for the stage of the same name. The steps alternate
between work in each partition and a decision for the whole group. Rows stay with their partition,
and only numbers, such as gains, are collected for the decisions.

Each partition proposes candidates with greedy. Their gains give a global threshold that a pick must
reach, which decides how many picks each partition gets. Each partition then polishes its share, and
the best set overall is reported. The algorithms are in `subsieve.routes.partitioned`.
"""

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
    PARTITION,
    PARTITION_BY_GUESS,
    PARTITION_HANDLE,
    PAYLOADS,
    CarriedPayload,
    ForEachSieve,
    StoredPartition,
    partition_steps,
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
    """Return one value for each partition, sorted by the values' partition `name`.

    If several values have the same name, the last one is kept.
    """
    named = {value.name: value for value in values}
    return [named[name] for name in sorted(named)]


# These channels collect a value from every partition of a group.
CANDIDATES = ManyPerGroup("outlines", _by_name)  # greedy's candidates, with their gains
MORE_CANDIDATES = ManyPerGroup("deepened")  # from partitions that had proposed too few
ACCEPTED = ManyPerGroup("accepted")  # the rows that each sieve accepted
SETS = ManyPerGroup("sets", _by_name)  # the partition's part of each competing set
# The picks of the best ranks, to which a row of any partition may be assigned.
SHARED_PICKS = ManyPerGroup("first_picks", join_shared_picks)
ASSIGNMENT_STATS = MergedPerGroup("served_partitions", kind=AssignmentStats)

# These channels hold a decision for the whole group.
THRESHOLD = OnePerGroup("aims")  # the gain that a pick must reach, and the sieves' guesses
WINNER = OnePerGroup("best")  # the result for the winning set, before its report is complete

# These channels send a value to a single partition.
UNFINISHED = PerPart("short")  # its candidates so far, if it must propose more
SHARE = PerPart("allotments")  # its share of each competing set
FINAL_PICKS = PerPart("own_picks")  # its part of the winning set, with the ranks
LOCAL_COUNTS = PerPart("own_counts")  # how many of its rows are assigned to each of its picks


def singletons(job: Job, flow: Flow) -> Iterator[Step]:
    """Yield the steps in which each partition runs greedy, and proposes its picks as candidates.

    The steps that make the partitions come first, unless the stage `Partition` has been applied.
    """
    if "partitions" not in flow:
        yield from partition_steps()
    yield ForEachPart(propose, [LAYOUT, PARTITION], [CANDIDATES], "Solving partitions")


def prime(job: Job) -> Iterator[Step]:
    """Yield the step that finds the gain that a pick must reach in any partition."""
    yield ForEachGroup(_find_threshold, [LAYOUT, CANDIDATES], [THRESHOLD, UNFINISHED])


def fan_out(job: Job) -> Iterator[Step]:
    """Yield the steps that send partitions to their sieves, and that collect more candidates.

    Only a partition whose greedy stopped above the global threshold has to propose more.
    """
    yield ForEachPart(_key_by_guess, [PARTITION_HANDLE, THRESHOLD], [PARTITION_BY_GUESS])
    takes = [LAYOUT, PARTITION, UNFINISHED, THRESHOLD]
    yield ForEachPart(_propose_more, takes, [MORE_CANDIDATES], "Solving further")


def run_sieves() -> Iterator[Step]:
    """Yield the step that runs a sieve on each partition for each guess of the threshold."""
    yield ForEachSieve(
        run_sieve, [LAYOUT, PARTITION_BY_GUESS, NUMBER], [ACCEPTED], "Sieving partitions"
    )


def pick_best(job: Job) -> Iterator[Step]:
    """Yield the steps that choose a partitioned group's best set, and emit its picks and report.

    The competing sets, such as greedy's and each sieve's, are divided among the partitions, and
    each partition polishes its shares. Once the winner is known, each partition measures its picks
    for the report, and emits them.
    """
    yield ForEachGroup(_divide_picks, [LAYOUT, CANDIDATES, MORE_CANDIDATES, ACCEPTED], [SHARE])
    yield ForEachPart(make_sets, [LAYOUT, PARTITION, SHARE], [SETS], "Polishing partitions")
    yield ForEachGroup(_best_set, [LAYOUT, CANDIDATES, THRESHOLD, SETS], [WINNER, FINAL_PICKS])

    shared_picks, counts, assignment_stats = (
        (SHARED_PICKS, LOCAL_COUNTS, ASSIGNMENT_STATS)
        if job.output.needs_nearest_picks
        else (None,) * 3
    )
    if job.output.needs_nearest_picks:
        yield ForEachPart(
            shared_picks_of_partition, [LAYOUT, PARTITION, FINAL_PICKS], [shared_picks]
        )
    takes = [LAYOUT, PARTITION, FINAL_PICKS, shared_picks]
    gives = [ASSIGNMENT_STATS, counts, ASSIGNED if job.output.assignments else None]
    yield ForEachPart(_assign_partition, takes, gives, "Measuring the picks")
    yield ForEachGroup(_report, [LAYOUT, WINNER, SCALES, ASSIGNMENT_STATS], [RESULT])
    yield ForEachPart(
        _emit_picks, [PAYLOADS, FINAL_PICKS, counts, assignment_stats], [PICKS], over="carried"
    )


def score(job: Job, flow: Flow) -> Iterator[Step]:
    """Yield the steps that report the objective value of a partitioned group's initial rows."""
    yield from singletons(job, flow)
    yield ForEachGroup(_score, [LAYOUT, CANDIDATES], [RESULT])


def _find_threshold(
    job: Job, partitioning: Partitioning, candidates: Sequence[PartitionSummary]
) -> tuple[GlobalThreshold, dict[Name, PartitionSummary]]:
    """Find the gain that a pick must reach in any partition, from all partitions' candidates.

    Return that threshold, and the partitions that must propose more candidates, as a dict from each
    one's name to the candidates that it keeps.
    """
    threshold, unfinished = set_prices(job, partitioning, candidates)
    return threshold, {summary.name: summary for summary in unfinished}


def _propose_more(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    candidates: PartitionSummary,
    threshold: GlobalThreshold,
) -> PartitionSummary:
    """Continue greedy in one partition down to the global threshold, and return its candidates."""
    return propose_more(job, partitioning, partition, candidates, threshold.prices)


def _key_by_guess(
    job: Job, stored: StoredPartition, threshold: GlobalThreshold
) -> tuple[StoredPartition, Array]:
    """Pair a partition with the exponents of the thresholds for which it must run a sieve."""
    return stored, threshold.exponents


def _divide_picks(
    job: Job,
    partitioning: Partitioning,
    candidates: Sequence[PartitionSummary],
    more_candidates: Sequence[PartitionSummary],
    accepted: Any,
) -> dict[Name, Any]:
    """Return each partition's share of greedy's set, of a random set and of each sieve's set.

    A partition's entry in `more_candidates` replaces its entry in `candidates`. `accepted` holds
    the rows that each partition's sieves accepted.
    """
    return divide_among_partitions(
        job, partitioning, _by_name([*candidates, *more_candidates]), accepted
    )


def _best_set(
    job: Job,
    partitioning: Partitioning,
    candidates: Sequence[PartitionSummary],
    threshold: GlobalThreshold,
    sets: Sequence[PartitionSets],
) -> tuple[GroupResult, dict[Name, FinalPicks]]:
    """Choose the best set over all partitions, and return its result and each partition's picks."""
    result, final_picks = choose_winner(job, partitioning, candidates, threshold.exponents, sets)
    metrics.SHUFFLED.inc(result.report["rows_shuffled"])
    metrics.ACCEPTED.inc(result.report["rows_accepted"])
    return result, final_picks


def _assign_partition(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    final_picks: FinalPicks,
    shared_picks: AssignmentTargets,
) -> tuple[AssignmentStats, dict[Name, Array], Rows | None]:
    """Measure one partition's picks for the report, and assign its rows to their nearest picks.

    Return the statistics for the report, a dict from the partition's name to the number of rows
    assigned to each of its picks, and the rows with their assignments if the job outputs them. Rows
    may also be assigned to `shared_picks`, the best-ranked picks of all partitions. Those are
    counted in the statistics and not in the dict.
    """
    assignment_stats, counts, assigned = assign_partition(
        job, partitioning, partition, final_picks, shared_picks
    )
    return assignment_stats, {partition.name: counts}, assigned


def _report(
    job: Job,
    partitioning: Partitioning,
    result: GroupResult,
    scales: Scales,
    assignment_stats: AssignmentStats,
) -> GroupResult:
    """Complete a partitioned group's report with the statistics that its partitions measured."""
    return assess(
        job, result, partitioning.summary, scales, assignment_stats, partitioning.evaluation_sample
    )


def _emit_picks(
    job: Job,
    carried: CarriedPayload,
    final_picks: FinalPicks,
    counts: Array,
    assignment_stats: AssignmentStats,
) -> tuple[Any, ...] | None:
    """Return (ranks, rows, gains, weights) for the picks within one block of a partition's rows.

    `carried` holds the user's original data for the block. Return None if the block has no pick.
    The weights add the partition's own `counts` of assigned rows to those that all partitions
    counted in `assignment_stats`. They are None unless the job asks for weights.
    """
    indexes = final_picks.picks.astype(np.int64) - carried.start
    in_block = (indexes >= 0) & (indexes < len(carried.rows))
    if not in_block.any():
        return None
    weights = (
        weights_of(job.reading, final_picks, counts, assignment_stats.counts)[in_block]
        if job.output.weights
        else None
    )
    return (
        final_picks.ranks[in_block],
        carried.rows.take(indexes[in_block]),
        final_picks.gains[in_block],
        weights,
    )


def _score(
    job: Job, partitioning: Partitioning, candidates: Sequence[PartitionSummary]
) -> GroupResult:
    """Return a result without picks that holds the value of a partitioned group's initial rows."""
    return choose_winner(job, partitioning, candidates, np.arange(0), [])[0]
