"""Collects a random sample of the input's rows, and fits a model on it if the run needs one.

For example, a run that picks a training set (`--goal training`) needs a classifier that spots wrong
labels.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from subsieve.base.arrays import Matrix
from subsieve.base.rows import Rows
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.goals.base import HELD_OUT, Mergeable, merge_optional
from subsieve.plan.job import Job

_fitting_lock = threading.Lock()


@dataclass(frozen=True)
class FittingSample:
    """A random sample of the input's rows, on which a model such as a classifier is fitted.

    Each batch of rows gets such a sample, and the samples can be merged in any order.

    Attributes:
        sample: Random input rows, before any scaling. While the sample holds every row, it also
            has the columns that a trial run needs. Otherwise it has only those for the fit.
        counts: Any totals over all rows so far that the fit needs, such as the size of each class.
        rows: The number of rows that the sample was drawn from.
        columns: The names of the columns that the fit needs.
        fitted: A list that is empty at first, and holds the model once it has been fitted.
    """

    sample: EvaluationSample
    counts: Mergeable | None
    rows: int = 0
    columns: tuple[str, ...] = ()
    # This cache is a list so that it can be filled in although the dataclass is frozen.
    fitted: list[Any] = field(default_factory=list, compare=False)

    @staticmethod
    def of(job: Job, extracted: Rows) -> "FittingSample":
        goal = job.goal
        rows = extracted if goal.holds_out_rows else extracted.only(*goal.fitting_columns)
        sample = EvaluationSample.of(job, rows, times=goal.fitting_sample_factor)
        counts = goal.count(extracted)
        return FittingSample(sample, counts, len(rows), goal.fitting_columns)._trimmed()

    def merge(self, other: "FittingSample") -> "FittingSample":
        counts, rows = merge_optional(self.counts, other.counts), self.rows + other.rows
        return FittingSample(self.sample.merge(other.sample), counts, rows, self.columns)._trimmed()

    @property
    def holds_all_rows(self) -> bool:
        """Whether the sample is the whole input."""
        return len(self.sample.rows) == self.rows

    def _trimmed(self) -> "FittingSample":
        """Return the sample without the columns for a trial run, if there can be no such run."""
        if self.holds_all_rows:
            return self
        return replace(self, sample=replace(self.sample, rows=self.sample.rows.only(*self.columns)))

    def holding_out(self, span: slice) -> "FittingSample":
        """Return the sample with the rows in `span` marked for testing. Its order is random."""
        marks = np.zeros(len(self.sample.rows), bool)
        marks[span] = True
        rows = self.sample.rows.adding(**{HELD_OUT: marks})
        return replace(self, sample=replace(self.sample, rows=rows), fitted=[])

    def model(self, job: Job, vectors: Callable[[Rows], Matrix]) -> Any:
        """Return the model that the job's --goal needs. The first call fits it on this sample.

        For example, `--goal training` needs a classifier that predicts the rows' labels. `vectors`
        converts the sampled rows to scaled feature vectors.
        """
        with _fitting_lock:
            if not self.fitted:
                job.goal.check_counts(self.counts, job.search.windowed)
                rows = self.sample.rows.only(*self.columns, HELD_OUT)
                model = job.goal.fit(rows, self.counts, vectors, job.search.seed)
                self.fitted.append(model)
        return self.fitted[0]
