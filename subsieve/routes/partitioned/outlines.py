"""Greedy in each partition. The k highest gains of all are what greedy takes on the whole.

A partition first goes a little beyond its share of k. The k-th highest of those gains is at most
the true cut-off, so only a partition that stopped above it has to go on.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.routes.partitioned.layout import Layout, Name, Partition
from subsieve.routes.partitioned.local import Curve, Local
from subsieve.sieve import guesses

_MAX_GUESSES = 16
_GREEDY_SLACK = 1.01  # rounding may let greedy pass over a row that is so much better


@dataclass(frozen=True)
class Outline:
    """A partition in numbers.

    Attributes:
        size, held: How many of its rows may be picked, and how many it holds.
        unfinished: Whether greedy stopped for its count, and not for lack of rows or gains.
        singles: The highest singleton gains, doubts added. No other row has more than the last.
        doubt: How much better than greedy's pick a row may be, beside a share of its gain.
        keys: The upper halves of the lowest order keys, from which the random rows are taken.
    """

    name: Name
    spare: bool
    size: int
    held: int
    base: float
    ceiling: float
    nonnegative: bool
    curve: Curve
    unfinished: bool
    singles: Array
    keys: Array
    doubt: float


@dataclass(frozen=True)
class Aim:
    """How far greedy must go, and the guesses."""

    cutoff: float
    exponents: Array


def least_gain(job: Job, layout: Layout) -> float:
    return -math.inf if job.exactly_k or layout.alone.monotone else 0.0


def outline(job: Job, layout: Layout, partition: Partition) -> Outline:
    local, k = Local.of(job, layout, partition), job.k
    size, free = len(local.rows), max(layout.summary.rows - layout.initial_rows, 1)
    quota = 0 if job.scoring else min(math.ceil(1.5 * k * size / free) + 8, size, k)
    own = sketch(job, layout, local, quota)
    if partition.spare or not quota:
        return own
    curve = local.greedy(quota, own.curve.picks, least_gain(job, layout))
    unfinished = len(curve.picks) == quota < min(size, k)
    # Greedy's gains give a monotone f the better bound.
    singles = own.singles[:1].copy() if layout.alone.monotone else own.singles
    return dataclasses.replace(
        own, curve=curve, unfinished=unfinished, singles=singles, doubt=local.doubt(curve.picks)
    )


def sketch(job: Job, layout: Layout, local: Local, quota: int) -> Outline:
    """An outline before greedy, for about `quota` picks."""
    partition, size = local.partition, len(local.rows)
    singles = np.sort(local.most(local.singles()))[::-1] if quota else np.zeros(0)
    ceiling, nonnegative = float(singles.clip(min=0).sum()), bool(singles.min(initial=0) >= 0)
    if not partition.spare:
        most = min(size, job.k) + len(partition.initial)
        ceiling = local.plain.ceiling(most) + partition.spare_value
        nonnegative = local.plain.stays_nonnegative(most, singles.min(initial=math.inf))
    figures = size, len(partition.rows), local.base(), ceiling, nonnegative
    lowest = (local.rows.key[:quota] >> np.uint64(32)).astype(np.uint32)
    rest = Curve(np.arange(0), np.zeros(0)), False, singles[:quota].copy(), lowest, 0.0
    return Outline(partition.name, partition.spare, *figures, *rest)


def aim(job: Job, layout: Layout, outlines: Sequence[Outline]) -> tuple[Aim, list[Outline]]:
    """Also the outlines of the partitions where greedy must go on."""
    gains = falling(outlines)[: job.k]
    cutoff = max(
        falling(outlines, True)[job.k - 1] if len(gains) == job.k else -math.inf,
        least_gain(job, layout),
    )
    base, parameters = math.fsum(each.base for each in outlines), job.parameters
    best_single = max(each.singles.max(initial=0.0) for each in outlines)
    wanted = guesses.paper_range(parameters, job.k, base, best_single)
    known, bound = base + float(gains.clip(min=0).sum()), upper_bound(job, layout, outlines)
    needed = guesses.narrow(parameters, wanted, known, bound, spares=False)
    # The report certifies a share by itself, so no proof needs every guess.
    kept = needed[-1:] if job.polish else needed[::-1][:: len(needed) // _MAX_GUESSES + 1][::-1]
    if layout.initial_rows and not job.polish:
        added = guesses.narrow_added(parameters, job.k, base, best_single, known, bound)
        kept = np.union1d(kept, added[::-1][:: len(added) // _MAX_GUESSES + 1])
    short = [each for each in outlines if each.unfinished and each.curve.standing.min() >= cutoff]
    return Aim(float(cutoff), kept), short


def deepen(job: Job, layout: Layout, partition: Partition, own: Outline, goal: Aim) -> Outline:
    """The outline, with greedy taken down to the cut-off."""
    curve = Local.of(job, layout, partition).greedy(job.k, own.curve.picks, goal.cutoff)
    return dataclasses.replace(own, curve=curve, unfinished=False)


def falling(outlines: Iterable[Outline], by_standing: bool = False) -> Array:
    """All gains, highest first. Rounding cannot put a pick before an earlier one."""
    gains = [
        np.minimum.accumulate(each.curve.standing if by_standing else each.curve.gains)
        for each in outlines
    ]
    return np.sort(np.concatenate(gains))[::-1]


def upper_bound(job: Job, layout: Layout, outlines: Sequence[Outline]) -> float:
    """The least of the ceiling, the bound by singletons, and those by the starts of greedy's set.

    The outlines must be as they first were.
    """
    k, base = job.k, math.fsum(each.base for each in outlines)
    bound = min(
        math.fsum(each.ceiling for each in outlines),
        bounds.from_gains(base, _best_singles(outlines, k), k),
    )
    if not layout.alone.monotone or layout.limited:
        return bounds.from_ceiling(layout.alone, bound)
    # Given a start, no row gains more than the next pick, or the last of a partition that stopped.
    stopped = [each for each in outlines if len(each.curve.picks) < each.size]
    unseen = max((_most_left(each) for each in stopped), default=0.0)
    gains = falling(outlines)[: k + 1]
    values = base + np.cumsum(np.append(0, gains))
    most = _GREEDY_SLACK * np.maximum(np.append(gains, 0 if len(gains) <= k else gains[-1]), unseen)
    most += max(each.doubt for each in outlines)
    return bounds.from_ceiling(layout.alone, min(bound, float((values + k * most).min())))


def _most_left(own: Outline) -> float:
    return float(own.curve.gains[-1] if len(own.curve.gains) else own.singles.max(initial=0))


def _best_singles(outlines: Sequence[Outline], k: int) -> Array:
    """Numbers whose k highest are at least those of all singleton gains."""
    known = [each for each in outlines if len(each.singles)]
    lasts = np.array([each.singles[-1] for each in known])
    order = np.argsort(-lasts, kind="stable")
    unsent = np.array([each.size - len(each.singles) for each in known], np.int64)[order]
    counts = np.diff(np.minimum(np.cumsum(unsent), k), prepend=0)
    return np.concatenate([np.repeat(lasts[order], counts), *(each.singles for each in known)])
