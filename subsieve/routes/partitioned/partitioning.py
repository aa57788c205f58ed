"""Which partition a row belongs to.

k-means on a sample cuts the space into *cells*, and runs of cells make *buckets* that one worker
can hold. That worker sees all rows of its cells, and cuts the large ones further.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from subsieve import limits
from subsieve.base.arrays import Array, Matrix, indexes_by_label, indexes_in
from subsieve.base.hashing import hash_column
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.constraint_columns import MATCH_VALUES, QUOTA_LABEL, SOURCE_TEXT
from subsieve.columns.initial import INITIAL_MARK, candidates
from subsieve.features.scaling import Scales, goal_model
from subsieve.features.summary import InputSummary
from subsieve.functions.function import Function
from subsieve.geometry.tree import MAX_BRANCHES, ClusterTree, allocate_leaves
from subsieve.objectives.base import Population
from subsieve.objectives.close_pairs import BORDER_CLOSENESS
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.plan.sizes import splitting_sample_share
from subsieve.report.assignments import carried_to_output
from subsieve.report.projection import MapBasis, principal_plane
from subsieve.routes.partitioned import borders
from subsieve.routes.partitioned.copies import CELL, GAIN, HASH, distinct_count, place_of, thin
from subsieve.routes.problem import initial_rows, maximized
from subsieve.routes.sample import COPIES, DrawnRows, splitting_sample
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.group_constraints import BARRED, GroupConstraints

FIRST = "first"  # the column that says which of its partition's rows a spare row is a copy of
_BUCKET_ROWS, _LEAST_BUCKET_ROWS = 32768, 4096
_BUCKET_BYTES = 64 << 20
_PROBE_ROWS, _PROBES = 512, 1 << 15  # every partition measures so many, or all these between them
_SAMPLED_A_CELL = 16  # rows, at the least

Name = tuple[int, int]  # a partition's bucket, and its number in that


class BucketRows(NamedTuple):
    """Some rows of one bucket, some that visit its cells, and for assignments a roll of all."""

    rows: Rows
    spare: Rows
    visitors: Rows
    unthinned: Rows

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self if each.columns)

    @staticmethod
    def join(parts: Iterable["BucketRows"]) -> "BucketRows":
        return BucketRows(*map(Rows.concat, zip(*parts, strict=True)))


@dataclass(frozen=True)
class PartitionRows:
    """Its sets are indexes into the `rows` that may be picked, followed by the `spare` ones.

    Both are in key order.

    Attributes:
        spare_value: What the spare copies among the initial rows are worth.
        unthinned: For assignments, all its rows as they came, each with its FIRST.
    """

    name: Name
    rows: Rows
    spare: Rows = field(default_factory=Rows)
    initial: Rows = field(default_factory=Rows)
    spare_value: float = 0.0
    unthinned: Rows = field(default_factory=Rows)

    def pickable(self, *columns: str) -> Rows:
        """Those columns of the rows that sets index."""
        return Rows.concat(
            [candidates(self.rows.only(INITIAL_MARK, *columns)), self.spare.only(*columns)]
        )

    def places(self, picks: Array) -> Array:
        """For some picks, spare ones too, which of the `rows` has their features."""
        places = (
            np.flatnonzero(self.rows[INITIAL_MARK] == 0)
            if INITIAL_MARK in self.rows.columns
            else None
        )
        places = np.arange(len(self.rows)) if places is None else places
        places = np.concatenate([places, self.spare[FIRST]]) if self.spare else places
        return np.asarray(places[picks])

    def features(self, picks: Array) -> Rows:
        """Some picks, with only the column "x"."""
        if not len(picks):
            return Rows()
        return self.pickable().take(picks).adding(x=self.rows["x"][self.places(picks)])

    def without_payload(self) -> "PartitionRows":
        return replace(self, rows=self.rows.without(PAYLOAD), spare=self.spare.without(PAYLOAD))


@dataclass(frozen=True)
class Partitioning:
    """What every worker needs to know of one group that has partitions.

    Attributes:
        buckets: Each cell's.
        wanted: How many partitions each cell is to have; None to go by its size.
        initial: The initial rows by cell.
        k, inside, found, copies: As for a `Problem`.
        alone: The objective for a row that stands for no others.
        evaluation_sample: The probe's vectors.
        goal_model: The model that the goal fitted, if the goal measures the picks with one.
        radius: Within which rows across a border are looked for, if they are.
        terms: The constraints, if there are any. Duplicates are found beforehand and `barred`,
            by their rising uids. `supply` counts the other rows, and `duplicates` is that field
            of the report.
    """

    k: int
    summary: InputSummary
    tree: ClusterTree
    buckets: Array
    wanted: Sequence[int] | None
    initial: Mapping[int, Rows]
    inside: bool
    found: Array
    copies: int
    alone: Function
    basis: MapBasis | None
    evaluation_sample: Matrix
    radius: float | None
    terms: GroupConstraints | None
    supply: CostHistogram
    goal_model: Any = None
    barred: Array | None = None
    duplicates: Mapping[str, Any] | None = None

    @property
    def initial_rows(self) -> int:
        return sum(map(len, self.initial.values()))

    @property
    def available(self) -> Array:
        """How many rows of each kind may be picked."""
        if self.terms is None:
            return np.array([self.summary.rows - len(self.found)])
        return self.supply.available

    @property
    def capacity(self) -> Capacity:
        if self.terms is None:
            return Capacity.of_count(self.k)
        return self.terms.capacity.within(self.available)

    def fills(self, search: SearchPlan) -> bool:
        """Whether rows are picked even if they add nothing."""
        return bool(search.exactly_k or self.alone.monotone)

    def bind(self, job: Job, reference: Rows, weights: Array) -> Function:
        """The objective in a partition of these rows."""
        return _bind(job, self.summary, self.inside, reference, weights)

    def route(self, job: Job, block: Rows) -> dict[int, BucketRows]:
        """A block's rows by bucket."""
        block = block.without(QUOTA_LABEL, MATCH_VALUES, SOURCE_TEXT)
        if self.barred is not None:
            block = block.adding(**{BARRED: indexes_in(self.barred, block.uid) >= 0})
        rows, spare = thin(job.objective, self.alone, self.terms, block)
        rows = rows.adding(**{CELL: self.tree.route(place_of(job.objective, rows))})
        if spare:
            spare = spare.adding(**{CELL: rows[CELL][_first_copies(rows, spare)]})
        unthinned = Rows()
        if job.output.assignments:
            unthinned = carried_to_output(block).adding(
                **{HASH: hash_column(place_of(job.objective, block))}
            )
            unthinned = unthinned.adding(**{CELL: rows[CELL][_first_copies(rows, unthinned)]})
        guests = Rows() if self.radius is None else borders.visitors(self.tree, rows, self.radius)
        count = int(self.buckets[-1]) + 1
        split = (
            _by_label(each, self.buckets[each[CELL]] if each else [], count)
            for each in (rows, spare, guests, unthinned)
        )
        routed = (BucketRows(*each) for each in zip(*split, strict=True))
        return {bucket: own for bucket, own in enumerate(routed) if own.rows or own.visitors}

    def cut(self, job: Job, bucket: int, parts: Sequence[BucketRows]) -> Iterator[PartitionRows]:
        """All that was routed to a bucket, as partitions."""
        rows, spare, guests, unthinned = BucketRows.join(parts)
        if not rows:
            return
        rows, more = thin(job.objective, self.alone, self.terms, rows)
        spare = candidates(Rows.concat([spare, more])).in_order()
        if self.radius is not None and self.initial:  # they outrank all others
            given = Rows.concat(self.initial.values()).only("x", CELL)
            given = given.adding(score=np.full(len(given), np.inf))
            guests = Rows.concat([guests, given, borders.visitors(self.tree, given, self.radius)])
        order, number = np.lexsort((rows.position, rows.key)), 0
        for cell in np.flatnonzero(self.buckets == bucket).tolist():
            own = rows.take(order[rows[CELL][order] == cell])
            others = (
                each.where(each[CELL] == cell) if each else each
                for each in (spare, guests, unthinned)
            )
            for pieces in self._cut_cell(job, cell, own, *others):
                yield PartitionRows((bucket, number), *pieces)
                number += 1

    def _cut_cell(
        self, job: Job, cell: int, rows: Rows, spare: Rows, guests: Rows, unthinned: Rows
    ) -> Iterator[tuple[Rows, Rows, Rows, float, Rows]]:
        unlike, usual = (
            place_of(job.objective, rows.only("x").where(rows[COPIES] > 0)),
            job.objective.partition_rows,
        )
        by_size = round(unlike.shape[0] / usual)
        leaves = by_size if self.wanted is None else self.wanted[cell]
        tree = ClusterTree.learn(
            unlike,
            leaves,
            limits.MAX_PARTITION_ROWS * usual // limits.PARTITION_ROWS,
            job.search.seed,
        )
        homes, initial = tree.route(place_of(job.objective, rows)), self.initial.get(cell, Rows())
        if self.radius is not None and rows:
            rows = rows.adding(
                **{BORDER_CLOSENESS: borders.closeness(tree, rows, homes, guests, self.radius)}
            )
        labels: tuple[Any, ...] = (
            homes,
            homes[_first_copies(rows, spare)] if spare else [],
            tree.route(place_of(job.objective, initial)) if initial else [],
            homes[_first_copies(rows, unthinned)] if unthinned else [],
        )
        split = map(_by_label, (rows, spare, initial, unthinned), labels, [tree.leaves] * 4)
        for own, copies, given, all_rows in zip(*split, strict=True):
            given, more = thin(job.objective, self.alone, None, given) if given else (given, given)
            if own or given:
                value = float(more[GAIN].sum()) if more else 0.0
                given, copies = given.without(COPIES, HASH, CELL), _pointing(own, copies)
                yield own.without(HASH, CELL), copies, given, value, _pointing(own, all_rows)


