"""utility: rows with a high score of their own that are unlike each other."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.base import Field, NumberField
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import SimilarityObjective, width_of
from subsieve.objectives.quadratic import Quadratic

_MAX_SCORE = 1e280  # sums of larger ones, and guesses of those, leave the range of float64


@dataclass(frozen=True, kw_only=True)
class Utility(SimilarityObjective):
    """f(S) = Σ_{u∈S} score(u) − redundancy·Σ_{unordered pairs u≠v in S} s(u, v)."""

    score_column: str | None = None
    redundancy: float = 1.0
    name = "utility"
    splits = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)
        if self.score_column is None:
            raise InputError(
                f"utility needs {option('score_column')}, the column with each row's score"
            )

    def fields(self) -> Mapping[str, Field]:
        return {**super().fields(), "score": NumberField(self.score_column or "", _MAX_SCORE)}

    def bind(self, population: Population) -> Function:
        return _Utility(self.kernel(population), self.redundancy, width_of(population))


class _Utility(Quadratic):
    def singletons(self, rows: Rows) -> Array:
        return np.asarray(rows["score"])

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        return self.pair == 0 and least_gain >= 0
