"""Defines `--goal training`, which picks a small training set for a classifier."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from subsieve.base.arrays import Array, Matrix
from subsieve.base.rows import Rows
from subsieve.errors import InputError, option
from subsieve.goals.base import Goal, GoalMeasurements
from subsieve.goals.section import GoalSection
from subsieve.goals.training import report as training_report
from subsieve.goals.training import section
from subsieve.goals.training.class_codes import CLASS
from subsieve.goals.training.class_counts import ClassCounts
from subsieve.goals.training.label_model import LabelModel
from subsieve.goals.training.objective import CODE_BITS, TRUST, ClassCover
from subsieve.goals.training.report import TrainingRows
from subsieve.goals.training.ridge import NormalEquations
from subsieve.solve.constraints.request import RequestedConstraints


class TrainingGoal(Goal):
    """The preset `--goal training`: picks a small training set for a classifier.

    It picks typical examples of every class, and avoids rows whose labels look wrong.
    """

    task: ClassCover

    name = "training"
    purpose = "the rows that teach a classifier --label best"
    objective = ClassCover
    fitting_sample_factor = 16  # up to 32,768 rows, which is a guess at enough for many classes
    fitting_columns = ("x", CLASS)
    prepended_features = CODE_BITS
    output_columns = (TRUST,)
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

    def fit(
        self, sample: Rows, counts: ClassCounts, vectors: Callable[[Rows], Matrix], seed: int
    ) -> LabelModel:
        counts.require_classes(str(self.task.label))
        return LabelModel.of(counts.codes, sample, vectors)

    def add_columns(self, model: LabelModel, rows: Rows) -> Rows:
        return rows.adding(**model.columns(rows)).without(CLASS)

    def row_weights(self, rows: Rows) -> Array:
        trust: Array = rows[TRUST]
        return trust

    def summarize(self, model: LabelModel, rows: Rows) -> NormalEquations:
        return model.equations(rows["x"])

    def measure_set(
        self, model: LabelModel, rows: Rows, initial: Rows, evaluation_uids: Array
    ) -> TrainingRows | None:
        return TrainingRows.of(model, Rows.concat([rows, initial]), evaluation_uids)

    def report(self, measured: GoalMeasurements) -> dict[str, Any]:
        return {
            "label": self.task.label,
            "doubted": int(measured.objective_stats["doubted"].value[0]),
            "accuracy": training_report.accuracies(measured),
        }

    def warnings(self, report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        return training_report.warnings(report)

    def combine_groups(self, reports: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
        """Add up the numbers of labels that look wrong over the reports of a --group-by run.

        The result is the "training" section of the combined report, with the sum under "doubted".
        It is None if no report has such a section.
        """
        # The accuracy is None, because no classifier is trained on the picks under --group-by.
        doubted = [report["training"]["doubted"] for report in reports if report["training"]]
        if not doubted:
            return None
        return {"label": self.task.label, "doubted": sum(doubted), "accuracy": None}

    @classmethod
    def describe(cls, report: Mapping[str, Any]) -> GoalSection | None:
        return section.describe(report)
