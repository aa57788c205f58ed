"""Functions that sum a term over all rows v of the data, and so work on a reference sample."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans
from subsieve.base.rows import Rows
from subsieve.columns.limiting import MASS
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import Kernel
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import kernel_settings, width_of


class ReferenceFunction(Function):
    """Prepares the column `similar`: each row's similarity to every reference row."""

    monotone = nonnegative = True

    def __init__(self, kernel: Kernel, population: Population) -> None:
        self.kernel, self.settings = kernel, kernel_settings(kernel)
        self.reference, self.weights = population.reference["x"], population.weights
        self.estimated = not population.complete
        self.row_bytes = np.dtype(kernel.dtype).itemsize * len(self.weights)
        share, grain = kernel.rounding(width_of(population))
        self.rounding = share, grain * float(self.weights.sum())
        # A pick that is one of the rows serves itself, beside which what float32 loses is nothing.
        self.final = kernel.dtype if population.holds_picks and self.estimated else np.float64

    @abstractmethod
    def running_totals(self, picks: Matrix, x: Matrix, weights: Array | None) -> Array:
        """What the rows `x` add to f after each pick."""

    def similarities(self, picks: Matrix, x: Matrix) -> Iterator[tuple[slice, Array]]:
        """For final values, a few picks at a time."""
        for span in spans(picks.shape[0], 1024):
            yield span, self.kernel.matrix(picks[span], x, self.final, padded=False)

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
        totals = np.zeros(len(picks) + 1)
        for span in spans(x.shape[0], 1024):
            own = None if weights is None else weights[span]
            totals[1:] += self.running_totals(picks["x"], x[span], own)
        return np.diff(totals)


class ReferencePoint(Point):
    """A point whose derivatives add up rounded similarities to all reference rows."""

    def __init__(self, weights: Array, rounding: tuple[float, float]) -> None:
        self.weights, (self.precision, self.grain) = weights, rounding

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        summing: Any = np.finfo(np.float32).eps * np.sqrt(len(self.weights))
        return np.asarray((self.precision + summing) * np.abs(derivatives))
