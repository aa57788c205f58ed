"""The objective `feature-based`: pick rows that together have plenty of every feature.

This module has the public class and the set function. The marginal gains are computed in the
package `subsieve.objectives.amounts`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import LEAST_AMOUNT, as_float32_amounts, with_entries
from subsieve.columns.base import Field
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError, suggest
from subsieve.functions.function import Function, Point
from subsieve.objectives.amounts.concave import CONCAVE
from subsieve.objectives.amounts.sums import FeatureSums
from subsieve.objectives.amounts.transform import LaplaceTransform
from subsieve.objectives.base import Objective, Population, column_names


@dataclass(frozen=True, kw_only=True)
class FeatureBased(Objective):
    """Pick rows that together have plenty of every feature, with diminishing returns in each.

    It suits features that are amounts, such as word counts or activations. They must be at least 0.
    No rows are compared with each other, so it is quick on large and on sparse data.

        f(S) = Σ_d φ(Σ_{u∈S} x_ud)

    S is the set of picks, x_ud is feature d of row u, and φ is a concave function.

    Args:
        concave: The function φ: "sqrt" for √z, which is the default, "log1p" for log(1 + z), or
            "saturate" for z/(1 + z).
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import FeatureBased, select
        >>> select([[9, 0], [8, 0], [0, 4]], k=2, objective=FeatureBased()).indices
        array([0, 2])
    """

    concave: str = "sqrt"
    vector: str | None = None
    columns: Sequence[str] | None = None
    name = "feature-based"

    def __post_init__(self) -> None:
        if self.concave not in CONCAVE:
            advice = suggest(str(self.concave), CONCAVE)
            raise InputError(f"unknown concave function {self.concave!r}: {advice}")

    def fields(self) -> Mapping[str, Field]:
        why = "feature-based needs features of at least 0"
        return {"x": Vectors(self.vector, column_names(self.columns), why, 1e25)}

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        x = raw["x"]
        return {
            **raw,
            "x": with_entries(x, as_float32_amounts(x.data))
            if sp.issparse(x)
            else as_float32_amounts(x),
        }

    def bind(self, population: Population) -> Function:
        return _FeatureBasedFunction(self.concave)


class _FeatureBasedFunction(Function):
    """The set function of `FeatureBased`: the sum of a concave function of each feature's total."""

    monotone = nonnegative = True

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.least_value = 1e5 * float(CONCAVE[concave].apply(np.array(LEAST_AMOUNT)))

    def chosen(self) -> Point:
        return FeatureSums(self.concave)

    def point(self) -> Point:
        return LaplaceTransform(self.concave)
