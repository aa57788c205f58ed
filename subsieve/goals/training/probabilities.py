"""Says how plausible a row's label is, in order to rank the labels that look wrong.

A low score for its own class does not tell a wrong label from a hard example. Two things help:

- Some classes are easily confused. If a shirt scores high as a coat, its label may well be right,
  but not if it scores high as a shoe. A linear discriminant analysis of the scores learns that.
- A hard example still resembles its class as a whole, and a row with a wrong label does not. The
  *smooth* scores show that. They come from a fit with a much higher penalty.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from subsieve.base.arrays import Array, group_sums
from subsieve.goals.training.ridge import above_share

# The analysis inverts a matrix with a row and a column for each class, which limits their number.
_MAX_CLASSES = 1024
# This share of the mean variance is added to each score's variance. The scores add up to a
# constant, so their covariance matrix could not be inverted otherwise. The value is a guess.
_SHRINKAGE = 0.01


class ScoredRows(NamedTuple):
    """The classifier's scores for some rows, from fits that have not seen those rows.

    Attributes:
        scores: A matrix with a column for each class.
        smooth: The same from a fit with a much higher penalty.
        classes: The index of the class that each row is labelled with.
    """

    scores: Array
    smooth: Array
    classes: Array


@dataclass(frozen=True)
class ClassProbabilities:
    """A linear model that gives the probability of each class from a row's scores.

    Attributes:
        shares: Each class's share of the sample.
        weights: A matrix with a row for each score and a column for each class.
        offsets: The constant term of each class.
        deviations: The standard deviation of each class's smooth score.
    """

    shares: Array
    weights: Array
    offsets: Array
    deviations: Array

    @staticmethod
    def of(sizes: Array, scored: Callable[[], Iterable[ScoredRows]]) -> "ClassProbabilities | None":
        """Fit the model to a sample, or return None if there are too many classes.

        `sizes` holds the number of the sample's rows in each class. `scored` yields the sample's
        leave-one-out scores, a block at a time.
        """
        count, shares = len(sizes), sizes / sizes.sum()
        if count > _MAX_CLASSES:
            return None
        sums, squares = np.zeros((count, count)), np.zeros((count, count))
        variances = np.zeros(count)
        for scores, smooth, classes in scored():
            variances += (above_share(smooth, shares) ** 2).sum(axis=0) / sizes.sum()
            centred = above_share(scores, shares)
            sums += group_sums(centred, classes, count)
            squares += centred.T @ centred
        means = sums / sizes.clip(min=1)[:, None]
        covariance = (squares - means.T @ sums) / sizes.sum()
        floor = _SHRINKAGE * max(np.trace(covariance) / count, 1e-12)
        weights = np.linalg.solve(covariance + floor * np.eye(count), means.T)
        offsets = np.log(shares.clip(min=1e-300)) - np.vecdot(means, weights.T) / 2
        return ClassProbabilities(shares, weights, offsets, np.sqrt(variances).clip(min=1e-30))

    def plausibility(self, logarithms: Array, smooth: Array, classes: Array) -> Array:
        """Return a number from 0 to 1 for each row, which is low if its label looks wrong.

        The arguments are the rows' log-probabilities from the method `logarithms`, their smooth
        scores, and the classes that they are labelled with.
        """
        labelled = np.arange(len(classes)), classes
        standardized = above_share(smooth, self.shares) / self.deviations
        logits = np.where(self.shares > 0, standardized + np.log(self.shares + 1e-300), -np.inf)
        resemblance = scipy.special.softmax(logits, axis=1)[labelled]
        # Linear discriminant analysis is often overconfident. Dividing by 1 − log p, rather than
        # multiplying by its probability p, weakens its effect.
        return np.asarray(resemblance / (1 - logarithms[labelled]))

    def logarithms(self, scores: Array) -> Array:
        """Return the logarithm of the probability of each class, for each row of `scores`."""
        logits = np.einsum("rs,sc->rc", above_share(scores, self.shares), self.weights)
        return np.asarray(scipy.special.log_softmax(logits + self.offsets, axis=1))
