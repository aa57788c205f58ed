"""The steps of a selection by partitions, run on blocks in memory."""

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
    """Encoded blocks as partitions, in the order of their names."""
    buckets: dict[int, list[BucketRows]] = defaultdict(list)
    for routed in parallel_map(functools.partial(partitioning.route, job), blocks):
        for bucket, parts in routed.items():
            buckets[bucket].append(parts)
    cut = parallel_map(
        lambda each: list(partitioning.cut(job, each, buckets.pop(each))), sorted(buckets)
    )
    return [each for partitions in cut for each in partitions]


def _each(activity: str, work: Callable[[A], B], items: Sequence[A]) -> list[B]:
    def muted(item: A) -> B:
        with progress.muted():
            return work(item)

    return list(progress.track(parallel_map(muted, items), activity, len(items)))


def run_partitioned(
    job: Job, partitioning: Partitioning, partitions: list[PartitionRows], scales: Scales
) -> GroupResult:
    first = _each("Solving partitions", functools.partial(propose, job, partitioning), partitions)
    if job.search.scoring:
        return choose_winner(job, partitioning, first, np.arange(0), [])[0]
    (prices, exponents), short = set_prices(job, partitioning, first)
    named = {each.name: each for each in partitions}
    more = _each(
        "Solving further",
        lambda own: propose_more(job, partitioning, named[own.name], own, prices),
        short,
    )
    proposals = list({each.name: each for each in [*first, *more]}.values())
    keys = [(each, int(guess)) for each in filter(has_sieve, partitions) for guess in exponents]
    accepted = _each("Sieving partitions", lambda key: run_sieve(job, partitioning, *key), keys)
    allotted = divide_among_partitions(job, partitioning, proposals, accepted)
    given = _each(
        "Polishing partitions",
        lambda each: make_sets(job, partitioning, each, allotted[each.name]),
        partitions,
    )
    result, finals = choose_winner(job, partitioning, first, exponents, given)
    pairs = [(each, finals[each.name]) for each in partitions]
    shared_picks = join_shared_picks(
        shared_picks_of_partition(job, partitioning, *pair)
        for pair in pairs
        if job.output.needs_nearest_picks
    )
    served, own, assigned = AssignmentStats(), [], []
    for part, counts, rows in parallel_map(
        lambda pair: assign_partition(job, partitioning, *pair, shared_picks), pairs
    ):
        served = served.merge(part)
        own.append(counts)
        assigned += [rows] if rows else []
    ranks, gains = (np.concatenate([final[i] for _, final in pairs]) for i in (1, 2))
    order, weights = np.argsort(ranks), None
    if job.output.weights:
        each_own = zip(finals.values(), own, strict=True)
        weights = np.concatenate(
            [weights_of(job.reading, *pair, served.counts) for pair in each_own]
        )[order]
    picks = Rows.concat(each.pickable(PAYLOAD).take(final.picks) for each, final in pairs).take(
        order
    )
    result = dataclasses.replace(
        result, picks=picks, gains=gains[order], weights=weights, assigned=assigned
    )
    return assess(job, result, partitioning.summary, scales, served, partitioning.evaluation_sample)
