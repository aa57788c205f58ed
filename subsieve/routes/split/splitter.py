"""`Splitter`, the plan of a split, which is made once and sent to every worker."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.columns.cell_values import CLASS_VALUES, UNIT_VALUES
from subsieve.columns.constraint_columns import MATCH_VALUES, SOURCE_TEXT
from subsieve.columns.plain import cells_of
from subsieve.columns.value_counts import ValueCounts
from subsieve.errors import InputError, option
from subsieve.features import scaling
from subsieve.features.summary import InputSummary, encode
from subsieve.features.table_scales import TableScales
from subsieve.geometry.tree import as_dense
from subsieve.plan.job import Job
from subsieve.routes.distinct.matcher import Matcher
from subsieve.routes.distinct.ranges import RangeSizes
from subsieve.routes.sample import DrawnRows
from subsieve.routes.split.classes import Classes

# The feature that says whether a number is missing has this value, which is the value that
# `--goal sample` gives to the indicator of a category.
_MISSING_WEIGHT = 2.0


@dataclass(frozen=True)
class Splitter:
    """What every step of a split needs to know about the whole input.

    Attributes:
        matcher: How the rows are cut into ranges, and how alike rows are found.
        classes: The classes of --stratify.
        scales: How a row's cells become its feature vector.
        centre: About the mean of the expanded features, from a random sample.
    """

    matcher: Matcher
    classes: Classes
    scales: scaling.Scales
    centre: Array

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
        centre = _expanded(job, scales, sample)[1].mean(axis=0, dtype=np.float64)
        matcher = Matcher.of(job, "", summary, drawn, scales)
        return Splitter(matcher, Classes.of(job, counts, sample), scales, centre.astype(np.float32))

    @property
    def rows(self) -> int:
        """The number of rows in the input."""
        return self.matcher.rows

    def split_by_range(self, raw: Rows) -> tuple[dict[int, Rows], dict[int, Rows], RangeSizes]:
        """Divide a block of rows, as they were read, among the ranges.

        Returns:
            The rows of each range with the columns that --match compares, the rows of each range
            with all other columns, and the number of rows for each range.
        """
        indexes = self.matcher.order.indexes_by_range(raw)
        compared = raw.only(MATCH_VALUES, SOURCE_TEXT)
        others = raw.only("x", UNIT_VALUES, CLASS_VALUES, PAYLOAD)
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

    def features(self, job: Job, raw: Rows) -> tuple[Array, Array]:
        """Return the feature vectors of some rows, and the centred features that are balanced."""
        vectors, expanded = _expanded(job, self.scales, raw)
        expanded -= self.centre
        return vectors, expanded


def _expanded(job: Job, scales: scaling.Scales, raw: Rows) -> tuple[Array, Array]:
    """Return the rows' feature vectors, and the longer vectors whose means the parts should share.

    The longer vectors are those of `--goal sample`, with an indicator for each missing number.
    """
    vectors = as_dense(encode(job, raw.only("x"), scales)["x"])
    model = scaling.goal_model(job, scales)
    columns = [model(vectors) if model else np.zeros((len(raw), 1), np.float32)]
    if isinstance(table := scales.get("x"), TableScales):
        cells = cells_of(raw["x"])
        for name in (n for n in table.encoder.numbers if table.columns[n].numbers < table.rows):
            is_missing = np.isnan(cells[name][1].number) if name in cells else np.ones(len(raw))
            columns.append(_MISSING_WEIGHT * is_missing[:, None])
    expanded = np.hstack(columns, dtype=np.float32) if len(columns) > 1 else columns[0]
    return vectors.astype(np.float32, copy=False), expanded
