"""Each stage's steps for the groups that have partitions. Only numbers meet in the combines."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.beam.plumbing import metrics
from subsieve.beam.plumbing.channels import NUMBER, Addressed, Many, Merged, One
from subsieve.beam.plumbing.shards import Flow
from subsieve.beam.plumbing.steps import ForEachGroup, ForEachPart, Step
from subsieve.beam.stages.flow import LAYOUT, PICKS, RESULT, SCALES
from subsieve.beam.stages.partitioned.partition import (
    KEYED,
    PARTITION,
    STORED,
    ForEachSieve,
    Stored,
    partition,
)
from subsieve.features.scaling import Scales
from subsieve.plan.job import Job
from subsieve.report.assess import assess
from subsieve.report.result import Result
from subsieve.report.serving import Guides, Served
from subsieve.routes.partitioned.layout import Layout, Name, Partition
from subsieve.routes.partitioned.outlines import Aim, Outline
from subsieve.routes.partitioned.serving import (
    Award,
    leaders_of,
    leading,
    serve_partition,
    weights_of,
)
from subsieve.routes.partitioned.sets import Offers
from subsieve.routes.partitioned.sieves import run_sieve
from subsieve.routes.partitioned.verdict import verdict
from subsieve.routes.partitioned.ways import way_for


def _by_name(values: Iterable[Any]) -> list[Any]:
    """One value a partition, in the order of their names. A later one replaces an earlier."""
    named = {each.name: each for each in values}
    return [named[name] for name in sorted(named)]


# From the partitions to a combine.
GAINS, FURTHER_GAINS = Many("outlines", _by_name), Many("deepened")
ACCEPTED, SETS = Many("accepted"), Many("sets", _by_name)
FIRST_PICKS, SERVED = Many("first_picks", leaders_of), Merged("served_partitions", kind=Served)
# From a combine to later steps.
CUTOFF, BEST = One("aims"), One("best")
# To single partitions.
UNFINISHED, QUOTA = Addressed("short"), Addressed("quotas")
OWN_PICKS, OWN_COUNTS = Addressed("own_picks"), Addressed("own_counts")


def singletons(job: Job, flow: Flow) -> Iterator[Step]:
    if "partitions" not in flow:
        yield from partition()
    yield ForEachPart(way_for(job).outline, [LAYOUT, PARTITION], [GAINS], "Solving partitions")


def prime(job: Job) -> Iterator[Step]:
    yield ForEachGroup(_find_cutoff, [LAYOUT, GAINS], [CUTOFF, UNFINISHED])


def fan_out(job: Job) -> Iterator[Step]:
    yield ForEachPart(_key_by_guess, [STORED, CUTOFF], [KEYED])
    takes = [LAYOUT, PARTITION, UNFINISHED, CUTOFF]
    yield ForEachPart(way_for(job).deepen, takes, [FURTHER_GAINS], "Solving further")


def run_sieves() -> Iterator[Step]:
    yield ForEachSieve(run_sieve, [LAYOUT, KEYED, NUMBER], [ACCEPTED], "Sieving partitions")


def pick_best(job: Job) -> Iterator[Step]:
    yield ForEachGroup(_share_out, [LAYOUT, GAINS, FURTHER_GAINS, ACCEPTED], [QUOTA])
    polish = way_for(job).make_offers
    yield ForEachPart(polish, [LAYOUT, PARTITION, QUOTA], [SETS], "Polishing partitions")
    yield ForEachGroup(_best_set, [LAYOUT, GAINS, CUTOFF, SETS], [BEST, OWN_PICKS])

    first, counts, served = (FIRST_PICKS, OWN_COUNTS, SERVED) if job.weights else (None,) * 3
    if job.weights:
        yield ForEachPart(leading, [LAYOUT, PARTITION, OWN_PICKS], [first])
    takes = [LAYOUT, PARTITION, OWN_PICKS, first]
    yield ForEachPart(_measure, takes, [SERVED, counts], "Measuring the picks")
    yield ForEachGroup(_report, [LAYOUT, BEST, SCALES, SERVED], [RESULT])
    yield ForEachPart(_emit, [STORED, OWN_PICKS, counts, served], [PICKS])


def score(job: Job, flow: Flow) -> Iterator[Step]:
    yield from singletons(job, flow)
    yield ForEachGroup(_score, [LAYOUT, GAINS], [RESULT])


def _find_cutoff(
    job: Job, layout: Layout, first: Sequence[Outline]
) -> tuple[Aim, dict[Name, Outline]]:
    goal, short = way_for(job).aim(job, layout, first)
    return goal, {each.name: each for each in short}


def _key_by_guess(job: Job, stored: Stored, goal: Aim) -> tuple[Stored, Array]:
    return stored, goal.exponents


def _share_out(
    job: Job, layout: Layout, first: Sequence[Outline], further: Sequence[Outline], accepted: Any
) -> dict[Name, Any]:
    return way_for(job).orders(job, layout, _by_name([*first, *further]), accepted)


def _best_set(
    job: Job, layout: Layout, first: Sequence[Outline], goal: Aim, sets: Sequence[Offers]
) -> tuple[Result, dict[Name, Award]]:
    result, own_picks = verdict(job, layout, first, goal.exponents, sets)
    metrics.SHUFFLED.inc(result.report["rows_shuffled"])
    metrics.ACCEPTED.inc(result.report["rows_accepted"])
    return result, own_picks


def _measure(
    job: Job, layout: Layout, partition: Partition, own: Award, first: Guides
) -> tuple[Served, dict[Name, Array]]:
    served, counts = serve_partition(job, layout, partition, own, first)
    return served, {partition.name: counts}


def _report(job: Job, layout: Layout, result: Result, scales: Scales, served: Served) -> Result:
    return assess(job, result, layout.summary, scales, served, layout.probe)


def _emit(
    job: Job, stored: Stored, own: Award, counts: Array, served: Served
) -> tuple[Any, ...] | None:
    if not len(own.picks):
        return None
    weights = weights_of(own, counts, served.counts) if job.weights else None
    return own.ranks, own.among(stored.carried.get()), own.gains, weights


def _score(job: Job, layout: Layout, first: Sequence[Outline]) -> Result:
    return verdict(job, layout, first, np.arange(0), [])[0]
