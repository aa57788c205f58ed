"""Clients, candidates and the similarities between them."""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Index, Matrix
from subsieve.base.rows import Rows
from subsieve.geometry.similarity import Kernel


@dataclass(frozen=True)
class Instance:
    """The candidates are the first `count` clients, so that each counts what it gains for itself.

    Attributes:
        held: Each candidate's similarities, if they are few enough to keep. Greedy needs each
            client's.
    """

    kernel: Kernel
    x: Matrix
    weights: Array
    base: Array
    count: int
    held: Array | None = None

    @staticmethod
    def whole(kernel: Kernel, x: Matrix, weights: Array, base: Array, count: int) -> "Instance":
        """One that holds its matrix."""
        return Instance(kernel, x, weights, base, count, kernel.square(x))

    def __len__(self) -> int:
        return len(self.weights)

    def similar(self, some: Index, others: Index = slice(None)) -> Array:
        """The similarity of `some` rows to `others`."""
        if self.held is None:
            return self.kernel.matrix(self.x[some], self.x[others], padded=False)
        return self.held[some][:, others] if isinstance(others, slice) else self._by(others, some)

    def _by(self, others: Array, some: Index) -> Array:
        assert self.held is not None
        return np.ascontiguousarray(self.held[others][:, some].T)

    def value(self, picks: Array) -> float:
        best = self.base
        if len(picks) and self.held is None:
            best = self.kernel.nearest(self.x, self.x[picks])[1]
        elif len(picks):
            best = self.similar(picks).max(axis=0)
        return float(self.weights @ np.maximum(best, self.base))


def served_by(kernel: Kernel, x: Matrix, chosen: Rows) -> Array:
    """Each row's similarity to the most similar of the rows that are already chosen, or 0."""
    if not len(chosen):
        return np.zeros(x.shape[0], kernel.dtype)
    return kernel.nearest(x, chosen["x"])[1].clip(min=0)
