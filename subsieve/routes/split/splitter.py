"""`Splitter`, the plan of a split, which is made once and sent to every worker."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix, first_occurrences
from subsieve.base.hashing import hash_column
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.cell_values import CLASS_VALUES, UNIT_VALUES
from subsieve.columns.constraint_columns import MATCH_VALUES, SOURCE_TEXT
from subsieve.columns.plain import without_words
from subsieve.columns.value_counts import ValueCounts
from subsieve.errors import InputError, option
from subsieve.features import scaling
from subsieve.features.summary import InputSummary, encode
from subsieve.features.table_scales import TableScales
from subsieve.geometry.tree import ClusterTree, as_dense
from subsieve.plan.job import Job
from subsieve.report.split.totals import column_cells
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.sample import DrawnRows
from subsieve.routes.split.classes import Classes

# The feature that says whether a number is missing has this value, which is the value that
# `--goal sample` gives to the indicator of a category.
_MISSING_WEIGHT = 2.0
# Means and category shares get this multiple of the weight that `--goal sample` gives them. With
# large units not everything can be balanced, so we favour the figures that a reviewer checks first.
_MEAN_WEIGHT = 2.0
# A region is a cluster of nearby rows. There is one for every _REGION_ROWS rows of the input, but
# at most one for every _SAMPLED_PER_REGION rows of the sample. Both values are guesses.
_REGION_ROWS, _SAMPLED_PER_REGION = 16384, 16
# Nearby rows are spread over the parts only if rows have at most this many numbers. In longer
# vectors, spreading adds little balance, and it makes the test rows easier to predict.
_MAX_SPREAD_NUMBERS = 64


@dataclass(frozen=True)
class Splitter:
    """What every step of a split needs to know about the whole input.

    Attributes:
        matcher: How the rows are cut into ranges, and how alike rows are found.
        classes: The classes of --stratify.
        scales: How a row's cells become its feature vector.
        centre: About the mean of the expanded features, from a random sample.
        separates_neighbours: Whether the search also tries to put similar rows in different
            parts, which makes the parts' distributions more alike.
        regions: Divides the space of feature vectors, so that nearby rows go to the same worker.
        expansion: How many times as long as a feature vector the expanded features are.
    """

    matcher: Matcher
    classes: Classes
    scales: scaling.Scales
    centre: Array
    separates_neighbours: bool
    regions: ClusterTree
    expansion: int

    @staticmethod
    def of(
        job: Job, summary: InputSummary, drawn: Sequence[DrawnRows], scales: scaling.Scales
    ) -> "Splitter":
        """Plan a split from the results of the first pass over the input."""
        if not summary.rows:
            bad = f": all {summary.rejected:,} rows are bad" if summary.rejected else ""
            raise InputError(f"the input has no rows to split{bad}")
        counts, sample = summary.goal_statistic, summary.evaluation_sample.rows
        assert isinstance(counts, ValueCounts)
        for name in (name for name, rows in counts.empty.items() if rows == summary.rows):
            raise InputError(
                f"no row has a value in column {name!r}, which {option('keep_together')} names"
            )
        vectors, expanded = _expanded(job, scales, sample)
        centre, regions = expanded.mean(axis=0, dtype=np.float64).astype(np.float32), ClusterTree()
        leaves = min(summary.rows // _REGION_ROWS, len(sample) // _SAMPLED_PER_REGION)
        table = scales.get("x")
        numbers = len(table.encoder.numbers) if isinstance(table, TableScales) else vectors.shape[1]
        # Under --match, spreading would separate the very pairs that are almost alike.
        separates_neighbours = job.search.matching is None and numbers <= _MAX_SPREAD_NUMBERS
        if separates_neighbours and leaves > 1 and vectors.size and not job.splitting.keep_together:
            distinct = vectors[first_occurrences(hash_column(vectors))]
            regions = ClusterTree.learn(distinct, leaves, len(sample), job.search.seed)
        matcher = Matcher.of(job, "", summary, drawn, scales)
        classes, expansion = (
            Classes.of(job, counts, sample),
            len(centre) // max(vectors.shape[1], 1),
        )
        return Splitter(matcher, classes, scales, centre, separates_neighbours, regions, expansion)

    @property
    def rows(self) -> int:
        """The number of rows in the input."""
        return self.matcher.rows

    def group_by_range(self, raw: Rows) -> tuple[dict[int, Rows], dict[int, Rows], RangeSizes]:
        """Divide a block of rows, as they were read, among the ranges.

        Returns:
            The rows of each range with the columns that --match compares, the rows of each range
            with all other columns, and the number of rows for each range.
        """
        indexes = self.matcher.order.indexes_by_range(raw)
        compared = raw.only(MATCH_VALUES, SOURCE_TEXT)
        others = raw.only("x", UNIT_VALUES, CLASS_VALUES, PAYLOAD)
        if isinstance(table := self.scales.get("x"), TableScales):
            # The words themselves are needed only where their case tells values apart.
            others = others.adding(x=without_words(raw["x"], keep=table.encoder.cased))
        by_range = {n: others.take(members) for n, members in indexes.items()}
        counts = np.zeros(max(indexes) + 1, np.int64)
        counts[list(by_range)] = [*map(len, by_range.values())]
        matched = indexes.items() if self.matcher.match_rule else ()
        return {n: compared.take(members) for n, members in matched}, by_range, RangeSizes(counts)

    def numbered(self, sizes: RangeSizes, range_number: int, blocks: Iterable[Rows]) -> Rows:
        """Join the blocks of one range, sort the rows, and add the column of row numbers."""
        return self.matcher.numbered(sizes, range_number, blocks)

    def vectors(self, job: Job, raw: Rows) -> Matrix:
        """Return the feature vectors of some rows."""
        return encode(job, raw.only("x"), self.scales)["x"]

    def regions_of(self, job: Job, raw: Rows) -> Array:
        """Return the region of each row."""
        if self.regions.leaves == 1:
            return np.zeros(len(raw), np.int64)
        blocks = scaling.in_blocks(raw, self.scales)
        vectors = (as_dense(self.vectors(job, block)).astype(np.float32) for block in blocks)
        return np.concatenate([*map(self.regions.route, vectors)])

    def features(self, job: Job, raw: Rows) -> tuple[Array, Array]:
        """Return the feature vectors of some rows, and the centred features that are balanced."""
        vectors, expanded = _expanded(job, self.scales, raw)
        expanded -= self.centre
        return vectors, expanded


def _expanded(job: Job, scales: scaling.Scales, raw: Rows) -> tuple[Array, Array]:
    """Return the rows' feature vectors, and the longer vectors whose means the parts should share.

    The longer vectors are those of `--goal sample`, with a few more entries for a table.
    """
    vectors = as_dense(encode(job, raw.only("x"), scales)["x"])
    model = scaling.goal_model(job, scales)
    columns = [model(vectors) if model else np.zeros((len(raw), 1), np.float32)]
    columns[0][:, : vectors.shape[1]] *= _MEAN_WEIGHT  # the standardized columns come first
    if isinstance(table := scales.get("x"), TableScales):
        columns += [feature[:, None] for feature in _further_features(table, raw)]
    expanded = np.hstack(columns, dtype=np.float32) if len(columns) > 1 else columns[0]
    return vectors.astype(np.float32, copy=False), expanded


def _further_features(table: TableScales, raw: Rows) -> Iterator[Array]:
    """Yield extra features to balance, for two things that a table's feature vectors do not show.

    A numeric column with gaps gets a feature that says whether the number is missing. A column of
    numeric codes, such as postcodes, gets its standardized value, since close codes are often
    related.
    """
    numeric = sorted(name for name, stats in table.columns.items() if stats.numbers > stats.words)
    quantities = set(table.encoder.numbers)
    numeric = [n for n in numeric if n not in quantities or table.columns[n].numbers < table.rows]
    for name, cells in zip(numeric, column_cells(raw, numeric), strict=True):
        if name in quantities:
            yield _MISSING_WEIGHT * np.isnan(cells.number)
        else:
            yield np.nan_to_num(
                table.columns[name].standard.scale(cells.number[:, None], True)[:, 0]
            )
