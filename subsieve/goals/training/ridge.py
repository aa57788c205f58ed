"""A classifier whose sums merge across workers: ridge regression on Nyström features.

It regresses each class's indicator, and its leave-one-out scores are exact.
"""

from dataclasses import dataclass, field

import numpy as np

from subsieve.base.arrays import Array, Matrix, group_sums
from subsieve.geometry.products import products
from subsieve.geometry.similarity import Kernel

_PENALTY = 0.03
_LEAST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class Nystrom:
    """Features whose products are about the kernel: the similarities to some rows, whitened."""

    kernel: Kernel
    landmarks: Matrix
    whitening: Array

    @staticmethod
    def of(kernel: Kernel, landmarks: Matrix) -> "Nystrom":
        values, vectors = np.linalg.eigh(kernel.matrix(landmarks, landmarks, np.float64))
        kept = values > _LEAST_EIGENVALUE
        whitening = (vectors[:, kept] / np.sqrt(values[kept])).T
        return Nystrom(kernel, landmarks, np.ascontiguousarray(whitening, np.float32))

    def __call__(self, x: Matrix) -> Array:
        return self.times(x, self.whitening)

    def times(self, x: Matrix, rows: Array) -> Array:
        """The products of the similarities with some `rows`."""
        return products(self.kernel.matrix(x, self.landmarks), rows)


@dataclass(frozen=True)
class NormalEquations:
    """The normal equations of some rows. Merging is associative, but for rounding.

    Few rows are smaller than their sums, so they are `waiting`, as features and classes.
    """

    classes: int = 0
    gram: Array | float = 0.0
    targets: Array | float = 0.0
    waiting: tuple[tuple[Array, Array], ...] = field(default_factory=tuple)

    @staticmethod
    def of(features: Array, labels: Array, classes: int) -> "NormalEquations":
        return NormalEquations().merge(NormalEquations(classes, waiting=((features, labels),)))

    def merge(self, other: "NormalEquations") -> "NormalEquations":
        sums = self.gram + other.gram, self.targets + other.targets
        both = NormalEquations(
            max(self.classes, other.classes), *sums, self.waiting + other.waiting
        )
        few = sum(len(x) / x.shape[1] for x, _ in both.waiting) <= 1
        return both if few else both._summed()

    def _summed(self) -> "NormalEquations":
        if not self.waiting:
            return self
        x, labels = map(np.concatenate, zip(*self.waiting, strict=True))
        gram, targets = x.T @ x, group_sums(x, labels, self.classes).T
        sums = self.gram + gram.astype(np.float64), self.targets + targets.astype(np.float64)
        return NormalEquations(self.classes, *sums)

    def solved(self) -> "Ridge":
        """There must be some rows."""
        own = self._summed()
        gram = np.asarray(own.gram)
        inverse = np.linalg.inv(gram + _PENALTY * np.eye(len(gram)))
        return Ridge(inverse, inverse @ own.targets)


@dataclass(frozen=True)
class Ridge:
    inverse: Array
    coefficients: Array  # by feature and class

    def held_out(self, features: Array, labels: Array, seen: Array) -> Array:
        """Each row's score for each class. One that was `seen` in training is left out of it."""
        scores = features @ self.coefficients
        leverage = seen * np.vecdot(features @ self.inverse, features).clip(max=1 - 1e-6)
        scores[np.arange(len(labels)), labels] -= leverage
        return np.asarray(scores / (1 - leverage[:, None]))
