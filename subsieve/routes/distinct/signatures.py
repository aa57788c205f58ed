"""Signatures: rows at the limit differ in a known share of their places, and closer ones in fewer.

A signature has 512 bits. A *place* is one of them, or for shingles four.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, Matrix, Ragged, spans, squared_norms
from subsieve.base.compiled import compiled
from subsieve.base.hashing import mix
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.offsets import median_row, relative_to
from subsieve.geometry.products import products
from subsieve.geometry.similarity import unit_rows
from subsieve.geometry.text_match_rules import WordMatchRule
from subsieve.geometry.tree import as_dense

BITS = 512
_DISTANCE_FLIPS = 0.1  # for distances, the planes are spaced to give this `flips`
_STEP_ROWS = 512
_CENTRING = (0, 0.5, 0.75, 0.9, 1)  # the shares of the mean that are tried as the centre
_CLEAR_GAIN = 0.99


class SignatureFormat(NamedTuple):
    """A place has `width` bits. Between rows at the limit, it differs with the chance `flips`."""

    width: int
    flips: float

    @property
    def places(self) -> int:
        return BITS // self.width


@dataclass(frozen=True)
class Signer(ABC):
    code: SignatureFormat

    @abstractmethod
    def sign(self, x: Any) -> Array:
        """Each row's signature, as words of 64 bits."""


def signer_for(match_rule: MatchRule, example: Any, seed: int) -> Signer | None:
    """From the features of some random rows. None if the similarity has no signatures."""
    rng = np.random.default_rng(seed % 2**64)
    if isinstance(match_rule, WordMatchRule):
        factors = rng.integers(2**32, size=(2, BITS // 4), dtype=np.uint32) | np.uint32(1)
        return _MinHash(SignatureFormat(4, (1 - match_rule.limit) * 15 / 16), factors)
    if not isinstance(match_rule, VectorMatchRule):
        return _Content(SignatureFormat(1, 0), match_rule)
    if (radius := match_rule.radius) is None:
        return None
    normals = rng.standard_normal((BITS, as_dense(example).shape[1]))
    if match_rule.kernel.radial:
        spacing = max(radius, 1e-150) * math.sqrt(2 / math.pi) / _DISTANCE_FLIPS
        planes = normals / spacing, median_row(as_dense(example)), 2 * rng.random(BITS)
        return _Stripes(SignatureFormat(1, _DISTANCE_FLIPS), *planes)
    centre, flips = _best_centre(as_dense(unit_rows(example)).astype(np.float64), radius)
    shifts = np.vecdot(normals, centre).astype(np.float32)
    return _SimHash(SignatureFormat(1, flips), normals.astype(np.float32), shifts)


@dataclass(frozen=True)
class _SimHash(Signer):
    """A bit says on which side of a random plane through the centre a unit row lies."""

    normals: Array
    shifts: Array

    def sign(self, x: Matrix) -> Array:
        words = np.empty((x.shape[0], BITS // 8), np.uint8)
        for span in spans(x.shape[0], _STEP_ROWS):
            bits = products(as_dense(unit_rows(x[span])), self.normals) > self.shifts
            words[span] = np.packbits(bits, axis=1)
        return words.view(np.uint64)


def _best_centre(units: Array, radius: float) -> tuple[Array, float]:
    """The point from which pairs at the limit are best told from unlike ones, and their `flips`.

    Where all cosines are high, that is near the mean. Seen from there, a pair's angle grows as its
    rows come closer, so the closest rows set the `flips`.
    """
    units = units[squared_norms(units) > 0]
    unlike = squared_norms(units - np.roll(units, 1, axis=0)) > radius**2
    best = math.inf, np.zeros(units.shape[1]), 2 * math.asin(min(radius / 2, 1)) / math.pi
    for share in _CENTRING if unlike.sum() > 2 else ():
        centre = share * units.mean(axis=0)
        lengths, seen = np.sqrt(squared_norms(units - centre)), unit_rows(units - centre)
        close = min(np.quantile(lengths, 0.1), 1.2 * lengths.min()) if share else 1.0
        if 2 * close > radius:
            flips = 2 * math.asin(radius / 2 / close) / math.pi
            angles = np.arccos(np.vecdot(seen, np.roll(seen, 1, axis=0)).clip(-1, 1))[unlike]
            others = float(np.clip(np.median(angles) / math.pi, 1e-9, 0.5))
            exponent = math.log1p(-flips) / math.log1p(-others)  # the tables grow as n to this
            best = (exponent, centre, flips) if exponent < _CLEAR_GAIN * best[0] else best
    return best[1:]


@dataclass(frozen=True)
class _Stripes(Signer):
    """For distances: a bit changes at each of many parallel planes."""

    normals: Array
    origin: Array
    shifts: Array

    def sign(self, x: Matrix) -> Array:
        words = np.empty((x.shape[0], BITS // 8), np.uint8)
        for span in spans(x.shape[0], _STEP_ROWS):
            places = (
                products(relative_to(as_dense(x[span]), self.origin), self.normals) + self.shifts
            )
            words[span] = np.packbits(2 * np.floor(places / 2) + 1 < places, axis=1)
        return words.view(np.uint64)


@dataclass(frozen=True)
class _MinHash(Signer):
    """A place is four bits of the least shingle in a random order (Li and König, 2010)."""

    factors: Array

    def sign(self, x: Ragged) -> Array:
        signatures = np.zeros((len(x), BITS // 64), np.uint64)
        _min_hash(x.offsets, x.codes, self.factors[0], self.factors[1], signatures)
        return signatures


@compiled
def _min_hash(
    offsets: Array, codes: Array, factors: Array, terms: Array, signatures: Array
) -> None:
    least = np.empty(len(factors), np.uint32)
    for row in range(len(signatures)):
        least[:] = 0xFFFFFFFF
        for entry in range(offsets[row], offsets[row + 1]):
            code = np.uint32(codes[entry] >> np.uint64(32))
            for i in range(len(least)):
                least[i] = min(least[i], np.uint32(code * factors[i] + terms[i]))
        for i in range(len(least)):
            place = np.uint64(least[i]) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(60)
            signatures[row, i // 16] |= place << np.uint64(4 * (i % 16))


@dataclass(frozen=True)
class _Content(Signer):
    """Where only exact copies are alike."""

    match_rule: MatchRule

    def sign(self, x: Any) -> Array:
        return mix(self.match_rule.content(x)[:, None] + np.arange(BITS // 64, dtype=np.uint64))
