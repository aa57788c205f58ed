"""Turns the ridge classifier's scores into class probabilities, by linear discriminant analysis.

The scores alone do not say which classes are easily confused. If a shirt scores high as a coat,
its label may well be right, but not if it scores high as a shoe. The analysis learns that from the
typical scores of each class, and so ranks wrong labels better than the scores do.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import scipy.special

from subsieve.base.arrays import Array, group_sums
from subsieve.goals.training.ridge import above_share

# The analysis inverts a matrix with a row and a column for each class, which limits their number.
_MAX_CLASSES = 1024
# This share of the mean variance is added to each score's variance. The scores add up to a
# constant, so their covariance matrix could not be inverted otherwise. The value is a guess.
_SHRINKAGE = 0.01


@dataclass(frozen=True)
class ClassProbabilities:
    """A linear model that gives the probability of each class from a row's scores.

    Attributes:
        shares: Each class's share of the sample.
        weights: A matrix with a row for each score and a column for each class.
        offsets: The constant term of each class.
    """

    shares: Array
    weights: Array
    offsets: Array

    @staticmethod
    def of(
        sizes: Array, scored: Callable[[], Iterable[tuple[Array, Array]]]
    ) -> "ClassProbabilities | None":
        """Fit the model to a sample, or return None if there are too many classes.

        `sizes` holds the number of the sample's rows in each class. `scored` yields the sample's
        leave-one-out scores and its class indexes, a block at a time.
        """
        count, shares = len(sizes), sizes / sizes.sum()
        if count > _MAX_CLASSES:
            return None
        sums, squares = np.zeros((count, count)), np.zeros((count, count))
        for scores, classes in scored():
            centred = above_share(scores, shares)
            sums += group_sums(centred, classes, count)
            squares += centred.T @ centred
        means = sums / sizes.clip(min=1)[:, None]
        covariance = (squares - means.T @ sums) / sizes.sum()
        floor = _SHRINKAGE * max(np.trace(covariance) / count, 1e-12)
        weights = np.linalg.solve(covariance + floor * np.eye(count), means.T)
        offsets = np.log(shares.clip(min=1e-300)) - np.vecdot(means, weights.T) / 2
        return ClassProbabilities(shares, weights, offsets)

    def logarithms(self, scores: Array) -> Array:
        """Return the logarithm of the probability of each class, for each row of `scores`."""
        logits = np.einsum("rs,sc->rc", above_share(scores, self.shares), self.weights)
        return np.asarray(scipy.special.log_softmax(logits + self.offsets, axis=1))
