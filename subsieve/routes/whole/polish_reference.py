"""The weighted sample on which the final local search estimates an objective that sums over rows.

The sample is drawn by importance sampling during a pass over the input. The probabilities depend on
a preliminary set of picks, which greedy found on a uniform sample.

About half of the draws favour rows that are far from all preliminary picks, which show where other
picks would be better. The other half takes equally many rows from the cluster around each
preliminary pick, to measure that pick's value. Each drawn row is weighted by the inverse of its
probability, so the estimate stays unbiased.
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

    Each row belongs to the cluster of its nearest pick in a preliminary solution. The sampler
    favours rows that are far from that pick, and rows of small clusters. Each row is drawn
    independently of the others, so blocks may be sampled on any worker and in any order.

    Attributes:
        mean_chance: The average probability with which a row should be drawn.
        mean_need: The average of the rows' need, which is how badly the picks represent a row.
        rarity: For each cluster, the mean cluster size divided by this cluster's size.
        columns: The names of the columns that the drawn rows keep.
    """

    mean_chance: float
    mean_need: float
    rarity: Array
    columns: tuple[str, ...]

    @staticmethod
    def of(
        uniform: Rows, need: Array, nearest_pick: Array, pick_count: int, mean_chance: float
    ) -> "ReferenceSampler":
        """Return an importance sampler of rows, for estimating an objective that sums over rows.

        The sampler favours rows that a preliminary set of picks represents badly.

        Args:
            uniform: A uniform sample of the data, on which the probabilities are calibrated.
            need: For each row of `uniform`, how badly the picks represent it.
            nearest_pick: For each row of `uniform`, the index of its most similar pick.
            mean_chance: The average probability with which a row should be drawn.
        """
        # It also favours the rows of small clusters. A cluster is the rows with one nearest pick.
        copies = uniform.columns.get(COPIES, np.ones(len(uniform)))
        assigned_counts = np.bincount(nearest_pick, copies, pick_count)
        rarity = assigned_counts[assigned_counts > 0].mean() / assigned_counts.clip(min=1)
        # Keep the data's columns only: none that `prepare` adds, and not the output's payload.
        columns = tuple(uniform.without(PAYLOAD).columns)
        return ReferenceSampler(
            mean_chance, float(np.average(need, weights=copies)), rarity, columns
        )

    def draw(self, block: Rows, need: Array, nearest_pick: Array) -> Rows:
        """Draw a weighted sample of `block`, for estimating an objective that sums over all rows.

        The result has the extra column `COPIES`, which says how many rows each drawn row stands
        for.

        Args:
            need: For each row, how badly the picks found so far represent it. A higher need makes
                the row more likely to be drawn.
            nearest_pick: For each row, the index of the most similar of those picks.
        """
        need = np.minimum(need / self.mean_need, _MOST_NEED) if self.mean_need else need * 0
        chances = np.minimum(self.mean_chance * (need + self.rarity[nearest_pick]) / 2, 1)
        rows = block.only(*self.columns).adding(
            **{COPIES: 1 / chances, _SAMPLING_WEIGHT: 1 / chances}
        )
        return distinct_reference(rows.where(mix(block.key) / 2.0**64 < chances))


def with_uniform_weights(rows: Rows, weight: float) -> Rows:
    """Return the uniform sample `rows` as a weighted one, with each row counted `weight` times."""
    # These are the weight columns that `ReferenceSampler.draw` adds too.
    return rows.adding(**dict.fromkeys((COPIES, _SAMPLING_WEIGHT), np.full(len(rows), weight)))


def with_certain(certain: Rows, drawn: Iterable[Rows]) -> Rows:
    """Join two sets of rows into one weighted sample, for estimating a sum over all rows.

    `certain` holds rows that are too important to leave to chance, such as outliers. They come
    first, with the weight 1 each. `drawn` holds randomly sampled rows, which keep their sampling
    weights. The weights are in the result's column `COPIES`.
    """
    # A row of `certain` that was also drawn takes over the weight of its drawn exact copies.
    others = distinct_reference(Rows.concat(drawn))
    # A rare row gains mostly by its similarity to itself. A weight of 1 counts that gain once, and
    # not multiplied by a sampling weight if the row was drawn too.
    weights, also_certain = np.ones(len(certain)), np.isin(others.uid, certain.uid)
    if also_certain.any():
        weights[certain.find(others.uid[also_certain])] += (
            others[COPIES] - others[_SAMPLING_WEIGHT]
        )[also_certain]
    first = certain.without(PAYLOAD).adding(**{COPIES: weights})
    return Rows.concat([first, others.where(~also_certain).without(_SAMPLING_WEIGHT)])
