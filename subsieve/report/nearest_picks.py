"""Finding each row's nearest pick, which gives the weights, the assignments and the distances.

`AssignmentTargets` holds the picks and measures a block of rows against them. It measures the block
against as many random rows too, as a baseline. `AssignmentStats` collects the results over blocks
and partitions, and `assess` turns the merged statistics into fields of the report.

Distances stay squared until they are shown. Ranks count from 1, and the rank 0 means "no pick".
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from subsieve.base.arrays import (
    Array,
    CompensatedSum,
    Matrix,
    add_padded,
    indexes_in,
    largest,
    ranks_by_label,
)
from subsieve.base.hashing import hash_column
from subsieve.base.rows import Rows
from subsieve.base.top_rows import as_list_entries, best_entries
from subsieve.columns.constraint_columns import WEIGHT
from subsieve.geometry.distances import Anchors
from subsieve.geometry.feature_totals import FeatureTotals
from subsieve.geometry.other_similarities import SimilarityAnchors, Tanimoto
from subsieve.geometry.similarity import Kernel
from subsieve.goals.base import DISTANCE_LIMIT, Mergeable, merge_optional
from subsieve.objectives.base import Objective
from subsieve.plan.job import Job
from subsieve.plan.parts import ReadingPlan
from subsieve.report.assignments import MatchSource, RowStatus, assigned

# The columns of the page's example rows.
RANK = "rank"  # the rank of the row's nearest pick
SQUARED_DISTANCE = "away"  # the squared distance to that pick
# The number of the top-n list (see `base.top_rows`) of the rows that are farthest from any pick.
# The list of a pick's example rows has the pick's rank as its number.
WORST = 0
# Only the picks up to this rank get example rows, because the page lists no more picks than this.
SHOWN_PICKS = 1000
# The page shows this many rows for a pick, and this many of the rows that are farthest from any
# pick. The values are guesses at what a reader will look at.
_EXAMPLES, _WORST_ROWS = 3, 10


def similarity_as_distance(job: Job) -> Kernel | None:
    """Return the similarity to derive distances from, or None to use distances between vectors.

    A similarity is returned for a precomputed matrix and for Tanimoto, because the Euclidean
    distance between the features says nothing about those similarities.
    """
    if job.sides.precomputed is not None:
        return job.sides.precomputed()
    first = next((part for _, part in job.task.terms() if part.space()), None)
    return Tanimoto() if getattr(first, "similarity", None) == Tanimoto.name else None


@dataclass(frozen=True)
class AssignmentTargets:
    """The picks, prepared for finding the nearest pick of any row, with random rows as a baseline.

    With partitions, an instance may hold only a part of the picks. Each matrix has a feature vector
    in each row, and is None if there are no such rows or the objective reads no vectors.

    Attributes:
        picks: The features of the picks.
        ranks: The rank of each pick among all picks, counted from 1.
        random: The features of the random rows that the picks are compared with.
        initial: The features of the rows that were already chosen before the run.
        kernel: The similarity that distances are derived from, or None for Euclidean distances.
        bare_picks: The picks without any columns, which gives their keys and positions.
    """

    picks: Matrix | None
    ranks: Array
    random: Matrix | None = None
    initial: Matrix | None = None
    kernel: Kernel | None = None
    bare_picks: Rows = field(default_factory=Rows)

    @staticmethod
    def of(job: Job, picks: Rows, ranks: Array, random: Rows, initial: Rows) -> "AssignmentTargets":
        """Return the targets for encoded picks, random rows and initial rows.

        `ranks` holds the rank of each pick, counted from 1.
        """
        space = job.objective.space()
        pick_vectors, random_vectors, initial_vectors = (
            rows[space] if space and rows else None for rows in (picks, random, initial)
        )
        return AssignmentTargets(
            pick_vectors,
            ranks,
            random_vectors,
            initial_vectors,
            similarity_as_distance(job),
            picks.only(),
        )

    def _anchors_of(self, x: Matrix) -> Anchors | SimilarityAnchors:
        """Return an index for finding the nearest of the feature vectors in `x`."""
        return Anchors(x) if self.kernel is None else SimilarityAnchors(self.kernel, x)

    @cached_property
    def _anchors(self) -> list[Anchors | SimilarityAnchors | None]:
        """The nearest-neighbour indexes of the picks, the random rows and the initial rows."""
        matrices = self.picks, self.random, self.initial
        return [None if x is None else self._anchors_of(x) for x in matrices]

    def measure(self, x: Matrix, with_random: bool = True) -> "NearestDistances":
        """Return each row's nearest pick, and its distances to picks, random rows and initial rows.

        `x` holds the rows' feature vectors. Without `with_random`, the search among the random rows
        is skipped, and the distances to them are infinite.
        """
        count, results = x.shape[0], []
        for anchors, wanted in zip(self._anchors, (True, with_random, True), strict=True):
            nothing = np.full(count, -1), np.full(count, np.inf)
            results.append(anchors.nearest(x) if anchors and wanted else nothing)
        (index, to_picks), (_, random), (_, initial) = results
        return NearestDistances(
            np.append(self.ranks, 0).astype(np.int64)[index], to_picks, random, initial
        )

    def measure_first(self, x: Matrix, sizes: Array, random_ranks: Array) -> Array:
        """Return the squared distance from each row of `x` to the nearest of the first n picks.

        The result has the shape (2, len(sizes), rows), with one entry for each n in `sizes`. Index
        0 is for the picks. Index 1 is for the random rows, which are ordered by `random_ranks`.
        """
        squares = np.full((2, len(sizes), x.shape[0]), np.inf)
        for series, (rows, ranks) in enumerate(
            [(self.picks, self.ranks), (self.random, random_ranks)]
        ):
            steps = np.searchsorted(sizes, ranks).clip(max=len(sizes) - 1)
            if rows is None:
                continue
            for step in np.unique(steps).tolist():
                squares[series, step] = self._anchors_of(rows[steps == step]).nearest(x)[1]
        return np.minimum.accumulate(squares, axis=1)

    @cached_property
    def _by_uid(self) -> tuple[Array, Array]:
        """The picks' uids in sorted order, and their ranks followed by a 0 for "not a pick"."""
        order = np.argsort(self.bare_picks.uid)
        return self.bare_picks.uid[order], np.append(self.ranks[order], 0).astype(np.int64)

    def ranks_of(self, rows: Rows) -> Array:
        """Return the rank of each row that is itself a pick, and 0 for every other row."""
        uids, ranks = self._by_uid
        return np.asarray(ranks[indexes_in(uids, rows.uid)])

    def copies(self) -> int:
        """Return how many picks have exactly the same features as an earlier pick."""
        if self.picks is None:
            return 0
        return len(self.ranks) - len(np.unique(hash_column(self.picks)))


