"""Spread the search for near-duplicate rows over many workers, by locality-sensitive hashing.

Each row has a *signature*: a list of hash values that mostly agree between similar rows. A *bucket*
is the set of rows that one worker searches. Rows share a bucket if their signatures agree at a few
chosen positions, which are called a *band*.

One band may separate two duplicates. So the rows are divided into buckets several times, with a
different band in each such *round*. Two duplicates nearly always share a bucket in some round.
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
    """Some rows, each reduced to a row number and a hash, for the search for near-duplicates.

    Attributes:
        numbers: The row numbers, in ascending order. They are unique across all workers.
        signatures: Each row's 512-bit locality-sensitive hash, as eight uint64 words. Similar rows
            get similar bits.
    """

    numbers: Array
    signatures: Array

    def __len__(self) -> int:
        return len(self.numbers)

    @staticmethod
    def join(parts: list["SignedRows"]) -> "SignedRows":
        """Concatenate `parts` into one `SignedRows` that is sorted by row number.

        The parts may come in any order, but their intervals of row numbers must not overlap.
        """
        parts = sorted(parts, key=lambda part: part.numbers[0])
        numbers = np.concatenate([part.numbers for part in parts])
        return SignedRows(numbers, np.concatenate([part.signatures for part in parts]))


@dataclass(frozen=True)
class Buckets:
    """The plan for dividing rows into buckets, each of which one worker searches for duplicates.

    Each row has a signature, which is a list of locality-sensitive hash values. A few of those
    values decide the row's bucket, so similar rows tend to share a bucket. The division is repeated
    in several rounds, each with other hash values and its own buckets.

    Attributes:
        signature_format: How the bits of a signature divide into hash values.
        count: The number of buckets in each round.
        bands: For each round, the positions in the signature that decide a row's bucket.
    """

    signature_format: SignatureFormat
    count: int
    bands: Array

    @staticmethod
    def of(signature_format: SignatureFormat, rows: int, seed: int) -> "Buckets":
        """Plan how to divide `rows` rows into hash buckets that each fit on one worker.

        One division may put two near-duplicates in different buckets. So the plan repeats the
        division with other hash values, until nearly every such pair shares a bucket at least once.
        """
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
        """Return the indexes of the hash functions that were used to send rows to `bucket`.

        A bucket is a set of rows that one worker searches for duplicates. Each row is hashed by
        many locality-sensitive hash functions, but only a few of them decide its bucket.
        """
        # The rows of a bucket tend to agree on its band, so the search within the bucket ignores
        # the band. They need not agree fully, because the band's value is taken modulo `count`.
        return np.asarray(self.bands[bucket // self.count])

    def split_by_bucket(self, signed: SignedRows) -> dict[int, SignedRows]:
        """Divide hashed rows into buckets of possibly similar rows, keyed by bucket number.

        The division is done `self.rounds` times with different hash functions, so each row appears
        in that many buckets. Empty buckets are left out.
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
