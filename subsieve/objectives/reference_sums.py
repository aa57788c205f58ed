"""The base classes of the set functions that sum a term over all rows of the data.

Facility location and saturated coverage are such functions. During the search they sum over
*reference rows*, which are all rows of a small data set or a weighted sample of a large one. If a
sample was used, a final pass over the data computes the picks' exact gains.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.rows import Rows
from subsieve.columns.constraint_columns import MASS
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import kernel_settings, product_terms


class ReferenceFunction(Function):
    """The base class of set functions that sum, over all rows, how well the picks cover each row.

    The sum runs over reference rows, which are all rows or a weighted sample. `prepare` adds the
    column "similar", which holds each row's similarity to every reference row.

    Attributes:
        reference: The features of the reference rows.
        weights: How much of the data each reference row stands for.
        rounding: The relative and the absolute rounding error of a weighted sum of similarities.
        final_dtype: The type of the similarities from which the reported values are computed.
    """

    monotone = nonnegative = True

    def __init__(self, kernel: Kernel, population: Population) -> None:
        self.kernel, self.settings = kernel, kernel_settings(kernel)
        self.reference, self.weights = population.reference["x"], population.weights
        self.estimated = not population.complete
        self.row_bytes = np.dtype(kernel.dtype).itemsize * len(self.weights)
        relative_error, absolute_error = kernel.rounding(product_terms(population))
        self.rounding = relative_error, absolute_error * float(self.weights.sum())
        # A pick that is a row of the data adds its similarity to itself. Next to that, the rounding
        # of float32 is negligible, so the last scan of a large data set does not need float64.
        self.final_dtype = kernel.dtype if population.holds_picks and self.estimated else np.float64

    @abstractmethod
    def running_totals(self, picks: Rows, x: Matrix, weights: Array | None) -> Array:
        """Return what the data rows `x` contribute to the objective after each pick in turn.

        Entry i is the contribution given the first i + 1 rows of `picks`. `weights` holds the
        weight of each row of `x`, or is None if all weigh 1.
        """

    def similarities(self, picks: Rows, x: Matrix) -> Iterator[tuple[slice, Array]]:
        """Yield the similarity matrix of `picks` and the rows `x`, for a chunk of picks at a time.

        Each item is a slice into `picks`, and the matrix for that slice.
        """
        # `final_dtype` has the precision that the values in the report need.
        for span in spans(len(picks), 1024):
            yield span, self.kernel.matrix(picks["x"][span], x, self.final_dtype, padded=False)

    def prepare(self, rows: Rows) -> Rows:
        if "similar" in rows.columns:
            return rows
        return rows.adding(similar=self.kernel.matrix(rows["x"], self.reference))

    def tally(self, picks: Rows, block: Rows) -> Array:
        if not self.estimated:
            return np.zeros(len(picks))
        return self._gains(picks, block["x"], block.columns.get(MASS))

    def exact_gains(self, picks: Rows) -> Array:
        if self.estimated or not len(picks):
            return np.zeros(len(picks))
        return self._gains(picks, self.reference, self.weights)

    def _gains(self, picks: Rows, x: Matrix, weights: Array | None) -> Array:
        """Return how much each pick adds to the objective, given the picks before it.

        The objective is a sum with one term for each data row. Only the terms of the rows `x` are
        counted here, each multiplied by its entry in `weights` if those are given.
        """
        totals = np.zeros(len(picks) + 1)
        for span in spans(x.shape[0], 1024):
            span_weights = None if weights is None else weights[span]
            totals[1:] += self.running_totals(picks, x[span], span_weights)
        return np.diff(totals)


class ReferencePoint(Point):
    """The base class that tracks the picks so far, for objectives that sum over all rows.

    Such an objective, like facility location, is a weighted sum of how well the picks represent
    each data row. This class holds the weights, and bounds the rounding error of the sum.

    Args:
        weights: The weight of each data row in the sum.
        rounding: The sum's relative and absolute error, caused by inexact similarities.
    """

    def __init__(self, weights: Array, rounding: tuple[float, float]) -> None:
        self.weights, (self.precision, self.grain) = weights, rounding

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        summation_error: Any = np.finfo(np.float32).eps * np.sqrt(len(self.weights))
        return np.asarray((self.precision + summation_error) * np.abs(derivatives))
