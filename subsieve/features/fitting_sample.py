"""Collects a random sample of the input's rows, and fits a model on it if the run needs one.

For example, a run that picks a training set (`--goal training`) needs a classifier that spots wrong
labels.
"""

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
    """A random sample of the input's rows, on which a model such as a classifier is fitted.

    Each batch of rows gets such a sample, and the samples can be merged in any order.

    Attributes:
        sample: Random input rows, before any scaling.
        counts: Any totals over all rows so far that the fit needs, such as the size of each class.
        fitted: A list that is empty at first, and holds the model once it has been fitted.
    """

    sample: EvaluationSample
    counts: Mergeable | None
    # This cache is a list so that it can be filled in although the dataclass is frozen.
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
        """Return the model that the job's --goal needs. The first call fits it on this sample.

        For example, `--goal training` needs a classifier that predicts the rows' labels. `vectors`
        converts the sampled rows to scaled feature vectors.
        """
        with _fitting_lock:
            if not self.fitted:
                model = job.goal.fit(self.sample.rows, self.counts, vectors, job.search.seed)
                self.fitted.append(model)
        return self.fitted[0]
