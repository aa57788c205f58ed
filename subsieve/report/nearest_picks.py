"""Finds each input row's nearest pick, to measure how well the picks represent the rows.

This gives the distances in the report, the output of `--assignments`, and each pick's weight (the
number of rows that are nearest to it). Rows are also measured against a baseline, which is a random
sample of the same size as the picks.

`AssignmentTargets` holds the picks and measures a block of rows against them. `AssignmentStats`
collects the results of all blocks, and `assess` turns them into fields of the report.

Distances stay squared until they are shown. A pick's rank is its place in the output, counted from
1. The rank 0 means "no pick".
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
    """Return the similarity function by which to find each row's nearest pick, or None.

    None is the usual case, and means that the Euclidean distance between feature vectors is used.
    """
    # The Euclidean distance between the features says nothing about the similarities in a
    # precomputed matrix, or about the Tanimoto similarity.
    if job.sides.precomputed is not None:
        return job.sides.precomputed()
    first = next((part for _, part in job.task.terms() if part.space()), None)
    return Tanimoto() if getattr(first, "similarity", None) == Tanimoto.name else None


@dataclass(frozen=True)
class AssignmentTargets:
    """The picks' feature vectors, with methods that find the nearest pick of any row.

    Each matrix has a feature vector in each row. It is None if there are no such rows or the
    objective reads no vectors.

    Attributes:
        picks: The features of the picks.
        ranks: Each pick's place in the output, counted from 1.
        random: The features of random rows, which serve as a baseline for the picks.
        initial: The features of the rows that were already chosen before the run.
        kernel: The similarity that distances are derived from, or None for Euclidean distances.
        bare_picks: Each pick's id and its location in the input, without any of its data.
    """

    # If the picks are spread over workers, an instance may hold only some of them.
    picks: Matrix | None
    ranks: Array
    random: Matrix | None = None
    initial: Matrix | None = None
    kernel: Kernel | None = None
    bare_picks: Rows = field(default_factory=Rows)

    @staticmethod
    def of(job: Job, picks: Rows, ranks: Array, random: Rows, initial: Rows) -> "AssignmentTargets":
        """Return an object that holds the vectors of `picks`, for nearest-neighbour searches.

        It also holds the vectors of `random`, a random sample that serves as a baseline, and of
        `initial`, the rows chosen before this run. `ranks` gives each pick's place in the output,
        counted from 1.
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
        """Return a search structure that finds which row of `x` is nearest to a query vector."""
        return Anchors(x) if self.kernel is None else SimilarityAnchors(self.kernel, x)

    @cached_property
    def _anchors(self) -> list[Anchors | SimilarityAnchors | None]:
        """Three search structures for nearest neighbours, each None if it would hold no vectors.

        They search the picks, the random baseline rows, and the rows chosen before this run.
        """
        matrices = self.picks, self.random, self.initial
        return [None if x is None else self._anchors_of(x) for x in matrices]

    def measure(self, x: Matrix, with_random: bool = True) -> "NearestDistances":
        """Return the nearest pick of each feature vector in `x`, and the squared distance to it.

        The result also has the squared distances to the nearest row chosen before this run, and to
        the nearest row of the random baseline. Without `with_random`, the baseline is not searched,
        and the distances to it are infinite.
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

        `result[0, i, j]` is that distance for row j and n = `sizes[i]`. `result[1]` holds the same
        for a baseline, in which random rows replace the picks. `random_ranks` numbers those random
        rows from 1, and so decides which are the first n.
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
        """A table for looking up a pick's rank (place in the output) by its unique row id.

        It is (the sorted ids, the rank for each id). One extra 0 is appended to the ranks, as the
        answer for an id that is not found.
        """
        order = np.argsort(self.bare_picks.uid)
        return self.bare_picks.uid[order], np.append(self.ranks[order], 0).astype(np.int64)

    def ranks_of(self, rows: Rows) -> Array:
        """Return each row's place in the list of picks, counted from 1, or 0 if it is no pick."""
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
        ranks: The rank (place in the output, from 1) of each row's nearest pick, or 0 for no pick.
        picks: The squared distance from each row to its nearest pick.
        random: The squared distance to the nearest of the random rows that serve as a baseline.
        initial: The squared distance to the nearest row that was chosen before the run.
        by_size: The squared distances to the nearest of only the first n picks, and of the first n
            random rows, for several n. The shape is (2, values of n, rows). It is None unless the
            HTML report plots distance against the number of picks.
    """

    ranks: Array
    picks: Array
    random: Array
    initial: Array
    by_size: Array | None = None

    def merge(self, other: "NearestDistances") -> "NearestDistances":
        """Return each row's nearest pick overall, given its nearest in each of two sets of picks.

        `self` and `other` must describe the same rows. Each holds every row's nearest pick within
        one of the two sets, and the squared distance to it.
        """
        # Of two picks at the same distance, the one with the lower rank wins.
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
        """Return the sum and the maximum, over the rows, of the distance to the nearest pick.

        The result has the same figures for a baseline, in which random rows replace the picks. In
        both cases, a row chosen before this run counts as the nearest if it is nearer.
        """
        both = np.minimum([self.picks, self.random], self.initial)
        sums = np.concatenate([both.sum(axis=1), np.sqrt(both).sum(axis=1)])
        return DistanceTotals(len(self.ranks), CompensatedSum(sums), both.max(axis=1))

    def examples(self, rows: Rows) -> Rows:
        """Choose the example rows for the HTML report, and return them with their nearest pick.

        Each pick gets a few random examples of the rows that are nearest to it. The rows that are
        farthest from any pick are included too. `rows` must be the rows whose distances `self`
        holds.
        """
        # A row is well represented if it is near a pick or near a row chosen before this run. Rows
        # at a distance of 0 are left out.
        squares = np.minimum(self.picks, self.initial)
        rows = rows.only().adding(**{RANK: self.ranks, SQUARED_DISTANCE: self.picks})
        unpicked = np.flatnonzero((squares > 0) & (self.ranks > 0))
        unpicked = unpicked[np.lexsort((rows.position[unpicked], rows.key[unpicked]))]
        early = unpicked[self.ranks[unpicked] <= SHOWN_PICKS]
        examples = early[ranks_by_label(self.ranks[early]) < _EXAMPLES]
        worst = unpicked[largest(squares[unpicked], _WORST_ROWS)]
        # In the result, the column `top_rows.LIST` says what each row is an example of. It holds
        # the pick's rank, or the constant WORST.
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
    """Measurements of how well the picks represent the input rows, collected for the report.

    A pick's weight is the number of rows that are nearest to it. The baseline is a random sample of
    the same size as the picks. An attribute that was not measured is empty or None.

    Attributes:
        evaluation_sample: The distance to the nearest pick, for each row of a small random sample.
        copies: How many picks have the same features as another pick.
        counts: The picks' weights, in output order.
        totals: The sums and maxima, over all rows, of the distances to the nearest pick and to the
            nearest baseline row.
        examples: Example rows for the HTML report.
        weighted: The sum of the picks' feature vectors, each multiplied by the pick's weight.
        of_picks, of_random: A further statistic of the picks and of the baseline, such as the sum
            of their features. The option `--goal` decides which statistic.
        chart_counts: Histograms of the features of the picks and of the baseline.
        top: The measurements for a second baseline, in which the top scores replace the picks.
    """

    # Each worker fills the attributes that it can, and the instances merge in any order.

    evaluation_sample: NearestDistances | None = None
    copies: int = 0
    # This may cover only the first picks. If the input has a weight column, each row counts that
    # many times. Like `examples`, it comes from a pass over all rows.
    counts: Array = field(default_factory=lambda: np.zeros(0))
    # This is empty unless a pass over all rows measured the distances to both sets.
    totals: DistanceTotals = field(default_factory=DistanceTotals)
    examples: Rows = field(default_factory=Rows)
    weighted: FeatureTotals = field(default_factory=FeatureTotals)
    of_picks: Mergeable | None = None
    of_random: Mergeable | None = None
    # These are for the HTML report. If the picks have weights, their histograms are weighted.
    chart_counts: tuple[Array, ...] = (np.zeros(0), np.zeros(0))
    top: "AssignmentStats | None" = None

    def merge(self, other: "AssignmentStats") -> "AssignmentStats":
        """Combine two workers' measurements, such as each row's distance to its nearest pick."""
        # Counts and sums are added. If the picks are spread over workers, both may have measured
        # the evaluation sample against different picks. Each row then keeps the nearer pick.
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
            merge_optional(self.top, other.top),
        )


def assign_block(
    job: Job, targets: AssignmentTargets, block: Rows
) -> tuple[AssignmentStats, Rows | None]:
    """Find the nearest pick of each row in `block`. `targets` must hold all of the picks.

    Returns:
        The block's statistics, such as how many rows are nearest to each pick, and the block's rows
        for the output of `--assignments`. The rows may be None if the job has no such output.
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
    """Convert `counts`, the number of rows nearest to each pick, to the type used in the output.

    The output calls these counts the picks' weights. They are integers, unless the input rows have
    weights of their own (`--weight-column`). Negative counts become 0.
    """
    return counts.clip(min=0).astype(np.float64 if reading.weight_column else np.int64)


