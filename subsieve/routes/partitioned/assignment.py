"""Find each row's nearest pick, when the data is split into clusters called partitions.

This step runs once the picks are chosen. It gives their weights, the report's distances, and the
output of `--assignments`.

A row is compared with the picks of its own partition, and with the *shared picks*, which every
partition receives. All picks are shared where that is affordable. Otherwise only the first few by
rank are, so that the rows of a partition without picks can still be assigned.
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
from subsieve.plan.parts import ReadingPlan
from subsieve.report.assess import (
    measure_evaluation_sample,
    measure_for_goal,
    measure_top_scores,
    pick_histograms,
)
from subsieve.report.nearest_picks import (
    AssignmentStats,
    AssignmentTargets,
    NearestDistances,
    as_weights,
    assigned_to_picks,
)
from subsieve.report.result import GroupResult
from subsieve.routes.baseline import draw_ranks
from subsieve.routes.partitioned.partitioning import FIRST, Partitioning, PartitionRows
from subsieve.routes.sample import summed_over_copies

# All picks are shared if, at an effort of 1, comparing them with every row takes at most
# `_PRODUCTS` multiplications and their features are at most `_MAX_SHARED_NUMBERS` numbers.
# Otherwise `_FEW_SHARED_PICKS` are shared. The values are guesses.
_PRODUCTS, _MAX_SHARED_NUMBERS = 1 << 41, 1 << 26
_FEW_SHARED_PICKS = 256


class FinalPicks(NamedTuple):
    """The rows that one partition (a cluster of similar rows) contributes to the final selection.

    Attributes:
        picks: The picks, best first, as row indexes into `PartitionRows.pickable()`.
        ranks: Each pick's rank among the picks of all partitions, counted from 1.
        gains: Each pick's gain given the picks before it.
        random: The report compares the picks with a random sample of the whole data. These are the
            indexes of the partition's rows in that sample.
        top: The indexes of its rows among as many rows of the top scores. This is empty unless the
            objective weighs scores.
    """

    picks: Array
    ranks: Array
    gains: Array
    random: Array
    top: Array


def shared_pick_count(job: Job, partitioning: Partitioning) -> int:
    """Return how many picks are sent to all clusters of the data, to find each row's nearest pick.

    The nearest picks are found cluster by cluster, but a row's nearest pick may lie in another
    cluster. So all k picks are sent to every cluster if that is affordable. Otherwise only the best
    few are. The fixed picks are always sent too, and have the first ranks.
    """
    x, rows = partitioning.summary.example["x"], partitioning.summary.rows
    search, k, width = job.search, job.most_picks, 512 if sp.issparse(x) else max(x.shape[1], 32)
    fits = k * width <= search.effort * min(_PRODUCTS / rows, _MAX_SHARED_NUMBERS)
    return search.fixed_count + (k if fits else min(k, _FEW_SHARED_PICKS))


def _after_fixed(
    job: Job, partition: PartitionRows, rows: Rows, ranks: Array
) -> tuple[Rows, Array]:
    """Return the partition's fixed picks followed by `rows`, and the ranks of all those."""
    if job.search.fixed is None or not partition.fixed:
        return rows, ranks
    fixed = partition.fixed.only("x", "score")
    return Rows.concat([fixed, rows]), np.concatenate([job.search.fixed.ranks_of(fixed), ranks])


def shared_picks_of_partition(
    job: Job, partitioning: Partitioning, partition: PartitionRows, final: FinalPicks
) -> AssignmentTargets:
    """Return those picks of one partition (a cluster of rows) that are sent to all partitions.

    A row's nearest pick may lie in another partition, so every partition gets the best picks of the
    whole selection. `final` holds all picks of this partition, with their ranks in that selection.
    """
    early = final.ranks <= shared_pick_count(job, partitioning)
    picks = partition.features(final.picks[early])
    picks, ranks = _after_fixed(job, partition, picks, final.ranks[early])
    return AssignmentTargets.of(job, picks, ranks, Rows(), Rows())


