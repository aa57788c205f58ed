"""The reference sample of the polish, drawn in the second scan with the draft's help.

Half of it goes to the rows that the draft serves badly, which tell which other picks would be
better. The other half is shared evenly among the draft's picks, to tell what each is worth. So the
many copies of a common row are drawn seldom and weigh much, and the estimate stays unbiased.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.blocks.arrays import Array
from subsieve.blocks.hashing import mix
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function
from subsieve.steps.sample import COPIES, distinct

_MOST_NEED = 32.0  # times the mean, which a small sample may put far too low


@dataclass(frozen=True)
class ReferenceSampler:
    """Draws each row by itself, so blocks may be drawn from anywhere and in any order."""

    function: Function
    draft: Rows
    mean_chance: float
    mean_need: float
    rarity: Array  # for each pick of the draft: the mean number of rows a pick serves, over its own
    columns: frozenset[str]  # those of the data, without any that were prepared or carried

    @staticmethod
    def of(
        function: Function, draft: Rows, uniform: Rows, mean_chance: float
    ) -> "ReferenceSampler":
        """`uniform` is a sample of the data that is independent of the draft."""
        need, serving = function.need(draft, uniform)
        mean_need = float(np.average(need, weights=uniform[COPIES]))
        served = np.bincount(serving, uniform[COPIES], len(draft))
        rarity = served[served > 0].mean() / served.clip(min=1)
        return ReferenceSampler(
            function, draft, mean_chance, mean_need, rarity, frozenset(uniform.columns)
        )

    def draw(self, block: Rows) -> Rows:
        """Some rows, with how many each stands for as their COPIES."""
        need, serving = self.function.need(self.draft, block)
        need = np.minimum(need / self.mean_need, _MOST_NEED) if self.mean_need else need * 0
        chances = np.minimum(self.mean_chance * (need + self.rarity[serving]) / 2, 1)
        rows = block.only(*self.columns).adding(**{COPIES: 1 / chances})
        return distinct(rows.where(mix(block.key) / 2.0**64 < chances))
