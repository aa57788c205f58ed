"""How a function gives sets their exact values: by itself, or with a last look at all rows."""

from typing import TYPE_CHECKING

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.rows import Rows

if TYPE_CHECKING:
    from subsieve.functions.function import Function


class Scorer:
    """For a function that is the exact objective."""

    needs_rows = False  # whether `Function.tally` must be added up over all rows

    def __init__(self, function: "Function") -> None:
        self.function = function

    def gains(self, rows: Rows, tally: Array | None) -> Array:
        """Each row's gain given those before it."""
        gains = self.function.exact_gains(rows)
        return gains if tally is None else np.asarray(gains + tally)

    def total(self, gains: Array) -> float:
        return self.function.chosen().value() + float(gains.sum())

    def value(self, rows: Rows, tally: Array | None) -> float:
        return self.function.value(rows)


class ScorerOnRows(Scorer):
    """For a function that only estimates the objective, so that exact values may overturn it."""

    needs_rows = True

    def value(self, rows: Rows, tally: Array | None) -> float:
        return self.total(self.gains(rows, tally))
