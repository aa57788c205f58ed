"""The classes of all rows, and a sample to learn them from. Both are taken with the scales."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.classes import CLASS, CLASS_NUMBER
from subsieve.errors import InputError
from subsieve.features.evaluation_sample import EvaluationSample
from subsieve.features.label_probe import LabelModel
from subsieve.objectives.class_cover import CODE_BITS
from subsieve.plan.job import Job

LABELS = "labels"  # their name among the scales
MAX_CLASSES = (1 << CODE_BITS) - 1  # one more code is for initial rows of any other class
_SAMPLE = 16  # times the rows of a `EvaluationSample`
_FEW_CLASSES = 32  # so many values are classes, whatever they look like

_lock = threading.Lock()


@dataclass(frozen=True)
class LabelSample:
    """Merging is associative and commutative.

    Attributes:
        codes, counts, numbers: For the lowest hashes of the labels, their rows, and their
            numbers or NaN.
    """

    codes: Array
    counts: Array
    numbers: Array
    sample: EvaluationSample
    fitted: list[LabelModel] = field(default_factory=list, compare=False)

    @staticmethod
    def of(job: Job, raw: Rows) -> "LabelSample":
        sample = EvaluationSample.of(job, raw.only("x", CLASS), times=_SAMPLE)
        return LabelSample(*_counted(raw[CLASS], np.ones(len(raw)), raw[CLASS_NUMBER]), sample)

    def merge(self, other: "LabelSample") -> "LabelSample":
        both = (
            np.append(getattr(self, n), getattr(other, n)) for n in ("codes", "counts", "numbers")
        )
        return LabelSample(*_counted(*both), self.sample.merge(other.sample))

    def probe(self, job: Job, encode: Callable[[Rows], Any]) -> LabelModel:
        """It is fitted once. `encode` gives the features of rows as extracted."""
        with _lock:
            if not self.fitted:
                self._require_classes(job.label or "")
                self.fitted.append(LabelModel.of(self.codes, self.sample.rows, encode))
        return self.fitted[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """Once the probe is fitted, the sample need not travel."""
        sample = EvaluationSample() if self.fitted else self.sample
        return LabelSample, (self.codes, self.counts, self.numbers, sample, self.fitted)

    def _require_classes(self, column: str) -> None:
        """Errors spell options as flags, since the workers do not know who called."""
        values, numbers = len(self.codes), self.numbers
        many = f"{'over ' * (values > MAX_CLASSES)}{min(values, MAX_CLASSES):,}"
        if values < 2:
            raise InputError(f"column {column!r} has one value in all rows, so nothing to learn")
        if values <= _FEW_CLASSES:
            return
        once = np.count_nonzero(self.counts == 1)
        if 2 * np.count_nonzero(np.isnan(numbers)) < values:
            numbers = numbers[~np.isnan(numbers)]
            numbered = numbers.min() <= 1 and np.ptp(numbers) < 2 * values
            if (numbers % 1).any() or (4 * once > values and not numbered):
                raise InputError(
                    f"column {column!r} holds {many} different numbers, which look like amounts, "
                    "but training needs classes. For a regression, --goal sample keeps the "
                    "distribution of that column and its correlations with the others"
                )
        if values > MAX_CLASSES or 2 * once > self.counts.sum():
            raise InputError(
                f"column {column!r} has {many} values, too many for classes: name a coarser one "
                "with --label, or use --goal representative"
            )


def _counted(codes: Array, counts: Array, numbers: Array) -> tuple[Array, Array, Array]:
    distinct, first, places = np.unique(codes, return_index=True, return_inverse=True)
    kept = slice(MAX_CLASSES + 1)
    return distinct[kept], np.bincount(places, counts)[kept], numbers[first][kept]
