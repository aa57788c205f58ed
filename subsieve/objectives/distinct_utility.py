"""distinct-utility: the rows of the highest scores, without near-duplicates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.columns.base import Field, scores
from subsieve.columns.limiting import COST
from subsieve.errors import InputError, check_number, option
from subsieve.functions.bounds import best_gains
from subsieve.functions.function import Function
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.close_pairs import (
    ACROSS,
    ClosePairFunction,
    ClosePairObjective,
    ClosePairPoint,
)
from subsieve.objectives.spacing import near_copy_radius
from subsieve.solve.pairs import PairSolver
from subsieve.solve.solver import NOISE


@dataclass(frozen=True, kw_only=True)
class DistinctUtility(ClosePairObjective):
    """f(S) = Σ_{u∈S} worth(u) − redundancy·Σ_{unordered pairs in S} c(u, v).

    A row's worth is its score, scaled so that the lowest is 0 and the highest 1, or with
    `lower_is_better` the other way round.

    Args:
        by_cost: For a budget: the worth is also times the row's share of the highest cost, so that
            the budget goes to the highest scores and not to the cheapest rows. The scores are then
            scaled without their far outliers.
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
        ends = np.array([rows["score"].max(), -rows["score"].min()])
        if self.by_cost and COST not in rows.columns:
            raise InputError(f"{self.name} by cost needs {option('budget')}, and no sum")
        dearest = {"cost_max": rows[COST].max(keepdims=True)} if self.by_cost else {}
        return {**super().summarize(rows), "score_max": ends, **dearest}

    def constants(self, probe: Rows, k: int, rows: int) -> Mapping[str, Array]:
        usual = {"usual_scores": np.quantile(probe["score"], [0.05, 0.95], method="nearest")}
        if self.radius:
            return usual
        return {**usual, **self.settled(near_copy_radius(probe["x"], k, rows), probe)}

    def depends_on_all_rows(self) -> bool:
        return True

    def bind(self, population: Population) -> Function:
        highest, lowest = population.stats["score_max"] * [1, -1]
        if not self.by_cost:
            return _Scored(self.radius_in(population), self.redundancy, lowest, highest)
        low, high = population.stats["usual_scores"]
        if low < high:
            lowest, highest = max(lowest, 2 * low - high), min(highest, 2 * high - low)
        function = _ByCost(self.radius_in(population), self.redundancy, lowest, highest)
        function.dearest = float(population.stats["cost_max"][0]) or 1.0
        return function


class _DistinctUtilitySolver(PairSolver):
    """In a partition, a row near a better one across a border is picked as if that were taken."""

    @cached
    def prepared(self) -> Rows:
        rows = self.function.ready(self.rows)
        if ACROSS not in rows.columns:
            return rows
        return rows.adding(gain=rows["gain"] - self._costs(rows))

    def is_best(self, value: float) -> bool:
        """Often none of the highest scores are close."""
        worth = (
            self.function.chosen().value()
            + best_gains(self.prepared["gain"], self.limits.capacity.largest).sum()
        )
        return bool(value >= worth - NOISE * abs(worth))

    def _costs(self, rows: Rows) -> Array:
        crowd = self.function.chosen()
        assert isinstance(crowd, ClosePairPoint)
        return np.asarray(crowd.pair * rows[ACROSS])

    def priorities(self, picks: Array) -> Array | None:
        if ACROSS not in self.rows.columns:
            return None
        return np.asarray(self.exact_gains(picks) - self._costs(self.rows)[picks])


class _Scored(ClosePairFunction):
    solver = _DistinctUtilitySolver

    def __init__(self, radius: float, pair: float, lowest: float, highest: float) -> None:
        super().__init__(radius, pair)
        self.lowest, self.highest, self.border_radius = lowest, highest, radius

    def worth(self, rows: Rows) -> Array:
        if self.lowest == self.highest:
            return np.ones(len(rows))
        # Halved, so that no difference overflows.
        return np.asarray(
            (rows["score"] / 2 - self.lowest / 2) / (self.highest / 2 - self.lowest / 2)
        )


class _ByCost(_Scored):
    dearest = 1.0

    def worth(self, rows: Rows) -> Array:
        """A score above the usual ones keeps its rank, and counts less than twice."""
        scaled = super().worth(rows).clip(min=0)
        scaled = np.where(scaled > 1, 2 - 1 / scaled.clip(min=1), scaled)
        return np.asarray(scaled * (rows[COST] / self.dearest))
