"""The steps of a selection by partitions, run on blocks in memory."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from subsieve.base.rows import Rows
from subsieve.base.threads import spread
from subsieve.features.scaling import Scales
from subsieve.plan.job import Job
from subsieve.report.assess import assess
from subsieve.report.result import Result
from subsieve.report.serving import Served
from subsieve.routes.partitioned.layout import Layout, Partition, Parts
from subsieve.routes.partitioned.serving import leaders_of, leading, serve_partition, weights_of
from subsieve.routes.partitioned.sieves import has_sieve, run_sieve
from subsieve.routes.partitioned.verdict import verdict
from subsieve.routes.partitioned.ways import way_for


def partition(job: Job, layout: Layout, blocks: Iterable[Rows]) -> list[Partition]:
    """Encoded blocks as partitions, in the order of their names."""
    buckets: dict[int, list[Parts]] = defaultdict(list)
    for routed in spread(functools.partial(layout.route, job), blocks):
        for bucket, parts in routed.items():
            buckets[bucket].append(parts)
    cut = spread(lambda each: list(layout.cut(job, each, buckets.pop(each))), sorted(buckets))
    return [each for partitions in cut for each in partitions]


def run_partitioned(
    job: Job, layout: Layout, partitions: list[Partition], scales: Scales
) -> Result:
    way = way_for(job)
    first = list(spread(functools.partial(way.outline, job, layout), partitions))
    if job.scoring:
        return verdict(job, layout, first, np.arange(0), [])[0]
    goal, short = way.aim(job, layout, first)
    named = {each.name: each for each in partitions}
    deeper = spread(lambda own: way.deepen(job, layout, named[own.name], own, goal), short)
    outlines = list({each.name: each for each in [*first, *deeper]}.values())
    keys = [
        (each, int(guess)) for each in filter(has_sieve, partitions) for guess in goal.exponents
    ]
    asked = way.orders(
        job, layout, outlines, spread(lambda key: run_sieve(job, layout, *key), keys)
    )
    offers = list(
        spread(lambda each: way.make_offers(job, layout, each, asked[each.name]), partitions)
    )
    result, awards = verdict(job, layout, first, goal.exponents, offers)
    pairs = [(each, awards[each.name]) for each in partitions]
    leaders = leaders_of(leading(job, layout, *pair) for pair in pairs if job.weights)
    served, own = Served(), []
    for part, counts in spread(lambda pair: serve_partition(job, layout, *pair, leaders), pairs):
        served = served.merge(part)
        own.append(counts)
    ranks, gains = (np.concatenate([award[i] for _, award in pairs]) for i in (1, 2))
    order, weights = np.argsort(ranks), None
    if job.weights:
        each_own = zip(awards.values(), own, strict=True)
        weights = np.concatenate([weights_of(*pair, served.counts) for pair in each_own])[order]
    picks = Rows.concat(award.among(each.rows) for each, award in pairs).take(order)
    result = dataclasses.replace(result, picks=picks, gains=gains[order], weights=weights)
    return assess(job, result, layout.summary, scales, served, layout.probe)
