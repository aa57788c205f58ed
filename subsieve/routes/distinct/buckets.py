"""Buckets spread the signatures over the workers.

In each of several *rounds*, rows share a bucket if they agree in a few places. A pair at the limit
is parted in some rounds, and hardly ever in all.
"""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label
from subsieve.routes.distinct.signatures import SignatureFormat

_ONE_BUCKET_ROWS, _BUCKET_ROWS = 1 << 17, 1 << 19
_PARTED = 6e-4  # the share of the pairs at the limit that may meet in no round
_MAX_ROUNDS = 32


@dataclass(frozen=True)
class SignedRows:
    """Signatures, by the rising numbers of their rows."""

    numbers: Array
    signatures: Array

    def __len__(self) -> int:
        return len(self.numbers)

    @staticmethod
    def join(parts: list["SignedRows"]) -> "SignedRows":
        parts = sorted(parts, key=lambda part: part.numbers[0])
        numbers = np.concatenate([part.numbers for part in parts])
        return SignedRows(numbers, np.concatenate([part.signatures for part in parts]))


@dataclass(frozen=True)
class Buckets:
    """Each round has `count` of them. `places` has a row for each round."""

    code: SignatureFormat
    count: int
    places: Array

    @staticmethod
    def of(code: SignatureFormat, rows: int, seed: int) -> "Buckets":
        bits = max(math.ceil(math.log2(rows / _BUCKET_ROWS)), 1) if rows > _ONE_BUCKET_ROWS else 0
        length = -(-bits // code.width)
        parted = 1 - (1 - code.flips) ** length
        rounds = next((n for n in range(1, _MAX_ROUNDS) if parted**n <= _PARTED), _MAX_ROUNDS)
        order = np.random.default_rng(seed % 2**64).permutation(code.places)
        return Buckets(code, 1 << bits, np.resize(order, (rounds, length)))

    @property
    def rounds(self) -> int:
        return len(self.places)

    def places_of(self, bucket: int) -> Array:
        """Those that say nothing more of its rows."""
        return np.asarray(self.places[bucket // self.count])

    def deal(self, signed: SignedRows) -> dict[int, SignedRows]:
        dealt, width = {}, self.code.width
        for number, places in enumerate(self.places.tolist()):
            labels = np.zeros(len(signed), np.uint64)
            for word, shift in (divmod(place * width, 64) for place in places):
                labels = labels << width | signed.signatures[:, word] >> shift & (1 << width) - 1
            for bucket, own in enumerate(indexes_by_label(labels.astype(int) % self.count, 0)):
                if len(own):
                    part = SignedRows(signed.numbers[own], signed.signatures.take(own, axis=0))
                    dealt[number * self.count + bucket] = part
        return dealt
