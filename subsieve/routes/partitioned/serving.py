"""How the picks serve one partition's rows.

A row meets the picks of its own partition and the *leaders*: all picks where that is affordable,
and else the first few, so that a partition without picks has somewhere to go.
"""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Index, concat
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.initial import MARK, candidates
from subsieve.plan.job import Job
from subsieve.report.assess import on_probe
from subsieve.report.serving import Guides, Served
from subsieve.routes.partitioned.layout import Layout, Partition
from subsieve.routes.sample import COPIES

_PRODUCTS, _LEADERS_NUMBERS = 1 << 41, 1 << 26  # at an effort of 1
_FEW_LEADERS = 256


class Award(NamedTuple):
    """A partition's picks, as indexes into its rows that may be picked, with their ranks from 1.

    `random` is its part of the random rows.
    """

    picks: Array
    ranks: Array
    gains: Array
    random: Index

    def among(self, rows: Rows) -> Rows:
        """The picks among the partition's rows, with only what they carry."""
        return candidates(rows.only(PAYLOAD, MARK)).take(self.picks.astype(np.int64))


def leader_count(job: Job, layout: Layout) -> int:
    x, rows = layout.summary.example["x"], layout.summary.rows
    k, width = job.k, 512 if sp.issparse(x) else max(x.shape[1], 32)
    fits = k * width <= job.effort * min(_PRODUCTS / rows, _LEADERS_NUMBERS)
    return k if fits else min(k, _FEW_LEADERS)


def leading(job: Job, layout: Layout, partition: Partition, award: Award) -> Guides:
    """A partition's part of the leaders."""
    early = (award.ranks <= leader_count(job, layout)) & (not partition.spare)
    picks = candidates(partition.rows).take(award.picks[early].astype(np.int64))
    return Guides.of(job, picks, award.ranks[early], Rows(), Rows())


def leaders_of(parts: Iterable[Guides]) -> Guides:
    known = [each for each in parts if each.picks is not None]
    if not known:
        return Guides(None, np.arange(0))
    ranks = np.concatenate([each.ranks for each in known])
    order = np.argsort(ranks)
    return Guides(
        concat([each.picks for each in known])[order], ranks[order], kernel=known[0].kernel
    )


def serve_partition(
    job: Job, layout: Layout, partition: Partition, award: Award, leaders: Guides
) -> tuple[Served, Array]:
    """Its part of what is known, and how many of its rows are nearest to each of its own picks."""
    own: Array = np.zeros(len(award.picks))
    if partition.spare:
        return Served(copies=len(award.picks)), own
    rows, free = partition.rows, candidates(partition.rows.only("x", MARK))
    picks, random = free.take(award.picks.astype(np.int64)), free.take(award.random)
    guides = Guides.of(job, picks, award.ranks, random, partition.initial)
    served = on_probe(guides, layout.probe)
    if not job.weights or not len(rows):
        return served, own
    found, count = leaders.measure(rows["x"]), leader_count(job, layout)
    later = award.ranks > count
    rest = Guides.of(job, picks.where(later), award.ranks[later], Rows(), partition.initial)
    found = found.merge(rest.measure(rows["x"]))
    mine = found.ranks > count
    own = np.bincount(np.searchsorted(award.ranks, found.ranks[mine]), rows[COPIES][mine], len(own))
    counts = np.bincount(found.ranks[~mine], rows[COPIES][~mine], count + 1)[1:]
    exhibits = found.exhibits(rows) if job.draw_map else Rows()
    return dataclasses.replace(served, counts=counts, exhibits=exhibits), own


def weights_of(award: Award, own: Array, counts: Array) -> Array:
    """From a partition's own counts, and all partitions' counts for the leaders."""
    led = award.ranks <= len(counts)
    weights = own.astype(np.int64)
    weights[led] += counts[award.ranks[led] - 1].astype(np.int64)
    return weights
