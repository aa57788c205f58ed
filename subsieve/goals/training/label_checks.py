"""Looks for signs that a column of labels does not hold the classes that the user meant."""

import numpy as np
import pyarrow as pa

from subsieve.columns.spelling import raw_labels
from subsieve.goals.training.accuracy import TRAINED_ON, Predictions
from subsieve.goals.training.class_counts import FEW_CLASSES, ClassCounts

_LISTED_SPELLINGS = 10  # the most sets of spellings that the report lists
# Numbers are taken for a quantity if, among the wrong predictions, the predicted and the true
# numbers have a correlation above this. It takes at least _LEAST_WRONG wrong predictions. Both
# values are guesses.
_CORRELATION, _LEAST_WRONG = 0.5, 100


def similar_spellings(classes: ClassCounts) -> list[list[str]]:
    """Return some sets of labels that differ only in case, spacing, a full stop or Unicode form.

    Each set starts with its most common label.
    """
    order = np.argsort(-classes.counts, kind="stable")
    names, sets = classes.names[order].tolist(), dict[int, list[str]]()
    for code, name in zip(raw_labels(pa.array(names, pa.string())).tolist(), names, strict=True):
        sets.setdefault(code, []).append(name)
    return [spellings for spellings in sets.values() if len(spellings) > 1][:_LISTED_SPELLINGS]


def looks_like_a_quantity(classes: ClassCounts, predictions: Predictions | None) -> bool:
    """Return whether the labels are many whole numbers that seem to count or measure something.

    Class numbers are not negative, and a classifier that mistakes one class for another has no
    reason to land on a nearby number.
    """
    numbers = classes.numbers
    if len(numbers) <= FEW_CLASSES or np.isnan(numbers).any():
        return False
    if np.count_nonzero(numbers < 0) > 1:  # a single −1 often means "unknown"
        return True
    if predictions is None:
        return False
    predicted = predictions.balanced[TRAINED_ON.index("all")]
    wrong = predicted != predictions.classes
    pairs = numbers[np.array([predicted[wrong], predictions.classes[wrong]])]
    if pairs.shape[1] < _LEAST_WRONG or not pairs.std(axis=1).all():
        return False
    return bool(np.corrcoef(pairs)[0, 1] > _CORRELATION)
