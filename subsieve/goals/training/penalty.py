"""Chooses the ridge classifier's penalty by leave-one-out cross-validation.

A low penalty suits classes with intricate borders, and a high one suits noisy labels. With too low
a penalty, the classifier learns the wrong labels, and so can no longer point them out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.threads import parallel_map
from subsieve.goals.training.ridge import NormalEquations, above_share, without_own_label

_PENALTIES = np.array([0.03, 0.1, 0.3, 1, 3, 10, 30, 100])
# Cross-validation on fewer rows than this is too noisy to go by, so they get the first penalty.
# The value is a guess.
_LEAST_ROWS = 256
# A high penalty blurs the small classes, which hardly shows in the total error. So labels are
# judged with the lowest penalty whose gain over guessing is within this share of the best gain.
_TOLERANCE = 0.1
# The classifier has learned something if its error is this many standard errors below the error of
# always predicting the classes' shares.
_SIGNIFICANT = 2.0


class PenaltyChoice(NamedTuple):
    """The outcome of the cross-validation.

    Attributes:
        best: The penalty with the least error. The report's classifiers use it, because a lower
            one would hurt the random rows more than the picks.
        low: The lowest penalty that is nearly as good. Labels are judged with it.
        learned: Whether the classifier predicts the labels better than chance.
    """

    best: float
    low: float
    learned: bool


def choose_penalty(
    equations: NormalEquations, examples: Sequence[tuple[Array, Array]]
) -> PenaltyChoice:
    """Compare the penalties by the squared error of their leave-one-out predictions.

    `examples` holds some of the rows that are in `equations`, as pairs of features and classes.
    """
    if sum(len(classes) for _, classes in examples) < _LEAST_ROWS:
        return PenaltyChoice(float(_PENALTIES[0]), float(_PENALTIES[0]), True)
    summed = equations.summed()
    # In the basis of the eigenvectors, the fit for another penalty needs only a division.
    values, vectors = np.linalg.eigh(np.asarray(summed.gram))
    targets, inverses = vectors.T @ summed.targets, 1 / (values.clip(min=0) + _PENALTIES[:, None])

    def gains(example: tuple[Array, Array]) -> Array:
        """For each penalty and row, return how much less the squared error is than a guess's."""
        features, classes = example[0] @ vectors, example[1]
        found = []
        for inverse, leverages in zip(inverses, inverses @ (features**2).T, strict=True):
            scores = without_own_label(features @ (inverse[:, None] * targets), classes, leverages)
            excess = above_share(scores, summed.shares)
            labelled = excess[np.arange(len(classes)), classes]
            found.append(2 * labelled - np.vecdot(excess, excess + 2 * summed.shares))
        return np.array(found)

    by_row = np.hstack([*parallel_map(gains, examples)])
    means = by_row.mean(axis=1)
    best, gain = means.argmax(), means.max()
    low = np.argmax(means >= gain - _TOLERANCE * abs(gain))
    learned = gain > _SIGNIFICANT * by_row[best].std() / np.sqrt(by_row.shape[1])
    return PenaltyChoice(float(_PENALTIES[best]), float(_PENALTIES[low]), bool(learned))
