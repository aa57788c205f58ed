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
from subsieve.columns.limiting import WEIGHT
from subsieve.geometry.feature_totals import FeatureTotals
from subsieve.goals.base import DISTANCE_LIMIT
from subsieve.objectives.base import Objective
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan, SearchPlan
from subsieve.report.assess import charted_of, measure_for_goal, on_probe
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


def leader_count(search: SearchPlan, partitioning: Partitioning) -> int:
    x, rows = partitioning.summary.example["x"], partitioning.summary.rows
    k, width = search.k, 512 if sp.issparse(x) else max(x.shape[1], 32)
    fits = k * width <= search.effort * min(_PRODUCTS / rows, _LEADERS_NUMBERS)
    return k if fits else min(k, _FEW_LEADERS)


def leading(
    job: Job, partitioning: Partitioning, partition: PartitionRows, final: FinalPicks
) -> AssignmentTargets:
    """A partition's part of the leaders."""
    early = final.ranks <= leader_count(job.search, partitioning)
    picks = partition.features(final.picks[early])
    return AssignmentTargets.of(job, picks, final.ranks[early], Rows(), Rows())


def leaders_of(parts: Iterable[AssignmentTargets]) -> AssignmentTargets:
    known = [each for each in parts if each.picks is not None]
    if not known:
        return AssignmentTargets(None, np.arange(0))
    ranks = np.concatenate([each.ranks for each in known])
    order = np.argsort(ranks)
    x, who = concat([each.picks for each in known]), Rows.concat(each.who for each in known)
    return AssignmentTargets(x[order], ranks[order], kernel=known[0].kernel, who=who.take(order))


def serve_partition(
    job: Job,
    partitioning: Partitioning,
    partition: PartitionRows,
    final: FinalPicks,
    leaders: AssignmentTargets,
) -> tuple[AssignmentStats, Array, Rows | None]:
    """Its part of what is known, how many rows each of its own picks has, and its assignments."""
    own: Array = np.zeros(len(final.picks))
    rows, picks, random = partition.rows, *map(partition.features, (final.picks, final.random))
    guides = AssignmentTargets.of(job, picks, final.ranks, random, partition.initial)
    # The random rows are those of the lowest keys, so a key tells about which of them one is.
    served = on_probe(
        job, guides, partitioning.probe, random.key / 2.0**64 * partitioning.summary.rows
    )
    model, summary = partitioning.goal_model, partitioning.summary
    served = served.merge(measure_for_goal(job, model, summary, picks, random, partition.initial))
    unweighted = [] if job.output.weights else [(guides.picks, None)]
    charted = charted_of(job, partitioning.summary, guides, unweighted)
    served = dataclasses.replace(served, charted=charted)
    if not job.output.needs_nearest_picks or not len(rows):
        return served, own, None
    found, count = leaders.measure(rows["x"]), leader_count(job.search, partitioning)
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
    examples = found.examples(rows) if job.output.draw_map and job.output.weights else Rows()
    assigned = (
        _assigned(job.objective, partition, guides, leaders, found)
        if job.output.assignments
        else None
    )
    weighted = FeatureTotals.weighted(leaders.picks, counts).merge(
        FeatureTotals.weighted(guides.picks, own)
    )
    if job.output.weights:
        weighed = (leaders.picks, counts), (guides.picks, own)
        charted = charted_of(job, partitioning.summary, guides, weighed)
        served = dataclasses.replace(served, charted=charted)
    served = dataclasses.replace(served, counts=counts, examples=examples, weighted=weighted)
    return served, own, assigned


def _assigned(
    objective: Objective,
    partition: PartitionRows,
    own: AssignmentTargets,
    leaders: AssignmentTargets,
    found: NearestDistances,
) -> Rows:
    roll, firsts = partition.roll, partition.roll[FIRST]
    picked = own.ranks_of(roll) * is_first(roll.uid)  # in a PCollection, equal rows share a uid
    ranks = np.where(picked, picked, found.ranks[firsts])
    known = np.concatenate([[0], leaders.ranks, own.ranks])
    positions = np.concatenate([np.zeros(1, np.uint64), leaders.who.position, own.who.position])
    order = np.argsort(known)
    positions = positions[order[np.searchsorted(known, ranks, sorter=order)]]
    roll = roll.adding(**partition.rows.only(TABULAR, DISTANCE_LIMIT).take(firsts).columns)
    return represented(objective, roll, picked > 0, positions, ranks, found.picks[firsts])


def weights_of(reading: ReadingPlan, final: FinalPicks, own: Array, counts: Array) -> Array:
    """From a partition's own counts, and all partitions' counts for the leaders."""
    led = final.ranks <= len(counts)
    weights = own.astype(np.float64)
    weights[led] += counts[final.ranks[led] - 1]
    return as_weights(reading, weights)
