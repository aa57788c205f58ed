"""Defines `scored-cover`, the objective for picks that cover the data and have high scores.

It is facility location in which a pick with a low score counts as farther from every row.
`--goal representative --score-column` uses this objective.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.score_sample import SCORE_SAMPLE, ScoreSample
from subsieve.columns.base import Field, scores
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.geometry.random_distance import random_distance
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.facility_location import FacilityFunction, FacilityLocation

# Long before this weight the picks are simply the top scores. Far above it, penalties would
# overflow float32.
_MAX_WEIGHT = 1e6


@dataclass(frozen=True, kw_only=True)
class ScoredCover(FacilityLocation):
    """Pick rows so that every row has a similar pick with a high score.

        f(S) = Σ_{v∈V} max_{u∈S} max(0, s(u, v) − score_weight·D·(1 − q(u)))

    V is all rows, S is the set of picks, and s is the similarity. q(u) is the rank of u's score,
    from 0 to 1. Equal scores share their mean rank, and the ranks are then shifted so that the best
    score has the rank 1. D is how far a row's similarity to the nearest of k random rows falls
    short of a perfect match, on average. `FacilityLocation` describes the other arguments.

    Args:
        score_column: The name of the column with each row's score. It is required.
        score_weight: How much the score counts beside coverage. With 0 it does not count.
        lower_is_better: Whether the lowest score is the best, as for a loss.
    """

    score_column: str | None = None
    score_weight: float = 1.0
    lower_is_better: bool = False
    name = "scored-cover"
    weighs_scores = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.score_column is None:
            needs = option("lower_is_better", True) if self.lower_is_better else self.name
            raise InputError(f"{needs} needs {option('score_column')}, the column of the scores")
        check_number(option("score_weight"), self.score_weight)
        if self.score_weight > _MAX_WEIGHT:
            raise InputError(
                f"{option('score_weight')} must be at most {_MAX_WEIGHT:,.0f}, not "
                f"{self.score_weight:g}: to go by the score alone, use {option('goal', 'best')}"
            )
        if self.redundancy:
            raise InputError(
                f"{option('redundancy')} does not apply to {self.name}: to keep the picks apart, "
                f"give {option('max_similarity')} or lower {option('score_weight')}"
            )

    def fields(self) -> Mapping[str, Field]:
        return {**super().fields(), **scores(self.score_column, self.lower_is_better)}

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        return {**super().summarize(rows), SCORE_SAMPLE: ScoreSample.of(rows)}

    def has_constants(self) -> bool:
        return True

    def constants_of(
        self, population: Population, evaluation_sample: Rows, k: int
    ) -> Mapping[str, Array]:
        """Return a table from scores to penalties, and the distance D that scales the penalties."""
        distance = random_distance(self.kernel(population), evaluation_sample["x"], k)
        listed, ranks = population.stats[SCORE_SAMPLE].ranks()
        return {
            "listed_scores": listed,
            "penalties": self.score_weight * distance * (ranks[-1] - ranks),
            "score_scale": np.array([distance]),
        }

    def bind(self, population: Population) -> Function:
        stats = population.stats
        penalty = _ScorePenalty(stats["listed_scores"], stats["penalties"])
        function = FacilityFunction(
            self.kernel(population), population, penalty if penalty.most else None
        )
        function.settings = {**function.settings, "score_scale": float(stats["score_scale"][0])}
        return function


@dataclass(frozen=True)
class _ScorePenalty:
    """Looks up a row's penalty by its score, and interpolates between the listed scores.

    Attributes:
        scores: Distinct scores in rising order.
        penalties: The penalty of each score. They fall to 0.
    """

    scores: Array
    penalties: Array

    @property
    def most(self) -> float:
        return float(self.penalties[0])

    def __call__(self, rows: Rows) -> Array:
        # The scores are halved, so that no difference of two scores overflows.
        return np.asarray(np.interp(rows["score"] / 2, self.scores / 2, self.penalties))
