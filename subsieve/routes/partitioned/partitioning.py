"""Divide the rows into partitions: clusters of similar rows that are small enough to solve.

The clustering has two levels, so that no worker needs all rows:

- `partitioning_of` runs k-means on a sample, which cuts the feature space into *cells*. Consecutive
  cells are joined into *buckets*, each small enough for one worker to hold.
- `Partitioning.route` sends each row to its bucket. There `Partitioning.cut` sees all rows of each
  cell, and cuts the large cells further. The pieces are the partitions.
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
from subsieve.plan.fixed_picks import FixedPicks
from subsieve.plan.job import Job
from subsieve.plan.parts import SearchPlan
from subsieve.plan.sizes import splitting_sample_share
from subsieve.report.assignments import carried_to_output
from subsieve.report.projection import MapBasis, principal_plane
from subsieve.routes.partitioned import borders
from subsieve.routes.partitioned.copies import CELL, GAIN, HASH, distinct_count, place_of, thin
from subsieve.routes.problem import fixed_rows, initial_rows, maximized
from subsieve.routes.sample import COPIES, DrawnRows, splitting_sample
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.group_constraints import BARRED, GroupConstraints

# The column that says, for a copy of a row, which of the partition's `rows` has its features.
FIRST = "first"
# A bucket holds about `_BUCKET_BYTES` of rows, but between these two numbers of rows. The values
# are guesses at what one worker holds easily.
_BUCKET_ROWS, _LEAST_BUCKET_ROWS = 32768, 4096
_BUCKET_BYTES = 64 << 20
# Every partition measures its picks against the evaluation sample, so that sample is shortened: to
# `_TOTAL_EVALUATION_ROWS` divided by the number of cells, but at least `_MIN_EVALUATION_ROWS`. The
# values are guesses.
_MIN_EVALUATION_ROWS, _TOTAL_EVALUATION_ROWS = 512, 1 << 15
# k-means gets at least this many sampled rows for each cell. The value is a guess.
_MIN_SAMPLED_PER_CELL = 16

# A partition's name is the number of its bucket, and its number within that bucket.
Name = tuple[int, int]


class BucketRows(NamedTuple):
    """Rows from one region of the feature space, on their way to the worker that clusters them.

    Attributes:
        rows: The rows to cluster. If many rows have equal features, only a few of them are here.
        spare: The duplicates that were left out of `rows`, without their features to save memory.
        visitors: Rows from just across the region's border, for finding near-duplicates.
    """

    rows: Rows
    spare: Rows
    visitors: Rows
    # With `--assignments`, the output lists every input row. This then holds all rows, duplicates
    # included, with only the columns that the output needs.
    unthinned: Rows

    @property
    def nbytes(self) -> int:
        return sum(rows.nbytes for rows in self if rows.columns)

    @staticmethod
    def join(parts: Iterable["BucketRows"]) -> "BucketRows":
        return BucketRows(*map(Rows.concat, zip(*parts, strict=True)))


@dataclass(frozen=True)
class PartitionRows:
    """The rows of one partition: a cluster of similar rows that is solved separately.

    Attributes:
        name: A pair of integers that identifies the partition.
        rows: The rows that the solver works on. If many rows have equal features, only a few of
            them are here.
        spare: The duplicates that were left out of `rows`, without their features to save memory.
        initial: The partition's rows that were chosen before this run.
        fixed: The partition's fixed picks, in the order of the output.
    """

    name: Name
    # `rows` and `spare` are each in a fixed pseudo-random order.
    rows: Rows
    spare: Rows = field(default_factory=Rows)
    initial: Rows = field(default_factory=Rows)
    # Spare copies are set aside from `initial` too. This is what they add to the objective.
    spare_value: float = 0.0
    # With `--assignments`, all of the partition's rows, including every copy. Their column `FIRST`
    # is the index of a row in `rows` with the same features.
    unthinned: Rows = field(default_factory=Rows)
    fixed: Rows = field(default_factory=Rows)

    @property
    def start(self) -> Rows:
        """The rows that the search adds to: the initial rows, and then the fixed picks."""
        return Rows.concat([self.initial, self.fixed]) if self.fixed else self.initial

    def pickable(self, *columns: str) -> Rows:
        """Return a table of this cluster's rows that can be picked, with only the given `columns`.

        Rows that were chosen before this run are left out. A pick is stored as an index into this
        table.
        """
        # The spare copies come last, so they have the highest indexes.
        return Rows.concat(
            [candidates(self.rows.only(INITIAL_MARK, *columns)), self.spare.only(*columns)]
        )

    def places(self, picks: Array) -> Array:
        """Return the index in `self.rows` at which the features of each pick are found.

        `picks` holds indexes into `self.pickable()`. A redundant copy of a row is stored without
        features, so it gets the index of the row that it duplicates.
        """
        places = (
            np.flatnonzero(self.rows[INITIAL_MARK] == 0)
            if INITIAL_MARK in self.rows.columns
            else None
        )
        places = np.arange(len(self.rows)) if places is None else places
        places = np.concatenate([places, self.spare[FIRST]]) if self.spare else places
        return np.asarray(places[picks])

    def features(self, picks: Array) -> Rows:
        """Return a table of the picked rows, with their features in "x" and any "score".

        `picks` holds row indexes into `self.pickable()`, the rows that can be picked.
        """
        if not len(picks):
            return Rows()
        return self.pickable("score").take(picks).adding(x=self.rows["x"][self.places(picks)])

    def without_payload(self) -> "PartitionRows":
        """Return a copy without the original input rows, which only the output needs."""
        return replace(self, rows=self.rows.without(PAYLOAD), spare=self.spare.without(PAYLOAD))


@dataclass(frozen=True)
class Partitioning:
    """The plan for dividing the rows into partitions: clusters that are solved separately.

    No worker can hold all rows, so the clustering has two levels. The feature space is first cut
    into coarse regions called cells. One worker then clusters the rows of a cell into partitions.

    Attributes:
        k: The number of rows that the search picks.
        summary: The counts and statistics of all rows.
        tree: The tree that assigns a row to its cell.
        buckets: An integer label for each cell. Cells with equal labels go to the same worker.
        wanted: How many partitions each cell should have, or None to go by the cell's size.
        initial: The rows that were chosen before this run, by cell.
    """

    # The plan also holds the facts that all partitions share, and every worker gets a copy.
    k: int
    summary: InputSummary
    tree: ClusterTree
    buckets: Array
    wanted: Sequence[int] | None
    initial: Mapping[int, Rows]
    # Whether all `initial` rows occur in the input.
    inside: bool
    # One entry for each input row that was recognized as an `initial` row: a hash that identifies
    # the `initial` row.
    found: Array
    # How many other input rows are excluded because their features equal those of an `initial` row.
    copies: int
    # The objective, bound to no data, so that any sum over the data's rows is 0. It gives the gain
    # of a row by itself, and says whether the objective is monotone.
    alone: Function
    # The projection onto the HTML page's two-dimensional map, if a map is drawn.
    basis: MapBasis | None
    # The features of the random rows on which the picks are measured.
    evaluation_sample: Matrix
    # The distance within which rows of different partitions count as near-duplicates, or None if
    # such pairs are not sought.
    radius: float | None
    # The budget and the quotas, if there are any. A limit on similarity is not among them, because
    # `barred` enforces it.
    terms: GroupConstraints | None
    # The counts and costs of the rows that are not `barred`.
    supply: CostHistogram
    # A fitted model with which the report judges the picks, if `--goal` needs one.
    goal_model: Any = None
    # The sorted 64-bit ids of the rows that may not be picked because they are duplicates.
    barred: Array | None = None
    # The report's field `duplicates`, which says how many rows were barred and how they were found.
    duplicates: Mapping[str, Any] | None = None
    # The fixed picks in the order of the output, with their cells and the user's original rows.
    fixed_rows: Rows = field(default_factory=Rows)

    @property
    def fixed(self) -> FixedPicks | None:
        """The picks that were fixed before the search, which the job of every later step has."""
        return self.summary.fixed

    @property
    def initial_rows(self) -> int:
        return sum(map(len, self.initial.values()))

    @property
    def available(self) -> Array:
        """Return how many rows there are to pick from in each quota group.

        A quota group is the rows with one value in the column that `--balance` names. Without that
        option, all rows form one group.
        """
        if self.terms is None:
            return np.array([self.summary.rows - len(self.found)])
        return self.supply.available

    @property
    def capacity(self) -> Capacity:
        """Return the limits on the whole selection: the number of picks, their cost and any quotas.

        A quota limits the picks that have one value in the column that `--balance` names.
        """
        # If a quota group has too few rows for its quota, its unused places go to the other groups.
        # Quotas that the user gave as explicit numbers are not changed.
        if self.terms is None:
            return Capacity.of_count(self.k)
        return self.terms.capacity.within(self.available)

    def fills(self, search: SearchPlan) -> bool:
        """Return whether rows without gain are picked too, until k or the budget is reached."""
        return bool(search.exactly_k or self.alone.monotone)

    def bind(self, job: Job, reference: Rows, weights: Array) -> Function:
        """Return the objective as a set function that can be evaluated within one cluster of rows.

        An objective such as facility location is a sum over rows. Here that sum runs over
        `reference`, with `weights`. These may be all of the cluster's rows or a sample of them.
        """
        return _bind(job, self.summary, self.inside, reference, weights)

    def route(self, job: Job, block: Rows) -> dict[int, BucketRows]:
        """Divide a block's rows among the workers, and return a dict from bucket number to rows.

        A bucket is a few regions of the feature space, whose rows one worker will cluster further.
        """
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
        visitors = Rows() if self.radius is None else borders.visitors(self.tree, rows, self.radius)
        count = int(self.buckets[-1]) + 1
        split = (
            _by_label(part, self.buckets[part[CELL]] if part else [], count)
            for part in (rows, spare, visitors, unthinned)
        )
        routed = (BucketRows(*part) for part in zip(*split, strict=True))
        return {
            bucket: bucket_rows
            for bucket, bucket_rows in enumerate(routed)
            if bucket_rows.rows or bucket_rows.visitors
        }

    def cut(self, job: Job, bucket: int, parts: Sequence[BucketRows]) -> Iterator[PartitionRows]:
        """Cluster one worker's rows by k-means, and yield each cluster as a partition to be solved.

        `parts` holds all rows of `bucket`, which is the worker's share of the feature space.
        """
        rows, spare, visitors, unthinned = BucketRows.join(parts)
        if not rows:
            return
        rows, more = thin(job.objective, self.alone, self.terms, rows)
        spare = candidates(Rows.concat([spare, more])).in_order()
        # Among near-duplicates, an initial row outranks every other row.
        if self.radius is not None and (self.initial or self.fixed_rows):
            initial = Rows.concat([*self.initial.values(), self.fixed_rows]).only("x", CELL)
            initial = initial.adding(score=np.full(len(initial), np.inf))
            visitors = Rows.concat(
                [visitors, initial, borders.visitors(self.tree, initial, self.radius)]
            )
        order, number = np.lexsort((rows.position, rows.key)), 0
        for cell in np.flatnonzero(self.buckets == bucket).tolist():
            cell_rows = rows.take(order[rows[CELL][order] == cell])
            others = (
                part.where(part[CELL] == cell) if part else part
                for part in (spare, visitors, unthinned)
            )
            for pieces in self._cut_cell(job, cell, cell_rows, *others):
                yield PartitionRows((bucket, number), *pieces)
                number += 1

    def _cut_cell(
        self, job: Job, cell: int, rows: Rows, spare: Rows, visitors: Rows, unthinned: Rows
    ) -> Iterator[tuple[Rows, Rows, Rows, float, Rows, Rows]]:
        """Cluster the rows of one cell (a region of the feature space) by k-means.

        Args:
            rows: The rows to cluster.
            spare: Duplicates of `rows` that were left out of `rows` to save work. Each goes to the
                cluster of its original.
            visitors: Rows from just across the cell's border, for finding near-duplicates.
            unthinned: All rows of the cell, duplicates included, if the output must list every row.

        Yields:
            (rows, spare, initial, spare_value, unthinned, fixed) for each cluster. Three of these
                are the cluster's part of the argument with that name. `initial` holds its rows that
                were chosen before this run, with redundant duplicates removed. `spare_value` is
                what those removed duplicates add to the objective. `fixed` holds its fixed picks.
        """
        distinct_points, usual_size = (
            place_of(job.objective, rows.only("x").where(rows[COPIES] > 0)),
            job.objective.partition_rows,
        )
        by_size = round(distinct_points.shape[0] / usual_size)
        leaves = by_size if self.wanted is None else self.wanted[cell]
        tree = ClusterTree.learn(
            distinct_points,
            leaves,
            limits.MAX_PARTITION_ROWS * usual_size // limits.PARTITION_ROWS,
            job.search.seed,
        )
        homes, initial = tree.route(place_of(job.objective, rows)), self.initial.get(cell, Rows())
        if self.radius is not None and rows:
            rows = rows.adding(
                **{BORDER_CLOSENESS: borders.closeness(tree, rows, homes, visitors, self.radius)}
            )
        fixed = self.fixed_rows.without(PAYLOAD)
        fixed = fixed.where(fixed[CELL] == cell).without(CELL) if fixed else fixed
        labels: tuple[Any, ...] = (
            homes,
            homes[_first_copies(rows, spare)] if spare else [],
            tree.route(place_of(job.objective, initial)) if initial else [],
            homes[_first_copies(rows, unthinned)] if unthinned else [],
            tree.route(place_of(job.objective, fixed)) if fixed else [],
        )
        split = map(_by_label, (rows, spare, initial, unthinned, fixed), labels, [tree.leaves] * 5)
        for members, copies, local_initial, all_rows, local_fixed in zip(*split, strict=True):
            local_initial, more = (
                thin(job.objective, self.alone, None, local_initial)
                if local_initial
                else (local_initial, local_initial)
            )
            if members or local_initial or local_fixed:
                # What the spare copies of the initial rows add to the objective.
                value = float(more[GAIN].sum()) if more else 0.0
                local_initial, copies = (
                    local_initial.without(COPIES, HASH, CELL),
                    _with_first_copies(members, copies),
                )
                yield (
                    members.without(HASH, CELL),
                    copies,
                    local_initial,
                    value,
                    _with_first_copies(members, all_rows),
                    local_fixed,
                )


def partitioning_of(
    job: Job, group: str, summary: InputSummary, drawn: Sequence[DrawnRows], scales: Scales
) -> Partitioning:
    """Learn from a sample how to divide the rows into clusters that are solved separately.

    `drawn` holds the random rows that were sampled from each block of the input. There must be at
    least one row.
    """
    initial_in_data = Rows.concat(part.initial for part in drawn)
    initial, inside, marks = initial_rows(job, group, summary, initial_in_data, scales)
    terms = (
        replace(summary.group_constraints(job), match_rule=None) if job.search.constraints else None
    )
    summary = summary.settled(job, scales, len(initial) + job.search.fixed_count)
    sample = splitting_sample(
        Rows.concat(part.splitting_rows for part in drawn), summary.rows
    ).in_order()
    tree, buckets, wanted = _cells(job, sample, splitting_sample_share(summary.rows))
    unweighted = _bind(job, summary, inside, sample.take(np.arange(1)), np.zeros(1))
    by_cell = {}
    if initial:
        initial = initial.adding(**{CELL: tree.route(place_of(job.objective, initial))})
        by_cell = dict(enumerate(_by_label(initial, initial[CELL], tree.leaves)))
    if fixed := fixed_rows(job, initial_in_data):
        fixed = fixed.adding(**{CELL: tree.route(place_of(job.objective, fixed))})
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
        maximized(job.search, unweighted, Rows(), summary.rows),
        principal_plane(sample, job.goal.prepended_features) if job.output.draws_page else None,
        evaluation_sample
        if summary.rows <= evaluation_sample.shape[0] or not job.goal.measures_distances
        else evaluation_sample[: max(_MIN_EVALUATION_ROWS, _TOTAL_EVALUATION_ROWS // tree.leaves)],
        None if job.search.scoring else unweighted.border_radius,
        terms,
        terms.cost_histogram if terms else summary.cost_histogram,
        goal_model(job, scales) if job.measures_goal else None,
        fixed_rows=fixed,
    )


def _cells(job: Job, sample: Rows, share: float) -> tuple[ClusterTree, Array, list[int] | None]:
    """Cut the feature space into regions, called cells, to spread the rows over workers.

    The cells come from k-means on `sample`, which holds the fraction `share` of all rows.

    Returns:
        (tree, buckets, counts). The tree assigns a row to its cell. `buckets` gives each cell a
            number, and cells with the same number go to one worker. `counts` says into how many
            clusters each cell is cut later. It is None unless the user set the total number of
            clusters.
    """
    x = place_of(job.objective, sample)
    _, firsts, copies = np.unique(hash_column(x), return_index=True, return_counts=True)
    x = x if len(firsts) == len(sample) else x[np.sort(firsts)]
    bucket_rows = np.clip(
        _BUCKET_BYTES * len(sample) // sample.nbytes, _LEAST_BUCKET_ROWS, _BUCKET_ROWS
    )
    sampled_per_bucket = max(int(bucket_rows * share), 1)
    count = round(distinct_count(copies, share) / job.objective.partition_rows)
    count = job.search.partitions if isinstance(job.search.partitions, int) else count
    cells = min(count, MAX_BRANCHES, len(firsts) // _MIN_SAMPLED_PER_CELL)
    tree = ClusterTree.learn(x, cells, 2 * sampled_per_bucket, job.search.seed)
    sizes = np.bincount(tree.route(x), minlength=tree.leaves)
    buckets = np.unique(
        (np.cumsum(sizes) - 1).clip(min=0) // sampled_per_bucket, return_inverse=True
    )[1]
    return (
        tree,
        buckets,
        allocate_leaves(sizes, count) if isinstance(job.search.partitions, int) else None,
    )


def _bind(
    job: Job, summary: InputSummary, inside: bool, reference: Rows, weights: Array
) -> Function:
    """Return the job's objective as a set function that treats `reference` as the whole data.

    An objective that is a sum over rows, such as facility location, then sums over the rows of
    `reference`, each multiplied by its entry of `weights`. `inside` says whether all rows that were
    chosen before this run are rows of the input.
    """
    # `inside` becomes `Population.holds_picks`. It is false if some of the rows chosen before this
    # run do not occur in the input.
    fields = summary.rows, summary.stats, reference, weights, True, inside, summary.example
    return job.objective.bind(Population(*fields, names=summary.names))


def _first_copies(rows: Rows, spare: Rows) -> Array:
    """Return, for each row of `spare`, the index of a row in `rows` that has the same features.

    Every row of `spare` must be a duplicate of some row in `rows`.
    """
    # If `rows` has several such rows, the one whose column `COPIES` counts all the copies is used.
    counting = np.flatnonzero(rows[COPIES] > 0)
    order = counting[np.argsort(rows[HASH][counting])]
    return np.asarray(order[np.searchsorted(rows[HASH][order], spare[HASH])])


def _with_first_copies(rows: Rows, copies: Rows) -> Rows:
    """Return `copies`, which are duplicates of `rows`, with a column that points to the originals.

    The column `FIRST` holds the index of a row in `rows` with equal features. The duplicates are
    stored without features, and this index is how to look them up.
    """
    if not copies:
        return copies
    return copies.adding(**{FIRST: _first_copies(rows, copies)}).without(HASH, CELL)


def _by_label(rows: Rows, labels: Array | list[int], count: int) -> list[Rows]:
    """Split `rows` by their `labels`, and return a block for each label from 0 to `count` − 1."""
    if count == 1 or not rows:
        return [rows] * count
    return [rows.take(indexes) for indexes in indexes_by_label(np.asarray(labels), count)]
