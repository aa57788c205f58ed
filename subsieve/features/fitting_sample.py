"""The random sample on which a goal fits its model, such as a classifier for the labels."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from subsieve.base.arrays import Matrix
from subsieve.base.rows import Rows
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.goals.base import Mergeable, merge_optional
from subsieve.plan.job import Job

_fitting_lock = threading.Lock()


@dataclass(frozen=True)
class FittingSample:
    """The input of `Goal.fit`, gathered block by block in the scan that measures the columns.

    Samples of different blocks can be merged in any order.

    Attributes:
        sample: The random rows, as they were extracted.
        counts: What `Goal.count` returned, merged over all blocks so far.
        fitted: An empty list, or a list of the model once it has been fitted.
    """

    sample: EvaluationSample
    counts: Mergeable | None
    fitted: list[Any] = field(default_factory=list, compare=False)

    @staticmethod
    def of(job: Job, extracted: Rows) -> "FittingSample":
        goal = job.goal
        rows = extracted.only(*goal.fitting_columns)
        sample = EvaluationSample.of(job, rows, times=goal.fitting_sample_factor)
        return FittingSample(sample, goal.count(extracted))

    def merge(self, other: "FittingSample") -> "FittingSample":
        counts = merge_optional(self.counts, other.counts)
        return FittingSample(self.sample.merge(other.sample), counts)

    def model(self, job: Job, vectors: Callable[[Rows], Matrix]) -> Any:
        """Return the goal's model, and fit it if this is the first call.

        `vectors` returns the scaled feature vectors of extracted rows.
        """
        with _fitting_lock:
            if not self.fitted:
                model = job.goal.fit(self.sample.rows, self.counts, vectors, job.search.seed)
                self.fitted.append(model)
        return self.fitted[0]
