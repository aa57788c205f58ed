"""Each partition's part of the sets that compete: greedy's, each sieve's two, and a random one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array, Index, narrowest
from subsieve.plan.job import Job
from subsieve.routes.partitioned.layout import Layout, Name, Partition
from subsieve.routes.partitioned.local import Curve, Local
from subsieve.routes.partitioned.outlines import Outline, least_gain
from subsieve.routes.partitioned.sieves import Accepted, Share, shares

Label = tuple[str, int]  # "s1" or "s2" and the exponent of a guess, or GREEDY
GREEDY: Label = ("greedy", 0)

_FEW_TO_SOLVE = 1024  # with the polish on, a larger support gets no S₂


class Order(NamedTuple):
    """What a partition is asked for: greedy's picks in it, and its share of the other sets."""

    picks: Array
    spare: int
    random: int
    sieves: Mapping[int, Share]
    fee: float  # the last of greedy's gains, which the bound charges for a pick


class Offer(NamedTuple):
    """A part of a set, best first. Rows after the first `core` are there only to fill up."""

    curve: Curve
    core: int
    plane: Array | None = None

    def standing(self) -> Array:
        """Gains that never rise, so that a merge keeps the order."""
        parts = np.split(self.curve.standing, [self.core])
        return np.concatenate([np.minimum.accumulate(part) for part in parts])


class Offers(NamedTuple):
    name: Name
    sets: Mapping[Label, Offer]
    random: float
    random_rows: Index
    bound: float  # as `Local.bound` gives it
    fee: float
    supports: Mapping[int, int]  # how many rows each sieve holds here
    accepted: int  # how many any does
    kinds: Array | None = None  # under constraints, of its picks
    spent: float = 0.0


def merge(offers: Sequence[Offer], k: int, fill: bool) -> tuple[Array, Array]:
    """The best k of all, best first: which offer each is of, and its place in that."""
    sizes = np.array([len(each.curve.picks) for each in offers], np.int64)
    owners = np.repeat(np.arange(len(offers), dtype=np.int32), sizes)
    places = np.arange(len(owners)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    filler = places >= np.repeat(np.array([each.core for each in offers], np.int64), sizes)
    standing = np.concatenate([np.zeros(0), *(each.standing() for each in offers)])
    order = np.lexsort((-standing, filler))[: k if fill else min(k, np.count_nonzero(~filler))]
    return owners[order], places[order]


def orders(
    job: Job, layout: Layout, outlines: Sequence[Outline], accepted: Iterable[Accepted]
) -> dict[Name, Order]:
    """From outlines that have gone down to the cut-off, in the order of their names."""
    count = len(outlines)
    taken, places = merge(
        [Offer(each.curve, len(each.curve.picks)) for each in outlines], job.k, False
    )
    fee = max(float(outlines[taken[-1]].curve.gains[places[-1]]), 0) if len(taken) == job.k else 0.0
    lacking = job.k - len(taken) if least_gain(job, layout) < 0 else 0
    spare = np.minimum(np.cumsum([each.size * each.spare for each in outlines]), lacking)
    owners = np.repeat(np.arange(count), [len(each.keys) for each in outlines])
    lowest = np.argsort(np.concatenate([each.keys for each in outlines]), kind="stable")[: job.k]

    by_guess: dict[int, list[Accepted]] = {}
    for each in sorted(accepted, key=lambda each: (each.exponent, each.name)):
        by_guess.setdefault(each.exponent, []).append(each)
    sieves = {exponent: shares(job, own) for exponent, own in by_guess.items()}
    counts = (np.bincount(each, minlength=count).tolist() for each in (taken, owners[lowest]))
    return {
        each.name: Order(
            narrowest(each.curve.picks[:picks]),
            more,
            random,
            {guess: own[each.name] for guess, own in sieves.items() if each.name in own},
            fee,
        )
        for each, picks, random, more in zip(
            outlines, *counts, np.diff(spare, prepend=0).tolist(), strict=True
        )
    }


def offer(local: Local, picks: Array, core: int) -> Offer:
    curve = local.curve(picks) if len(picks) else Curve(picks, np.zeros(0))
    if local.layout.basis is None or local.partition.spare:
        return Offer(curve, core)
    return Offer(curve, core, local.layout.basis.place(local.rows.take(picks)))


def make_offers(job: Job, layout: Layout, partition: Partition, order: Order) -> Offers:
    local, picks = Local.of(job, layout, partition), order.picks.astype(np.int64)
    if job.polish and len(picks):
        better = local.improved(picks)
        if least_gain(job, layout) < 0:
            better = local.greedy(len(picks), better, -math.inf).picks
        picks = (
            picks if set(better.tolist()) == set(picks.tolist()) else local.ranked(np.sort(better))
        )
    core = len(picks)
    if order.spare:
        picks = local.greedy(order.spare, picks, -math.inf).picks

    sets = {GREEDY: offer(local, picks, core if job.polish else 0)}
    for exponent, share in order.sieves.items():
        rng = np.random.default_rng([job.seed % 2**64, *partition.name, len(share.places)])
        rounded = share.rounded(rng)
        found = {"s1": rounded if job.polish else local.ranked(rounded)}
        if share.in_all <= _FEW_TO_SOLVE or not job.polish:
            solved = local.curve(local.ranked(share.places.astype(np.int64)))
            found["s2"] = solved.picks[np.minimum.accumulate(solved.gains) >= 0]
        for label, own in found.items():
            filler = picks[~np.isin(picks, own) & (job.exactly_k and not job.polish)]
            sets[label, exponent] = offer(local, np.concatenate([own, filler]), len(own))
    random = float(local.curve(np.arange(order.random)).gains.sum()) if order.random else 0.0
    held = [share.places for share in order.sieves.values()]
    supports = dict(zip(order.sieves, map(len, held), strict=True))
    accepted, bound = (
        len(np.unique(np.concatenate([picks[:0], *held]))),
        local.bound(picks, order.fee),
    )
    rest = slice(0, order.random), bound, order.fee, supports, accepted
    return Offers(partition.name, sets, random, *rest)
