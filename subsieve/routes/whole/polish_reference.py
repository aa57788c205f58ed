"""The weighted sample on which the polish estimates an objective that sums over all rows.

The polish is the final greedy and local search, and this sample is called its reference sample. It
is drawn in the second scan by importance sampling, with the help of the warm start (a first set of
picks, found on a uniform sample).

Half of the sample goes to the rows that the warm start represents badly, which show where other
picks would be better. The other half is shared evenly among the warm start's picks, to measure the
value of each pick. So the many copies of a common row are seldom drawn but get large weights, and
the estimate stays unbiased.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import mix
from subsieve.base.rows import PAYLOAD, Rows
from subsieve.routes.sample import COPIES, distinct_reference

# A row's need (how badly the warm start represents it) is capped at this multiple of the mean need,
# because a small sample may put the mean far too low. The value is a guess.
_MOST_NEED = 32.0
# The column with a drawn row's weight, before the weights of identical rows are added to it.
_SAMPLING_WEIGHT = "each"


@dataclass(frozen=True)
class ReferenceSampler:
    """An importance sampler of rows, for estimating an objective that sums over all rows.

    It favours rows that the warm start (a first set of picks) represents badly, and rows whose
    nearest pick has few other rows. Each row is drawn independently of the others, so blocks may be
    sampled on any worker and in any order.

    Attributes:
        mean_chance: The average probability with which a row should be drawn.
        mean_need: The average of the rows' need, which is how badly the picks represent a row.
        rarity: For each pick, the mean number of rows assigned to a pick, divided by the number
            assigned to this pick.
        columns: The columns of the data, without any that were prepared or are only carried along.
    """

    mean_chance: float
    mean_need: float
    rarity: Array
    columns: tuple[str, ...]

    @staticmethod
    def of(
        uniform: Rows, need: Array, nearest_pick: Array, pick_count: int, mean_chance: float
    ) -> "ReferenceSampler":
        """Return a sampler that is calibrated on `uniform`, a uniform sample of the data.

        For each row of the sample, `need` says how badly a first set of picks represents the row,
        and `nearest_pick` is the index of the pick that represents it best. `mean_chance` is the
        average probability with which a row should be drawn.
        """
        copies = uniform.columns.get(COPIES, np.ones(len(uniform)))
        assigned_counts = np.bincount(nearest_pick, copies, pick_count)
        rarity = assigned_counts[assigned_counts > 0].mean() / assigned_counts.clip(min=1)
        columns = tuple(uniform.without(PAYLOAD).columns)
        return ReferenceSampler(
            mean_chance, float(np.average(need, weights=copies)), rarity, columns
        )

    def draw(self, block: Rows, need: Array, nearest_pick: Array) -> Rows:
        """Return a weighted sample of the rows of `block`.

        The column `COPIES` says how many rows each drawn row stands for. For each row of `block`,
        `need` says how badly a first set of picks represents the row, and `nearest_pick` is the
        index of the pick that represents it best.
        """
        need = np.minimum(need / self.mean_need, _MOST_NEED) if self.mean_need else need * 0
        chances = np.minimum(self.mean_chance * (need + self.rarity[nearest_pick]) / 2, 1)
        rows = block.only(*self.columns).adding(
            **{COPIES: 1 / chances, _SAMPLING_WEIGHT: 1 / chances}
        )
        return distinct_reference(rows.where(mix(block.key) / 2.0**64 < chances))


def with_uniform_weights(rows: Rows, weight: float) -> Rows:
    """Return a uniform sample as a weighted one, in which each row stands for `weight` rows.

    The result has the same weight columns as the rows from `ReferenceSampler.draw`.
    """
    return rows.adding(**dict.fromkeys((COPIES, _SAMPLING_WEIGHT), np.full(len(rows), weight)))


def with_certain(certain: Rows, drawn: Iterable[Rows]) -> Rows:
    """Return a weighted sample that starts with the rows `certain` and goes on with those `drawn`.

    Each row of `certain` has a weight of 1, plus the weight of any identical rows that were drawn.
    So what a rare row gains by representing itself is always counted, and is not multiplied by a
    sampling weight if the row was drawn too. The weights are in the column `COPIES`.
    """
    others = distinct_reference(Rows.concat(drawn))
    weights, also_certain = np.ones(len(certain)), np.isin(others.uid, certain.uid)
    if also_certain.any():
        weights[certain.find(others.uid[also_certain])] += (
            others[COPIES] - others[_SAMPLING_WEIGHT]
        )[also_certain]
    first = certain.without(PAYLOAD).adding(**{COPIES: weights})
    return Rows.concat([first, others.where(~also_certain).without(_SAMPLING_WEIGHT)])
