"""How the picks serve one partition's rows.

A row meets the picks of its own partition and the *leaders*: all picks where that is affordable,
and else the first few, so that a partition without picks has somewhere to go.
"""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, concat
from subsieve.base.hashing import is_first
from subsieve.base.rows import Rows
from subsieve.columns.base import TABULAR
from subsieve.columns.constraint_columns import WEIGHT
from subsieve.geometry.feature_totals import FeatureTotals
from subsieve.goals.base import DISTANCE_LIMIT
from subsieve.objectives.base import Objective
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan, SearchPlan
from subsieve.report.assess import measure_evaluation_sample, measure_for_goal, pick_histograms
from subsieve.report.nearest_picks import (
    AssignmentStats,
    AssignmentTargets,
    NearestDistances,
    as_weights,
    represented,
)
from subsieve.routes.partitioned.partitioning import FIRST, Partitioning, PartitionRows
from subsieve.routes.sample import summed_over_copies

_PRODUCTS, _LEADERS_NUMBERS = 1 << 41, 1 << 26  # at an effort of 1
_FEW_LEADERS = 256


class FinalPicks(NamedTuple):
    """A partition's picks, with their ranks from 1.

    `random` is its part of the random rows.
    """

    picks: Array
    ranks: Array
    gains: Array
    random: Array


def shared_pick_count(search: SearchPlan, partitioning: Partitioning) -> int:
    x, rows = partitioning.summary.example["x"], partitioning.summary.rows
    k, width = search.k, 512 if sp.issparse(x) else max(x.shape[1], 32)
    fits = k * width <= search.effort * min(_PRODUCTS / rows, _LEADERS_NUMBERS)
    return k if fits else min(k, _FEW_LEADERS)


def shared_picks_of_partition(
    job: Job, partitioning: Partitioning, partition: PartitionRows, final: FinalPicks
) -> AssignmentTargets:
    """A partition's part of the leaders."""
    early = final.ranks <= shared_pick_count(job.search, partitioning)
    picks = partition.features(final.picks[early])
    return AssignmentTargets.of(job, picks, final.ranks[early], Rows(), Rows())


def join_shared_picks(parts: Iterable[AssignmentTargets]) -> AssignmentTargets:
    known = [each for each in parts if each.picks is not None]
    if not known:
        return AssignmentTargets(None, np.arange(0))
    ranks = np.concatenate([each.ranks for each in known])
    order = np.argsort(ranks)
    x, who = concat([each.picks for each in known]), Rows.concat(each.who for each in known)
    return AssignmentTargets(x[order], ranks[order], kernel=known[0].kernel, who=who.take(order))


def assign_partition(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    final: FinalPicks,
    shared_picks: AssignmentTargets,
) -> tuple[AssignmentStats, Array, Rows | None]:
    """Its part of what is known, how many rows each of its own picks has, and its assignments."""
    own: Array = np.zeros(len(final.picks))
    rows, picks, random = partition.rows, *map(partition.features, (final.picks, final.random))
    targets = AssignmentTargets.of(job, picks, final.ranks, random, partition.initial)
    # The random rows are those of the lowest keys, so a key tells about which of them one is.
    assignment_stats = measure_evaluation_sample(
        job,
        targets,
        partitioning.evaluation_sample,
        random.key / 2.0**64 * partitioning.summary.rows,
    )
    model, summary = partitioning.goal_model, partitioning.summary
    assignment_stats = assignment_stats.merge(
        measure_for_goal(job, model, summary, picks, random, partition.initial)
    )
    unweighted = [] if job.output.weights else [(targets.picks, None)]
    charted = pick_histograms(job, partitioning.summary, targets, unweighted)
    assignment_stats = dataclasses.replace(assignment_stats, charted=charted)
    if not job.output.needs_nearest_picks or not len(rows):
        return assignment_stats, own, None
    found, count = shared_picks.measure(rows["x"]), shared_pick_count(job.search, partitioning)
    later = final.ranks > count
    rest = AssignmentTargets.of(
        job, picks.where(later), final.ranks[later], Rows(), partition.initial
    )
    found = found.merge(rest.measure(rows["x"]))
    # A pick's assignment is itself, also where an earlier pick is equal to it.
    ranks = np.concatenate([found.ranks, found.ranks[partition.places(final.picks)], final.ranks])
    ranks = ranks.astype(np.int64)
    moved = np.full(len(final.ranks), 1.0 * job.output.assignments)
    if job.reading.weight_column and len(moved):
        moved *= partition.pickable(WEIGHT)[WEIGHT][final.picks]
    copies = np.concatenate([summed_over_copies(rows, WEIGHT), -moved, moved])
    mine = ranks > count
    own = np.bincount(np.searchsorted(final.ranks, ranks[mine]), copies[mine], len(own))
    counts = np.bincount(ranks[~mine], copies[~mine], count + 1)[1:]
    examples = found.examples(rows) if job.output.draws_page and job.output.weights else Rows()
    assigned = (
        _assigned(job.objective, partition, targets, shared_picks, found)
        if job.output.assignments
        else None
    )
    weighted = FeatureTotals.weighted(shared_picks.picks, counts).merge(
        FeatureTotals.weighted(targets.picks, own)
    )
    if job.output.weights:
        weighed = (shared_picks.picks, counts), (targets.picks, own)
        charted = pick_histograms(job, partitioning.summary, targets, weighed)
        assignment_stats = dataclasses.replace(assignment_stats, charted=charted)
    assignment_stats = dataclasses.replace(
        assignment_stats, counts=counts, examples=examples, weighted=weighted
    )
    return assignment_stats, own, assigned


def _assigned(
    objective: Objective,
    partition: PartitionRows,
    own: AssignmentTargets,
    shared_picks: AssignmentTargets,
    found: NearestDistances,
) -> Rows:
    unthinned, firsts = partition.unthinned, partition.unthinned[FIRST]
    picked = own.ranks_of(unthinned) * is_first(
        unthinned.uid
    )  # in a PCollection, equal rows share a uid
    ranks = np.where(picked, picked, found.ranks[firsts])
    known = np.concatenate([[0], shared_picks.ranks, own.ranks])
    positions = np.concatenate(
        [np.zeros(1, np.uint64), shared_picks.who.position, own.who.position]
    )
    order = np.argsort(known)
    positions = positions[order[np.searchsorted(known, ranks, sorter=order)]]
    unthinned = unthinned.adding(
        **partition.rows.only(TABULAR, DISTANCE_LIMIT).take(firsts).columns
    )
    return represented(objective, unthinned, picked > 0, positions, ranks, found.picks[firsts])


def weights_of(reading: ReadingPlan, final: FinalPicks, own: Array, counts: Array) -> Array:
    """From a partition's own counts, and all partitions' counts for the leaders."""
    led = final.ranks <= len(counts)
    weights = own.astype(np.float64)
    weights[led] += counts[final.ranks[led] - 1]
    return as_weights(reading, weights)