@dataclass(frozen=True)
class NearestDistances:
    """The nearest pick of each row in a block, and the row's squared distances.

    A distance is infinite if there were no rows to measure against.

    Attributes:
        ranks: The rank of each row's nearest pick, or 0 if there are no picks.
        picks: The squared distance from each row to its nearest pick.
        random: The squared distance to the nearest of the random rows that serve as a baseline.
        initial: The squared distance to the nearest row that was chosen before the run.
        by_size: The result of `AssignmentTargets.measure_first`, if the HTML page needs its curve.
    """

    ranks: Array
    picks: Array
    random: Array
    initial: Array
    by_size: Array | None = None

    def merge(self, other: "NearestDistances") -> "NearestDistances":
        """Combine two measurements of the same rows against different picks, keeping the nearer.

        Of two picks at the same distance, the one with the lower rank wins.
        """
        other_wins = (other.picks < self.picks) | (
            (other.picks == self.picks) & (other.ranks < self.ranks)
        )
        return NearestDistances(
            np.where(other_wins, other.ranks, self.ranks),
            np.minimum(self.picks, other.picks),
            np.minimum(self.random, other.random),
            np.minimum(self.initial, other.initial),
            None
            if self.by_size is None or other.by_size is None
            else np.minimum(self.by_size, other.by_size),
        )

    def totals(self) -> "DistanceTotals":
        """Return the sums and maxima of the distances to the picks and to the random rows.

        Initial rows, which were chosen before the run, count as members of both sets.
        """
        both = np.minimum([self.picks, self.random], self.initial)
        sums = np.concatenate([both.sum(axis=1), np.sqrt(both).sum(axis=1)])
        return DistanceTotals(len(self.ranks), CompensatedSum(sums), both.max(axis=1))

    def examples(self, rows: Rows) -> Rows:
        """Return example rows for the HTML page, as entries of top-n lists (see `base.top_rows`).

        `rows` are the rows that were measured. Each pick up to the rank SHOWN_PICKS gets a list of
        a few random rows that are nearest to it. The list WORST gets the rows that are farthest
        from any pick or initial row. Rows at a distance of 0 are left out.
        """
        squares = np.minimum(self.picks, self.initial)
        rows = rows.only().adding(**{RANK: self.ranks, SQUARED_DISTANCE: self.picks})
        unpicked = np.flatnonzero((squares > 0) & (self.ranks > 0))
        unpicked = unpicked[np.lexsort((rows.position[unpicked], rows.key[unpicked]))]
        early = unpicked[self.ranks[unpicked] <= SHOWN_PICKS]
        examples = early[ranks_by_label(self.ranks[early]) < _EXAMPLES]
        worst = unpicked[largest(squares[unpicked], _WORST_ROWS)]
        lists = [
            as_list_entries(rows, examples, self.ranks, _EXAMPLES, np.zeros(len(rows))),
            as_list_entries(rows, worst, WORST, _WORST_ROWS, squares),
        ]
        return Rows.concat(lists)


