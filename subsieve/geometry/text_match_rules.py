"""The match rules that compare rows by their text, for `--match words` and `--match exact`.

A match rule decides which rows are alike, such as duplicates: see `match_rules`. Under
`WordMatchRule`, two texts are alike if they share enough short runs of words. Under
`ExactMatchRule`, they must be equal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged, segment_sums
from subsieve.base.arrow import single_array, text_bytes
from subsieve.base.compiled import compiled
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.geometry.jaccard import SetIndex, jaccard
from subsieve.geometry.match_rules import MatchRule, NearestMatches
from subsieve.geometry.shingles import Shingling

# When near misses are wanted, the search reaches down to this share of the limit. A lower share
# shows more of them in the report, and makes the search slower. The value is a guess.
_NEAR_MISS = 0.6


@dataclass(frozen=True)
class WordMatchRule(MatchRule):
    """The match rule under which two texts are alike if they share enough of their wording.

    `shingling` cuts each text into a set of shingles, which are short runs of words or characters.
    The similarity of two texts is the Jaccard similarity of their sets.
    """

    shingling: Shingling

    match = "words"
    call_rows = 2048

    @property
    def floor(self) -> float:
        """Return the lowest similarity at which the search for duplicate texts still finds a pair.

        This is normally the threshold for duplicates. It is lower if the report should also show
        pairs that were almost duplicates.
        """
        return self.limit * (_NEAR_MISS if self.near_misses else 1)

    def features(self, rows: Rows) -> Ragged:
        return self.shingling(rows[self.column][0])

    def above(self, a: Ragged, b: Ragged) -> Array:
        items, columns = np.unique(np.concatenate([a.codes, b.codes]), return_inverse=True)
        u, v = (
            sp.csr_array((x.values, indices, x.offsets), shape=(len(x), len(items)), copy=True)
            for x, indices in zip((a, b), np.split(columns, [len(a.codes)]), strict=True)
        )
        u.sum_duplicates()
        v.sum_duplicates()
        shared = (u.astype(np.int32) @ v.T.astype(np.int32)).toarray()
        sizes = np.diff(u.indptr)[:, None] + np.diff(v.indptr)
        return np.asarray(shared / (sizes - shared) > self.limit)

    def finder(self, b: Ragged) -> Callable[[Ragged], NearestMatches]:
        index = SetIndex(b, self.floor)
        index.keep_in_order(self.limit, np.ones(len(b), bool))
        return lambda a: self._as_matches(*index.nearest(a))

    def keep_in_order(self, x: Ragged, fixed: Array) -> NearestMatches:
        return self._as_matches(*SetIndex(x, self.floor).keep_in_order(self.limit, fixed))

    def _as_matches(self, index: Array, similar: Array) -> NearestMatches:
        """Return each text's best match, and whether the two are similar enough to be duplicates.

        For each text, `index` holds the index of its best match, and `similar` their similarity.
        """
        return NearestMatches(index, similar > self.limit)

    def between(self, a: Ragged, b: Ragged) -> Array:
        return jaccard(a, b)

    def content(self, x: Ragged) -> Array:
        return segment_sums(x.codes, x.offsets)


@dataclass(frozen=True)
class TextArray:
    """A wrapper that gives an Arrow array of texts a `shape` and numpy-style indexing."""

    # `MatchRule.features` must return something that has a `shape` and can be indexed by row.
    array: pa.Array

    @property
    def shape(self) -> tuple[int]:
        return (len(self.array),)

    def __getitem__(self, index: Array | slice) -> "TextArray":
        return TextArray(self.array[index] if isinstance(index, slice) else self.array.take(index))


@dataclass(frozen=True)
class ExactMatchRule(MatchRule):
    """The match rule under which two rows are alike only if their texts are equal.

    Equal texts have the similarity 1, and all others have 0. The limit is ignored.
    """

    match = "exact"
    call_rows = 8192

    def features(self, rows: Rows) -> TextArray:
        return TextArray(single_array(rows[self.column][0]))

    def above(self, a: TextArray, b: TextArray) -> Array:
        return np.asarray(_first_equal(a, b)[:, None] == _first_equal(b, b))

    def finder(self, b: TextArray) -> Callable[[TextArray], NearestMatches]:
        return lambda a: NearestMatches(index := _first_equal(a, b), index >= 0)

    def keep_in_order(self, x: TextArray, fixed: Array) -> NearestMatches:
        first = _first_equal(x, x)
        alike = (first != np.arange(len(first))) & ~fixed
        return NearestMatches(np.where(alike, first, -1), alike)

    def between(self, a: TextArray, b: TextArray) -> Array:
        return np.asarray(pc.equal(a.array, b.array), np.float64)

    def content(self, x: TextArray) -> Array:
        hashes = np.empty(x.shape, np.uint64)
        _hash_bytes(*text_bytes(x.array), hashes)
        return mix(hashes)


def _first_equal(a: TextArray, b: TextArray) -> Array:
    """Return the index of the first equal text in `b` for each text of `a`, or −1 if none is."""
    return np.asarray(pc.index_in(a.array, value_set=b.array).fill_null(-1), np.int64)


@compiled
def _hash_bytes(bounds: Array, data: Array, hashes: Array) -> None:
    """Write the 64-bit FNV-1a hash of each text into `hashes`.

    Text i is the bytes `data[bounds[i]:bounds[i + 1]]`.
    """
    for row in range(len(hashes)):
        code = np.uint64(0xCBF29CE484222325)
        for i in range(bounds[row], bounds[row + 1]):
            code = (code ^ np.uint64(data[i])) * np.uint64(0x100000001B3)
        hashes[row] = code
