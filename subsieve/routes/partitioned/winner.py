"""Choose the best of several selections that were built cluster by cluster, and write the report.

One selection comes from greedy, and the others from runs of the streaming algorithm. Each partition
(a cluster of similar rows) sends the indexes and gains of its picks in each selection. This step
adds up the gains, takes the best selection, and ranks its picks. The rows themselves stay with
their partitions, which are told which ones to output.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label, narrowest
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.functions import bounds
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.report.builder import build_report
from subsieve.report.fields import Report
from subsieve.report.guarantee import ProofFacts
from subsieve.report.result import GroupResult
from subsieve.routes import top_scores
from subsieve.routes.partitioned.assignment import FinalPicks, shared_pick_count
from subsieve.routes.partitioned.candidates import PLACE, PartitionSummary, upper_bound
from subsieve.routes.partitioned.copies import GAIN
from subsieve.routes.partitioned.partitioning import Name, Partitioning
from subsieve.routes.partitioned.sets import GREEDY, Label, PartitionSets, SetPart
from subsieve.routes.partitioned.sieves import sieving_job
from subsieve.routes.whole.solving import sieve_entry

# The HTML page's map shows at most this many picks. The value is a guess.
_MAPPED_PICKS = 3000


class _Merged(NamedTuple):
    """One selection from the whole data, made by merging the picks of all clusters of rows.

    Attributes:
        parts: Each cluster's picks, best first. The selection takes the first few of each cluster.
        owners: For each selected row, best first, the index in `parts` of its cluster.
        gain: The sum of the gains of the selected rows.
    """

    parts: list[SetPart]
    owners: Array
    gain: float


def choose_winner(
    job: Job,
    partitioning: Partitioning,
    first: Sequence[PartitionSummary],
    exponents: Array,
    partition_sets: Sequence[PartitionSets],
) -> tuple[GroupResult, dict[Name, FinalPicks]]:
    """Choose the best of several competing selections of rows, and build the report.

    One selection comes from greedy, and the others from runs of a streaming algorithm. Each
    selection is spread over the partitions, which are clusters of similar rows.

    Args:
        first: Each partition's size and bounds on its value, sorted by the partition's name.
        exponents: The integers that identify the runs of the streaming algorithm.
        partition_sets: The rows that each partition contributes to each selection, in the same
            order as `first`. This is empty if the job only evaluates a set that the user gave.

    Returns:
        A result that holds the report and only the fixed picks, and the other picks that each
            partition should output.
    """
    job, base = sieving_job(job, partitioning), math.fsum(summary.base for summary in first)
    shared_count = shared_pick_count(job, partitioning)
    if partition_sets:  # further picks may have spent the rest of a budget
        job = job.with_k(max(job.k, partition_sets[0].capacity.count))
    labels = sorted({label for partition in partition_sets for label in partition.sets} - {GREEDY})
    gains = {label: _merged(partition_sets, label, job.k).gain for label in labels}
    sieves_best = max(labels, key=gains.__getitem__, default=("s2", 0))
    sieve_value = base + gains.get(sieves_best, 0.0)
    best = _merged(
        partition_sets, sieves_best, job.k, job.search.exactly_k and not job.search.polish
    )
    if job.search.polish or job.search.constraints:
        greedy = _merged(partition_sets, GREEDY, job.k, fill=True)
        short = partitioning.fills(job.search) and len(best.owners) < len(greedy.owners)
        # Greedy's set also wins if greedy ranked rows by something that the value does not show.
        steered = any(part.priorities is not None for part in greedy.parts)
        best = (
            greedy
            if job.search.constraints or short or steered or greedy.gain >= best.gain
            else best
        )
    value, bound = base + best.gain, upper_bound(job.search, partitioning, first)
    if partition_sets:
        capacity, terms = partition_sets[0].capacity, partitioning.terms
        total = partition_sets[0].prices.total(
            capacity.beside(terms.capacity) if terms else capacity
        )
        priced = math.fsum(sets.bound for sets in partition_sets) + total
        bound = min(bound, bounds.from_ceiling(partitioning.alone, priced))
    lost = (
        job.search.exactly_k
        and not job.search.constraints
        and value < sieve_value - 1e-6 * abs(sieve_value)
    )
    nonnegative = all(summary.nonnegative for summary in first)
    facts = ProofFacts(nonnegative, False, lost, abridged=True, partitioned=True)
    fixed = partitioning.fixed_rows
    within = job.output.weights and shared_count < job.search.total_k
    report = build_report(
        job,
        partitioning.summary,
        size=len(fixed) + len(best.owners),
        value=value,
        random_value=base + math.fsum(sets.random_gain for sets in partition_sets),
        initial_rows=partitioning.initial_rows,
        initial_copies=partitioning.copies,
        maximized=(partitioning.alone, facts),
        bound=bound,
        sieve_value=None if job.search.constraints else sieve_value,
        fields={
            "rows_shuffled": len(exponents) * sum(summary.size for summary in first),
            "rows_accepted": sum(sets.accepted for sets in partition_sets),
            "rows_pooled": sum(summary.size for summary in first),
            "partitions": len(first),
            "largest_partition": max(summary.row_count for summary in first),
            "sieves": [
                _entry(job.search, int(exponent), partition_sets, base, gains)
                for exponent in exponents
            ],
            **_constraints(partitioning, partition_sets),
        },
        parameters={"weights_within_partitions": within},
    )
    ranks = indexes_by_label(best.owners, len(partition_sets)) if partition_sets else []
    tops = top_scores.best_of_parts([summary.top for summary in first], len(best.owners))
    top_places = {
        summary.name: summary.top[PLACE][index] if len(index) else index
        for summary, index in zip(first, tops, strict=True)
    }
    final = {
        sets.name: FinalPicks(
            part.picks[: len(at)],
            narrowest(at + len(fixed) + 1),
            part.gains[: len(at)],
            sets.random,
            top_places[sets.name],
        )
        for sets, part, at in zip(partition_sets, best.parts, ranks, strict=True)
    }
    plane = None
    if partitioning.basis is not None:
        places = _mapped(best.parts, ranks, len(best.owners))
        if fixed:
            places = np.concatenate([partitioning.basis.place(fixed), places])[:_MAPPED_PICKS]
        plane = partitioning.basis.sample, places
    fixed_gains = Rows.concat(summary.fixed for summary in first)
    in_order = fixed_gains[GAIN][fixed_gains.find(fixed.uid)] if fixed else np.zeros(0)
    return GroupResult(fixed.only(PAYLOAD), in_order, report, partitioning.found, plane), final


def _merged(
    partition_sets: Sequence[PartitionSets], label: Label, k: int, fill: bool = False
) -> _Merged:
    """Merge the picks that one algorithm made in each cluster of the data, and keep the best k.

    `label` names the algorithm. If it made fewer than k picks and `fill` is true, greedy's picks
    make up the difference. The result says which cluster each kept pick is from, and gives their
    total gain.
    """
    # The rows for topping up are the reserves that each partition lists after its picks. A
    # partition in which the algorithm picked nothing offers greedy's picks as reserves.
    parts = [
        partition.sets.get(label) or partition.sets[GREEDY]._replace(core=0)
        for partition in partition_sets
    ]
    sizes = np.array([len(part.picks) for part in parts], np.int64)
    owners = np.repeat(np.arange(len(parts), dtype=np.int32), sizes)
    ends = np.cumsum(sizes) - sizes + np.array([part.core for part in parts], np.int64)
    filler = np.arange(len(owners)) >= ends[owners]
    falling = np.concatenate([np.zeros(0), *(part.falling() for part in parts)])
    owners = owners[
        np.lexsort((-falling, filler))[: k if fill else min(k, np.count_nonzero(~filler))]
    ]
    counts = np.bincount(owners, minlength=len(parts)).tolist()
    gains = (part.gains[:count].sum() for part, count in zip(parts, counts, strict=True))
    return _Merged(parts, owners, math.fsum(gains))


def _constraints(partitioning: Partitioning, partition_sets: Sequence[PartitionSets]) -> Report:
    """Return the report's fields that say how the picks meet the user's constraints.

    They give the budget spent, the number of picks in each quota group (the rows with one value in
    the `--balance` column), and the number of duplicates ruled out. Raise `InputError` if a quota
    group has fewer picks than the user requires.
    """
    terms = partitioning.terms
    if terms is None or not partition_sets:
        return {}
    used = partition_sets[0].capacity
    quota_groups, costs = map(
        np.concatenate,
        zip(*((sets.quota_groups, sets.costs) for sets in partition_sets), strict=True),
    )
    counts = np.bincount(quota_groups, minlength=len(used.most))
    used.require_met(terms.requested, terms.cost_histogram, counts)
    budget, balance = terms.report(used, counts, np.bincount(quota_groups, costs, len(counts)))
    return {"budget": budget, "balance": balance, "duplicates": partitioning.duplicates}


def _entry(
    search: SearchPlan,
    exponent: int,
    partition_sets: Sequence[PartitionSets],
    base: float,
    gains: Mapping[Label, float],
) -> dict[str, Any]:
    """Return the report's entry for one run of the streaming algorithm.

    A run keeps some rows, from which up to two solutions are made. The entry says how many rows
    were kept ("support_size"), and gives the objective's value for each solution ("s1" and "s2").

    Args:
        exponent: The integer that identifies the run.
        partition_sets: The results from each cluster of the data.
        base: The objective's value without any picks.
        gains: What each solution adds to `base`, under a key such as `("s1", exponent)`.
    """
    size = sum(sets.supports.get(exponent, 0) for sets in partition_sets)
    solved = ("s2", exponent) in gains or not size
    # A sieve gives two sets: S₁ by rounding its weights, and S₂ by greedy on the rows that it kept.
    s1, s2 = (base + gains.get((label, exponent), 0.0) for label in ("s1", "s2"))
    return sieve_entry(search, np.array([exponent]), size, s1, s2, "greedy" if solved else None)


def _mapped(parts: Sequence[SetPart], ranks: Sequence[Array], count: int) -> Array:
    """Return the 2-D coordinates of the picks, best first, for the HTML report's scatter plot.

    `parts` holds the picks of each cluster of the data, and `ranks` holds their overall ranks,
    counted from 0. There are `count` picks in all, but only the best few thousand are plotted.
    """
    places = np.full((min(count, _MAPPED_PICKS), 2), np.nan)
    for part, part_ranks in zip(parts, ranks, strict=True):
        shown = part_ranks[part_ranks < len(places)]
        if part.plane is not None:
            places[shown] = part.plane[: len(shown)]
    return places
