"""Locality-sensitive hash functions, which let de-duplication find similar rows cheaply.

Each row gets a *signature* of 512 bits, which is a list of hash values. Vectors get 512 values of
one bit. Sets of shingles (short runs of words or characters) get 128 values of four bits.

The *similarity limit* is the threshold above which two rows are duplicates. Two rows exactly at the
limit differ in a known share of their hash values, and closer rows differ in fewer. `signer_for`
chooses the hash function.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans, squared_norms
from subsieve.base.compiled import compiled
from subsieve.base.hashing import mix
from subsieve.geometry.column_sets import ColumnSets
from subsieve.geometry.match_rules import MatchRule, VectorMatchRule
from subsieve.geometry.offsets import median_row, relative_to
from subsieve.geometry.products import products
from subsieve.geometry.similarity import unit_rows
from subsieve.geometry.text_match_rules import WordMatchRule
from subsieve.geometry.tree import as_dense

# The length of a signature. More bits estimate similarity better, but are slower to send and
# compare. The value is a guess.
BITS = 512
# For a similarity based on distance, the planes are spaced so that a bit differs with this chance
# between two rows at the limit. The value is a guess.
_DISTANCE_MISMATCH_CHANCE = 0.1
# This many rows are hashed at a time, which bounds the memory. The value is a guess.
_STEP_ROWS = 512
# SimHash tries these multiples of the mean row as its centre. The values are guesses.
_CENTRING = (0, 0.5, 0.75, 0.9, 1)
# A later centre must lower the cost exponent below this share of the best one so far, so that noise
# in the sample does not move the centre. The value is a guess.
_CLEAR_GAIN = 0.99


class SignatureFormat(NamedTuple):
    """The layout of a row's signature: 512 bits that hold a list of locality-sensitive hashes.

    Attributes:
        width: The number of bits in one hash value, which is 1 or 4.
        mismatch_chance: The chance that a hash value differs between two rows that are only just
            similar enough to be duplicates.
    """

    width: int
    mismatch_chance: float

    @property
    def hash_count(self) -> int:
        """Return how many hash values fit in a row's 512-bit signature."""
        return BITS // self.width


@dataclass(frozen=True)
class Signer(ABC):
    """A locality-sensitive hash function, which gives similar rows similar 512-bit signatures."""

    signature_format: SignatureFormat

    @abstractmethod
    def sign(self, x: Any) -> Array:
        """Return a 512-bit hash of each row of the features `x`, as eight uint64 words per row."""


