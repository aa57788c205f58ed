"""Turns a classifier's scores into each row's *trust*: how far its label can be trusted.

A row's *margin* is its score for the class that it is labelled with, minus its best score for any
other class. The scores must come from a fit that has not seen the row. Then

    trust = 1 / (1 + exp(−(1 + 4u)))

where u is the margin divided by the median of the sample's positive margins. A label with a trust
below 0.25 is *doubted*. Its trust is then cut to almost 0, so that it hardly affects the picks.

A low margin may be the classifier's fault, and not the label's. `TrustRule` therefore compares a
row only with what the classifier achieves on the rest of the row's class.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import scipy.special

from subsieve.base.arrays import Array
from subsieve.goals.training.objective import DOUBTED
from subsieve.goals.training.probabilities import ClassProbabilities, ScoredRows
from subsieve.goals.training.ridge import above_share

# A class with fewer rows than this in the sample cannot be learned, so all of its labels are
# trusted. The value is a guess.
_LEAST_JUDGED = 8
# If the upper quartile of a class's u is below this, all its margins are raised until the quartile
# reaches it. A median would fail for a small class, in which most labels may really be wrong.
_MIN_QUARTILE = -0.25
# A class is rare if the largest class has more than this many times its rows. The value is a guess.
RARE = 8
# A row's *lift* is the estimated probability of its label, divided by that class's share of all
# rows. The classifier has learned a rare class if a quarter of its rows have a lift above this.
_LEARNED_LIFT = 3.0
# The trust of a doubted label is at most this. Otherwise many wrong labels together would earn a
# pick. The value is a guess.
_DOUBTED_TRUST = 0.00025


@dataclass(frozen=True)
class TrustRule:
    """What is needed to judge any row's label, given the classifier's scores for that row.

    Attributes:
        shares: Each class's share of the sample.
        typical_margin: The median of the sample's positive margins, or infinity if there is none.
        margin_offsets: What is added to u for each class. If nearly all rows of a class have a low
            margin, the classifier is at fault, so the class's margins are raised.
        rare: Whether each class is rare.
        least_trust: The lowest trust that a row of each class can get. It is high for a class
            about which the classifier knows too little to doubt any label.
        probabilities: Ranks the doubted labels. It is None if there are too many classes.
    """

    shares: Array
    typical_margin: float
    margin_offsets: Array
    rare: Array
    least_trust: Array
    probabilities: ClassProbabilities | None

    @staticmethod
    def of(sizes: Array, scored: Callable[[], Iterable[ScoredRows]], learned: bool) -> "TrustRule":
        """Fit the rule to a sample.

        Args:
            sizes: The number of the sample's rows in each class.
            scored: A function that yields the sample's leave-one-out scores, a block at a time.
            learned: Whether the classifier learned anything. If not, all labels are trusted.
        """
        shares = sizes / sizes.sum()
        blocks = [(_margins(s, y, shares), _lifts(s, y, shares), y) for s, _, y in scored()]
        margins, lifts, classes = map(np.concatenate, zip(*blocks, strict=True))
        typical = float(np.median(margins[margins > 0])) if (margins > 0).any() else np.inf
        margin_offsets = (_MIN_QUARTILE - _upper_quartiles(margins, classes, sizes) / typical).clip(
            min=0
        )
        rare = sizes * RARE < sizes.max()
        least_trust = 0.5 * (rare & (_upper_quartiles(lifts, classes, sizes) <= _LEARNED_LIFT))
        least_trust[(sizes < _LEAST_JUDGED) | (not learned)] = 1
        probabilities = ClassProbabilities.of(sizes, scored)
        return TrustRule(shares, typical, margin_offsets, rare, least_trust, probabilities)

    def judge(self, rows: ScoredRows) -> tuple[Array, Array]:
        """Return each row's trust, and the index of the class that is suggested for the row.

        That is the row's own class unless its label is doubted, and then the likeliest other class.
        """
        scores, classes = rows.scores.astype(np.float64), rows.classes
        u = (
            _margins(scores, classes, self.shares) / self.typical_margin
            + self.margin_offsets[classes]
        )
        # The margin of a rare class's row is hardly ever far below 0, even where no other row of
        # that class is near. A lift well below 1 does show that.
        u = np.where(self.rare[classes], np.minimum(u, _lifts(scores, classes, self.shares) - 1), u)
        least = self.least_trust[classes]
        trust = least + (1 - least) * scipy.special.expit(1 + 4 * u)

        doubted, suggested = np.flatnonzero(trust < DOUBTED), classes.copy()
        likelihoods, labelled = scores[doubted], (np.arange(len(doubted)), classes[doubted])
        if self.probabilities is None:
            trust[doubted] *= _DOUBTED_TRUST / DOUBTED
        else:
            likelihoods = self.probabilities.logarithms(likelihoods)
            trust[doubted] = _DOUBTED_TRUST * self.probabilities.plausibility(
                likelihoods, rows.smooth[doubted], classes[doubted]
            )
        likelihoods[labelled], likelihoods[:, self.shares == 0] = -np.inf, -np.inf
        suggested[doubted] = likelihoods.argmax(axis=1)
        return trust.astype(np.float32), suggested


def _margins(scores: Array, classes: Array, shares: Array) -> Array:
    """Return each row's score for its labelled class minus its best score for any other class.

    A small class seldom has the highest score. So the margin is computed a second time, after
    subtracting each class's share of the sample from its scores, and the larger margin counts.
    """
    rows, margins = np.arange(len(classes)), []
    for class_scores in (scores.copy(), scores - shares):
        labelled_scores = class_scores[rows, classes]
        class_scores[rows, classes] = -np.inf
        margins.append(labelled_scores - class_scores.max(axis=1))
    return np.asarray(np.maximum(*margins))


def _lifts(scores: Array, classes: Array, shares: Array) -> Array:
    """Return the estimated probability of each row's label, over that class's share of the rows."""
    excess = above_share(scores, shares)[np.arange(len(classes)), classes]
    return np.asarray(1 + excess / shares[classes].clip(min=1e-12))


def _upper_quartiles(values: Array, classes: Array, sizes: Array) -> Array:
    """Return the upper quartile of the values in each class, and 0 for a class without rows."""
    places = (np.cumsum(sizes) - 1 - sizes // 4).clip(max=len(values) - 1)
    return np.where(sizes > 0, values[np.lexsort((values, classes))[places]], 0)
