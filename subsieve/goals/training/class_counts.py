"""Counts the rows of each class, and refuses a label column that does not hold classes."""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.errors import InputError
from subsieve.goals.training.class_codes import CLASS, CLASS_NUMBER
from subsieve.goals.training.objective import CODE_BITS

# One further code is kept free for initial rows whose label does not occur in the input.
MAX_CLASSES = (1 << CODE_BITS) - 1
# A column with at most this many values is taken to hold classes, even if its values look like
# amounts. The number is a guess.
_FEW_CLASSES = 32


@dataclass(frozen=True)
class ClassCounts:
    """How many rows have each label. Counts from different blocks can be merged in any order.

    To bound the memory, only the MAX_CLASSES + 1 labels with the lowest hashes are kept. That is
    enough to tell that a column has too many values.

    Attributes:
        codes: The hash of each label, in rising order.
        counts: The number of rows with each label.
        numbers: Each label as a number, or NaN if the label is not a number.
    """

    codes: Array
    counts: Array
    numbers: Array

    @staticmethod
    def of(extracted: Rows) -> "ClassCounts":
        return _added_up(extracted[CLASS], np.ones(len(extracted)), extracted[CLASS_NUMBER])

    def merge(self, other: "ClassCounts") -> "ClassCounts":
        return _added_up(
            np.append(self.codes, other.codes),
            np.append(self.counts, other.counts),
            np.append(self.numbers, other.numbers),
        )

    def require_classes(self, column: str) -> None:
        """Raise InputError if the labels in `column` cannot serve as the classes of a classifier.

        That is so if they are all equal, are continuous numbers such as prices, or have too many
        different values.
        """
        # The messages always spell options as command-line flags. This runs on a worker, which does
        # not know whether the job was started from Python or from the command line.
        values, numbers = len(self.codes), self.numbers
        many = f"{'over ' * (values > MAX_CLASSES)}{min(values, MAX_CLASSES):,}"
        if values < 2:
            raise InputError(f"column {column!r} has one value in all rows, so nothing to learn")
        if values <= _FEW_CLASSES:
            return
        occurring_once = np.count_nonzero(self.counts == 1)
        if 2 * np.count_nonzero(np.isnan(numbers)) < values:
            numbers = numbers[~np.isnan(numbers)]
            # Class numbers start at 0 or 1, and skip few numbers.
            are_class_numbers = numbers.min() <= 1 and np.ptp(numbers) < 2 * values
            if (numbers % 1).any() or (4 * occurring_once > values and not are_class_numbers):
                raise InputError(
                    f"column {column!r} holds {many} different numbers, which look like amounts, "
                    "but training needs classes. For a regression, --goal sample keeps the "
                    "distribution of that column and its correlations with the others"
                )
        if values > MAX_CLASSES or 2 * occurring_once > self.counts.sum():
            raise InputError(
                f"column {column!r} has {many} values, too many for classes: name a coarser one "
                "with --label, or use --goal representative"
            )


def _added_up(codes: Array, counts: Array, numbers: Array) -> ClassCounts:
    """Return the number of rows with each class label, by adding up the entries of equal labels.

    The three arrays are parallel. An entry is a label's hash in `codes`, a number of rows in
    `counts`, and the label read as a number (or NaN) in `numbers`.
    """
    distinct, first, places = np.unique(codes, return_index=True, return_inverse=True)
    kept = slice(MAX_CLASSES + 1)
    return ClassCounts(distinct[kept], np.bincount(places, counts)[kept], numbers[first][kept])
