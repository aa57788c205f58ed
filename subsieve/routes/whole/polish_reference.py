"""The reference sample of the polish, drawn in the second scan with the draft's help.

Half of it goes to the rows that the draft serves badly, which tell which other picks would be
better. The other half is shared evenly among the draft's picks, to tell what each is worth. So the
many copies of a common row are drawn seldom and weigh much, and the estimate stays unbiased.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.routes.sample import COPIES, distinct

_MOST_NEED = 32.0  # times the mean, which a small sample may put far too low
_EACH = "each"  # a drawn row's weight, before those of rows equal in everything are added to it


@dataclass(frozen=True)
class ReferenceSampler:
    """Draws each row by itself, so blocks may be drawn from anywhere and in any order."""

    mean_chance: float
    mean_need: float
    rarity: Array  # for each pick of the draft: the mean number of rows a pick serves, over its own
    columns: tuple[str, ...]  # those of the data, without any that were prepared or carried

    @staticmethod
    def of(
        uniform: Rows, need: Array, serving: Array, picks: int, mean_chance: float
    ) -> "ReferenceSampler":
        """From a sample of the data, with each row's need and the pick that is serving it."""
        copies = uniform.columns.get(COPIES, np.ones(len(uniform)))
        served = np.bincount(serving, copies, picks)
        rarity = served[served > 0].mean() / served.clip(min=1)
        columns = tuple(uniform.without(PAYLOAD).columns)
        return ReferenceSampler(
            mean_chance, float(np.average(need, weights=copies)), rarity, columns
        )

    def draw(self, block: Rows, need: Array, serving: Array) -> Rows:
        """Some rows, with how many each stands for as their COPIES."""
        need = np.minimum(need / self.mean_need, _MOST_NEED) if self.mean_need else need * 0
        chances = np.minimum(self.mean_chance * (need + self.rarity[serving]) / 2, 1)
        rows = block.only(*self.columns).adding(**{COPIES: 1 / chances, _EACH: 1 / chances})
        return distinct(rows.where(mix(block.key) / 2.0**64 < chances))


def standing_for(rows: Rows, each: float) -> Rows:
    """A uniform sample as a drawn reference, in which a row stands for `each` rows."""
    return rows.adding(**dict.fromkeys((COPIES, _EACH), np.full(len(rows), each)))


def with_certain(certain: Rows, drawn: Iterable[Rows]) -> Rows:
    """A reference that starts with the `certain` rows, each standing for itself alone.

    So what a rare row gains for itself counts, and a drawn one's is not multiplied by its weight.
    """
    others = distinct(Rows.concat(drawn))
    weights, again = np.ones(len(certain)), np.isin(others.uid, certain.uid)
    if again.any():
        weights[certain.find(others.uid[again])] += (others[COPIES] - others[_EACH])[again]
    own = certain.without(PAYLOAD).adding(**{COPIES: weights})
    return Rows.concat([own, others.where(~again).without(_EACH)])
