"""Pick very many rows by solving clusters of the data separately, in memory and without Beam.

Each cluster, called a partition, proposes its greedy picks, and the best proposals overall are
taken. The work runs on the threads of one process. The Beam stages call the same steps in the same
order, so both give the same picks.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from subsieve.base import progress
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.base.threads import parallel_map
from subsieve.features.scaling import Scales
from subsieve.plan.job import Job
from subsieve.report.assess import assess
from subsieve.report.nearest_picks import AssignmentStats
from subsieve.report.result import GroupResult
from subsieve.routes.partitioned.assignment import (
    assign_partition,
    join_shared_picks,
    shared_picks_of_partition,
    weights_of,
    with_fixed_weights,
)
from subsieve.routes.partitioned.candidates import propose, propose_more
from subsieve.routes.partitioned.global_threshold import divide_among_partitions, set_prices
from subsieve.routes.partitioned.partitioning import BucketRows, Partitioning, PartitionRows
from subsieve.routes.partitioned.sets import make_sets
from subsieve.routes.partitioned.sieves import has_sieve, run_sieve
from subsieve.routes.partitioned.winner import choose_winner

A = TypeVar("A")
B = TypeVar("B")


def partition(job: Job, partitioning: Partitioning, blocks: Iterable[Rows]) -> list[PartitionRows]:
    """Cluster the rows of `blocks`, and return the clusters, which are then solved separately."""
    buckets: dict[int, list[BucketRows]] = defaultdict(list)
    for routed in parallel_map(functools.partial(partitioning.route, job), blocks):
        for bucket, parts in routed.items():
            buckets[bucket].append(parts)
    cut = parallel_map(
        lambda bucket: list(partitioning.cut(job, bucket, buckets.pop(bucket))), sorted(buckets)
    )
    # The partitions come out sorted by name, which later steps rely on.
    return [part for partitions in cut for part in partitions]


def _map_with_progress(activity: str, work: Callable[[A], B], items: Sequence[A]) -> list[B]:
    """Apply `work` to all items on several threads, and show the progress as `activity`."""

    def muted(item: A) -> B:
        with progress.muted():
            return work(item)

    return list(progress.track(parallel_map(muted, items), activity, len(items)))


def run_partitioned(
    job: Job, partitioning: Partitioning, partitions: list[PartitionRows], scales: Scales
) -> GroupResult:
    """Pick the best rows from `partitions` (clusters of rows), and return them with a report."""
    first = _map_with_progress(
        "Solving partitions", functools.partial(propose, job, partitioning), partitions
    )
    if job.search.scoring:
        return choose_winner(job, partitioning, first, np.arange(0), [])[0]
    (prices, exponents), unfinished = set_prices(job, partitioning, first)
    named = {part.name: part for part in partitions}
    more = _map_with_progress(
        "Solving further",
        lambda summary: propose_more(job, partitioning, named[summary.name], summary, prices),
        unfinished,
    )
    proposals = list({summary.name: summary for summary in [*first, *more]}.values())
    keys = [(part, int(guess)) for part in filter(has_sieve, partitions) for guess in exponents]
    accepted = _map_with_progress(
        "Sieving partitions", lambda key: run_sieve(job, partitioning, *key), keys
    )
    shares = divide_among_partitions(job, partitioning, proposals, accepted)
    partition_sets = _map_with_progress(
        "Polishing partitions",
        lambda part: make_sets(job, partitioning, part, shares[part.name]),
        partitions,
    )
    result, finals = choose_winner(job, partitioning, first, exponents, partition_sets)
    pairs = [(part, finals[part.name]) for part in partitions]
    shared_picks = join_shared_picks(
        shared_picks_of_partition(job, partitioning, *pair)
        for pair in pairs
        if job.output.needs_nearest_picks
    )
    stats, local_counts, assigned = AssignmentStats(), [], []
    for part_stats, counts, rows in parallel_map(
        lambda pair: assign_partition(job, partitioning, *pair, shared_picks), pairs
    ):
        stats = stats.merge(part_stats)
        local_counts.append(counts)
        assigned += [rows] if rows else []
    ranks, gains = (np.concatenate([final[i] for _, final in pairs]) for i in (1, 2))
    # So far `result` holds only the fixed picks, which come first.
    result = with_fixed_weights(job, result, stats.counts)
    order, weights = np.argsort(ranks), None
    if result.weights is not None:
        with_counts = zip(finals.values(), local_counts, strict=True)
        weights = np.concatenate(
            [weights_of(job.reading, *pair, stats.counts) for pair in with_counts]
        )[order]
        weights = np.concatenate([result.weights, weights])
    picks = Rows.concat(part.pickable(PAYLOAD).take(final.picks) for part, final in pairs).take(
        order
    )
    picks, gains = Rows.concat([result.picks, picks]), np.concatenate([result.gains, gains[order]])
    result = dataclasses.replace(
        result, picks=picks, gains=gains, weights=weights, assigned=assigned
    )
    return assess(job, result, partitioning.summary, scales, stats, partitioning.evaluation_sample)