def assigned_to_picks(
    objective: Objective, rows: Rows, picked: Array, positions: Array, ranks: Array, squares: Array
) -> Rows:
    """Return `rows` for the output of `--assignments`, with each row's nearest pick recorded.

    The features are dropped. The added columns hold the status ("picked" or "represented"), and the
    position, rank and distance of the nearest pick.

    Args:
        objective: The objective, which decides between the cosine and the Euclidean distance.
        rows: The input rows, with their feature vectors.
        picked: Whether each row is itself a pick.
        positions: Each row's nearest pick, as one integer that holds its file and row number.
        ranks: The place in the output (from 1) of each row's nearest pick, or 0 if it has none.
        squares: The squared distance from each row to its nearest pick.
    """
    distances = squares / 2 if objective.resolved(rows.columns).by_cosine() else squares**0.5
    if DISTANCE_LIMIT in rows.columns:  # the factor allows for rounding in float32
        distances = np.where(squares**0.5 < 0.999 * rows[DISTANCE_LIMIT], distances, np.nan)
    distances = np.where(picked, 0, np.where(ranks, distances, np.nan))
    status = np.where(picked, RowStatus.PICKED, RowStatus.REPRESENTED)
    source = np.where(ranks, MatchSource.INPUT, MatchSource.NOWHERE)
    return assigned(rows, status, source, positions, ranks, distances)
