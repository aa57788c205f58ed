"""Buckets, which spread the rows' signatures over the workers that search for duplicates.

A signature is a row's list of locality-sensitive hash values, and a band is a few of its entries.
Two rows go to the same bucket if their signatures agree on a band. One band may separate a pair of
duplicates, so the rows are bucketed in several rounds, each with a different band. A pair that is
exactly at the similarity limit is separated in some rounds, but hardly ever in all of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array, indexes_by_label
from subsieve.routes.distinct.signatures import SignatureFormat

# Up to this many rows, all signatures go to a single bucket, and one round is enough. The value is
# a guess.
_ONE_BUCKET_ROWS = 1 << 17
# A larger input gets enough buckets that each holds at most about this many signatures, which
# bounds a worker's memory. The value is a guess.
_BUCKET_ROWS = 1 << 19
# Rounds are added until at most this share of the pairs at the similarity limit never share a
# bucket. It must be well below the 0.2% of such pairs that `tables` plans to miss in all.
# The exact value is a guess.
_MISSED_SHARE = 6e-4
# Each round shuffles every signature once more, so the rounds are capped. The value is a guess.
_MAX_ROUNDS = 32


@dataclass(frozen=True)
class SignedRows:
    """The locality-sensitive hash signatures of some rows, as they are sent to a bucket.

    Attributes:
        numbers: Each row's number, which is its place in the order of de-duplication. They rise.
        signatures: Each row's 512-bit signature, as eight uint64 words.
    """

    numbers: Array
    signatures: Array

    def __len__(self) -> int:
        return len(self.numbers)

    @staticmethod
    def join(parts: list["SignedRows"]) -> "SignedRows":
        """Concatenate signatures from different ranges of rows, so that the row numbers rise."""
        parts = sorted(parts, key=lambda part: part.numbers[0])
        numbers = np.concatenate([part.numbers for part in parts])
        return SignedRows(numbers, np.concatenate([part.signatures for part in parts]))


@dataclass(frozen=True)
class Buckets:
    """The plan for spreading signatures over buckets, each of which one worker searches.

    Every signature goes to one bucket in each of several rounds. The bucket is chosen by the
    round's band, which is a few of the signature's hash values. Buckets are numbered across all
    rounds.

    Attributes:
        signature_format: How the bits of a signature divide into hash values.
        count: The number of buckets in each round.
        bands: A matrix with one row for each round, holding the indexes of its band's hash values.
    """

    signature_format: SignatureFormat
    count: int
    bands: Array

    @staticmethod
    def of(signature_format: SignatureFormat, rows: int, seed: int) -> "Buckets":
        """Plan the buckets for `rows` signatures, with enough rounds that few pairs are missed."""
        bits = max(math.ceil(math.log2(rows / _BUCKET_ROWS)), 1) if rows > _ONE_BUCKET_ROWS else 0
        band_length = -(-bits // signature_format.width)
        separated = 1 - (1 - signature_format.mismatch_chance) ** band_length
        rounds = next(
            (n for n in range(1, _MAX_ROUNDS) if separated**n <= _MISSED_SHARE), _MAX_ROUNDS
        )
        order = np.random.default_rng(seed % 2**64).permutation(signature_format.hash_count)
        return Buckets(signature_format, 1 << bits, np.resize(order, (rounds, band_length)))

    @property
    def rounds(self) -> int:
        return len(self.bands)

    def band_of(self, bucket: int) -> Array:
        """Return the indexes of the hash values that decided which rows go to `bucket`.

        These values cannot tell the bucket's rows apart, so its hash tables do not use them.
        """
        return np.asarray(self.bands[bucket // self.count])

    def split_by_bucket(self, signed: SignedRows) -> dict[int, SignedRows]:
        """Return the signatures that belong to each nonempty bucket, keyed by bucket number.

        Each signature appears once for every round.
        """
        by_bucket, width = {}, self.signature_format.width
        for round_number, band in enumerate(self.bands.tolist()):
            labels = np.zeros(len(signed), np.uint64)
            for word, shift in (divmod(hash_index * width, 64) for hash_index in band):
                labels = labels << width | signed.signatures[:, word] >> shift & (1 << width) - 1
            for bucket, members in enumerate(indexes_by_label(labels.astype(int) % self.count, 0)):
                if len(members):
                    part = SignedRows(
                        signed.numbers[members], signed.signatures.take(members, axis=0)
                    )
                    by_bucket[round_number * self.count + bucket] = part
        return by_bucket
