"""feature-based: every feature should be plentiful, with diminishing returns in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import LEAST_AMOUNT, amounts, with_entries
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
    """f(S) = Σ_d φ(Σ_{u∈S} x_ud), for features of at least 0.

    Args:
        concave: φ: "sqrt", "log1p", or "saturate" for z/(1 + z).
        vector, columns: This objective's own features, where they are not the run's.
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
        return {**raw, "x": with_entries(x, amounts(x.data)) if sp.issparse(x) else amounts(x)}

    def bind(self, population: Population) -> Function:
        return _FeatureBased(self.concave)


class _FeatureBased(Function):
    monotone = nonnegative = True

    def __init__(self, concave: str) -> None:
        self.concave = concave
        self.least_value = 1e5 * float(CONCAVE[concave].apply(np.array(LEAST_AMOUNT)))

    def chosen(self) -> Point:
        return FeatureSums(self.concave)

    def point(self) -> Point:
        return LaplaceTransform(self.concave)
