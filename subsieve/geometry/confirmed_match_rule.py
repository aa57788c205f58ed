"""The base of the match rules that confirm each match on content that the vectors do not show.

The vectors propose candidates, as under any `VectorMatchRule`. Each row also has a *digest*, which
is a hash, and a *detail*, which is some bytes. A candidate counts as a match only if the digests
are equal and the details agree. `image_match_rule` and `cut_text_match_rule` say what those hold.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, spans
from subsieve.base.arrow import single_array
from subsieve.base.hashing import hash_column, mix
from subsieve.base.match_tables import matrix_in
from subsieve.base.rows import Rows
from subsieve.geometry.match_rules import NearestMatches, VectorMatchRule
from subsieve.geometry.similarity import unit_rows

# The search for a row's match ends once this many candidates have differed in detail. Thousands
# of words on one background can all be candidates of each other, and comparing two details takes
# milliseconds. The most similar candidates come first, and a true copy is nearly always among them.
_REFUSALS = 8
# A search holds about this many similarities at a time, which bounds its memory.
_STEP_PAIRS = 1 << 23

Comparer = Callable[[bytes, bytes], bool]


@dataclass(frozen=True)
class _Details:
    """The details of some rows. Their hashes are slow to compute, and few searches need them."""

    cells: pa.Array

    @cached_property
    def hashes(self) -> Array:
        return hash_column(self.cells)


@dataclass(frozen=True)
class DetailedRows:
    """The vectors and the details of some rows, which can be indexed by row like a matrix."""

    vectors: Array
    details: _Details
    # The index in `details` of each row. Taking some rows thus copies no details.
    places: Array
    digests: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.vectors.shape

    def __getitem__(self, index: Array | slice) -> "DetailedRows":
        return DetailedRows(
            self.vectors[index], self.details, self.places[index], self.digests[index]
        )

    def detail(self, row: int) -> bytes:
        return bytes(self.details.cells[self.places[row]].as_py())


@dataclass(frozen=True)
class ConfirmedMatchRule(VectorMatchRule):
    """A rule under which two rows are alike if their vectors are, and their details agree.

    A row whose candidates all differ from it in detail has no match, not even a near miss.
    """

    @abstractmethod
    def _comparer(self) -> Comparer:
        """Return a function that says whether two details agree, for use in one search."""

    def features(self, rows: Rows) -> DetailedRows:
        *columns, details, digests = rows[self.column].columns
        vectors = [matrix_in(cells) for cells in columns]
        return DetailedRows(
            np.hstack(vectors if self.scaled else [unit_rows(matrix) for matrix in vectors]),
            _Details(single_array(details)),
            np.arange(len(rows)),
            np.asarray(single_array(digests)),
        )

    def vectors(self, x: DetailedRows) -> Array:
        return x.vectors

    def between(self, a: DetailedRows, b: DetailedRows) -> Array:
        return self.by_vectors.between(a.vectors, b.vectors)

    def content(self, x: DetailedRows) -> Array:
        return mix(hash_column(x.vectors) ^ x.details.hashes[x.places] ^ x.digests)

    def above(self, a: DetailedRows, b: DetailedRows) -> Array:
        above, comparer = np.zeros((a.shape[0], b.shape[0]), bool), self._comparer()
        for row, similar in self._similarities(a, b, np.arange(a.shape[0])):
            above[row, list(self._matches(comparer, a, row, b, similar))] = True
        return above

    def _find(self, b: DetailedRows, a: DetailedRows) -> NearestMatches:
        (index, alike), comparer = self.by_vectors._find(b.vectors, a.vectors), self._comparer()
        for row, similar in self._similarities(a, b, np.flatnonzero(alike)):
            index[row] = next(self._matches(comparer, a, row, b, similar), -1)
        return NearestMatches(index, alike & (index >= 0))

    def keep_in_order(self, x: DetailedRows, fixed: Array) -> NearestMatches:
        index, alike = np.full(len(fixed), -1), np.zeros(len(fixed), bool)
        comparer = self._comparer()
        for row, to_all in self._similarities(x, x, 1 + np.flatnonzero(~fixed[1:]), earlier=True):
            similar = np.where(alike[:row], -np.inf, to_all[:row])
            index[row] = similar.argmax()
            if similar[index[row]] > self._cutoff:
                index[row] = next(self._matches(comparer, x, row, x, similar), -1)
                alike[row] = index[row] >= 0
        return NearestMatches(index, alike)

    @property
    def by_vectors(self) -> VectorMatchRule:
        return VectorMatchRule(self.column, self.limit, self.near_misses, self.kernel, self.scaled)

    def _similarities(
        self, a: DetailedRows, b: DetailedRows, rows: Array, earlier: bool = False
    ) -> Iterator[tuple[int, Array]]:
        """Yield each index in `rows`, with the similarities of that row of `a` to the rows of `b`.

        With `earlier`, the caller needs only the rows of `b` that have a lower index.
        """
        for span in spans(len(rows), max(_STEP_PAIRS // max(b.shape[0], 1), 1)):
            others = b.vectors[: rows[span][-1]] if earlier else b.vectors
            similar = self.by_vectors.similarities(a.vectors[rows[span]], others)
            yield from zip(rows[span].tolist(), similar, strict=True)

    def _matches(
        self, agree: Comparer, a: DetailedRows, row: int, b: DetailedRows, similar: Array
    ) -> Iterator[int]:
        """Yield the index of each row of `b` that matches one row of `a`, the most similar first.

        `similar` holds the similarities of `a[row]` to all rows of `b`, or to the first few.
        """
        candidates, detail, refusals = np.flatnonzero(similar > self._cutoff), a.detail(row), 0
        candidates = candidates[b.digests[candidates] == a.digests[row]]
        candidates = candidates[np.argsort(-similar[candidates], kind="stable")]
        if len(candidates) > _REFUSALS:
            # Equal details go first, so that a copy is found even among many rows with one vector.
            differs = b.details.hashes[b.places[candidates]] != a.details.hashes[a.places[row]]
            candidates = candidates[np.argsort(differs, kind="stable")]
        for other in candidates:
            if agree(detail, b.detail(other)):
                yield int(other)
            elif (refusals := refusals + 1) == _REFUSALS:
                return
