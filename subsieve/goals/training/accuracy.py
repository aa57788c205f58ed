"""Measures how well the picks train a classifier, for the key "training" of the JSON report.

A ridge classifier is trained three times: on the picks, on as many random rows, and on all rows.
Each is tested on *held-out* rows, whose labels had no part in choosing the picks. Any other rows
would flatter the picks, because each pick is chosen for being close to rows with the same label.
`subsieve.routes.trials` decides which rows are held out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix
from subsieve.goals.training.ridge import NormalEquations, Nystrom, above_share

TRAINED_ON = ("picks", "random", "all")
# A margin of error is this many standard errors, which gives about a 95% confidence interval.
_STANDARD_ERRORS = 2.0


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

    def merge(self, other: "TrainingRows") -> "TrainingRows":
        return TrainingRows(
            self.equations.merge(other.equations), np.append(self.test_uids, other.test_uids)
        )


@dataclass(frozen=True)
class Predictions:
    """The class that each of the three classifiers predicts for each test row.

    Attributes:
        classes: The index of the class that each test row is labelled with.
        plain: The class with the highest score, with one row for each entry of `TRAINED_ON`.
        balanced: The same, but as the classifier would predict if all classes mattered equally.
    """

    classes: Array
    plain: Array
    balanced: Array

    @staticmethod
    def concat(parts: Sequence["Predictions"]) -> "Predictions":
        columns = zip(*((part.classes, part.plain, part.balanced) for part in parts), strict=True)
        return Predictions(*map(np.hstack, columns))

    def accuracy(self) -> dict[str, Any]:
        """Return the report's figures on the share of the test rows that are predicted right."""
        figures = _figures(self.plain == self.classes, np.ones(len(self.classes)))
        return figures | {"chance": float(np.bincount(self.classes).max() / len(self.classes))}

    def balanced_accuracy(self) -> dict[str, Any]:
        """Return the same figures, with each class counting equally."""
        sizes = np.bincount(self.classes)
        figures = _figures(self.balanced == self.classes, 1 / sizes[self.classes])
        return figures | {"chance": 1 / int(np.count_nonzero(sizes))}


@dataclass(frozen=True)
class HeldOutRows:
    """The test rows: their `Rows.uid`, their scaled feature vectors, and their class indexes."""

    uids: Array
    x: Matrix
    classes: Array

    def predict(
        self, features: Nystrom, penalty: float, training_sets: Sequence[TrainingRows]
    ) -> Predictions:
        """Train a classifier on each of `training_sets`, and return its predictions."""
        inputs, plain, balanced = features(self.x), [], []
        for rows in training_sets:
            seen, shares = np.isin(self.uids, rows.test_uids), rows.equations.shares
            scores = rows.equations.solved(penalty).held_out(inputs, self.classes, seen)
            excess = np.where(shares > 0, above_share(scores, shares), -np.inf)
            plain.append((excess + shares).argmax(axis=1))
            # Standardize each score: subtract the class's frequency p, and divide by √(p(1 − p)).
            balanced.append((excess / np.sqrt(shares * (1 - shares) + 1e-12)).argmax(axis=1))
        return Predictions(self.classes, np.array(plain), np.array(balanced))


def _figures(right: Array, weights: Array) -> dict[str, Any]:
    """Return each classifier's weighted accuracy, and the margin of error of the picks' lead.

    `right` says which test rows each classifier got right, with a row for each of `TRAINED_ON`.
    """
    weights = weights / weights.sum()
    leads = right[0].astype(np.float64) - right[1]
    error = np.sqrt(weights**2 @ (leads - weights @ leads) ** 2)
    accuracies = np.round(right @ weights, 12).tolist()
    return {
        "rows": len(weights),
        **dict(zip(TRAINED_ON, accuracies, strict=True)),
        "lead_error": round(_STANDARD_ERRORS * float(error), 12),
    }
