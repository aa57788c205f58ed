"""Signatures: rows at the limit differ in a known share of their bits, and closer ones in fewer."""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, Matrix, directions, spans
from subsieve.geometry.offsets import middle, moved
from subsieve.geometry.products import products
from subsieve.geometry.tree import as_dense

BITS = 512
_DISTANCE_FLIPS = 0.1  # for distances, the planes are spaced to give this `flips`
_STEP_ROWS = 512


@dataclass(frozen=True)
class Signer:
    """A bit says on which side of a random plane a row lies.

    That is SimHash. For distances there is an `origin`, and the bit changes at each of many
    parallel planes.

    Attributes:
        flips: The chance that a bit differs between two rows at the limit.
    """

    normals: Array
    flips: float
    origin: Array | None = None
    shifts: Array | None = None

    @staticmethod
    def of(example: Matrix, radius: float, by_distance: bool, seed: int) -> "Signer":
        rng, example = np.random.default_rng(seed % 2**64), as_dense(example)
        normals = rng.standard_normal((BITS, example.shape[1]))
        if not by_distance:
            return Signer(normals.astype(np.float32), 2 * math.asin(min(radius / 2, 1)) / math.pi)
        spacing = max(radius, 1e-150) * math.sqrt(2 / math.pi) / _DISTANCE_FLIPS
        return Signer(normals / spacing, _DISTANCE_FLIPS, middle(example), 2 * rng.random(BITS))

    def sign(self, x: Matrix) -> Array:
        """Each row's signature, as words of 64 bits."""
        words = np.empty((x.shape[0], BITS // 8), np.uint8)
        for span in spans(x.shape[0], _STEP_ROWS):
            if self.origin is None:
                bits = products(as_dense(directions(x[span])), self.normals) > 0
            else:
                places = products(moved(as_dense(x[span]), self.origin), self.normals) + self.shifts
                bits = 2 * np.floor(places / 2) + 1 < places
            words[span] = np.packbits(bits, axis=1)
        return words.view(np.uint64)
