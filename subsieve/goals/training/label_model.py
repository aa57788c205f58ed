"""A classifier that spots wrong labels, so that `--goal training` can avoid picking those rows.

It is a ridge classifier that is fitted to a random sample. It gives each row a *trust* from 0 to 1,
which is high if the classifier agrees with the row's label.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix, concat, indexes_in, spans
from subsieve.base.moments import Moments
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map
from subsieve.geometry.similarity import Kernel
from subsieve.goals.base import HELD_OUT
from subsieve.goals.training.accuracy import HeldOutRows, Predictions
from subsieve.goals.training.class_codes import CLASS
from subsieve.goals.training.class_counts import ClassCounts
from subsieve.goals.training.objective import (
    CLASS_DISTANCE,
    TRUST,
    class_distance_for,
    with_codes,
    without_codes,
)
from subsieve.goals.training.penalty import choose_penalty
from subsieve.goals.training.probabilities import ScoredRows
from subsieve.goals.training.ridge import NormalEquations, Nystrom, without_own_label
from subsieve.goals.training.trust import TrustRule

# The column with the index of the class that is suggested for each row.
SUGGESTED_CLASS = "suggested_class"

# The most landmark rows for the Nyström features. More would fit better and take longer. The value
# is a guess.
_LANDMARKS = 768
# The most landmarks times classes, which keeps the model small enough to send to every worker if
# there are thousands of classes. The value is a guess.
_MAX_COEFFICIENTS = 1 << 21
# Rows are processed this many at a time, which bounds the memory. The value is a guess.
_STEP_ROWS = 2048
# The penalty is chosen on this many steps of rows, to save time. The value is a guess.
_TUNING_STEPS = 4
# The smooth scores come from a fit with _SMOOTHING times the penalty, or _SMOOTHING_PER_ROW for
# each row if that is more. They then mostly measure how similar a row is to each class's mean.
_SMOOTHING, _SMOOTHING_PER_ROW = 300, 0.01


@dataclass(frozen=True)
class LabelModel:
    """A classifier, fitted to a random sample, that says how far each row's label can be trusted.

    The model is small enough to send to every worker.

    Attributes:
        classes: The labels of the whole input.
        class_distance: The distance to put between the feature vectors of different classes, so
            that rows of different classes never count as similar. The classifier itself does not
            use it.
        features: The map from feature vectors to the classifier's Nyström features. These are based
            on a row's similarities to a few sampled rows, the landmarks.
        penalty: The ridge penalty for the classifiers in the report.
        learned: Whether the classifier predicts the labels better than chance.
        class_weights: A matrix with two rows per class and one column per landmark. It turns a
            row's similarities to the landmarks into its scores, followed by its smooth scores.
        rule: Turns a row's scores into its trust.
        uids: The unique ids of the rows that the classifier was fitted to, in rising order.
        judged: The trust and the suggested class of each of those rows, from leave-one-out scores.
        held_out: The rows that are set aside to test the picks on, or None.
        predictions: The predictions from cross-validation, if the input is too small for a held-out
            test set.
    """

    classes: ClassCounts
    class_distance: float
    features: Nystrom
    penalty: float
    learned: bool
    class_weights: Array
    rule: TrustRule
    uids: Array
    judged: tuple[Array, Array]
    held_out: HeldOutRows | None
    predictions: Predictions | None = None

    @staticmethod
    def of(counts: ClassCounts, sample: Rows, encode: Callable[[Rows], Matrix]) -> "LabelModel":
        """Fit the classifier to a sample, and judge the labels of the sample's rows.

        Args:
            counts: The labels of the whole input.
            sample: Random input rows, in random order. Their columns are not scaled yet. The rows
                that are marked in the column `HELD_OUT` are kept out of the fit.
            encode: A function that turns such rows into scaled feature vectors.
        """
        class_count = len(counts.codes) + 1
        first_vectors = encode(sample.take(slice(0, 2 * _STEP_ROWS)))
        variance = Moments.of(first_vectors).variance
        variance = variance if variance > 1e-70 else 1.0
        held_out = None
        if HELD_OUT in sample.columns:
            test, sample = sample.where(sample[HELD_OUT]), sample.where(~sample[HELD_OUT])
            held_out = HeldOutRows(test.uid, encode(test), counts.indexes_of(test[CLASS]))
        landmarks = encode(sample.take(slice(0, min(_LANDMARKS, _MAX_COEFFICIENTS // class_count))))
        nystrom = Nystrom.of(Kernel("rbf", 0.5 / variance), landmarks)

        parts = [sample.take(span) for span in spans(len(sample), _STEP_ROWS)]
        examples = list(
            parallel_map(lambda p: (nystrom(encode(p)), counts.indexes_of(p[CLASS])), parts)
        )
        sums = parallel_map(lambda example: NormalEquations.of(*example, class_count), examples)
        equations = functools.reduce(NormalEquations.merge, sums).summed()
        penalty, low_penalty, learned = choose_penalty(equations, examples[:_TUNING_STEPS])
        high_penalty = max(_SMOOTHING * low_penalty, _SMOOTHING_PER_ROW * len(sample))
        fits = equations.solved(low_penalty), equations.solved(high_penalty)
        leverages = [*parallel_map(lambda part: [fit.leverages(part[0]) for fit in fits], examples)]

        def scored() -> Iterator[ScoredRows]:
            # With thousands of classes, the scores of the whole sample would not fit in memory.
            for (features, classes), of_fits in zip(examples, leverages, strict=True):
                scores, smooth = (
                    without_own_label(features @ fit.coefficients, classes, leverage)
                    for fit, leverage in zip(fits, of_fits, strict=True)
                )
                yield ScoredRows(scores, smooth, classes)

        rule, order = TrustRule.of(equations.sizes, scored, learned), np.argsort(sample.uid)
        trust, suggested = zip(*map(rule.judge, scored()), strict=True)
        coefficients = np.hstack([fit.coefficients for fit in fits])
        return LabelModel(
            counts,
            class_distance_for(variance),
            nystrom,
            penalty,
            learned,
            (coefficients.T @ nystrom.whitening).astype(np.float32),
            rule,
            sample.uid[order],
            (concat(trust)[order], concat(suggested)[order].astype(np.int16)),
            held_out,
        )

    def columns(self, rows: Rows) -> dict[str, Any]:
        """Estimate how likely each row's label is to be right, and return new columns by name.

        The column `TRUST` holds that estimate, from 0 to 1, and `SUGGESTED_CLASS` holds the class
        that the row should probably have. The column "x" holds the feature vectors, with extra
        features that move rows of different classes far apart. The column `CLASS_DISTANCE` holds
        one constant, the least distance that those extra features put between two classes. The
        column `HELD_OUT` marks the test rows, if there are any.
        """
        # `rows` must have their feature vectors and the hashes of their labels. The objective
        # `ClassCover` reads the result. The extra features are the bits of the class index.
        x, classes = rows["x"], self.classes.indexes_of(rows[CLASS])
        sample_indexes = indexes_in(self.uids, rows.uid)
        trust, suggested = (column[sample_indexes] for column in self.judged)
        unseen = np.flatnonzero(sample_indexes < 0)
        for batch in (unseen[span] for span in spans(len(unseen), _STEP_ROWS)):
            both = self.features.weighted_similarities(x[batch], self.class_weights)
            scores, smooth = np.hsplit(both, 2)
            judged = self.rule.judge(ScoredRows(scores, smooth, classes[batch]))
            trust[batch], suggested[batch] = judged
        columns = {
            "x": with_codes(x, classes, self.class_distance),
            TRUST: trust,
            SUGGESTED_CLASS: suggested,
            CLASS_DISTANCE: np.full(len(rows), self.class_distance, np.float32),
        }
        if self.held_out is not None:
            columns[HELD_OUT] = np.isin(rows.uid, self.held_out.uids)
        return columns

    def equations(self, x: Matrix) -> NormalEquations:
        """Return the normal equations that train the ridge classifier on the given rows.

        The first 14 columns of `x` hold each row's class index in binary, and the others hold its
        features.
        """
        parts = (without_codes(x[span]) for span in spans(x.shape[0], 2 * _STEP_ROWS))
        count = len(self.classes.codes) + 1
        equations = (NormalEquations.of(self.features(part), y, count) for part, y in parts)
        return functools.reduce(NormalEquations.merge, equations, NormalEquations())
