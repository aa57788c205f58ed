"""The match rule for texts that a model may have cut short, which confirms matches by their words.

A model embeds only the beginning of a long text, so two questions after one long passage get the
same vector. The detail of such a text is the whole text, and its digest is a hash of its last
characters. A text that was not cut has an empty detail and the digest 0.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array
from subsieve.geometry import shingles
from subsieve.geometry.columns_match_rule import ColumnsMatchRule
from subsieve.geometry.confirmed_match_rule import Comparer, ConfirmedMatchRule, DetailedRows
from subsieve.geometry.match_rules import NearestMatches, VectorMatchRule

# The most shingles in a row that one text may have and the other lack. This is what changing two
# neighbouring words does. A share of all shingles would let a long passage hide a short question.
_LONGEST_GAP = shingles.OF_TEXT.length + 1


@dataclass(frozen=True)
class CutTextMatchRule(ConfirmedMatchRule):
    """The rule under which texts are alike if their vectors are, and cut texts agree in wording.

    Attributes:
        parts: The number of text columns, each of which has a vector of its own.
    """

    parts: int

    @property
    def by_vectors(self) -> VectorMatchRule:
        settings = self.column, self.limit, self.near_misses, self.kernel, self.scaled
        if self.parts > 1:
            return ColumnsMatchRule(*settings, self.parts)
        return VectorMatchRule(*settings)

    def _comparer(self) -> Comparer:
        return _same_wording

    # If no text was cut, there is nothing to confirm, and the quicker plain searches serve.

    def above(self, a: DetailedRows, b: DetailedRows) -> Array:
        if a.digests.any() or b.digests.any():
            return super().above(a, b)
        return self.by_vectors.above(a.vectors, b.vectors)

    def keep_in_order(self, x: DetailedRows, fixed: Array) -> NearestMatches:
        if x.digests.any():
            return super().keep_in_order(x, fixed)
        return self.by_vectors.keep_in_order(x.vectors, fixed)


def _same_wording(a: bytes, b: bytes) -> bool:
    """Return whether neither of two texts has a long stretch of words that the other lacks."""
    if a == b:
        return True
    both = shingles.OF_TEXT(pa.array([a, b], pa.large_string()))
    u, v = np.split(both.codes, both.offsets[1:2])
    return max(_longest_gap(u, v), _longest_gap(v, u)) <= _LONGEST_GAP


def _longest_gap(u: Array, v: Array) -> int:
    """Return the length of the longest run of entries of `u` that are not in `v`."""
    return int(np.diff(np.flatnonzero(np.isin(u, v)), prepend=-1, append=len(u)).max()) - 1
