"""A random sample of the rows' scores, from which a score's rank among all rows is read."""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows

SCORE_SAMPLE = "score_sample"  # the name of the sample among an objective's statistics
# A rank from 0 to 1 that is read from this many scores has a standard error of at most 0.006.
_SIZE = 8192
# This is mixed into the rows' keys, so that the sample is independent of the run's other samples.
_SALT = np.uint64(0x5C04E5)


@dataclass(frozen=True)
class ScoreSample:
    """The scores of up to 8,192 random rows. Samples of blocks can be merged in any order.

    Attributes:
        keys: The order key of each sampled row.
        scores: The score of each sampled row. Higher is better.
        lowest: The lowest score of all rows, whether they were sampled or not.
        highest: The highest score of all rows.
    """

    keys: Array
    scores: Array
    lowest: float
    highest: float

    @staticmethod
    def of(rows: Rows) -> "ScoreSample":
        """Return a sample of the column "score" of `rows`, which must not be empty."""
        scores = rows["score"]
        return _drawn(rows.key, scores, float(scores.min()), float(scores.max()))

    def merge(self, other: "ScoreSample") -> "ScoreSample":
        return _drawn(
            np.concatenate([self.keys, other.keys]),
            np.concatenate([self.scores, other.scores]),
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
        )

    def ranks(self) -> tuple[Array, Array]:
        """Return the distinct scores in rising order, and the rank of each from 0 to 1.

        Equal scores share the mean of their ranks. The lowest and the highest score of all rows are
        always listed, so that any other score lies between two listed ones.
        """
        unsampled = np.setdiff1d([self.lowest, self.highest], self.scores)
        scores, counts = np.unique(np.append(self.scores, unsampled), return_counts=True)
        places = np.cumsum(counts) - (counts + 1) / 2
        return scores, places / max(counts.sum() - 1, 1)

    def may_be_top(self, rows: Rows, count: int, among: int) -> Array:
        """Return a mask of the `rows` that may have one of the `count` highest scores.

        `among` is the number of all rows. Of two equal scores, the row with the lower key wins.
        """
        # The margin of six standard deviations makes it less likely than 1 in 10⁸ that the mask
        # lets fewer than `count` rows through.
        expected = count * len(self.scores) / among
        place = math.ceil(expected + 6 * math.sqrt(expected) + 12)
        if place >= len(self.scores):
            return np.ones(len(rows), bool)
        score = -np.partition(-self.scores, place)[place]
        key = np.sort(self.keys[self.scores == score])[place - np.sum(self.scores > score)]
        return np.asarray((rows["score"] > score) | ((rows["score"] == score) & (rows.key <= key)))


def _drawn(keys: Array, scores: Array, lowest: float, highest: float) -> ScoreSample:
    """Return a sample of these rows, chosen by a hash of their `keys`."""
    if len(keys) > _SIZE:
        lots = mix(keys ^ _SALT)
        kept = np.flatnonzero(lots <= np.partition(lots, _SIZE - 1)[_SIZE - 1])
        if len(kept) > _SIZE:  # rows that share an id have equal keys
            kept = kept[np.lexsort((mix(scores[kept].view(np.uint64)), lots[kept]))[:_SIZE]]
        keys, scores = keys[kept], scores[kept]
    return ScoreSample(keys, scores, lowest, highest)
