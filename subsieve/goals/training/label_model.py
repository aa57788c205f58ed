"""The probe of --goal training: a classifier, fitted to a sample, that judges each row's label.

A row's *margin* is its own class's score less the best other one, from a fit that has not seen it.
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
    DOUBTED,
    GAP,
    TRUST,
    gap_for,
    with_codes,
    without_codes,
)
from subsieve.goals.training.ridge import NormalEquations, Nystrom

_LANDMARKS, _COEFFICIENTS = 768, 1 << 21
_STEP_ROWS = 2048
_LEAST_JUDGED = 8  # rows of a class in the sample
_DISCOUNT = 0.001  # else many wrong labels together would earn a pick


@dataclass(frozen=True)
class LabelModel:
    """It is small enough for every worker.

    Attributes:
        codes: The rising hashes of the labels. A class is the place of one, and any other label
            has the class after the last.
        sampled: How many rows of each class the sample has.
        scoring: For each class, what the similarities to the landmarks are multiplied by.
        uids, margins: Of the sample's rows, by rising uid.
        usual: The median of those margins that are positive.
    """

    codes: Array
    sampled: Array
    gap: float
    features: Nystrom
    scoring: Array
    uids: Array
    margins: Array
    usual: float

    @staticmethod
    def of(codes: Array, sample: Rows, encode: Callable[[Rows], Matrix]) -> "LabelModel":
        """From extracted rows in random order, and what gives their features."""
        parts, count = (
            [sample.take(span) for span in spans(len(sample), _STEP_ROWS)],
            len(codes) + 1,
        )
        first = concat([encode(each) for each in parts[:2]])
        variance = Moments.of(first).variance
        variance = variance if variance > 1e-70 else 1.0
        landmarks = first[: min(_LANDMARKS, _COEFFICIENTS // count)]
        nystrom = Nystrom.of(Kernel("rbf", 0.5 / variance), landmarks)
        known = list(parallel_map(lambda p: (nystrom(encode(p)), _classes(codes, p[CLASS])), parts))
        equations = parallel_map(lambda each: NormalEquations.of(*each, count), known)
        ridge = functools.reduce(NormalEquations.merge, equations).solved()
        sampled = np.bincount(_classes(codes, sample[CLASS]), minlength=count)

        def held_out(each: tuple[Array, Array]) -> Array:
            return _margins(ridge.held_out(*each, np.ones(len(each[1]))), each[1], sampled)

        margins, order = np.concatenate([*parallel_map(held_out, known)]), np.argsort(sample.uid)
        usual = float(np.median(margins[margins > 0])) if (margins > 0).any() else np.inf
        scoring = (ridge.coefficients.T @ nystrom.whitening).astype(np.float32)
        judged = sample.uid[order], margins[order].astype(np.float32), usual
        return LabelModel(codes, sampled, gap_for(variance), nystrom, scoring, *judged)

    def columns(self, rows: Rows) -> dict[str, Any]:
        """What class-cover reads, from rows with their features and CLASS."""
        x, classes = rows["x"], _classes(self.codes, rows[CLASS])
        places = indexes_in(self.uids, rows.uid)
        margins, unseen = self.margins[places], np.flatnonzero(places < 0)
        for some in (unseen[span] for span in spans(len(unseen), _STEP_ROWS)):
            scores = self.features.times(x[some], self.scoring)
            margins[some] = _margins(scores, classes[some], self.sampled)
        trust = 1 / (1 + np.exp(-(1 + 4 * margins.astype(np.float64) / self.usual).clip(-12, 30)))
        trust[trust < DOUBTED] *= _DISCOUNT
        trust[self.sampled[classes] < _LEAST_JUDGED] = 1
        return {
            "x": with_codes(x, classes, self.gap),
            TRUST: trust.astype(np.float32),
            GAP: np.full(len(rows), self.gap, np.float32),
        }

    def examples(self, x: Matrix) -> tuple[Array, Array]:
        """The probe's features and the classes of rows that have its `columns`."""
        plain, classes = without_codes(x)
        return self.features(plain), classes

    def equations(self, x: Matrix) -> NormalEquations:
        """To train the probe on rows that have its `columns`."""
        parts = (self.examples(x[span]) for span in spans(x.shape[0], 2 * _STEP_ROWS))
        each = (NormalEquations.of(*part, len(self.sampled)) for part in parts)
        return functools.reduce(NormalEquations.merge, each, NormalEquations())


def _classes(codes: Array, own: Array) -> Array:
    places = indexes_in(codes, own)
    return np.where(places < 0, len(codes), places)


def _margins(scores: Array, classes: Array, sampled: Array) -> Array:
    """A rare class seldom has the highest score, so it may also go by its rise above its share."""
    rows, found = np.arange(len(classes)), []
    for each in (scores.copy(), scores - (sampled / sampled.sum()).astype(scores.dtype)):
        own = each[rows, classes]
        each[rows, classes] = -np.inf
        found.append(own - each.max(axis=1))
    return np.asarray(np.maximum(*found))
