"""The Beam steps that pick rows from a large input by splitting it into clusters of similar rows.

The clusters are called partitions. Each runs greedy, and proposes its picks as candidates. The
gains of all candidates give one global threshold that a pick must reach, which decides how many
picks each partition gets. Each partition then improves its picks by local search, and the best set
overall is reported. Rows stay with their partition, and only numbers, such as gains, are collected
for the global decisions.

Each public function here yields the steps for the PTransform of the same name, such as `fan_out`
for `FanOut`. The algorithms are in `subsieve.routes.partitioned`.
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
    with_fixed_weights,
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
    """Sort `values` by their attribute `name`, and keep only the last value of each name."""
    # Each value is the outcome of one partition, and has that partition's name.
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
    """Yield the pipeline steps that run greedy in each cluster of rows, to propose candidate picks.

    `flow` holds the pipeline's PCollections so far, by name. If the input has not been split into
    clusters yet, the steps that split it come first.
    """
    if "partitions" not in flow:
        yield from partition_steps()
    yield ForEachPart(propose, [LAYOUT, PARTITION], [CANDIDATES], "Solving partitions")


def prime(job: Job) -> Iterator[Step]:
    """Yield the Beam step that decides how many picks each cluster of similar rows gets.

    Greedy has already run in each cluster. The step finds the marginal gain that about k of all
    those greedy picks reach. A cluster's share is the number of its picks that reach that gain.
    """
    yield ForEachGroup(_find_threshold, [LAYOUT, CANDIDATES], [THRESHOLD, UNFINISHED])


def fan_out(job: Job) -> Iterator[Step]:
    """Yield two pipeline steps that widen the search for picks in each cluster of similar rows.

    The first copies each cluster, so that searches with different thresholds on the marginal gain
    can run on it in parallel. The second continues greedy in the clusters where it stopped too
    early.
    """
    # There is a copy for each sieve. A partition proposed too few if its greedy stopped while the
    # gains were still above the global threshold.
    yield ForEachPart(_key_by_guess, [PARTITION_HANDLE, THRESHOLD], [PARTITION_BY_GUESS])
    takes = [LAYOUT, PARTITION, UNFINISHED, THRESHOLD]
    yield ForEachPart(_propose_more, takes, [MORE_CANDIDATES], "Solving further")


def run_sieves() -> Iterator[Step]:
    """Yield the Beam step that collects candidate picks in each cluster of similar rows.

    For each of several thresholds, the step goes through the cluster once, and keeps the rows whose
    marginal gain reaches that threshold.
    """
    yield ForEachSieve(
        run_sieve, [LAYOUT, PARTITION_BY_GUESS, NUMBER], [ACCEPTED], "Sieving partitions"
    )


def pick_best(job: Job) -> Iterator[Step]:
    """Yield the pipeline steps that choose the final picks of an input that is split into clusters.

    Earlier steps have found several alternative sets of picks. These steps improve each set by
    local search within the clusters, and output the set of highest objective value with a report.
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
    """Yield the Beam steps that compute the objective's value for a set of rows chosen by the user.

    They serve the command `subsieve score` when the input is split into clusters.
    """
    yield from singletons(job, flow)
    yield ForEachGroup(_score, [LAYOUT, CANDIDATES], [RESULT])


def _find_threshold(
    job: Job, partitioning: Partitioning, candidates: Sequence[PartitionSummary]
) -> tuple[GlobalThreshold, dict[Name, PartitionSummary]]:
    """Find how much a row must add to the objective to be picked, whichever cluster it is in.

    `candidates` holds greedy's picks in each cluster of the input, with their gains. Return (the
    threshold, a dict of the clusters in which greedy stopped too early). The dict maps a cluster's
    name to greedy's picks so far.
    """
    # A partition must propose more if nearly all its candidates reached the threshold, because its
    # next ones might too.
    threshold, unfinished = set_prices(job, partitioning, candidates)
    return threshold, {summary.name: summary for summary in unfinished}


def _propose_more(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    candidates: PartitionSummary,
    threshold: GlobalThreshold,
) -> PartitionSummary:
    """Continue greedy in one cluster of rows, for as long as the marginal gain reaches `threshold`.

    `candidates` holds greedy's picks so far, with their gains. Return a copy with the new picks
    added.
    """
    return propose_more(job, partitioning, partition, candidates, threshold.prices)


def _key_by_guess(
    job: Job, stored: StoredPartition, threshold: GlobalThreshold
) -> tuple[StoredPartition, Array]:
    """Return the cluster of rows `stored`, with the ids of the searches that are to run on it.

    Each search collects the rows whose marginal gain reaches a different minimum. The ids are the
    same for all clusters, and are read from `threshold`.
    """
    # The guesses are powers of one base, and the ids are their integer exponents.
    return stored, threshold.exponents


def _divide_picks(
    job: Job,
    partitioning: Partitioning,
    candidates: Sequence[PartitionSummary],
    more_candidates: Sequence[PartitionSummary],
    accepted: Any,
) -> dict[Name, Any]:
    """Build several alternative sets of picks, such as greedy's and a random one, to compare later.

    The input is split into clusters of similar rows. Return a dict from each cluster's name to the
    rows that the cluster contributes to each set.
    """
    # The selections are greedy's, a random baseline, and those of the sieves. `candidates` holds
    # each partition's greedy picks, and `more_candidates` replaces them where greedy ran further.
    # `accepted` holds the rows that the sieves kept.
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
    """Choose the final picks: of several alternative sets, the one of highest objective value.

    The input is split into clusters, and `sets` has one item for each cluster, with that cluster's
    rows in every alternative. Return (the winner's value and report, a dict from each cluster's
    name to its final picks).
    """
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
    """Find the nearest pick of each row in `partition`, a cluster of similar rows.

    Returns:
        (statistics, counts, table). The statistics, such as distances to the nearest pick, are for
            the report. The counts say how many rows are nearest to each of the cluster's picks, in
            a dict whose only key is the cluster's name. The table lists each row's nearest pick, or
            is None if the user did not ask for it.
    """
    # Rows may also be assigned to `shared_picks`, the best-ranked picks of all partitions. Those
    # rows are counted in the statistics and not in the dict.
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
    """Add statistics to the report in `result`, such as how far rows are from their nearest picks.

    Return the updated copy of `result`. `assignment_stats` holds those distances, summarized over
    all input rows. The result's only picks are the fixed ones, since the partitions output the
    others.
    """
    result = with_fixed_weights(job, result, assignment_stats.counts)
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
    """Return (ranks, rows, gains, weights) for the picks in a block, or None if it has no pick.

    `carried` holds the user's original data for the block. A pick's weight is the number of rows
    that are nearest to it. The weights are None unless the job asks for them.
    """
    # A row counts in `assignment_stats` if its nearest pick is one of those that all partitions
    # share, and otherwise in the partition's own `counts`. The weights add up both.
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
    """Return a result with the objective value of the rows that the user chose, and no picks.

    This is for `subsieve score` on a large input, which is evaluated cluster by cluster.
    """
    return choose_winner(job, partitioning, candidates, np.arange(0), [])[0]
