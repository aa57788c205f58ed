"""Clients, candidates and the similarities between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Matrix
from subsieve.base.threads import cached, spread
from subsieve.geometry.products import steps
from subsieve.geometry.similarity import Kernel
from subsieve.solve.cover.similarities import DenseSimilarities

T = TypeVar("T")

_MOST_HELD = 1 << 25  # similarities


@dataclass(frozen=True)
class FacilityInstance:
    """The kernel takes a client first. A matrix that is `known` is not computed."""

    kernel: Kernel
    clients: Matrix
    candidates: Matrix
    weights: Array
    base: Array
    known: DenseSimilarities | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.weights), self.candidates.shape[0]

    @property
    def fits(self) -> bool:
        """Whether all similarities may be held."""
        return self.known is not None or self.shape[0] * self.shape[1] <= _MOST_HELD

    @property
    def is_held(self) -> bool:
        return self.known is not None or "similar" in vars(self)

    @cached
    def similar(self) -> DenseSimilarities:
        if self.known is not None:
            return self.known
        if self.clients is self.candidates:
            return DenseSimilarities(self.kernel.square(self.clients))
        return self._block(slice(None))

    def _block(self, span: slice) -> DenseSimilarities:
        matrix = self.kernel.matrix(self.clients[span], self.candidates, padded=False)
        return DenseSimilarities(np.ascontiguousarray(matrix))

    def among(self, candidates: Array) -> "FacilityInstance":
        known = self.similar.among(candidates) if self.is_held else None
        return replace(self, candidates=self.candidates[candidates], known=known)

    def by_blocks(self, work: Callable[[slice, DenseSimilarities], T], activity: str) -> list[T]:
        """`work` on runs of clients, with their similarities."""
        if self.fits:
            return [work(slice(None), self.similar)]
        runs = list(steps(*self.shape, 4))
        done = spread(lambda span: work(span, self._block(span)), runs)
        return list(progress.track(done, activity, len(runs)))

    def levels(self, picks: Array) -> Array:
        own, levels = self if self.fits else self.among(picks), self.base.copy()
        picks = picks if self.fits else np.arange(len(picks))
        if len(picks):
            own.by_blocks(
                lambda span, similar: similar.serve(picks, self.weights[span], levels[span]),
                "Serving rows",
            )
        return levels

    def value(self, picks: Array) -> float:
        return float(self.weights @ self.levels(picks))
