"""The objective `utility`: pick rows that have high scores and are unlike each other.

This module supplies each row's score. The penalty for similar pairs of picks is computed in
`subsieve.objectives.quadratic`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.base import Field, NumberField
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.objectives.base import Population
from subsieve.objectives.pairwise import SimilarityObjective, product_terms
from subsieve.objectives.quadratic import Quadratic

# The largest score allowed. Sums of larger scores, and the sieves' guesses of those sums, would
# leave the range of float64.
_MAX_SCORE = 1e280


@dataclass(frozen=True, kw_only=True)
class Utility(SimilarityObjective):
    """Pick rows that have high scores and are unlike each other.

    Any similarity between two picks costs something. To penalize only near-duplicates, use
    `DistinctUtility`.

        f(S) = Σ_{u∈S} score(u) − redundancy·Σ_{unordered pairs u≠v in S} s(u, v)

    S is the set of picks, and s(u, v) is the similarity of two rows. Scores are used as they are,
    so choose `redundancy` to suit their scale. Fewer than k rows are picked if every further row
    would lower the value.

    Args:
        score_column: The name of the column with each row's score. It is required.
        redundancy: The penalty for a pair of picks with a similarity of 1. It must be at least 0,
            and the default is 1.
        similarity: How s(u, v) is computed from the rows' features. "cosine", the default, is
            (1 + cos)/2. "dot" is the dot product, and refuses negative features. "rbf" is
            exp(−gamma·‖u − v‖²). "tanimoto" is for fingerprints of bits or counts. With
            "precomputed" or "precomputed-distance", the data is the square matrix of similarities
            or distances. "auto" normally means "cosine". It means "rbf" if `select` is given the
            argument `goal`, and the features are ordinary table columns such as age and price.
        gamma: How quickly the "rbf" similarity falls with distance. The default is 1 over the total
            variance of the features.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import Utility, select
        >>> data = {"x": [[1, 0], [1, 0], [0, 1]], "stars": [5.0, 4.8, 4.5]}
        >>> select(data, k=2, objective=Utility(score_column="stars")).indices
        array([0, 2])
    """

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
        return _UtilityFunction(self.kernel(population), self.redundancy, product_terms(population))


class _UtilityFunction(Quadratic):
    """The set function of `Utility`: the picks' scores, less a penalty for similar pairs."""

    def singletons(self, rows: Rows) -> Array:
        return np.asarray(rows["score"])

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        return self.pair_penalty == 0 and least_gain >= 0
