"""The data of one facility-location problem: which rows to represent, and which may be picked.

`FacilityInstance` supplies the similarities between those two sets of rows. It keeps the whole
matrix if that is small enough, and otherwise computes a block at a time whenever it is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from subsieve.base import progress
from subsieve.base.arrays import Array, Matrix
from subsieve.base.threads import cached, parallel_map
from subsieve.geometry.products import cache_sized_spans
from subsieve.geometry.similarity import Kernel
from subsieve.solve.cover.similarities import DenseSimilarities

T = TypeVar("T")

# The most similarities to keep as one matrix: 128 MB in float32. The value is a guess.
_MOST_HELD = 1 << 25


@dataclass(frozen=True)
class FacilityInstance:
    """A facility-location problem: pick candidates so that every client has a similar pick.

    Attributes:
        kernel: The similarity, which takes clients as its first argument.
        clients: The vectors of the rows to be represented.
        candidates: The vectors of the rows that may be picked.
        weights: The weight of each client.
        base: Each client's best similarity before any pick, from rows that the user already has.
        known: The similarity matrix, if it has been computed already. It includes the
            penalties.
        penalties: What is subtracted from all similarities of each candidate, or None. A result
            below 0 does no harm, because no client's best similarity is below `base`.
    """

    kernel: Kernel
    clients: Matrix
    candidates: Matrix
    weights: Array
    base: Array
    known: DenseSimilarities | None = None
    penalties: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """Return the number of clients (rows to be represented) and the number of candidates."""
        return len(self.weights), self.candidates.shape[0]

    @property
    def fits(self) -> bool:
        """Return whether the whole similarity matrix may be kept in memory."""
        return self.known is not None or self.shape[0] * self.shape[1] <= _MOST_HELD

    @property
    def is_held(self) -> bool:
        """Return whether the whole similarity matrix has been computed and is in memory."""
        return self.known is not None or "similar" in vars(self)

    @cached
    def similar(self) -> DenseSimilarities:
        """Return the whole similarity matrix, computing it on first use. Check `fits` first."""
        if self.known is not None:
            return self.known
        if self.clients is self.candidates:
            return self._penalized(self.kernel.square(self.clients))
        return self.block(slice(None))

    def block(self, span: slice) -> DenseSimilarities:
        """Compute the similarities of the clients in `span` to all candidates."""
        matrix = self.kernel.matrix(self.clients[span], self.candidates, padded=False)
        return self._penalized(np.ascontiguousarray(matrix))

    def _penalized(self, matrix: Array) -> DenseSimilarities:
        if self.penalties is not None:
            matrix -= self.penalties
        return DenseSimilarities(matrix)

    def among(self, candidates: Array) -> "FacilityInstance":
        """Return the same problem with only the candidates at these indexes, renumbered from 0."""
        known = self.similar.among(candidates) if self.is_held else None
        penalties = None if self.penalties is None else self.penalties[candidates]
        return replace(
            self, candidates=self.candidates[candidates], known=known, penalties=penalties
        )

    def by_blocks(self, work: Callable[[slice, DenseSimilarities], T], activity: str) -> list[T]:
        """Call `work` on each block of the similarity matrix, and return the results in order.

        `work` gets a slice of the clients (the rows to be represented) and their similarities to
        all candidates. `activity` is the label for the progress display.
        """
        if self.fits:
            return [work(slice(None), self.similar)]
        runs = list(cache_sized_spans(*self.shape, 4))
        done = parallel_map(lambda span: work(span, self.block(span)), runs)
        return list(progress.track(done, activity, len(runs)))

    def levels(self, picks: Array) -> Array:
        """Return for each client (a row to be represented) its best similarity to `picks`.

        The result is never below `base`, the client's best similarity before any pick.
        """
        instance, levels = self if self.fits else self.among(picks), self.base.copy()
        picks = picks if self.fits else np.arange(len(picks))
        if len(picks):
            instance.by_blocks(
                lambda span, similar: similar.assign(picks, self.weights[span], levels[span]),
                "Serving rows",
            )
        return levels

    def value(self, picks: Array) -> float:
        """Return the facility-location value of `picks`: the weighted sum of best similarities."""
        return float(self.weights @ self.levels(picks))