def join_shared_picks(parts: Iterable[AssignmentTargets]) -> AssignmentTargets:
    """Merge the best picks of all clusters of the data into one list, sorted by rank.

    The list is then shared with every cluster, because a row's nearest pick may lie outside the
    row's own cluster.
    """
    nonempty = [part for part in parts if part.picks is not None]
    if not nonempty:
        return AssignmentTargets(None, np.arange(0))
    ranks = np.concatenate([part.ranks for part in nonempty])
    order = np.argsort(ranks)
    x, bare_picks = (
        concat([part.picks for part in nonempty]),
        Rows.concat(part.bare_picks for part in nonempty),
    )
    return AssignmentTargets(
        x[order], ranks[order], kernel=nonempty[0].kernel, bare_picks=bare_picks.take(order)
    )


def assign_partition(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    final: FinalPicks,
    shared_picks: AssignmentTargets,
) -> tuple[AssignmentStats, Array, Rows | None]:
    """Find the nearest pick of each row in a partition, which is a cluster of similar rows.

    A row is compared with the partition's own picks, `final`. It is also compared with
    `shared_picks`, the best picks of the whole selection.

    Returns:
        (statistics, counts, table). The statistics are for the report, and include how many rows
            went to each shared pick. `counts` says how many rows went to each pick in `final`, with
            0 for a pick that is also in `shared_picks`. `table` lists each row with its nearest
            pick, or is None unless the user passed `--assignments`.
    """
    local_counts: Array = np.zeros(len(final.picks))
    rows, picks, random = partition.rows, *map(partition.features, (final.picks, final.random))
    drawn = partition.pickable(WEIGHT).take(final.random)
    random_ranks = job.search.fixed_count + draw_ranks(job, partitioning.summary, drawn)
    random, random_ranks = _after_fixed(job, partition, random, random_ranks)
    picks, pick_ranks = _after_fixed(job, partition, picks, final.ranks)
    targets = AssignmentTargets.of(job, picks, pick_ranks, random, partition.initial)
    assignment_stats = measure_evaluation_sample(
        job, targets, partitioning.evaluation_sample, random_ranks
    )
    assignment_stats = assignment_stats.merge(
        measure_for_goal(job, partitioning.goal_model, picks, random, partition.initial)
    )
    top = Rows.concat([partition.fixed, partition.features(final.top)])
    assignment_stats = assignment_stats.merge(
        measure_top_scores(job, top, partition.initial, partitioning.evaluation_sample)
    )
    unweighted = [] if job.output.weights else [(targets.picks, None)]
    chart_counts = pick_histograms(job, partitioning.summary, targets, unweighted)
    assignment_stats = dataclasses.replace(assignment_stats, chart_counts=chart_counts)
    if not job.output.needs_nearest_picks or not len(rows):
        return assignment_stats, local_counts, None
    nearest, shared_count = (
        shared_picks.measure(rows["x"]),
        shared_pick_count(job, partitioning),
    )
    later = pick_ranks > shared_count
    local_targets = AssignmentTargets.of(
        job, picks.where(later), pick_ranks[later], Rows(), partition.initial
    )
    nearest = nearest.merge(local_targets.measure(rows["x"]))
    # In the assignments, a pick is assigned to itself even if an earlier pick is equal to it. So
    # each pick's weight moves from its nearest pick to itself.
    fixed = partition.fixed
    of_fixed = shared_picks.measure(fixed["x"]).ranks if fixed else np.zeros(0)
    of_picks = nearest.ranks[partition.places(final.picks)]
    ranks = np.concatenate([nearest.ranks, of_fixed, of_picks, pick_ranks]).astype(np.int64)
    moved = np.full(len(pick_ranks), 1.0 * job.output.assignments)
    if job.reading.weight_column and len(moved):
        moved *= Rows.concat([fixed, partition.pickable(WEIGHT).take(final.picks)])[WEIGHT]
    copies = np.concatenate([summed_over_copies(rows, WEIGHT), -moved, moved])
    is_local = ranks > shared_count
    local_counts = np.bincount(
        np.searchsorted(final.ranks, ranks[is_local]), copies[is_local], len(local_counts)
    )
    counts = np.bincount(ranks[~is_local], copies[~is_local], shared_count + 1)[1:]
    examples = nearest.examples(rows) if job.output.draws_page and job.output.weights else Rows()
    assigned = (
        _assigned(job.objective, partition, targets, shared_picks, nearest)
        if job.output.assignments
        else None
    )
    target_counts = np.concatenate([np.zeros(len(fixed)), local_counts])
    weighted = FeatureTotals.weighted(shared_picks.picks, counts).merge(
        FeatureTotals.weighted(targets.picks, target_counts)
    )
    if job.output.weights:
        # There may be fewer picks than k, and so fewer shared picks than entries in `counts`.
        shared_weights = counts[: len(shared_picks.ranks)]
        weighed = (shared_picks.picks, shared_weights), (targets.picks, target_counts)
        chart_counts = pick_histograms(job, partitioning.summary, targets, weighed)
        assignment_stats = dataclasses.replace(assignment_stats, chart_counts=chart_counts)
    assignment_stats = dataclasses.replace(
        assignment_stats, counts=counts, examples=examples, weighted=weighted
    )
    return assignment_stats, local_counts, assigned


