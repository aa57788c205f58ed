"""The options and helpers shared by all objectives that compare rows by a similarity.

`SimilarityTask` holds options such as `similarity` and `gamma`, reads the feature vectors, and
builds the `Kernel` that computes similarities. De-duplication by vectors uses that class too.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, CompensatedSum, Matrix, column_sums, spans, squared_norms
from subsieve.base.moments import Moments
from subsieve.base.rows import BLOCK_BYTES, Rows
from subsieve.columns.base import TABULAR, Field
from subsieve.columns.vectors import Vectors
from subsieve.errors import InputError, check_number, option, suggest
from subsieve.geometry.other_similarities import Tanimoto
from subsieve.geometry.similarity import PRECOMPUTED, SIMILARITIES, Kernel, unit_rows
from subsieve.objectives.base import Objective, Population, Statistic, column_names
from subsieve.objectives.task import Task

_MAX_DOT_FEATURE = 1e15  # float32 products of larger features overflow
# Bounds on rounding errors assume that a dot product of sparse rows has at most this many terms.
# The value is a guess.
_SPARSE_TERMS = 1024
# float32 can hold the dot products of rows whose lengths are within this factor of 1. Other rows
# are multiplied in float64.
_FLOAT32_LENGTH_RANGE = 1e12


@dataclass(frozen=True, kw_only=True)
class SimilarityTask(Task):
    """The options of an objective or a de-duplication that compares rows by a similarity s(u, v).

    Args:
        similarity: How s(u, v) is computed. "cosine" is (1 + cos)/2. "dot" is the dot product, and
            refuses negative features. "rbf" is exp(−gamma·‖u − v‖²). "tanimoto" is for
            fingerprints. With "precomputed" or "precomputed-distance", the data is the square
            matrix of similarities or distances. "auto" normally means "cosine". It means "rbf" if
            `select` is given the argument `goal`, and the features are ordinary table columns such
            as age and price.
        gamma: How quickly the "rbf" similarity falls with distance. The default is 1 over the total
            variance of the features.
        vector: The column that holds this task's feature vectors, if they differ from the job's.
        columns: The numeric columns that are this task's features, if they differ from the job's.
    """

    similarity: str = "cosine"
    gamma: float | None = None
    vector: str | None = None
    columns: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.similarity not in (*SIMILARITIES, "auto"):
            advice = suggest(str(self.similarity), SIMILARITIES)
            raise InputError(f"unknown similarity {self.similarity!r}: {advice}")
        if self.gamma is not None:
            check_number(option("gamma"), self.gamma, positive=True)
            if self.similarity not in ("rbf", "auto"):
                raise InputError(f"{option('gamma')} is for {option('similarity', 'rbf')} only")

    def fields(self) -> Mapping[str, Field]:
        names = column_names(self.columns)
        if self.similarity in ("cosine", "rbf", "auto"):
            return {"x": Vectors(self.vector, names, precise=self.precise())}
        why = f"{self.similarity} needs numbers of at least 0"
        if self.similarity not in PRECOMPUTED:
            why = f"{self.similarity} needs features of at least 0: use "
            why += option("similarity", "cosine")
        return {"x": Vectors(self.vector, names, why, _MAX_DOT_FEATURE)}

    @property
    def linear(self) -> bool:
        """Whether the option `similarity` is "cosine" or "dot", which are linear in each vector."""
        # A row's total similarity to all rows then follows from the sum of their features. "auto"
        # does not count, because `resolved` may still turn it into "rbf".
        return self.similarity in ("cosine", "dot")

    def precise(self) -> bool:
        """Return whether to keep float64 features as they are, and not round them to float32."""
        return self.similarity != "cosine"

    def unit_dtype(self, x: Matrix) -> Any:
        """Return the dtype to use when normalizing the vectors `x` to length 1.

        It is float32, unless a subclass needs more precision.
        """
        return np.float32

    def _similarity(self, columns: Mapping[str, Any]) -> str:
        """Return the name of the similarity measure to use, replacing "auto" by "rbf" or "cosine".

        "auto" means "rbf" if the features in `columns` were built automatically from table columns
        such as age and price, or if the user has set the RBF parameter `gamma`.
        """
        if self.similarity != "auto":
            return self.similarity
        return "rbf" if TABULAR in columns or self.gamma else "cosine"

    def resolved(self, columns: Mapping[str, Any]) -> Task:
        name = self._similarity(columns)
        return self if name == self.similarity else dataclasses.replace(self, similarity=name)

    def by_cosine(self) -> bool:
        return self.similarity == "cosine"

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        if self._similarity(raw) != "cosine":
            return raw
        return {**raw, "x": unit_rows(raw["x"], self.unit_dtype(raw["x"]))}

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        """Return the statistics of one block of rows that the chosen similarity needs, by name.

        - "moments" gives the features' variance, from which rbf takes its default gamma.
        - "sum" is the sum of the rows. With cosine or dot, it gives a row's similarity to all rows.
        - "norms" is the sum of the rows' lengths, for upper bounds under dot.
        - "max" holds the largest length and 1 over the smallest positive length, also for dot. They
          bound the similarities, and tell whether float32 can hold them.
        """
        name, x = self._similarity(rows.columns), rows["x"]
        if name == "rbf":
            return {} if self.gamma else {"moments": Moments.of(x)}
        if name == "cosine":
            return {"sum": CompensatedSum(column_sums(x))}
        if name != "dot":
            return {}
        norms = np.sqrt(squared_norms(x))
        extremes = np.array([norms.max(), 1 / norms.min(where=norms > 0, initial=np.inf)])
        return {
            "sum": CompensatedSum.of_columns(x),
            "norms": CompensatedSum(norms.sum(keepdims=True)),
            "max": extremes,
        }

    def kernel(self, population: Population) -> Kernel:
        """Return the object that computes similarities between rows, set up for this data set.

        `population` supplies statistics of the data. For example, the default width of the RBF
        kernel follows from the data's variance.
        """
        stats = population.stats
        name = self._similarity({TABULAR: 0} if "moments" in stats else {})
        if name in PRECOMPUTED:
            assert population.precomputed is not None
            return population.precomputed
        if name == "tanimoto":
            return Tanimoto()
        if name == "dot" and not (stats and stats["max"].max() <= _FLOAT32_LENGTH_RANGE):
            return Kernel(name, dtype=np.float64)
        if name != "rbf" or self.gamma is not None:
            return Kernel(name, self.gamma or 1.0)
        variance = stats["moments"].variance
        return Kernel("rbf", 1 / variance if variance > 1e-300 else 1.0)

    def most_similar(self, population: Population) -> float:
        """Return an upper bound on the similarity of any two rows of the data.

        `population` holds statistics of that data, such as the length of its longest vector.
        """
        if self.similarity != "dot":
            return self.kernel(population).most
        return float(population.stats["max"][0]) ** 2 if population.stats else np.inf


@dataclass(frozen=True, kw_only=True)
class SimilarityObjective(SimilarityTask, Objective):
    """The base class of the objectives that are defined by a similarity between rows.

    It gets the options `similarity`, `gamma`, `vector` and `columns` from `SimilarityTask`.
    """

    def depends_on_all_rows(self) -> bool:
        return self.needs_population or (self.similarity in ("rbf", "auto") and not self.gamma)


def product_terms(population: Population) -> int:
    """Return how many terms a dot product of two rows has, for bounds on its rounding error.

    For dense rows this is the number of features. For sparse rows it is a fixed estimate.
    """
    x = population.example["x"]
    return _SPARSE_TERMS if sp.issparse(x) else int(x.shape[1])


def kernel_settings(kernel: Kernel) -> dict[str, Any]:
    """Return the kernel's parameters for the report: gamma for rbf, and otherwise nothing."""
    return {"gamma": kernel.gamma} if kernel.radial else {}


