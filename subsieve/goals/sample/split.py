"""The goal of `subsieve split`, under which every part is a sample of the whole table."""

from collections.abc import Callable
from typing import Any

from subsieve.base.arrays import Matrix
from subsieve.base.rows import Rows
from subsieve.columns.value_counts import ValueCounts
from subsieve.goals.sample.goal import SampleGoal


class SplitGoal(SampleGoal):
    """Gives a split the same features as `--goal sample`. It is not a value of --goal."""

    def fit(self, sample: Rows, counts: Any, vectors: Callable[[Rows], Matrix], seed: int) -> Any:
        """Return the function that expands a row's features, or None if rows have no features."""
        return super().fit(sample, counts, vectors, seed) if vectors(sample).shape[1] else None

    def add_columns(self, model: Any, rows: Rows) -> Rows:
        # The expanded features are large, so the split computes them only when it adds them up.
        return rows

    def summarize(self, model: Any, rows: Rows) -> ValueCounts:
        return ValueCounts.of(rows)
