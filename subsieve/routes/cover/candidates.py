"""Keeps a few rows for each value that `--cover` must cover, so that set cover fits in memory.

A rare value keeps all of its rows, and a common value keeps its most preferred ones. Cheap rows are
preferred under a budget, and then rows with a high score. Otherwise the order is random.

The candidates of all blocks can be merged in any order, and always give the same rows.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, ranks_by_label
from subsieve.base.hashing import hash_column, is_first, mix
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import (
    COST,
    MATCH_VALUES,
    QUOTA_GROUP,
    QUOTA_LABEL,
    SOURCE_TEXT,
)
from subsieve.columns.covered_cells import COVERED, covered_columns
from subsieve.columns.initial import INITIAL_MARK, candidates, may_be_picked
from subsieve.features.scaling import Scales
from subsieve.features.summary import encode
from subsieve.plan.job import Job
from subsieve.routes.cover.alike import SimilarityFacts
from subsieve.routes.cover.targets import Targets
from subsieve.solve.constraints.cost_histogram import CostHistogram

# Each target keeps up to _ROWS_PER_TARGET rows, so that set cover can find rows that cover several
# targets at once. It keeps fewer, but at least one, if there would be over _ROWS_IN_ALL rows, or
# over _ROWS_WITH_FEATURES rows that carry their features. The values are guesses.
_ROWS_PER_TARGET, _ROWS_IN_ALL, _ROWS_WITH_FEATURES = 64, 1 << 16, 1 << 13


@dataclass(frozen=True)
class CoverCandidates:
    """What set cover needs to know about the input, or about a part of it.

    Attributes:
        row_count: The number of rows.
        rows: A few rows for each target, the most preferred first. A row that may not be picked is
            kept only if its target has too few other rows.
        initial: The rows that were recognized as initial rows, without needless repeats.
        cost_histogram: The costs of the rows that may be picked, if the job has constraints.
        similarity: What is needed to compare rows, if the job limits the similarity of its picks.
            Only then do `rows` have features.
    """

    row_count: int = 0
    rows: Rows = field(default_factory=Rows)
    initial: Rows = field(default_factory=Rows)
    cost_histogram: CostHistogram = field(default_factory=CostHistogram)
    similarity: SimilarityFacts | None = None

    @staticmethod
    def of(job: Job, scales: Scales, raw: Rows) -> "CoverCandidates":
        """Return the candidates of one block of extracted rows."""
        rows = raw.only(COVERED, "score", COST, QUOTA_GROUP, QUOTA_LABEL)
        if job.sides.initial is not None:
            marks = job.sides.initial().marks(raw, job.reading.keep_empty)
            rows = rows.adding(**{INITIAL_MARK: marks})
        similarity = None
        if job.search.compares_rows:
            block = encode(job, raw, scales)
            similarity = SimilarityFacts.of(job, block)
            compared = block.only(job.task.space() or "", MATCH_VALUES, SOURCE_TEXT)
            rows = rows.adding(**compared.columns)
        return CoverCandidates(
            len(rows),
            _preferred_rows(rows, similarity is not None),
            _two_for_each_mark(rows.where(~may_be_picked(rows))),
            CostHistogram.of(candidates(rows)) if job.search.constraints else CostHistogram(),
            similarity,
        )

    def merge(self, other: "CoverCandidates") -> "CoverCandidates":
        if not (self.row_count and other.row_count):
            return self if self.row_count else other
        similarity = (
            self.similarity and other.similarity and self.similarity.merge(other.similarity)
        )
        return CoverCandidates(
            self.row_count + other.row_count,
            _preferred_rows(Rows.concat([self.rows, other.rows]), similarity is not None),
            _two_for_each_mark(Rows.concat([self.initial, other.initial])),
            self.cost_histogram.merge(other.cost_histogram),
            similarity,
        )

    def certain_initial(self) -> Rows:
        """Return the initial rows whose values are known, and so need no further pick.

        An initial row may be recognized by its features. If several rows of the input have those
        features but differ in a covered column, it is unknown which of them the user has.
        """
        if not self.initial:
            return Rows()
        marks = self.initial[INITIAL_MARK]
        _, places, counts = np.unique(marks, return_inverse=True, return_counts=True)
        return self.initial.where(counts[places] == 1)


def _preferred_rows(rows: Rows, have_features: bool) -> Rows:
    """Return the rows that are among the most preferred for some target, most preferred first."""
    targets, barred = Targets.of(rows[COVERED]), ~may_be_picked(rows)
    keys = [sign * rows[name] for name, sign in (("score", -1), (COST, 1)) if name in rows.columns]
    order = np.lexsort((rows.position, rows.key, *keys, barred))
    order = order[is_first(rows.uid[order])]  # in a PCollection, equal rows may share a uid
    places = np.full(len(rows), -1)
    places[order] = np.arange(len(order))
    listed = places[targets.rows] >= 0
    members, covered = targets.rows[listed], targets.covered[listed]
    preference: list[Array] = [places[members]]
    if QUOTA_GROUP in rows.columns:  # the quota groups take turns, so that each has candidates
        turns = ranks_by_label(mix(mix(covered) ^ rows[QUOTA_GROUP][members]), *preference)
        preference = [barred[members], turns, *preference]
    in_all = _ROWS_WITH_FEATURES if have_features else _ROWS_IN_ALL
    most = np.clip(in_all // max(targets.count, 1), 1, _ROWS_PER_TARGET)
    kept = members[ranks_by_label(covered, *preference) < most]
    return rows.take(order[np.unique(places[kept])])


def _two_for_each_mark(initial: Rows) -> Rows:
    """Return one row for each initial row, or two if its matches differ in a covered column."""
    if not initial:
        return Rows()
    content = initial[INITIAL_MARK]
    for column in covered_columns(initial[COVERED]):
        numbers = np.nan_to_num(column.numbers, nan=np.inf)
        content = mix(mix(content ^ hash_column(column.values)) ^ numbers.view(np.uint64))
    initial = initial.where(is_first(content))
    return initial.where(ranks_by_label(initial[INITIAL_MARK]) < 2)