def signer_for(match_rule: MatchRule, example: Any, seed: int) -> Signer | None:
    """Return the locality-sensitive hash function that suits a rule for matching duplicates.

    `example` holds the features of some random rows, to which the hash function is fitted. The
    result is None if the rule's similarity cannot be hashed, as is the case for the dot product.
    """
    rng = np.random.default_rng(seed % 2**64)
    if isinstance(match_rule, WordMatchRule):
        factors = rng.integers(2**32, size=(2, BITS // 4), dtype=np.uint32) | np.uint32(1)
        signature_format = SignatureFormat(4, (1 - match_rule.limit) * 15 / 16)
        return _MinHash(signature_format, factors, _share_among_columns(match_rule, example))
    if not isinstance(match_rule, VectorMatchRule):
        return _ContentHash(SignatureFormat(1, 0), match_rule)
    if (radius := match_rule.radius) is None:
        return None
    normals = rng.standard_normal((BITS, as_dense(example).shape[1]))
    if match_rule.kernel.radial:
        spacing = max(radius, 1e-150) * math.sqrt(2 / math.pi) / _DISTANCE_MISMATCH_CHANCE
        planes = normals / spacing, median_row(as_dense(example)), 2 * rng.random(BITS)
        return _StripeHash(SignatureFormat(1, _DISTANCE_MISMATCH_CHANCE), *planes)
    centre, mismatch_chance = _best_centre(as_dense(unit_rows(example)).astype(np.float64), radius)
    shifts = np.vecdot(normals, centre).astype(np.float32)
    return _SimHash(SignatureFormat(1, mismatch_chance), normals.astype(np.float32), shifts)


@dataclass(frozen=True)
class _SimHash(Signer):
    """SimHash, the locality-sensitive hash for the cosine and Tanimoto similarities.

    Each row is scaled to length 1. Each bit then says on which side of a random plane the row lies.
    All planes pass through one centre, which need not be the origin.

    Attributes:
        normals: The normal vector of each plane.
        shifts: The dot product of each normal vector with the centre.
    """

    normals: Array
    shifts: Array

    def sign(self, x: Matrix) -> Array:
        words = np.empty((x.shape[0], BITS // 8), np.uint8)
        for span in spans(x.shape[0], _STEP_ROWS):
            bits = products(as_dense(unit_rows(x[span])), self.normals) > self.shifts
            words[span] = np.packbits(bits, axis=1)
        return words.view(np.uint64)


def _best_centre(units: Array, radius: float) -> tuple[Array, float]:
    """Choose the point through which all random hyperplanes of SimHash should pass.

    The best point is the one from which duplicates are most easily told from unrelated rows.
    `units` holds sample rows of length 1, and `radius` is the largest distance between duplicates.

    Returns:
        The point, and the chance that a hyperplane separates two rows that are `radius` apart.
    """
    units = units[squared_norms(units) > 0]
    unlike = squared_norms(units - np.roll(units, 1, axis=0)) > radius**2
    best = math.inf, np.zeros(units.shape[1]), 2 * math.asin(min(radius / 2, 1)) / math.pi
    # If all cosines are high, the best centre is near the mean row.
    for share in _CENTRING if unlike.sum() > 2 else ():
        centre = share * units.mean(axis=0)
        lengths, directions = np.sqrt(squared_norms(units - centre)), unit_rows(units - centre)
        # A pair spans a wider angle the closer it is to the centre, so the chance is computed for
        # the rows nearest to the centre.
        close = min(np.quantile(lengths, 0.1), 1.2 * lengths.min()) if share else 1.0
        if 2 * close > radius:
            mismatch_chance = 2 * math.asin(radius / 2 / close) / math.pi
            cosines = np.vecdot(directions, np.roll(directions, 1, axis=0))
            angles = np.arccos(cosines.clip(-1, 1))[unlike]
            others = float(np.clip(np.median(angles) / math.pi, 1e-9, 0.5))
            # For n rows, the number of hash tables needed grows as n to this power.
            exponent = math.log1p(-mismatch_chance) / math.log1p(-others)
            best = (exponent, centre, mismatch_chance) if exponent < _CLEAR_GAIN * best[0] else best
    return best[1:]


@dataclass(frozen=True)
class _StripeHash(Signer):
    """The locality-sensitive hash for similarities that depend on Euclidean distance.

    For each bit, evenly spaced parallel planes cut the space into stripes in a random direction.
    The bit alternates between 0 and 1 from one stripe to the next.

    Attributes:
        normals: Each bit's random direction, divided by the spacing of the planes.
        origin: A central point that is subtracted from the rows, to keep rounding errors small.
        shifts: Each bit's random offset, in stripes.
    """

    normals: Array
    origin: Array
    shifts: Array

    def sign(self, x: Matrix) -> Array:
        words = np.empty((x.shape[0], BITS // 8), np.uint8)
        for span in spans(x.shape[0], _STEP_ROWS):
            projections = (
                products(relative_to(as_dense(x[span]), self.origin), self.normals) + self.shifts
            )
            words[span] = np.packbits(2 * np.floor(projections / 2) + 1 < projections, axis=1)
        return words.view(np.uint64)


@dataclass(frozen=True)
class _MinHash(Signer):
    """MinHash, the locality-sensitive hash for the Jaccard similarity of two texts' n-grams.

    Each of many hash functions is applied to all n-grams of a text, and the minimum is taken. Only
    four bits of each minimum are stored, as in b-bit MinHash (Li and König, 2010).

    Attributes:
        factors: The coefficients of the hash functions. Function i maps x to
            `factors[0, i] * x + factors[1, i]` modulo 2³².
        starts: Column c of the text is hashed by the functions from `starts[c]` to `starts[c + 1]`.
    """

    factors: Array
    starts: tuple[int, ...]

    def sign(self, x: ColumnSets) -> Array:
        signatures = np.zeros((len(x), BITS // 64), np.uint64)
        for sets, (start, stop) in zip(x.columns, itertools.pairwise(self.starts), strict=True):
            factors, terms = self.factors[:, start:stop]
            _min_hash(sets.offsets, sets.codes, factors, terms, start, signatures)
        return signatures


def _share_among_columns(match_rule: WordMatchRule, example: ColumnSets) -> tuple[int, ...]:
    """Divide MinHash's functions among the columns, and return where each column's share starts.

    Duplicates are alike in every column, so any division finds them equally well. But unrelated
    rows are told apart best by the columns that vary most. Each column's share is therefore in
    proportion to the number of different texts that it has in the sample `example`.
    """
    if len(example.columns) == 1:
        return 0, BITS // 4
    none_fixed = np.zeros(len(example), bool)
    by_column = replace(match_rule, near_misses=False, merges_empty=True)
    different = [
        np.count_nonzero(~by_column.keep_in_order(ColumnSets((sets,)), none_fixed).alike)
        for sets in example.columns
    ]
    return 0, *(np.cumsum(different) * (BITS // 4) // sum(different)).tolist()


@compiled
def _min_hash(
    offsets: Array, codes: Array, factors: Array, terms: Array, first: int, signatures: Array
) -> None:
    """Write each text's MinHash values into the zeros of `signatures`, from the value `first` on.

    `codes[offsets[r] : offsets[r + 1]]` holds the hashed n-grams of text r. MinHash's function i
    maps an n-gram to `code * factors[i] + terms[i]` modulo 2³², where `code` is the high 32 bits of
    the n-gram's hash.
    """
    least = np.empty(len(factors), np.uint32)
    for row in range(len(signatures)):
        least[:] = 0xFFFFFFFF
        for entry in range(offsets[row], offsets[row + 1]):
            code = np.uint32(codes[entry] >> np.uint64(32))
            for i in range(len(least)):
                least[i] = min(least[i], np.uint32(code * factors[i] + terms[i]))
        for i in range(len(least)):
            hash_value = np.uint64(least[i]) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(60)
            bit = np.uint64(4 * (first + i))
            signatures[row, bit >> np.uint64(6)] |= hash_value << (bit & np.uint64(63))


@dataclass(frozen=True)
class _ContentHash(Signer):
    """A plain hash of a row's content, for match rules under which only exact copies are alike."""

    match_rule: MatchRule

    def sign(self, x: Any) -> Array:
        return mix(self.match_rule.content(x)[:, None] + np.arange(BITS // 64, dtype=np.uint64))
