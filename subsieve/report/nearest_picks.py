"""Which pick each row is nearest to, and how far from it."""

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

RANK, SQUARED_DISTANCE = (
    "rank",
    "away",
)  # the columns of exhibits: the nearest pick, and the squared distance
WORST = 0  # the list of the rows that are served worst; a pick's own has its rank
SHOWN_PICKS = 1000  # only so many picks get examples
_EXAMPLES, _WORST_ROWS = 3, 10


def similarity_as_distance(job: Job) -> Kernel | None:
    """The similarity, if distances between the features say nothing of it."""
    if job.sides.precomputed is not None:
        return job.sides.precomputed()
    first = next((part for _, part in job.task.terms() if part.space()), None)
    return Tanimoto() if getattr(first, "similarity", None) == Tanimoto.name else None


@dataclass(frozen=True)
class AssignmentTargets:
    """Some or all of the picks with their ranks from 1, of the random rows and of the initial ones.

    Each is a matrix of features, or None for no rows. With a `kernel`, distances go by that.
    `who` is the picks without their columns.
    """

    picks: Matrix | None
    ranks: Array
    random: Matrix | None = None
    initial: Matrix | None = None
    kernel: Kernel | None = None
    who: Rows = field(default_factory=Rows)

    @staticmethod
    def of(job: Job, picks: Rows, ranks: Array, random: Rows, initial: Rows) -> "AssignmentTargets":
        space = job.objective.space()
        own, others, given = (
            rows[space] if space and rows else None for rows in (picks, random, initial)
        )
        return AssignmentTargets(
            own, ranks, others, given, similarity_as_distance(job), picks.only()
        )

    def _anchors_of(self, x: Matrix) -> Anchors | SimilarityAnchors:
        return Anchors(x) if self.kernel is None else SimilarityAnchors(self.kernel, x)

    @cached_property
    def _anchors(self) -> list[Anchors | SimilarityAnchors | None]:
        kinds = self.picks, self.random, self.initial
        return [None if x is None else self._anchors_of(x) for x in kinds]

    def measure(self, x: Matrix, with_random: bool = True) -> "NearestDistances":
        count, found = x.shape[0], []
        for anchors, wanted in zip(self._anchors, (True, with_random, True), strict=True):
            nothing = np.full(count, -1), np.full(count, np.inf)
            found.append(anchors.nearest(x) if anchors and wanted else nothing)
        (index, away), (_, random), (_, initial) = found
        return NearestDistances(
            np.append(self.ranks, 0).astype(np.int64)[index], away, random, initial
        )

    def measure_first(self, x: Matrix, sizes: Array, random_ranks: Array) -> Array:
        """The squared distances to the first so many picks, and random rows, by size and row."""
        squares = np.full((2, len(sizes), x.shape[0]), np.inf)
        for kind, (rows, ranks) in enumerate(
            [(self.picks, self.ranks), (self.random, random_ranks)]
        ):
            steps = np.searchsorted(sizes, ranks).clip(max=len(sizes) - 1)
            if rows is None:
                continue
            for step in np.unique(steps).tolist():
                squares[kind, step] = self._anchors_of(rows[steps == step]).nearest(x)[1]
        return np.minimum.accumulate(squares, axis=1)

    @cached_property
    def _by_uid(self) -> tuple[Array, Array]:
        order = np.argsort(self.who.uid)
        return self.who.uid[order], np.append(self.ranks[order], 0).astype(np.int64)

    def ranks_of(self, rows: Rows) -> Array:
        """Each row's own rank, or 0 if it is none of these picks."""
        uids, ranks = self._by_uid
        return np.asarray(ranks[indexes_in(uids, rows.uid)])

    def copies(self) -> int:
        """How many picks have the very features of another."""
        if self.picks is None:
            return 0
        return len(self.ranks) - len(np.unique(hash_column(self.picks)))


@dataclass(frozen=True)
class NearestDistances:
    """For some rows, the nearest pick's rank, and the squared distances to each kind of guide.

    Attributes:
        by_size: For a page, what `AssignmentTargets.measure_first` gives.
    """

    ranks: Array
    picks: Array
    random: Array
    initial: Array
    by_size: Array | None = None

    def merge(self, other: "NearestDistances") -> "NearestDistances":
        """Of the same rows, to the guides of both."""
        wins = (other.picks < self.picks) | (
            (other.picks == self.picks) & (other.ranks < self.ranks)
        )
        return NearestDistances(
            np.where(wins, other.ranks, self.ranks),
            np.minimum(self.picks, other.picks),
            np.minimum(self.random, other.random),
            np.minimum(self.initial, other.initial),
            None
            if self.by_size is None or other.by_size is None
            else np.minimum(self.by_size, other.by_size),
        )

    def totals(self) -> "DistanceTotals":
        both = np.minimum([self.picks, self.random], self.initial)
        sums = np.concatenate([both.sum(axis=1), np.sqrt(both).sum(axis=1)])
        return DistanceTotals(len(self.ranks), CompensatedSum(sums), both.max(axis=1))

    def examples(self, rows: Rows) -> Rows:
        """A few of the rows that each early pick stands for, and those that are served worst."""
        away = np.minimum(self.picks, self.initial)
        rows = rows.only().adding(**{RANK: self.ranks, SQUARED_DISTANCE: self.picks})
        others = np.flatnonzero((away > 0) & (self.ranks > 0))
        others = others[np.lexsort((rows.position[others], rows.key[others]))]
        early = others[self.ranks[others] <= SHOWN_PICKS]
        examples = early[ranks_by_label(self.ranks[early]) < _EXAMPLES]
        worst = others[largest(away[others], _WORST_ROWS)]
        lists = [
            as_list_entries(rows, examples, self.ranks, _EXAMPLES, np.zeros(len(rows))),
            as_list_entries(rows, worst, WORST, _WORST_ROWS, away),
        ]
        return Rows.concat(lists)


