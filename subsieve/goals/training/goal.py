"""Defines `--goal training`, which picks a small training set for a classifier."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, Matrix
from subsieve.base.rows import Rows
from subsieve.errors import InputError, option
from subsieve.goals.base import HELD_OUT, OUTPUT_PREFIX, Goal, GoalMeasurements
from subsieve.goals.section import GoalSection
from subsieve.goals.training import report as training_report
from subsieve.goals.training import section
from subsieve.goals.training.accuracy import Predictions, TrainingRows
from subsieve.goals.training.class_codes import CLASS
from subsieve.goals.training.class_counts import ClassCounts
from subsieve.goals.training.label_model import SUGGESTED_CLASS, LabelModel
from subsieve.goals.training.objective import CODE_BITS, TRUST, ClassCover
from subsieve.goals.training.ridge import NormalEquations
from subsieve.goals.training.warnings import training_warnings
from subsieve.solve.constraints.request import RequestedConstraints

_SUGGESTED_LABEL = OUTPUT_PREFIX + "suggested_label"


class TrainingGoal(Goal):
    """The preset `--goal training`: picks a small training set for a classifier.

    It picks typical examples of every class, and avoids rows whose labels look wrong.
    """

    task: ClassCover

    name = "training"
    purpose = "the rows that teach a classifier --label best"
    objective = ClassCover
    # Up to 32,768 rows to fit on and 2,048 to test on, which is a guess at enough.
    fitting_sample_factor = 17
    fitting_columns = ("x", CLASS)
    prepended_features = CODE_BITS
    holds_out_rows = True
    report_field = "training"
    measures_groups = False  # training a classifier three times for each group would be too slow
    measures_distances = False  # the distance between rows of two classes has no meaning

    def constraints(
        self, requested: RequestedConstraints, options: Mapping[str, Any]
    ) -> RequestedConstraints:
        """Return the `requested` constraints, plus a rule for how many picks each class gets.

        Each class gets one pick, and the other picks are divided in proportion to the class sizes.
        If the caller gave a rule of their own with --balance, nothing is added.
        """
        if "max_similarity" in options and "match" not in options:
            raise InputError(f"in training, {option('max_similarity')} needs {option('match')}")
        if requested.balance is not None:
            return requested
        return dataclasses.replace(requested, balance=self.task.label, shares="each")

    def count(self, extracted: Rows) -> ClassCounts:
        return ClassCounts.of(extracted)

    def check_counts(self, counts: ClassCounts, windowed: bool) -> None:
        counts.require_classes(str(self.task.label), windowed)

    def fit(
        self, sample: Rows, counts: ClassCounts, vectors: Callable[[Rows], Matrix], seed: int
    ) -> LabelModel:
        return LabelModel.of(counts, sample, vectors)

    def with_trials(self, model: LabelModel, trials: Sequence[GoalMeasurements]) -> LabelModel:
        parts = [part for part in map(training_report.predictions_of, trials) if part is not None]
        return dataclasses.replace(model, predictions=Predictions.concat(parts) if parts else None)

    def add_columns(self, model: LabelModel, rows: Rows) -> Rows:
        return rows.adding(**model.columns(rows)).without(CLASS)

    def output_columns(self, model: LabelModel, rows: Rows) -> dict[str, Any]:
        labels = model.classes.values.take(rows[SUGGESTED_CLASS])
        return {_SUGGESTED_LABEL: pa.table({"label": labels})}

    def empty_output_columns(self, count: int) -> dict[str, Any]:
        labels = pa.table({"label": pa.nulls(count)})
        return {TRUST: np.full(count, np.nan, np.float32), _SUGGESTED_LABEL: labels}

    def row_weights(self, rows: Rows) -> Array:
        return np.where(rows.columns.get(HELD_OUT, False), np.float32(0), rows[TRUST])

    def summarize(self, model: LabelModel, rows: Rows) -> NormalEquations | None:
        return None if model.held_out is None else model.equations(rows["x"])

    def measure_set(self, model: LabelModel, rows: Rows, initial: Rows) -> TrainingRows | None:
        rows = Rows.concat([rows, initial])
        if model.held_out is None or not rows:
            return None
        test_uids = np.intersect1d(rows.uid, model.held_out.uids)
        return TrainingRows(model.equations(rows["x"]), test_uids)

    def report(self, measured: GoalMeasurements) -> dict[str, Any]:
        return training_report.training_field(str(self.task.label), measured)

    def warnings(self, report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        return training_warnings(report)

    def combine_groups(self, reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
        return training_report.over_groups(reports)

    @classmethod
    def describe(cls, report: Mapping[str, Any]) -> GoalSection | None:
        return section.describe(report)
