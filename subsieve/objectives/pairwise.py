"""What the objectives that compare rows by a similarity have in common."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.blocks.arrays import Array, Matrix, column_sums, spans, squared_norms
from subsieve.blocks.rows import BLOCK_BYTES, Rows
from subsieve.errors import InputError, option, suggest
from subsieve.fields.base import TABULAR, Field
from subsieve.fields.vectors import Vectors
from subsieve.geometry.similarity import SIMILARITIES, Kernel, unit_rows
from subsieve.objectives.base import Objective, Population, check_number, column_names

_MAX_DOT_FEATURE = 1e15  # float32 products of larger features overflow


@dataclass(frozen=True, kw_only=True)
class Pairwise(Objective):
    """An objective on a similarity s(u, v) between feature vectors.

    Args:
        similarity: "cosine" is (1 + cos)/2. "dot" refuses negative features. "rbf" is
            exp(−gamma·‖u − v‖²). "auto" is a goal's choice: rbf for plain columns, else cosine.
        gamma: For rbf. By default 1 over the total variance of the features.
        vector, columns: This objective's own features, where they are not the run's.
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
        if self.similarity != "dot":
            return {"x": Vectors(self.vector, names)}
        why = f"dot needs features of at least 0: use {option('similarity', 'cosine')}"
        return {"x": Vectors(self.vector, names, why, _MAX_DOT_FEATURE)}

    def _similarity(self, columns: Mapping[str, Any]) -> str:
        if self.similarity != "auto":
            return self.similarity
        return "rbf" if TABULAR in columns or self.gamma else "cosine"

    def resolved(self, columns: Mapping[str, Any]) -> Objective:
        name = self._similarity(columns)
        return self if name == self.similarity else dataclasses.replace(self, similarity=name)

    def by_cosine(self) -> bool:
        return self.similarity == "cosine"

    def encode(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**raw, "x": unit_rows(raw["x"])} if self._similarity(raw) == "cosine" else raw

    def summarize(self, rows: Rows) -> Mapping[str, Array]:
        stats = {"sum": column_sums(rows["x"])}
        if self.similarity == "dot":
            norms = np.sqrt(squared_norms(rows["x"]))
            stats |= {"norms": norms.sum(keepdims=True), "max": norms.max(keepdims=True)}
        if self._similarity(rows.columns) == "rbf":
            stats["squares"] = squared_norms(rows["x"].astype(np.float64)).sum(keepdims=True)
        return stats

    def depends_on_all_rows(self) -> bool:
        return self.needs_population or (self.similarity in ("rbf", "auto") and not self.gamma)

    def kernel(self, population: Population) -> Kernel:
        name = self._similarity({TABULAR: 0} if "squares" in population.stats else {})
        if name != "rbf" or self.gamma is not None:
            return Kernel(name, self.gamma or 1.0)
        mean = population.stats["sum"] / population.size
        squares = float(population.stats["squares"][0]) / population.size
        variance = squares - float(mean @ mean)
        return Kernel("rbf", 1 / variance if variance > 1e-14 * squares else 1.0)

    def most_similar(self, population: Population) -> float:
        """A bound on s(u, v) within the population."""
        if self.similarity != "dot":
            return 1.0
        return float(population.stats["max"][0]) ** 2 if population.stats else np.inf


def kernel_settings(kernel: Kernel) -> dict[str, Any]:
    return {} if kernel.linear else {"gamma": kernel.gamma}


def weighted_similarities(kernel: Kernel, a: Matrix, b: Matrix, weights: Array) -> Array:
    """Σᵥ weights[v]·s(u, v) over the rows v of `b`, for each row u of `a`, in bounded memory."""
    sums = np.zeros(a.shape[0])
    for inner in spans(b.shape[0], 4096):
        for outer in spans(a.shape[0], BLOCK_BYTES // (8 * (inner.stop - inner.start))):
            sums[outer] += np.vecdot(kernel.matrix(a[outer], b[inner], np.float64), weights[inner])
    return sums


class Relevance:
    """Σᵥ s(u, v) over the population: exact for a linear kernel, else from the reference."""

    def __init__(self, kernel: Kernel, population: Population) -> None:
        self.kernel, self.size = kernel, population.size
        self.estimated = not kernel.linear and not population.complete
        if kernel.linear:
            self.total = population.stats["sum"]
        else:
            self.reference, self.weights = population.reference["x"], population.weights

    def __call__(self, x: Matrix) -> Array:
        if self.kernel.linear:
            return self.kernel.against_sum(x, self.size, self.total)
        return weighted_similarities(self.kernel, x, self.reference, self.weights)