def weighted_similarities(kernel: Kernel, a: Matrix, b: Matrix, weights: Array) -> Array:
    """Return, for each row u of `a`, its weighted sum of similarities to the rows of `b`.

    That sum is Σᵥ weights[v]·s(u, v), where s is the kernel and v runs over the rows of `b`. It is
    computed in tiles, so the whole matrix of similarities is never in memory.
    """
    sums = np.zeros(a.shape[0])
    for inner in spans(b.shape[0], 4096):
        for outer in spans(a.shape[0], BLOCK_BYTES // (8 * (inner.stop - inner.start))):
            sums[outer] += np.vecdot(kernel.matrix(a[outer], b[inner], np.float64), weights[inner])
    return sums


class Relevance:
    """A function that gives each row's total similarity to all rows of the data.

    For a linear similarity, such as the cosine, the total follows exactly from the sum of all rows.
    For other similarities it is summed row by row, over a weighted random sample if the data is
    large.

    Attributes:
        estimated: Whether the totals are estimates from a sample.
    """

    def __init__(self, kernel: Kernel, population: Population) -> None:
        self.kernel, self.size = kernel, population.size
        self.estimated = not kernel.linear and not population.complete
        if kernel.linear:
            self.total: Array = population.stats["sum"].value
        else:
            self.reference, self.weights = population.reference["x"], population.weights

    def __call__(self, x: Matrix) -> Array:
        if self.kernel.linear:
            return self.kernel.against_sum(x, self.size, self.total)
        return weighted_similarities(self.kernel, x, self.reference, self.weights)
