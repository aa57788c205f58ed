"""The steps of a selection by partitions, run on blocks in memory."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from subsieve.blocks.rows import Rows
from subsieve.blocks.threads import spread
from subsieve.partitions.layout import Layout, Partition, Parts
from subsieve.partitions.outlines import Outline, aim, deepen, goes_on, outline
from subsieve.partitions.sets import make_offers, orders
from subsieve.partitions.sieves import has_sieve, run_sieve
from subsieve.partitions.verdict import verdict
from subsieve.planning.job import Job
from subsieve.steps.result import Result


def partition(job: Job, layout: Layout, blocks: Iterable[Rows]) -> list[Partition]:
    """Encoded blocks as partitions, in the order of their names."""
    buckets: dict[int, list[Parts]] = defaultdict(list)
    for routed in spread(functools.partial(layout.route, job), blocks):
        for bucket, parts in routed.items():
            buckets[bucket].append(parts)
    cut = spread(lambda each: list(layout.cut(job, each, buckets.pop(each))), sorted(buckets))
    return [each for partitions in cut for each in partitions]


def run_partitioned(job: Job, layout: Layout, partitions: list[Partition]) -> Result:
    first = list(spread(functools.partial(outline, job, layout), partitions))
    if job.scoring:
        return verdict(job, layout, first, np.arange(0), [])[0]
    goal = aim(job, layout, first)

    def go_on(pair: tuple[Partition, Outline]) -> Outline:
        return deepen(job, layout, *pair, goal.cutoff) if goes_on(pair[1], goal.cutoff) else pair[1]

    outlines = list(spread(go_on, zip(partitions, first, strict=True)))
    keys = [
        (each, int(guess)) for each in filter(has_sieve, partitions) for guess in goal.exponents
    ]
    asked = orders(job, layout, outlines, spread(lambda key: run_sieve(job, layout, *key), keys))
    offers = list(spread(lambda each: make_offers(job, layout, each, asked[each.name]), partitions))
    result, awards = verdict(job, layout, first, goal.exponents, offers)
    if not awards:
        return result
    picks = Rows.concat(
        awards[each.name].among(each.rows) for each in partitions if each.name in awards
    )
    _, ranks, gains = map(np.concatenate, zip(*awards.values(), strict=True))
    order = np.argsort(ranks)
    return dataclasses.replace(result, picks=picks.take(order), gains=gains[order])