def _assigned(
    objective: Objective,
    partition: PartitionRows,
    local_picks: AssignmentTargets,
    shared_picks: AssignmentTargets,
    nearest: NearestDistances,
) -> Rows:
    """Return the `--assignments` table for one cluster of rows: each row with its nearest pick.

    `nearest` holds the nearest pick of each row in `partition.rows`. That pick is either one of the
    cluster's own `local_picks`, or one of the `shared_picks` that all clusters receive. Identical
    rows get the same pick, except that a pick is always assigned to itself.
    """
    unthinned, firsts = partition.unthinned, partition.unthinned[FIRST]
    # In a PCollection, equal rows share a uid, and only the first of them is the pick.
    picked = local_picks.ranks_of(unthinned) * is_first(unthinned.uid)
    ranks = np.where(picked, picked, nearest.ranks[firsts])
    known_ranks = np.concatenate([[0], shared_picks.ranks, local_picks.ranks])
    positions = np.concatenate(
        [np.zeros(1, np.uint64), shared_picks.bare_picks.position, local_picks.bare_picks.position]
    )
    order = np.argsort(known_ranks)
    positions = positions[order[np.searchsorted(known_ranks, ranks, sorter=order)]]
    unthinned = unthinned.adding(
        **partition.rows.only(TABULAR, DISTANCE_LIMIT).take(firsts).columns
    )
    return assigned_to_picks(
        objective, unthinned, picked > 0, positions, ranks, nearest.picks[firsts]
    )


def with_fixed_weights(job: Job, result: GroupResult, shared_counts: Array) -> GroupResult:
    """Return `result`, whose picks are only the fixed ones, with their weights if those are wanted.

    `shared_counts` holds the number of nearest rows of each pick that all partitions were sent.
    """
    if not job.output.weights:
        return result
    weights = as_weights(job.reading, shared_counts[: len(result.picks)])
    return dataclasses.replace(result, weights=weights)


def weights_of(
    reading: ReadingPlan, final: FinalPicks, local_counts: Array, shared_counts: Array
) -> Array:
    """Return the weight of each pick in `final`: how many rows have it as their nearest pick.

    `final` holds the picks from one cluster of the data. The best picks of the whole selection were
    compared with the rows of all clusters. Every other pick was compared only with the rows of its
    own cluster.

    Args:
        local_counts: For each pick in `final`, its number of nearest rows if it was compared only
            within the cluster, and otherwise 0.
        shared_counts: The number of nearest rows of each pick that was compared with all clusters,
            in the order of the whole selection.
    """
    is_shared = final.ranks <= len(shared_counts)
    weights = local_counts.astype(np.float64)
    # A shared pick's local count is 0, because `assign_partition` puts all of its rows into the
    # shared counts. So no row is counted twice.
    weights[is_shared] += shared_counts[final.ranks[is_shared] - 1]
    return as_weights(reading, weights)
