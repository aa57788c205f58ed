"""class-cover: facility-location within each class, over the rows whose labels look right."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, CompensatedSum, Matrix
from subsieve.base.rows import Rows
from subsieve.columns.base import Field
from subsieve.errors import InputError, option
from subsieve.geometry.similarity import Kernel
from subsieve.goals.base import DISTANCE_LIMIT, OUTPUT_PREFIX
from subsieve.goals.training.class_codes import CLASS, CLASS_NUMBER, ClassCodes
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.facility_location import FacilityLocation

# These two columns are added to the rows by `LabelModel.columns`.
TRUST = OUTPUT_PREFIX + "trust"  # how far the row's label can be trusted, from 0 to 1
GAP = DISTANCE_LIMIT  # the least distance between rows of two different classes
DOUBTED = 0.25  # a trust below this
CODE_BITS = 14
_APART = 24.0  # gamma times the squared gap: rows of two classes are at most e^−24 alike


@dataclass(frozen=True, kw_only=True)
class ClassCover(FacilityLocation):
    """f(S) = Σ_{v∈V} trust(v)·max_{u∈S} s(u, v), where s is rbf, and all but 0 across classes.

    The features start with the bits of the row's class, so every step that goes by distances
    keeps the classes apart.

    Args:
        label: The column of the classes.
        similarity: With "cosine" the rows are scaled to length 1 first. With "rbf" they are not.
    """

    label: str | None = None
    similarity: str = "rbf"
    name = "class-cover"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.label is None:
            raise InputError(f"training needs {option('label')}, the column of the classes")
        for name in ("gamma", "redundancy"):
            if getattr(self, name):
                raise InputError(f"{option(name)} does not apply to {self.name}")
        if self.similarity not in ("cosine", "rbf", "auto"):
            raise InputError(f"{self.name} takes no {option('similarity', self.similarity)}")

    def fields(self) -> Mapping[str, Field]:
        label = str(self.label)
        return {**super().fields(), CLASS: ClassCodes(label), CLASS_NUMBER: ClassCodes(label, True)}

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        return {name: own for name, own in super().encode(raw).items() if name != CLASS_NUMBER}

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        doubted = np.count_nonzero(rows[TRUST] < DOUBTED)
        return {
            GAP: rows[GAP][:1].astype(np.float64),
            "doubted": CompensatedSum(np.array([1.0 * doubted])),
        }

    def kernel(self, population: Population) -> Kernel:
        return Kernel("rbf", _APART / float(population.stats[GAP][0]) ** 2)


def gap_for(variance: float) -> float:
    """So that gamma is 1 over the variance of the features."""
    return float(np.float32(np.sqrt(_APART * variance)))


def with_codes(x: Matrix, classes: Array, gap: float) -> Matrix:
    """The features, after the bits of each row's class."""
    bits = ((classes[:, None] >> np.arange(CODE_BITS)) & 1).astype(x.dtype) * x.dtype.type(gap)
    if sp.issparse(x):
        return sp.csr_array(sp.hstack([sp.csr_array(bits), x], format="csr"))
    return np.concatenate([bits, x], axis=1)


def without_codes(x: Matrix) -> tuple[Matrix, Array]:
    """The features and the classes that `with_codes` got."""
    bits = x[:, :CODE_BITS].toarray() if sp.issparse(x) else x[:, :CODE_BITS]
    return x[:, CODE_BITS:], (bits != 0) @ (1 << np.arange(CODE_BITS))
