"""Defines `class-cover`, the objective for picking a classifier's training set.

It rewards picks such that every row has a similar pick of its own class. Each row is weighted by
how likely its label is to be right. `--goal training` uses this objective.
"""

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
from subsieve.goals.training.class_codes import CLASS, CLASS_VALUE, ClassCodes
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.facility_location import FacilityLocation

# These two columns are added to the rows by `LabelModel.columns`.
TRUST = OUTPUT_PREFIX + "trust"  # how far the row's label can be trusted, from 0 to 1
CLASS_DISTANCE = DISTANCE_LIMIT  # the least distance between rows of two different classes

# A label whose trust is below this counts as probably wrong. The value is a guess.
DOUBTED = 0.25
# How many features encode a row's class index. This limits the number of classes to about 2¹⁴.
CODE_BITS = 14
# The rbf kernel's gamma times the squared distance between classes. Rows of different classes thus
# have a similarity of at most e^−24, which is negligible.
_SEPARATION = 24.0


@dataclass(frozen=True, kw_only=True)
class ClassCover(FacilityLocation):
    """Pick rows so that every row with a trustworthy label has a similar pick of its own class.

    This is the objective of the goal "training".

        f(S) = Σ_{v∈V} trust(v)·max_{u∈S} s(u, v)

    V is all rows, S is the set of picks, and trust(v), from 0 to 1, says how likely the label of
    row v is to be right. In a large input, about 2,000 rows are held out to test the picks, and
    are left out of the sum. The similarity s is rbf. It is almost 0 between rows of different
    classes, because the class is encoded as extra features that move the classes far apart.

    Args:
        label: The name of the column that holds each row's class.
        similarity: With "cosine", the rows are scaled to length 1 before they are compared. With
            "rbf", the default, they are not.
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
        return {**super().fields(), CLASS: ClassCodes(label), CLASS_VALUE: ClassCodes(label, True)}

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        return {name: column for name, column in super().encode(raw).items() if name != CLASS_VALUE}

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        """Return statistics of one block of rows, by name.

        The entry "doubted" counts the rows whose label is probably wrong, as judged by a classifier
        that was fitted to a sample.
        """
        # `CLASS_DISTANCE` is the same for all rows. It is passed on so that `kernel` can derive the
        # rbf similarity's width from it.
        doubted = np.count_nonzero(rows[TRUST] < DOUBTED)
        return {
            CLASS_DISTANCE: rows[CLASS_DISTANCE][:1].astype(np.float64),
            "doubted": CompensatedSum(np.array([1.0 * doubted])),
        }

    def kernel(self, population: Population) -> Kernel:
        return Kernel("rbf", _SEPARATION / float(population.stats[CLASS_DISTANCE][0]) ** 2)


def class_distance_for(variance: float) -> float:
    """Return how far apart to move rows of different classes, so that they never look similar.

    The distance is in feature space. It grows with `variance`, the features' total variance.
    """
    # `with_codes` encodes the class as extra features of this magnitude.
    # With this distance, the gamma that `ClassCover.kernel` derives is 1 over the variance, which
    # is the usual default for the rbf similarity.
    return float(np.float32(np.sqrt(_SEPARATION * variance)))


def with_codes(x: Matrix, classes: Array, class_distance: float) -> Matrix:
    """Return the feature vectors `x` with the bits of each row's class index put in front.

    A set bit has the value `class_distance`, so rows of different classes are at least that far
    apart.
    """
    bits = ((classes[:, None] >> np.arange(CODE_BITS)) & 1).astype(x.dtype) * x.dtype.type(
        class_distance
    )
    if sp.issparse(x):
        return sp.csr_array(sp.hstack([sp.csr_array(bits), x], format="csr"))
    return np.concatenate([bits, x], axis=1)


def without_codes(x: Matrix) -> tuple[Matrix, Array]:
    """Split a matrix into (the original feature vectors, each row's class index).

    The first 14 columns of `x` hold each row's class index in binary, and the others hold its
    features.
    """
    bits = x[:, :CODE_BITS].toarray() if sp.issparse(x) else x[:, :CODE_BITS]
    return x[:, CODE_BITS:], (bits != 0) @ (1 << np.arange(CODE_BITS))