def partitioning_of(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> Partitioning:
    """For a group of at least one row."""
    found = Rows.concat(part.initial for part in drawn)
    initial, inside, marks = initial_rows(job, group, summary, found, scales)
    terms = replace(summary.terms(job), match_rule=None) if job.search.constraints else None
    summary = summary.settled(job, scales, len(initial))
    sample = splitting_sample(Rows.concat(part.spread for part in drawn), summary.rows).in_order()
    tree, buckets, wanted = _cells(job, sample, splitting_sample_share(summary.rows))
    nobody = _bind(job, summary, inside, sample.take(np.arange(1)), np.zeros(1))
    by_cell = {}
    if initial:
        initial = initial.adding(**{CELL: tree.route(place_of(job.objective, initial))})
        by_cell = dict(enumerate(_by_label(initial, initial[CELL], tree.leaves)))
    evaluation_sample = summary.evaluation_vectors(job, scales)
    assert evaluation_sample is not None
    return Partitioning(
        job.k,
        summary,
        tree,
        buckets,
        wanted,
        {cell: rows for cell, rows in by_cell.items() if rows},
        inside,
        marks,
        job.sides.initial().copies(group, marks) if job.sides.initial else 0,
        maximized(job.search, nobody, Rows(), summary.rows),
        principal_plane(sample, job.goal.prepended_features) if job.output.draws_page else None,
        evaluation_sample
        if summary.rows <= evaluation_sample.shape[0] or not job.goal.measures_distances
        else evaluation_sample[: max(_PROBE_ROWS, _PROBES // tree.leaves)],
        None if job.search.scoring else nobody.border_radius,
        terms,
        summary.cost_histogram,
        goal_model(job, scales) if job.measures_goal else None,
    )


def _cells(job: Job, sample: Rows, share: float) -> tuple[ClusterTree, Array, list[int] | None]:
    """The tree, and each cell's bucket and number of partitions."""
    x = place_of(job.objective, sample)
    _, firsts, copies = np.unique(hash_column(x), return_index=True, return_counts=True)
    x = x if len(firsts) == len(sample) else x[np.sort(firsts)]
    fitting = np.clip(
        _BUCKET_BYTES * len(sample) // sample.nbytes, _LEAST_BUCKET_ROWS, _BUCKET_ROWS
    )
    a_bucket = max(int(fitting * share), 1)  # sampled rows
    count = round(distinct_count(copies, share) / job.objective.partition_rows)
    count = job.search.partitions if isinstance(job.search.partitions, int) else count
    cells = min(count, MAX_BRANCHES, len(firsts) // _SAMPLED_A_CELL)
    tree = ClusterTree.learn(x, cells, 2 * a_bucket, job.search.seed)
    sizes = np.bincount(tree.route(x), minlength=tree.leaves)
    buckets = np.unique((np.cumsum(sizes) - 1).clip(min=0) // a_bucket, return_inverse=True)[1]
    return (
        tree,
        buckets,
        allocate_leaves(sizes, count) if isinstance(job.search.partitions, int) else None,
    )


def _bind(
    job: Job, summary: InputSummary, inside: bool, reference: Rows, weights: Array
) -> Function:
    given = summary.rows, summary.stats, reference, weights, True, inside, summary.example
    return job.objective.bind(Population(*given, names=summary.names))


def _first_copies(rows: Rows, spare: Rows) -> Array:
    """For each spare row, the place of the row that counts its copies."""
    counting = np.flatnonzero(rows[COPIES] > 0)
    order = counting[np.argsort(rows[HASH][counting])]
    return np.asarray(order[np.searchsorted(rows[HASH][order], spare[HASH])])


def _pointing(rows: Rows, copies: Rows) -> Rows:
    """The copies with their FIRST among the rows."""
    if not copies:
        return copies
    return copies.adding(**{FIRST: _first_copies(rows, copies)}).without(HASH, CELL)


def _by_label(rows: Rows, labels: Array | list[int], count: int) -> list[Rows]:
    if count == 1 or not rows:
        return [rows] * count
    return [rows.take(own) for own in indexes_by_label(np.asarray(labels), count)]
