"""The reference sample of the polish, drawn in the second scan by how badly the draft serves a row.

Rows that the draft already serves well, such as the many copies of a common row, say little about
which other picks would be better. They are drawn less often and weigh more, which keeps the
estimate unbiased and lowers its variance.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.function import Function
from subsieve.hashing import mix
from subsieve.rows import Rows
from subsieve.steps.summary import COPIES, distinct

# A row's chance stays between these multiples of the mean chance.
_LEAST, _MOST = 0.05, 32.0


@dataclass(frozen=True)
class Witnesses:
    """Draws each row by itself, so blocks may be drawn from anywhere and in any order."""

    function: Function
    draft: Rows
    mean_chance: float
    mean_need: float
    columns: frozenset[str]  # those of the data, without any that were prepared or carried

    @staticmethod
    def of(function: Function, draft: Rows, uniform: Rows, mean_chance: float) -> "Witnesses":
        """`uniform` is a sample of the data that is independent of the draft."""
        need = float(np.average(function.need(draft, uniform), weights=uniform[COPIES]))
        return Witnesses(function, draft, mean_chance, need, frozenset(uniform.columns))

    def draw(self, block: Rows) -> Rows:
        """Some rows, with how many each stands for as their COPIES."""
        need = self.function.need(self.draft, block) / self.mean_need if self.mean_need else 1.0
        chances = np.minimum(self.mean_chance * np.clip(need, _LEAST, _MOST), np.ones(len(block)))
        rows = block.without(*(block.columns.keys() - self.columns)).adding(**{COPIES: 1 / chances})
        return distinct(rows.where(mix(block.key) / 2.0**64 < chances))
