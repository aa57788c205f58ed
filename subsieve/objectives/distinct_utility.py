"""distinct-utility: the rows of the highest scores, without near-duplicates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.base import Field, Numbers
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.geometry.spacing import near_copy_radius
from subsieve.objectives.apart import Apart, Crowded
from subsieve.objectives.base import Population, Statistic
from subsieve.solve.solvers import ByPairs


@dataclass(frozen=True, kw_only=True)
class DistinctUtility(Apart):
    """f(S) = Σ_{u∈S} worth(u) − redundancy·Σ_{unordered pairs in S} c(u, v).

    A row's worth is its score, scaled so that the lowest is 0 and the highest 1.
    """

    score_column: str | None = None
    redundancy: float = 10.0
    name = "distinct-utility"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)
        if self.score_column is None:
            raise InputError(
                f"the best rows need {option('score_column')}, the column with each row's score"
            )

    def fields(self) -> Mapping[str, Field]:
        return {**super().fields(), "score": Numbers(self.score_column or "")}

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        ends = np.array([rows["score"].max(), -rows["score"].min()])
        return {**super().summarize(rows), "score_max": ends}

    def constants(self, probe: Rows, k: int, rows: int) -> Mapping[str, Array]:
        return {} if self.radius else self.settled(near_copy_radius(probe["x"], k, rows), probe)

    def depends_on_all_rows(self) -> bool:
        return True

    def bind(self, population: Population) -> Function:
        highest, lowest = population.stats["score_max"] * [1, -1]
        return _Scored(self.radius_in(population), self.redundancy, lowest, highest)


class _Scored(Crowded):
    def __init__(self, radius: float, pair: float, lowest: float, highest: float) -> None:
        super().__init__(radius, pair, ByPairs())
        self.lowest, self.highest = lowest, highest

    def worth(self, rows: Rows) -> Array:
        if self.lowest == self.highest:
            return np.ones(len(rows))
        # Halved, so that no difference overflows.
        return np.asarray(
            (rows["score"] / 2 - self.lowest / 2) / (self.highest / 2 - self.lowest / 2)
        )
