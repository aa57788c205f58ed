"""The best of the sets that the partitions offer, its ranks, and the report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, narrowest, places_by_label
from subsieve.base.rows import Rows
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.report.builder import build_report
from subsieve.report.guarantee import Facts
from subsieve.report.result import Result
from subsieve.routes.partitioned import limited
from subsieve.routes.partitioned.layout import Layout, Name
from subsieve.routes.partitioned.outlines import Outline, least_gain, upper_bound
from subsieve.routes.partitioned.serving import Award, leader_count
from subsieve.routes.partitioned.sets import GREEDY, Label, Offer, Offers, merge
from subsieve.routes.partitioned.sieves import sieving_job
from subsieve.routes.whole.solving import sieve_entry

_MAPPED_PICKS = 3000


class _Merged(NamedTuple):
    parts: list[Offer]
    owners: Array
    gain: float


def verdict(
    job: Job,
    layout: Layout,
    outlines: Sequence[Outline],
    exponents: Array,
    offers: Sequence[Offers],
) -> tuple[Result, dict[Name, Award]]:
    """The result without its picks, and what each partition is to emit.

    The outlines are as they first were, and both they and the offers are in the order of names.
    """
    job, base = sieving_job(job, layout), math.fsum(each.base for each in outlines)

    def merged(label: Label, fill: bool = False) -> _Merged:
        # Where a sieve holds nothing, greedy's picks are there to fill up from.
        parts = [own.sets.get(label) or own.sets[GREEDY]._replace(core=0) for own in offers]
        owners = merge(parts, job.k, fill)[0]
        counts = np.bincount(owners, minlength=len(parts)).tolist()
        gains = (part.curve.gains[:count].sum() for part, count in zip(parts, counts, strict=True))
        return _Merged(parts, owners, math.fsum(gains))

    labels = sorted({label for own in offers for label in own.sets} - {GREEDY})
    gains = {label: merged(label).gain for label in labels}
    sieves_best = max(labels, key=gains.__getitem__, default=("s2", 0))
    sieve_gain = gains.get(sieves_best, 0.0)
    best = merged(sieves_best, job.exactly_k and not job.polish)
    if layout.limited:
        best = merged(GREEDY, fill=True)
    elif job.polish:
        own = merged(GREEDY, fill=True)
        short = least_gain(job, layout) < 0 and len(best.owners) < len(own.owners)
        steered = any(part.curve.levels is not None for part in own.parts)  # by more than f sees
        best = own if short or steered or own.gain >= best.gain else best

    value, bound = base + best.gain, upper_bound(job, layout, outlines)
    if offers:
        priced = math.fsum(own.bound for own in offers) + job.k * offers[0].fee
        bound = min(bound, bounds.from_ceiling(layout.alone, priced))
    lost = (
        job.exactly_k
        and not layout.limited
        and value < base + sieve_gain - 1e-6 * abs(base + sieve_gain)
    )
    nonnegative = all(each.nonnegative for each in outlines)
    real = [each for each in outlines if not each.spare]
    report = build_report(
        job,
        layout.summary,
        size=len(best.owners),
        value=value,
        random_value=base + math.fsum(own.random for own in offers),
        initial_rows=layout.initial_rows,
        initial_copies=layout.copies,
        maximized=(layout.alone, Facts(nonnegative, False, lost, abridged=True, partitioned=True)),
        bound=bound,
        sieve_value=None if layout.limited else base + sieve_gain,
        fields={
            "rows_shuffled": len(exponents) * sum(each.size for each in real),
            "rows_accepted": sum(own.accepted for own in offers),
            "rows_pooled": sum(each.size for each in real),
            "partitions": len(real),
            "largest_partition": max(each.held for each in real),
            "sieves": [_entry(job, int(each), offers, base, gains) for each in exponents],
            **(limited.report(layout.limited, offers) if layout.limited else {}),
        },
        parameters={"weights_within_partitions": job.weights and leader_count(job, layout) < job.k},
    )

    ranks = places_by_label(best.owners, len(offers)) if offers else []
    awards = {
        own.name: Award(
            narrowest(part.curve.picks[: len(at)]),
            narrowest(at + 1),
            part.curve.gains[: len(at)],
            own.random_rows,
        )
        for own, part, at in zip(offers, best.parts, ranks, strict=True)
    }
    plane = None
    if layout.basis is not None:
        plane = layout.basis.sample, _mapped(best.parts, ranks, len(best.owners))
    return Result(Rows(), np.zeros(0), report, layout.found, plane), awards


def _entry(
    job: Job, exponent: int, offers: Sequence[Offers], base: float, gains: Mapping[Label, float]
) -> dict[str, Any]:
    size = sum(own.supports.get(exponent, 0) for own in offers)
    solved = ("s2", exponent) in gains or not size
    s1, s2 = (base + gains.get((label, exponent), 0.0) for label in ("s1", "s2"))
    exponents = np.array([exponent])
    return sieve_entry(job, exponents, size, s1, s2, "greedy" if solved else None)


def _mapped(parts: Sequence[Offer], ranks: Sequence[Array], count: int) -> Array:
    places = np.full((min(count, _MAPPED_PICKS), 2), np.nan)
    for part, own in zip(parts, ranks, strict=True):
        shown = own[own < len(places)]
        if part.plane is not None:
            places[shown] = part.plane[: len(shown)]
    return places
