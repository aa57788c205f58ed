"""The objective `distinct-utility`, behind the goal `best`: high scores without near-duplicates.

The module `close_pairs` computes the penalty for picks that are near each other. This module scales
the scores. When large data is split into partitions that are solved separately, it also handles
near-duplicates that lie in different partitions.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.columns.base import Field, scores
from subsieve.columns.constraint_columns import COST
from subsieve.errors import InputError, check_number, option
from subsieve.functions.bounds import best_gains
from subsieve.functions.function import Function
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.close_pairs import (
    BORDER_CLOSENESS,
    ClosePairFunction,
    ClosePairObjective,
    ClosePairPoint,
)
from subsieve.objectives.spacing import near_copy_radius
from subsieve.solve.pairs import PairSolver
from subsieve.solve.solver import NOISE


@dataclass(frozen=True, kw_only=True)
class DistinctUtility(ClosePairObjective):
    """Pick the rows with the highest scores, while avoiding near-duplicates among the picks.

    This is the objective of the goal "best". Unlike `Utility`, it penalizes only the pairs that are
    within a radius of each other.

        f(S) = Σ_{u∈S} value(u) − redundancy·Σ_{unordered pairs in S} c(u, v)

    S is the set of picks. A row's value is its score, scaled so that the worst score is 0 and the
    best is 1. c(u, v) = max(0, 1 − d²/radius²) for two rows at the distance d.

    Args:
        score_column: The name of the column with each row's score. It is required.
        redundancy: The penalty for picking two exact copies. It must be at least 0. The default of
            10 makes all but the faintest closeness outweigh any difference in scores.
        lower_is_better: Whether the lowest score is the best, as for a loss or a distance.
        by_cost: Whether to multiply each row's value by its cost over the highest cost. A budget
            then goes to the highest scores, and not to the cheapest rows. With this option, extreme
            outliers are ignored when finding the worst and the best score. It requires a budget.
        radius: The distance below which two picks count as near-duplicates. The default is chosen
            from a sample, to be small compared with the spread of the data. For a cosine of t, give
            √(2 − 2t).
        similarity: How the distance d is measured. With "cosine", the default, rows are scaled to
            length 1 first. With "rbf" they are used as they are. "auto" normally means "cosine". It
            means "rbf" if `select` is given the argument `goal`, and the features are ordinary
            table columns such as age and price. Other similarities are refused.
        gamma: Must be left out, because `radius` sets the scale of this objective.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import DistinctUtility, select
        >>> data = {"x": [[1.0, 0.0], [1.0, 0.01], [0.0, 1.0], [1.0, 1.0]], "stars": [5, 4, 3, 1]}
        >>> select(data, k=2, objective=DistinctUtility(score_column="stars")).indices
        array([0, 2])
    """

    score_column: str | None = None
    redundancy: float = 10.0
    lower_is_better: bool = False
    by_cost: bool = False
    name = "distinct-utility"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)
        if self.score_column is None:
            raise InputError(
                f"the best rows need {option('score_column')}, the column with each row's score"
            )

    def fields(self) -> Mapping[str, Field]:
        return {**super().fields(), **scores(self.score_column, self.lower_is_better)}

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        # Blocks are merged by taking the maximum, so the lowest score is negated.
        extremes = np.array([rows["score"].max(), -rows["score"].min()])
        if self.by_cost and COST not in rows.columns:
            raise InputError(f"{self.name} by cost needs {option('budget')}, and no sum")
        highest_cost = {"cost_max": rows[COST].max(keepdims=True)} if self.by_cost else {}
        return {**super().summarize(rows), "score_max": extremes, **highest_cost}

    def constants(self, evaluation_sample: Rows, k: int, rows: int) -> Mapping[str, Array]:
        usual = {
            "usual_scores": np.quantile(evaluation_sample["score"], [0.05, 0.95], method="nearest")
        }
        if self.radius:
            return usual
        return {
            **usual,
            **self.radius_statistic(
                near_copy_radius(evaluation_sample["x"], k, rows), evaluation_sample
            ),
        }

    def depends_on_all_rows(self) -> bool:
        return True

    def bind(self, population: Population) -> Function:
        highest, lowest = population.stats["score_max"] * [1, -1]
        if not self.by_cost:
            return _DistinctUtilityFunction(
                self.radius_in(population), self.redundancy, lowest, highest
            )
        low, high = population.stats["usual_scores"]
        if low < high:
            # Let the scale reach beyond the middle 90% of the scores by at most their range.
            lowest, highest = max(lowest, 2 * low - high), min(highest, 2 * high - low)
        function = _CostWeightedUtilityFunction(
            self.radius_in(population), self.redundancy, lowest, highest
        )
        function.highest_cost = float(population.stats["cost_max"][0]) or 1.0
        return function


class _DistinctUtilitySolver(PairSolver):
    """The solver of `DistinctUtility`, which also avoids near-duplicates across partitions.

    A partition is a region of the data that is solved by itself. If a row is close to a row of a
    higher score in another partition, the solver assumes that the other row is picked, and
    subtracts the pair's penalty from this row's gain.
    """

    @cached
    def prepared(self) -> Rows:
        rows = self.function.ready(self.rows)
        if BORDER_CLOSENESS not in rows.columns:
            return rows
        return rows.adding(gain=rows["gain"] - self._border_penalties(rows))

    def is_best(self, value: float) -> bool:
        """Return whether `value` reaches the sum of the k highest row scores, which no set beats.

        k is the most picks allowed. The objective is the picks' total score less a penalty for
        near-duplicates. So it reaches that sum if the top rows include no near-duplicates, which is
        common.
        """
        ceiling = (
            self.function.chosen().value()
            + best_gains(self.prepared["gain"], self.limits.capacity.largest).sum()
        )
        return bool(value >= ceiling - NOISE * abs(ceiling))

    def _border_penalties(self, rows: Rows) -> Array:
        """Return each row's penalty for nearly duplicating a better row in another partition.

        A partition is a cluster of rows that is solved separately.
        """
        empty = self.function.chosen()
        assert isinstance(empty, ClosePairPoint)
        return np.asarray(empty.pair_penalty * rows[BORDER_CLOSENESS])

    def priorities(self, picks: Array) -> Array | None:
        if BORDER_CLOSENESS not in self.rows.columns:
            return None
        return np.asarray(self.exact_gains(picks) - self._border_penalties(self.rows)[picks])


class _DistinctUtilityFunction(ClosePairFunction):
    """The set function of `DistinctUtility`: scaled scores, less a penalty for close pairs.

    Scores are scaled linearly, so that the score `lowest` has the value 0 and `highest` has 1.
    """

    solver = _DistinctUtilitySolver

    def __init__(self, radius: float, pair_penalty: float, lowest: float, highest: float) -> None:
        super().__init__(radius, pair_penalty)
        self.lowest, self.highest, self.border_radius = lowest, highest, radius

    def row_values(self, rows: Rows) -> Array:
        if self.lowest == self.highest:
            return np.ones(len(rows))
        # Halved, so that no difference overflows.
        return np.asarray(
            (rows["score"] / 2 - self.lowest / 2) / (self.highest / 2 - self.lowest / 2)
        )


class _CostWeightedUtilityFunction(_DistinctUtilityFunction):
    """An objective that rewards distinct rows by their score multiplied by their cost.

    Under a budget, the search ranks rows by value per cost. The multiplication cancels that
    division, so the budget goes to the highest scores and not to the cheapest rows.
    """

    highest_cost = 1.0

    def row_values(self, rows: Rows) -> Array:
        """Return each row's value, defined so that a budget does not favour cheap rows.

        The value is the user's score for the row, normalized, times a factor proportional to the
        row's cost. Ranking rows by value per cost is then the same as ranking them by score.
        """
        # Scores from `self.lowest` to `self.highest` are mapped linearly to the range from 0 to 1.
        # A lower score becomes 0. A higher score is squeezed into the range from 1 to 2, so it
        # keeps its rank without dwarfing the other rows.
        scaled = super().row_values(rows).clip(min=0)
        scaled = np.where(scaled > 1, 2 - 1 / scaled.clip(min=1), scaled)
        return np.asarray(scaled * (rows[COST] / self.highest_cost))