@dataclass(frozen=True)
class DistanceTotals:
    """The sums and maxima of the distances from rows to their nearest pick, merged over blocks.

    Each figure comes twice: for the picks, and then for the random rows that are their baseline.

    Attributes:
        rows: How many rows were measured.
        sums: The two sums of squared distances, followed by the two sums of distances.
        maxima: The two largest squared distances.
    """

    rows: int = 0
    sums: CompensatedSum = field(default_factory=lambda: CompensatedSum(np.zeros(4)))
    maxima: Array = field(default_factory=lambda: np.zeros(2))

    def merge(self, other: "DistanceTotals") -> "DistanceTotals":
        with np.errstate(invalid="ignore"):  # without picks the sums are infinite
            sums = self.sums + other.sums
        return DistanceTotals(self.rows + other.rows, sums, np.maximum(self.maxima, other.maxima))


@dataclass(frozen=True)
class AssignmentStats:
    """The measurements of how well the picks represent the rows, from which `assess` reports.

    Each block or partition fills the attributes that it can, and the parts merge in any order.

    Attributes:
        evaluation_sample: The distances of a small random sample of the rows.
        copies: How many picks have the same features as another pick.
        counts: How many rows are nearest to each pick, by rank, from a scan of all rows. It may
            cover only the first picks. Rows that have weights count by their weight.
        totals: The distances of all rows, if a scan measured them against the random rows too.
        examples: Example rows from a scan, if the job draws the HTML page.
        weighted: The sum of the picks' features, with each pick counted as often as its weight
            says.
        of_picks, of_random: What `Goal.measure_set` returned for the picks and for random rows.
        chart_counts: For the HTML page, the feature histograms of the weighted picks and of the
            random rows.
    """

    evaluation_sample: NearestDistances | None = None
    copies: int = 0
    counts: Array = field(default_factory=lambda: np.zeros(0))
    totals: DistanceTotals = field(default_factory=DistanceTotals)
    examples: Rows = field(default_factory=Rows)
    weighted: FeatureTotals = field(default_factory=FeatureTotals)
    of_picks: Mergeable | None = None
    of_random: Mergeable | None = None
    chart_counts: tuple[Array, ...] = (np.zeros(0), np.zeros(0))

    def merge(self, other: "AssignmentStats") -> "AssignmentStats":
        """Return the measurements of both parts together."""
        both = (
            self.evaluation_sample
            and other.evaluation_sample
            and self.evaluation_sample.merge(other.evaluation_sample)
        )
        return AssignmentStats(
            both or self.evaluation_sample or other.evaluation_sample,
            self.copies + other.copies,
            add_padded(self.counts, other.counts),
            self.totals.merge(other.totals),
            best_entries([self.examples, other.examples]),
            self.weighted.merge(other.weighted),
            merge_optional(self.of_picks, other.of_picks),
            merge_optional(self.of_random, other.of_random),
            tuple(map(add_padded, self.chart_counts, other.chart_counts)),
        )


