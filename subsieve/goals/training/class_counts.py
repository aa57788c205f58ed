"""Counts the rows of each class, and refuses a label column that does not hold classes."""

import functools
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, indexes_in
from subsieve.base.arrow import single_array
from subsieve.base.rows import Rows
from subsieve.columns.cells import read_cells
from subsieve.columns.constraint_columns import as_labels
from subsieve.errors import InputError
from subsieve.goals.training.class_codes import CLASS, CLASS_VALUE
from subsieve.goals.training.objective import CODE_BITS

# One further code is kept free for initial rows whose label does not occur in the input.
MAX_CLASSES = (1 << CODE_BITS) - 1
# A column with at most this many values is taken to hold classes, even if its values look like
# amounts. The number is a guess.
FEW_CLASSES = 32


@dataclass(frozen=True)
class ClassCounts:
    """How many rows have each label. Counts from different blocks can be merged in any order.

    To bound the memory, only the MAX_CLASSES + 1 labels with the lowest hashes are kept. That is
    enough to tell that a column has too many values.

    Attributes:
        codes: The hash of each label, in rising order.
        counts: The number of rows with each label.
        names: Each label as text.
        types: The Arrow types in which the input stores the labels.
    """

    codes: Array
    counts: Array
    names: Array
    types: frozenset[pa.DataType]

    @staticmethod
    def of(extracted: Rows) -> "ClassCounts":
        codes, first, counts = np.unique(extracted[CLASS], return_index=True, return_counts=True)
        values = single_array(extracted[CLASS_VALUE][0].take(first))
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        names = as_labels(values).to_numpy(zero_copy_only=False)
        return _added_up(codes, counts, names, frozenset([values.type]))

    def merge(self, other: "ClassCounts") -> "ClassCounts":
        return _added_up(
            np.append(self.codes, other.codes),
            np.append(self.counts, other.counts),
            np.append(self.names, other.names),
            self.types | other.types,
        )

    @functools.cached_property
    def numbers(self) -> Array:
        """Each label as a number, or NaN if the label is not a number."""
        return read_cells(pa.array(self.names, pa.string())).number

    @functools.cached_property
    def values(self) -> pa.Array:
        """The labels in the input's own type, or as text if the input has several types."""
        names = pa.array([*self.names, None], pa.string())  # the last is for an unknown label
        try:
            return names.cast(*self.types) if len(self.types) == 1 else names
        except pa.ArrowException:  # some types, such as a time of day, cannot be read from text
            return names

    def indexes_of(self, codes: Array) -> Array:
        """Return the class index of each label's hash. An unknown label gets `len(self.codes)`."""
        indexes = indexes_in(self.codes, codes)
        return np.where(indexes < 0, len(self.codes), indexes)

    def require_classes(self, column: str, windowed: bool) -> None:
        """Raise InputError if the labels in `column` cannot serve as the classes of a classifier.

        That is so if they are all equal, are continuous numbers such as prices, or have too many
        different values. With `windowed`, the rows are only one window of a stream. A quiet window
        may well have a single class, or only one row of each class.
        """
        # The messages always spell options as command-line flags. This runs on a worker, which does
        # not know whether the job was started from Python or from the command line.
        values, numbers = len(self.codes), self.numbers
        many = f"{'over ' * (values > MAX_CLASSES)}{min(values, MAX_CLASSES):,}"
        if values < 2 and not windowed:
            raise InputError(f"column {column!r} has one value in all rows, so nothing to learn")
        if values <= FEW_CLASSES:
            return
        occurring_once = 0 if windowed else np.count_nonzero(self.counts == 1)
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


def _added_up(
    codes: Array, counts: Array, names: Array, types: frozenset[pa.DataType]
) -> ClassCounts:
    """Return the number of rows with each class label, by adding up the entries of equal labels.

    The three arrays are parallel. An entry is a label's hash in `codes`, a number of rows in
    `counts`, and the label's text in `names`.
    """
    distinct, first, places = np.unique(codes, return_index=True, return_inverse=True)
    kept = slice(MAX_CLASSES + 1)
    return ClassCounts(distinct[kept], np.bincount(places, counts)[kept], names[first][kept], types)
