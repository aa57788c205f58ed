"""Measures how well the picks train a classifier, for the key "training" of the JSON report.

A ridge classifier is trained three times: on the picks, on as many random rows, and on all rows.
Each is tested on a small random sample of the input.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.goals.base import GoalMeasurements
from subsieve.goals.training.label_model import LabelModel
from subsieve.goals.training.ridge import NormalEquations

# If random rows come within this much accuracy of all rows, the data has little more to teach.
# One percentage point is a guess.
_SATURATED = 0.01


@dataclass(frozen=True)
class TrainingRows:
    """A set of rows, reduced to what is needed to train the classifier on them and to test it.

    Attributes:
        equations: The normal equations of the ridge regression on the rows.
        test_uids: The `Rows.uid` of the rows that are also test rows. When such a row is tested,
            it is first taken out of the regression.
    """

    equations: NormalEquations
    test_uids: Array

    @staticmethod
    def of(model: LabelModel, rows: Rows, evaluation_uids: Array) -> "TrainingRows | None":
        if not rows:
            return None
        return TrainingRows(model.equations(rows["x"]), np.intersect1d(rows.uid, evaluation_uids))

    def merge(self, other: "TrainingRows") -> "TrainingRows":
        return TrainingRows(
            self.equations.merge(other.equations), np.append(self.test_uids, other.test_uids)
        )


def accuracies(measured: GoalMeasurements) -> dict[str, float] | None:
    """Return the test accuracies of three ridge classifiers, each trained on different rows.

    The keys "picks", "random" and "all" say which rows, and "rows" is the number of test rows.
    Return None if the run collected no test rows, or no training data for the picks or random rows.
    """
    test = measured.evaluation_vectors
    if test is None or measured.picks is None or measured.random is None:
        return None
    features, classes = measured.model.examples(test)
    uids = measured.evaluation_uids[: test.shape[0]]
    training_sets = {
        "picks": measured.picks,
        "random": measured.random,
        "all": TrainingRows(measured.all_rows, uids),
    }
    result: dict[str, float] = {"rows": len(classes)}
    for name, rows in training_sets.items():
        scores = rows.equations.solved().held_out(features, classes, np.isin(uids, rows.test_uids))
        result[name] = float(np.mean(scores.argmax(axis=1) == classes))
    return result


def warnings(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield a (code, message) pair for each sign that the picks are a poor training set.

    One sign is that a classifier trained on the picks is no more accurate than one trained on
    random rows. The other is a class without any pick.
    """
    training = report["training"]
    accuracy, balance = training["accuracy"], report["balance"]
    if accuracy and accuracy["picks"] <= accuracy["random"] and report["size"] < report["rows"]:
        if accuracy["random"] >= accuracy["all"] - _SATURATED:
            advice = (
                "All rows teach it hardly more: try a lower --k, or other features (--columns)."
            )
        else:
            advice = "Compare the two with your own model, or try another --k."
        yield (
            "teaches_no_more",
            f"The picks teach the probe no more than random rows do: {accuracy['picks']:.1%} "
            f"against {accuracy['random']:.1%}. {advice}",
        )
    by_class = balance and balance["column"] == training["label"] and not report["initial_rows"]
    counts = [group["count"] for group in balance["groups"]] if by_class else []
    if 0 in counts:
        yield (
            "classes_left_out",
            f"{counts.count(0):,} of the {len(counts):,} classes have no pick: raise --k.",
        )