@dataclass(frozen=True)
class DistanceTotals:
    """Over some rows, for the picks and then for random rows: the sums of the squared distances
    and of the distances, and the largest squared distances."""

    rows: int = 0
    sums: CompensatedSum = field(default_factory=lambda: CompensatedSum(np.zeros(4)))
    most: Array = field(default_factory=lambda: np.zeros(2))

    def merge(self, other: "DistanceTotals") -> "DistanceTotals":
        with np.errstate(invalid="ignore"):  # without picks the sums are infinite
            sums = self.sums + other.sums
        return DistanceTotals(self.rows + other.rows, sums, np.maximum(self.most, other.most))


@dataclass(frozen=True)
class AssignmentStats:
    """What is known of how the picks serve the rows. Merging is associative and commutative.

    Attributes:
        evaluation_sample: The probe's distances.
        copies: How many picks are copies of another.
        counts: From a scan, how many rows are nearest to each of the first picks.
        totals: From a scan that measured the random rows too.
        examples: From a scan, if the job draws a page.
        weighted: Of the picks, each as often as its weight says.
        of_picks, of_random: What `Goal.measure_set` returned for the picks and for random rows.
        charted: For a page, the histograms of the picks, by their weights, and of the random rows.
    """

    evaluation_sample: NearestDistances | None = None
    copies: int = 0
    counts: Array = field(default_factory=lambda: np.zeros(0))
    totals: DistanceTotals = field(default_factory=DistanceTotals)
    examples: Rows = field(default_factory=Rows)
    weighted: FeatureTotals = field(default_factory=FeatureTotals)
    of_picks: Mergeable | None = None
    of_random: Mergeable | None = None
    charted: tuple[Array, ...] = (np.zeros(0), np.zeros(0))

    def merge(self, other: "AssignmentStats") -> "AssignmentStats":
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
            tuple(map(add_padded, self.charted, other.charted)),
        )


def assign_block(
    job: Job, targets: AssignmentTargets, block: Rows
) -> tuple[AssignmentStats, Rows | None]:
    """A block's part in the scan of a group that has no partitions, and its assignments."""
    space, own = job.objective.space(), targets.ranks_of(block)
    if space is None:
        status = np.where(own, RowStatus.PICKED, RowStatus.REPRESENTED)
        source, distance = (
            np.where(own, MatchSource.INPUT, MatchSource.NOWHERE),
            np.where(own, 0, np.nan),
        )
        return AssignmentStats(), assigned(block, status, source, block.position, own, distance)
    found = targets.measure(block[space], job.objective.spreads)
    # A pick's assignment is itself, also where an earlier pick is equal to it.
    ranks = np.where(own * job.output.assignments, own, found.ranks)
    counts = np.bincount(ranks, block.columns.get(WEIGHT), len(targets.ranks) + 1)[1:]
    assignment_stats = AssignmentStats(
        counts=counts,
        weighted=FeatureTotals.weighted(targets.picks, counts),
        totals=found.totals() if job.objective.spreads else DistanceTotals(),
        examples=found.examples(block) if job.output.draws_page else Rows(),
    )
    if not job.output.assignments:
        return assignment_stats, None
    positions = np.append(np.uint64(0), targets.who.position)[ranks]
    return assignment_stats, represented(
        job.objective, block, own > 0, positions, ranks, found.picks
    )


def as_weights(reading: ReadingPlan, counts: Array) -> Array:
    """Whole numbers, unless the rows have weights of their own."""
    return counts.clip(min=0).astype(np.float64 if reading.weight_column else np.int64)


def represented(
    objective: Objective, rows: Rows, picked: Array, positions: Array, ranks: Array, squares: Array
) -> Rows:
    """Encoded rows as assigned to the picks of those ties and ranks, at those squared distances."""
    distances = squares / 2 if objective.resolved(rows.columns).by_cosine() else squares**0.5
    if DISTANCE_LIMIT in rows.columns:  # the factor allows for rounding in float32
        distances = np.where(squares**0.5 < 0.999 * rows[DISTANCE_LIMIT], distances, np.nan)
    distances = np.where(picked, 0, np.where(ranks, distances, np.nan))
    status = np.where(picked, RowStatus.PICKED, RowStatus.REPRESENTED)
    source = np.where(ranks, MatchSource.INPUT, MatchSource.NOWHERE)
    return assigned(rows, status, source, positions, ranks, distances)
