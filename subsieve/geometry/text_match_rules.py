"""The match rules that compare rows by their text, for `--match words` and `--match exact`.

A match rule decides which rows are alike, such as duplicates: see `match_rules`. Under
`WordMatchRule`, two texts are alike if they share enough short runs of words. Under
`ExactMatchRule`, they must be equal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Ragged, segment_sums
from subsieve.base.arrow import single_array, text_bytes
from subsieve.base.compiled import compiled
from subsieve.base.hashing import mix
from subsieve.base.rows import Rows
from subsieve.errors import InputError
from subsieve.geometry.column_sets import ColumnSets
from subsieve.geometry.jaccard import SetIndex, jaccard
from subsieve.geometry.match_rules import MatchRule, NearestMatches
from subsieve.geometry.shingles import Shingling

# When near misses are wanted, the search reaches down to this share of the limit. A lower share
# shows more of them in the report, and makes the search slower. The value is a guess.
_NEAR_MISS = 0.6


@dataclass(frozen=True)
class TextMatchRule(MatchRule):
    """A match rule that compares text, and so has to say what becomes of rows without any.

    Attributes:
        merges_empty: Whether rows whose compared cells are all empty are duplicates of each other.
            If not, such a row is like no other row.
    """

    merges_empty: bool = field(default=False, kw_only=True)

    def unmatchable(self, x: Any) -> Array:
        """Return a mask of the rows of `x` that are like no other row, because they are empty."""
        return np.zeros(x.shape, bool) if self.merges_empty else x.blank


@dataclass(frozen=True)
class WordMatchRule(TextMatchRule):
    """The match rule under which two texts are alike if they share enough of their wording.

    `shingling` cuts each text into a set of shingles, which are short runs of words or characters.
    The similarity of two texts is the Jaccard similarity of their sets. If several columns of
    text are compared, the similarity of two rows is that of their least similar column. So a long
    passage that two rows share cannot hide that their questions differ.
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

    def features(self, rows: Rows) -> ColumnSets:
        return ColumnSets.of(single_array(rows[self.column][0]), self.shingling)

    def above(self, a: ColumnSets, b: ColumnSets) -> Array:
        above = np.repeat(~self.unmatchable(a)[:, None], len(b), axis=1)
        for u, v in _paired_columns(a, b):
            above &= _all_jaccards(u, v) > self.limit
        return above

    def finder(self, b: ColumnSets) -> Callable[[ColumnSets], NearestMatches]:
        index, is_empty = SetIndex(b.columns, self.limit, self.floor), not len(b)
        index.keep_in_order(np.ones(len(b), bool), self.unmatchable(b))

        def find(a: ColumnSets) -> NearestMatches:
            if is_empty or not len(a):
                return NearestMatches(np.full(len(a), -1), np.zeros(len(a), bool))
            _require_same_columns(len(a.columns), index.column_count)
            return self._as_matches(*index.nearest(a.columns, self.unmatchable(a)))

        return find

    def keep_in_order(self, x: ColumnSets, fixed: Array) -> NearestMatches:
        index = SetIndex(x.columns, self.limit, self.floor)
        return self._as_matches(*index.keep_in_order(fixed, self.unmatchable(x)))

    def components(self, x: ColumnSets) -> Array:
        return SetIndex(x.columns, self.limit, self.limit).components(self.unmatchable(x))

    def _as_matches(self, index: Array, similar: Array) -> NearestMatches:
        """Return each text's best match, and whether the two are similar enough to be duplicates.

        For each text, `index` holds the index of its best match, and `similar` their similarity.
        """
        return NearestMatches(index, similar > self.limit)

    def between(self, a: ColumnSets, b: ColumnSets) -> Array:
        lowest = np.where(self.unmatchable(a), 0.0, 1.0)
        for u, v in _paired_columns(a, b):
            lowest = np.minimum(lowest, jaccard(u, v))
        return lowest

    def content(self, x: ColumnSets) -> Array:
        hashes = np.zeros(len(x), np.uint64)
        for sets in x.columns:
            hashes = mix(hashes) + segment_sums(sets.codes, sets.offsets)
        return hashes


def _paired_columns(a: ColumnSets, b: ColumnSets) -> Iterator[tuple[Ragged, Ragged]]:
    """Pair each column of `a` with the same column of `b`. If either has no rows, pair none."""
    if not len(a) or not len(b):
        return iter(())
    _require_same_columns(len(a.columns), len(b.columns))
    return zip(a.columns, b.columns, strict=True)


def _require_same_columns(count: int, other_count: int) -> None:
    """Raise InputError unless two sets of rows have the same number of columns of text."""
    if count != other_count:
        raise InputError(
            f"words are compared column by column, but some rows have {count} columns of text "
            f"and others have {other_count}"
        )


def _all_jaccards(a: Ragged, b: Ragged) -> Array:
    """Return the matrix of the Jaccard similarities of each set in `a` to each set in `b`."""
    items, columns = np.unique(np.concatenate([a.codes, b.codes]), return_inverse=True)
    u, v = (
        sp.csr_array((x.values, indices, x.offsets), shape=(len(x), len(items)), copy=True)
        for x, indices in zip((a, b), np.split(columns, [len(a.codes)]), strict=True)
    )
    u.sum_duplicates()
    v.sum_duplicates()
    shared = (u.astype(np.int32) @ v.T.astype(np.int32)).toarray()
    sizes = np.diff(u.indptr)[:, None] + np.diff(v.indptr)
    return np.asarray(shared / (sizes - shared))


@dataclass(frozen=True)
class TextArray:
    """A wrapper that gives an Arrow array of texts a `shape` and numpy-style indexing."""

    # `MatchRule.features` must return something that has a `shape` and can be indexed by row.
    array: pa.Array

    @property
    def shape(self) -> tuple[int]:
        return (len(self.array),)

    @property
    def blank(self) -> Array:
        """A mask of the texts that are empty."""
        return np.asarray(pc.equal(pc.binary_length(self.array), 0))

    def __getitem__(self, index: Array | slice) -> "TextArray":
        return TextArray(self.array[index] if isinstance(index, slice) else self.array.take(index))


@dataclass(frozen=True)
class ExactMatchRule(TextMatchRule):
    """The match rule under which two rows are alike only if their texts are equal.

    Equal texts have the similarity 1, and all others have 0. The limit is ignored.
    """

    match = "exact"
    call_rows = 8192

    def features(self, rows: Rows) -> TextArray:
        return TextArray(single_array(rows[self.column][0]))

    def above(self, a: TextArray, b: TextArray) -> Array:
        return np.asarray(self._first_match(a, b)[:, None] == _first_equal(b, b))

    def finder(self, b: TextArray) -> Callable[[TextArray], NearestMatches]:
        return lambda a: NearestMatches(index := self._first_match(a, b), index >= 0)

    def keep_in_order(self, x: TextArray, fixed: Array) -> NearestMatches:
        first = self._first_match(x, x)
        alike = (first >= 0) & (first != np.arange(len(first))) & ~fixed
        return NearestMatches(np.where(alike, first, -1), alike)

    def components(self, x: TextArray) -> Array:
        first = self._first_match(x, x)
        return np.where(first >= 0, first, np.arange(len(first)))

    def between(self, a: TextArray, b: TextArray) -> Array:
        return np.where(self.unmatchable(a), 0.0, np.asarray(pc.equal(a.array, b.array)))

    def _first_match(self, a: TextArray, b: TextArray) -> Array:
        """Return the index of the first match in `b` for each text of `a`, or −1 if it has none."""
        return np.where(self.unmatchable(a), -1, _first_equal(a, b))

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
