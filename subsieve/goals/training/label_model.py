"""A classifier that spots wrong labels, so that `--goal training` can avoid picking those rows.

It is a ridge classifier that is fitted to a random sample. It gives each row a *trust* from 0 to 1,
which is high if the classifier agrees with the row's label.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix, concat, indexes_in, spans
from subsieve.base.moments import Moments
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map
from subsieve.geometry.similarity import Kernel
from subsieve.goals.training.class_codes import CLASS
from subsieve.goals.training.objective import (
    CLASS_DISTANCE,
    DOUBTED,
    TRUST,
    class_distance_for,
    with_codes,
    without_codes,
)
from subsieve.goals.training.ridge import NormalEquations, Nystrom

# The most landmark rows for the Nyström features. More would fit better and take longer. The value
# is a guess.
_LANDMARKS = 768
# The most landmarks times classes, which keeps the model small enough to send to every worker if
# there are thousands of classes. The value is a guess.
_MAX_COEFFICIENTS = 1 << 21
# Rows are processed this many at a time, which bounds the memory. The value is a guess.
_STEP_ROWS = 2048
# A class with fewer rows than this in the sample cannot be learned, so all of its labels are
# trusted. The value is a guess.
_LEAST_JUDGED = 8
# The trust of a label that looks wrong is multiplied by this. Otherwise many wrong labels together
# would earn a pick. The value is a guess.
_DISCOUNT = 0.001


@dataclass(frozen=True)
class LabelModel:
    """A classifier, fitted to a random sample, that says how far each row's label can be trusted.

    The model is small enough to send to every worker. It judges a row by its *margin*: the score of
    the row's labelled class minus the best score of any other class.

    Attributes:
        codes: The hash of each label, in rising order. A label's class index is its index here. Any
            unknown label gets the index `len(codes)`.
        class_sizes: How many rows of each class the sample has.
        class_distance: The distance to put between the feature vectors of different classes, so
            that rows of different classes never count as similar. The classifier itself does not
            use it.
        features: The map from feature vectors to the classifier's Nyström features. These are based
            on a row's similarities to a few sampled rows, the landmarks.
        class_weights: A matrix with one row per class and one column per landmark. It turns a row's
            similarities to the landmarks into the row's score for each class.
        uids: The unique ids of the sample's rows, in rising order.
        margins: The leave-one-out margin of each of the sample's rows, in the order of `uids`.
        typical_margin: The median of the positive `margins`, or infinity if none is positive.
    """

    # Messages to users call this model "the probe".

    codes: Array
    class_sizes: Array
    class_distance: float
    features: Nystrom
    class_weights: Array
    uids: Array
    margins: Array
    typical_margin: float

    @staticmethod
    def of(codes: Array, sample: Rows, encode: Callable[[Rows], Matrix]) -> "LabelModel":
        """Fit the classifier to a sample, and compute the leave-one-out margins of its rows.

        Args:
            codes: The hash of each label that occurs in the input, in rising order.
            sample: Random input rows, in random order. Their columns are not scaled yet.
            encode: A function that turns such rows into scaled feature vectors.
        """
        parts = [sample.take(span) for span in spans(len(sample), _STEP_ROWS)]
        class_count = len(codes) + 1
        first_vectors = concat([encode(part) for part in parts[:2]])
        variance = Moments.of(first_vectors).variance
        variance = variance if variance > 1e-70 else 1.0
        landmarks = first_vectors[: min(_LANDMARKS, _MAX_COEFFICIENTS // class_count)]
        nystrom = Nystrom.of(Kernel("rbf", 0.5 / variance), landmarks)
        examples = list(
            parallel_map(lambda part: (nystrom(encode(part)), _classes(codes, part[CLASS])), parts)
        )
        equations = parallel_map(lambda batch: NormalEquations.of(*batch, class_count), examples)
        ridge = functools.reduce(NormalEquations.merge, equations).solved()
        class_sizes = np.bincount(_classes(codes, sample[CLASS]), minlength=class_count)

        def held_out(batch: tuple[Array, Array]) -> Array:
            return _margins(ridge.held_out(*batch, np.ones(len(batch[1]))), batch[1], class_sizes)

        margins, order = np.concatenate([*parallel_map(held_out, examples)]), np.argsort(sample.uid)
        typical_margin = float(np.median(margins[margins > 0])) if (margins > 0).any() else np.inf
        class_weights = (ridge.coefficients.T @ nystrom.whitening).astype(np.float32)
        sample_margins = sample.uid[order], margins[order].astype(np.float32), typical_margin
        return LabelModel(
            codes,
            class_sizes,
            class_distance_for(variance),
            nystrom,
            class_weights,
            *sample_margins,
        )

    def columns(self, rows: Rows) -> dict[str, Any]:
        """Estimate how likely each row's label is to be right, and return new columns by name.

        The column `TRUST` holds that estimate, from 0 to 1. The column "x" holds the feature
        vectors, with extra features that move rows of different classes far apart. The column
        `CLASS_DISTANCE` holds one constant, the least distance that those extra features put
        between two classes.
        """
        # `rows` must have their feature vectors and the hashes of their labels. The objective
        # `ClassCover` reads the result. The extra features are the bits of the class index.
        x, classes = rows["x"], _classes(self.codes, rows[CLASS])
        sample_indexes = indexes_in(self.uids, rows.uid)
        margins, unseen = self.margins[sample_indexes], np.flatnonzero(sample_indexes < 0)
        for batch in (unseen[span] for span in spans(len(unseen), _STEP_ROWS)):
            scores = self.features.weighted_similarities(x[batch], self.class_weights)
            margins[batch] = _margins(scores, classes[batch], self.class_sizes)
        # A row's margin is the score of its labelled class minus the best score of any other class,
        # from a fit that has not seen the row. Its trust is 1/(1 + e^−(1 + 4u)), where u is its
        # margin divided by the median of the sample's positive margins. The objective `class-cover`
        # weights each row by its trust.
        trust = 1 / (
            1 + np.exp(-(1 + 4 * margins.astype(np.float64) / self.typical_margin).clip(-12, 30))
        )
        trust[trust < DOUBTED] *= _DISCOUNT
        trust[self.class_sizes[classes] < _LEAST_JUDGED] = 1
        return {
            "x": with_codes(x, classes, self.class_distance),
            TRUST: trust.astype(np.float32),
            CLASS_DISTANCE: np.full(len(rows), self.class_distance, np.float32),
        }

    def examples(self, x: Matrix) -> tuple[Array, Array]:
        """Return the classifier's input features and the class index of each row.

        The first 14 columns of `x` hold each row's class index in binary, and the others hold its
        features.
        """
        plain, classes = without_codes(x)
        return self.features(plain), classes

    def equations(self, x: Matrix) -> NormalEquations:
        """Return the normal equations that train the ridge classifier on the given rows.

        The first 14 columns of `x` hold each row's class index in binary, and the others hold its
        features.
        """
        parts = (self.examples(x[span]) for span in spans(x.shape[0], 2 * _STEP_ROWS))
        equations = (NormalEquations.of(*part, len(self.class_sizes)) for part in parts)
        return functools.reduce(NormalEquations.merge, equations, NormalEquations())


def _classes(codes: Array, row_codes: Array) -> Array:
    """Return each row's class index, which is the position of its label's hash in `codes`.

    `codes` is sorted. A label that is not in `codes` gets the index `len(codes)`.
    """
    indexes = indexes_in(codes, row_codes)
    return np.where(indexes < 0, len(codes), indexes)


def _margins(scores: Array, classes: Array, class_sizes: Array) -> Array:
    """Return each row's score for its labelled class minus its best score for any other class.

    A rare class seldom has the highest score. So the margin is computed a second time, after
    subtracting each class's share of the sample from its scores, and the larger margin counts.

    Args:
        scores: The classifier's score for each row and class.
        classes: The index of each row's labelled class.
        class_sizes: How many rows of each class the classifier was trained on.
    """
    rows, margins = np.arange(len(classes)), []
    for class_scores in (
        scores.copy(),
        scores - (class_sizes / class_sizes.sum()).astype(scores.dtype),
    ):
        labelled_scores = class_scores[rows, classes]
        class_scores[rows, classes] = -np.inf
        margins.append(labelled_scores - class_scores.max(axis=1))
    return np.asarray(np.maximum(*margins))
