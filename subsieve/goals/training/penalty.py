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
# A high penalty blurs the small classes, which hardly shows in the total error. So we take the
# lowest penalty whose gain over guessing is within this share of the best. The value is a guess.
_TOLERANCE = 0.05
# The classifier has learned something if its error is this many standard errors below the error of
# always predicting the classes' shares.
_SIGNIFICANT = 2.0


class PenaltyChoice(NamedTuple):
    """The best penalty, and whether the classifier predicts the labels better than chance."""

    penalty: float
    learned: bool


def choose_penalty(
    equations: NormalEquations, examples: Sequence[tuple[Array, Array]]
) -> PenaltyChoice:
    """Return the lowest penalty whose leave-one-out predictions have about the least squared error.

    `examples` holds some of the rows that are in `equations`, as pairs of features and classes.
    """
    if sum(len(classes) for _, classes in examples) < _LEAST_ROWS:
        return PenaltyChoice(float(_PENALTIES[0]), True)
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
    best = int(np.argmax(means >= means.max() - _TOLERANCE * abs(means.max())))
    error = by_row[best].std() / np.sqrt(by_row.shape[1])
    return PenaltyChoice(float(_PENALTIES[best]), bool(by_row[best].mean() > _SIGNIFICANT * error))