def assign_block(
    job: Job, targets: AssignmentTargets, block: Rows
) -> tuple[AssignmentStats, Rows | None]:
    """Assign each row of an encoded block to its nearest pick, in a group without partitions.

    Returns:
        The block's statistics, such as how many rows each pick got, and the block's rows for the
        assignments output. The rows may be None if the job does not ask for assignments.
    """
    space, pick_ranks = job.objective.space(), targets.ranks_of(block)
    if space is None:
        status = np.where(pick_ranks, RowStatus.PICKED, RowStatus.REPRESENTED)
        source, distance = (
            np.where(pick_ranks, MatchSource.INPUT, MatchSource.NOWHERE),
            np.where(pick_ranks, 0, np.nan),
        )
        return AssignmentStats(), assigned(
            block, status, source, block.position, pick_ranks, distance
        )
    distances = targets.measure(block[space], job.objective.spreads)
    # With assignments, a pick is assigned to itself even if an earlier pick equals it.
    ranks = np.where(pick_ranks * job.output.assignments, pick_ranks, distances.ranks)
    counts = np.bincount(ranks, block.columns.get(WEIGHT), len(targets.ranks) + 1)[1:]
    assignment_stats = AssignmentStats(
        counts=counts,
        weighted=FeatureTotals.weighted(targets.picks, counts),
        totals=distances.totals() if job.objective.spreads else DistanceTotals(),
        examples=distances.examples(block) if job.output.draws_page else Rows(),
    )
    if not job.output.assignments:
        return assignment_stats, None
    positions = np.append(np.uint64(0), targets.bare_picks.position)[ranks]
    return assignment_stats, assigned_to_picks(
        job.objective, block, pick_ranks > 0, positions, ranks, distances.picks
    )


def as_weights(reading: ReadingPlan, counts: Array) -> Array:
    """Return the picks' weights, given how many rows are nearest to each pick.

    The weights are integers, unless the input has a weight column.
    """
    return counts.clip(min=0).astype(np.float64 if reading.weight_column else np.int64)


def assigned_to_picks(
    objective: Objective, rows: Rows, picked: Array, positions: Array, ranks: Array, squares: Array
) -> Rows:
    """Return encoded rows with the assignment columns that name each row's nearest pick.

    Args:
        objective: The objective, which decides between the cosine and the Euclidean distance.
        rows: The rows to assign.
        picked: Whether each row is itself a pick.
        positions: The `Rows.position` of each row's nearest pick.
        ranks: The rank of each row's nearest pick, or 0 if it has none.
        squares: The squared distance from each row to its nearest pick.
    """
    distances = squares / 2 if objective.resolved(rows.columns).by_cosine() else squares**0.5
    if DISTANCE_LIMIT in rows.columns:  # the factor allows for rounding in float32
        distances = np.where(squares**0.5 < 0.999 * rows[DISTANCE_LIMIT], distances, np.nan)
    distances = np.where(picked, 0, np.where(ranks, distances, np.nan))
    status = np.where(picked, RowStatus.PICKED, RowStatus.REPRESENTED)
    source = np.where(ranks, MatchSource.INPUT, MatchSource.NOWHERE)
    return assigned(rows, status, source, positions, ranks, distances)
