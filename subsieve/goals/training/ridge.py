"""The classifier that `--goal training` uses: ridge regression on Nyström features.

The regression predicts a 0-or-1 indicator for each class, and the class with the highest score
wins. This classifier suits a distributed run for two reasons. It is trained from sums that workers
can compute separately and then add up. And its leave-one-out scores have an exact formula, so
one fit can judge the labels of its own training rows.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, Matrix, group_sums
from subsieve.geometry.products import products
from subsieve.geometry.similarity import Kernel

# Whitening divides by the root of each eigenvalue, so directions with a smaller eigenvalue than
# this are dropped, as they would amplify rounding errors. The value is a guess.
_LEAST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class Nystrom:
    """A map from rows to Nyström features, whose dot products approximate a kernel.

    A linear model on these features thus approximates a kernel model. A row's features are its
    similarities to a few fixed rows, the landmarks, multiplied by a whitening matrix.

    Attributes:
        kernel: The similarity to approximate.
        landmarks: The feature vectors of the landmark rows.
        whitening: A matrix with one row per Nyström feature and one column per landmark.
    """

    kernel: Kernel
    landmarks: Matrix
    whitening: Array

    @staticmethod
    def of(kernel: Kernel, landmarks: Matrix) -> "Nystrom":
        """Return a map from rows to features whose dot products approximate `kernel`.

        The features are computed from a row's similarities to `landmarks`, a few fixed rows.
        """
        values, vectors = np.linalg.eigh(kernel.matrix(landmarks, landmarks, np.float64))
        kept = values > _LEAST_EIGENVALUE
        whitening = (vectors[:, kept] / np.sqrt(values[kept])).T
        return Nystrom(kernel, landmarks, np.ascontiguousarray(whitening, np.float32))

    def __call__(self, x: Matrix) -> Array:
        """Return the Nyström features of each row of `x`."""
        return self.weighted_similarities(x, self.whitening)

    def weighted_similarities(self, x: Matrix, weights: Array) -> Array:
        """Return the matrix product K·`weights`ᵀ, which applies a linear model to similarities.

        K[i, j] is the similarity of row i of `x` to row j of `self.landmarks`, a few fixed rows.
        Each row of `weights` gives one output of the model, such as the score of one class.
        """
        return products(self.kernel.matrix(x, self.landmarks), weights)


@dataclass(frozen=True)
class NormalEquations:
    """The sums XᵀX and XᵀY over some training rows, from which a ridge regression is solved.

    X holds the rows' features, and Y holds a 0-or-1 indicator for each class. The equations of
    different rows can be merged in any order, which changes only the rounding.

    Attributes:
        sizes: The number of rows in each class.
        gram: XᵀX over the rows that have been summed, or 0.0 if there are none yet.
        targets: XᵀY over those rows, with one row per feature and one column per class, or 0.0.
        unsummed: Further rows, as pairs of features and class indexes. While there are no more rows
            than features, the rows take less memory than XᵀX would, so they stay as they are.
    """

    sizes: Array = field(default_factory=lambda: np.zeros(1, np.int64))
    gram: Array | float = 0.0
    targets: Array | float = 0.0
    unsummed: tuple[tuple[Array, Array], ...] = field(default_factory=tuple)

    @staticmethod
    def of(features: Array, labels: Array, classes: int) -> "NormalEquations":
        """Return XᵀX and XᵀY for a ridge classifier, with X = `features` and Y = one-hot `labels`.

        `labels` holds each row's class index, and `classes` is the number of classes.
        """
        sizes = np.bincount(labels, minlength=classes)
        return NormalEquations().merge(NormalEquations(sizes, unsummed=((features, labels),)))

    @property
    def shares(self) -> Array:
        """Each class's share of the rows."""
        return np.asarray(self.sizes / self.sizes.sum())

    def merge(self, other: "NormalEquations") -> "NormalEquations":
        sums = self.gram + other.gram, self.targets + other.targets
        merged = NormalEquations(self.sizes + other.sizes, *sums, self.unsummed + other.unsummed)
        has_few_rows = sum(len(x) / x.shape[1] for x, _ in merged.unsummed) <= 1
        return merged if has_few_rows else merged.summed()

    def summed(self) -> "NormalEquations":
        """Return an equivalent object in which XᵀX and XᵀY include all the training rows.

        X holds the rows' features and Y their one-hot labels. The rows that wait in the buffer
        `self.unsummed` are added to those two sums.
        """
        if not self.unsummed:
            return self
        x, labels = map(np.concatenate, zip(*self.unsummed, strict=True))
        gram, targets = x.T @ x, group_sums(x, labels, len(self.sizes)).T
        sums = self.gram + gram.astype(np.float64), self.targets + targets.astype(np.float64)
        return NormalEquations(self.sizes, *sums)

    def solved(self, penalty: float) -> "Ridge":
        """Return the ridge classifier trained on the rows that these normal equations summarize.

        There must be at least one such row. `penalty` is the weight of the squared coefficients.
        """
        summed = self.summed()
        gram = np.asarray(summed.gram)
        inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
        return Ridge(inverse, inverse @ summed.targets)


@dataclass(frozen=True)
class Ridge:
    """A trained ridge regression, which gives each row a score for each class.

    Attributes:
        inverse: (XᵀX + λI)⁻¹, where X holds the training rows' features and λ is the ridge penalty.
            The leave-one-out scores need this matrix.
        coefficients: The model's weights, with one row per feature and one column per class.
    """

    inverse: Array
    coefficients: Array

    def held_out(self, features: Array, labels: Array, seen: Array) -> Array:
        """Return each row's score for each class, as if the model had not been trained on that row.

        `labels` holds each row's class index, and `seen` is 1 for the rows that were training rows
        and 0 for the others. Training rows get their exact leave-one-out scores.
        """
        leverages = seen * self.leverages(features)
        return without_own_label(features @ self.coefficients, labels, leverages)

    def leverages(self, features: Array) -> Array:
        """Return how much each training row's own label contributes to that row's scores."""
        return np.asarray(np.vecdot(features @ self.inverse, features))


def without_own_label(scores: Array, labels: Array, leverages: Array) -> Array:
    """Return the leave-one-out scores of training rows, given their scores from the full fit."""
    leverages, scores = leverages.clip(max=1 - 1e-6), scores.copy()
    scores[np.arange(len(labels)), labels] -= leverages
    return np.asarray(scores / (1 - leverages[:, None]))


def above_share(scores: Array, shares: Array) -> Array:
    """Return how far each class's estimated probability lies above its share of the training rows.

    The regression has no intercept, so its penalty pulls all scores toward 0. The result equals the
    scores of a regression on the indicators minus `shares`, which pulls toward the shares instead.
    """
    return np.asarray(scores - shares * scores.sum(axis=1, keepdims=True))
