"""The match rule for several columns of embedded text, under which each column must be alike.

If the columns were embedded as one text, a long passage would hide a short question beside it. So
each column has a vector of its own, and the similarity of two rows is that of their least similar
column.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.match_tables import matrix_in
from subsieve.base.rows import Rows
from subsieve.geometry.match_rules import VectorMatchRule
from subsieve.geometry.similarity import unit_rows


@dataclass(frozen=True)
class ColumnsMatchRule(VectorMatchRule):
    """The rule under which two rows are alike if the vectors of each of their columns are.

    A row's features are its columns' vectors, side by side. The cosine of two such rows is the mean
    of the columns' cosines. So it is above the threshold for every pair of duplicates, and hashing
    the features finds those pairs.

    Attributes:
        parts: The number of columns.
    """

    parts: int

    def features(self, rows: Rows) -> Array:
        return np.hstack([unit_rows(matrix_in(cells)) for cells in rows[self.column].columns])

    def similarities(self, a: Array, b: Array) -> Array:
        each = (self._of_one_column.similarities(u, v) for u, v in self._columns(a, b))
        return functools.reduce(np.minimum, each)

    def between(self, a: Array, b: Array) -> Array:
        each = (self._of_one_column.between(u, v) for u, v in self._columns(a, b))
        return functools.reduce(np.minimum, each)

    @property
    def _of_one_column(self) -> VectorMatchRule:
        return VectorMatchRule(self.column, self.limit, self.near_misses, self.kernel, True)

    def _columns(self, a: Array, b: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each text column, its vectors in the features `a` and in the features `b`."""
        for u, v in zip(np.hsplit(a, self.parts), np.hsplit(b, self.parts), strict=True):
            yield np.ascontiguousarray(u), np.ascontiguousarray(v)
