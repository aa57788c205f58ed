"""The best of the sets that the partitions have parts of, its ranks, and the report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label, narrowest
from subsieve.base.rows import Rows
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.report.builder import build_report
from subsieve.report.fields import Report
from subsieve.report.guarantee import ProofFacts
from subsieve.report.result import GroupResult
from subsieve.routes.partitioned.assignment import FinalPicks, shared_pick_count
from subsieve.routes.partitioned.candidates import PartitionSummary, upper_bound
from subsieve.routes.partitioned.partitioning import Name, Partitioning
from subsieve.routes.partitioned.sets import GREEDY, Label, PartitionSets, SetPart
from subsieve.routes.partitioned.sieves import sieving_job
from subsieve.routes.whole.solving import sieve_entry

_MAPPED_PICKS = 3000


class _Merged(NamedTuple):
    """A set: each partition's part, whose each pick is by rank, and what they all gain."""

    parts: list[SetPart]
    owners: Array
    gain: float


def choose_winner(
    job: Job,
    partitioning: Partitioning,
    first: Sequence[PartitionSummary],
    exponents: Array,
    given: Sequence[PartitionSets],
) -> tuple[GroupResult, dict[Name, FinalPicks]]:
    """The result without its picks, and what each partition is to emit.

    The `first` proposals and what was `given` are in the order of their names.
    """
    job, base = sieving_job(job, partitioning), math.fsum(each.base for each in first)
    labels = sorted({label for own in given for label in own.sets} - {GREEDY})
    gains = {label: _merged(given, label, job.k).gain for label in labels}
    sieves_best = max(labels, key=gains.__getitem__, default=("s2", 0))
    sieve_value = base + gains.get(sieves_best, 0.0)
    best = _merged(given, sieves_best, job.k, job.search.exactly_k and not job.search.polish)
    if job.search.polish or job.search.constraints:
        own = _merged(given, GREEDY, job.k, fill=True)
        short = partitioning.fills(job.search) and len(best.owners) < len(own.owners)
        steered = any(part.priorities is not None for part in own.parts)  # by more than f sees
        best = own if job.search.constraints or short or steered or own.gain >= best.gain else best
    value, bound = base + best.gain, upper_bound(job.search, partitioning, first)
    if given:
        capacity, terms = partitioning.capacity, partitioning.terms
        total = given[0].prices.total(capacity.beside(terms.capacity) if terms else capacity)
        priced = math.fsum(own.bound for own in given) + total
        bound = min(bound, bounds.from_ceiling(partitioning.alone, priced))
    lost = (
        job.search.exactly_k
        and not job.search.constraints
        and value < sieve_value - 1e-6 * abs(sieve_value)
    )
    nonnegative = all(each.nonnegative for each in first)
    facts = ProofFacts(nonnegative, False, lost, abridged=True, partitioned=True)
    within = job.output.weights and shared_pick_count(job.search, partitioning) < job.k
    report = build_report(
        job,
        partitioning.summary,
        size=len(best.owners),
        value=value,
        random_value=base + math.fsum(own.random_gain for own in given),
        initial_rows=partitioning.initial_rows,
        initial_copies=partitioning.copies,
        maximized=(partitioning.alone, facts),
        bound=bound,
        sieve_value=None if job.search.constraints else sieve_value,
        fields={
            "rows_shuffled": len(exponents) * sum(each.size for each in first),
            "rows_accepted": sum(own.accepted for own in given),
            "rows_pooled": sum(each.size for each in first),
            "partitions": len(first),
            "largest_partition": max(each.held for each in first),
            "sieves": [_entry(job.search, int(each), given, base, gains) for each in exponents],
            **_constraints(partitioning, given),
        },
        parameters={"weights_within_partitions": within},
    )
    ranks = indexes_by_label(best.owners, len(given)) if given else []
    final = {
        own.name: FinalPicks(
            part.picks[: len(at)], narrowest(at + 1), part.gains[: len(at)], own.random
        )
        for own, part, at in zip(given, best.parts, ranks, strict=True)
    }
    plane = None
    if partitioning.basis is not None:
        plane = partitioning.basis.sample, _mapped(best.parts, ranks, len(best.owners))
    return GroupResult(Rows(), np.zeros(0), report, partitioning.found, plane), final


def _merged(given: Sequence[PartitionSets], label: Label, k: int, fill: bool = False) -> _Merged:
    """The best k of all parts. Where a sieve holds nothing, greedy's picks are there to `fill`."""
    parts = [own.sets.get(label) or own.sets[GREEDY]._replace(core=0) for own in given]
    sizes = np.array([len(each.picks) for each in parts], np.int64)
    owners = np.repeat(np.arange(len(parts), dtype=np.int32), sizes)
    ends = np.cumsum(sizes) - sizes + np.array([each.core for each in parts], np.int64)
    filler = np.arange(len(owners)) >= ends[owners]
    falling = np.concatenate([np.zeros(0), *(each.falling() for each in parts)])
    owners = owners[
        np.lexsort((-falling, filler))[: k if fill else min(k, np.count_nonzero(~filler))]
    ]
    counts = np.bincount(owners, minlength=len(parts)).tolist()
    gains = (part.gains[:count].sum() for part, count in zip(parts, counts, strict=True))
    return _Merged(parts, owners, math.fsum(gains))


def _constraints(partitioning: Partitioning, given: Sequence[PartitionSets]) -> Report:
    """Their fields of the report. Quotas that were not met are refused here."""
    terms, used = partitioning.terms, partitioning.capacity
    if terms is None or not given:
        return {}
    quota_groups, costs = map(
        np.concatenate, zip(*((each.quota_groups, each.costs) for each in given), strict=True)
    )
    counts = np.bincount(quota_groups, minlength=len(used.most))
    used.require_met(terms.requested, terms.cost_histogram, counts)
    budget, balance = terms.report(used, counts, np.bincount(quota_groups, costs, len(counts)))
    return {"budget": budget, "balance": balance, "duplicates": partitioning.duplicates}


def _entry(
    search: SearchPlan,
    exponent: int,
    given: Sequence[PartitionSets],
    base: float,
    gains: Mapping[Label, float],
) -> dict[str, Any]:
    size = sum(own.supports.get(exponent, 0) for own in given)
    solved = ("s2", exponent) in gains or not size
    s1, s2 = (base + gains.get((label, exponent), 0.0) for label in ("s1", "s2"))
    return sieve_entry(search, np.array([exponent]), size, s1, s2, "greedy" if solved else None)


def _mapped(parts: Sequence[SetPart], ranks: Sequence[Array], count: int) -> Array:
    places = np.full((min(count, _MAPPED_PICKS), 2), np.nan)
    for part, own in zip(parts, ranks, strict=True):
        shown = own[own < len(places)]
        if part.plane is not None:
            places[shown] = part.plane[: len(shown)]
    return places
