"""How a function gives sets their exact values: by itself, or with a last look at all rows."""

from typing import TYPE_CHECKING

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows

if TYPE_CHECKING:
    from subsieve.functions.function import Function


class Scorer:
    def __init__(self, function: "Function") -> None:
        self.function = function

    @property
    def needs_rows(self) -> bool:
        """Whether `Function.tally` must be added up over all rows, and may overturn an estimate."""
        return self.function.estimated

    def score(self, rows: Rows, tally: Array | None = None) -> tuple[float, Array]:
        """The value of some rows, and each one's gain given those before it."""
        if not len(rows):
            return self.function.chosen().value(), np.zeros(0)
        gains = self.function.exact_gains(rows)
        value = self.function.exact_value(rows, gains)
        return (value, gains) if tally is None else (value + float(tally.sum()), gains + tally)
