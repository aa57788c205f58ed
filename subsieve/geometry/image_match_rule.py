"""The match rule for copies of images, which confirms each match on the images' fine detail.

The vectors of the embedder `pixels` propose candidates. A candidate counts as a match only if
`image_detail` then finds no spot where the two images differ. Both see only the first frame of an
animation or the first page of a document, so the *digests* (hashes) of the later ones must be
equal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from subsieve.base.arrays import Array, spans
from subsieve.base.arrow import single_array
from subsieve.base.hashing import hash_column, mix
from subsieve.base.match_tables import matrix_in
from subsieve.base.rows import Rows
from subsieve.geometry.image_detail import DetailComparer
from subsieve.geometry.match_rules import NearestMatches, VectorMatchRule
from subsieve.geometry.similarity import unit_rows

# The search for a row's match ends once this many candidates have differed in detail. Thousands
# of words on one background can all be candidates of each other, and comparing two details takes
# milliseconds. The most similar candidates come first, and a true copy is nearly always among them.
_REFUSALS = 8
# A search holds about this many similarities at a time, which bounds its memory.
_STEP_PAIRS = 1 << 23


@dataclass(frozen=True)
class _StoredDetails:
    """The details of some rows. Their hashes are slow to compute, and few searches need them."""

    cells: pa.Array

    @cached_property
    def hashes(self) -> Array:
        return hash_column(self.cells)


@dataclass(frozen=True)
class DetailedImages:
    """The vectors and the details of some rows, which can be indexed by row like a matrix."""

    vectors: Array
    details: _StoredDetails
    # The index in `details` of each row. Taking some rows thus copies no details.
    places: Array
    digests: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.vectors.shape

    def __getitem__(self, index: Array | slice) -> "DetailedImages":
        return DetailedImages(
            self.vectors[index], self.details, self.places[index], self.digests[index]
        )

    def detail(self, row: int) -> bytes:
        return bytes(self.details.cells[self.places[row]].as_py())


@dataclass(frozen=True)
class ImageMatchRule(VectorMatchRule):
    """The rule under which two images are alike if their vectors are, and their details agree.

    An image whose candidates all differ from it in detail has no match, not even a near miss.
    """

    def features(self, rows: Rows) -> DetailedImages:
        cells, details, digests = rows[self.column].columns
        vectors = matrix_in(cells)
        return DetailedImages(
            vectors if self.scaled else unit_rows(vectors),
            _StoredDetails(single_array(details)),
            np.arange(len(rows)),
            np.asarray(single_array(digests)),
        )

    def vectors(self, x: DetailedImages) -> Array:
        return x.vectors

    def between(self, a: DetailedImages, b: DetailedImages) -> Array:
        return self.by_vectors.between(a.vectors, b.vectors)

    def content(self, x: DetailedImages) -> Array:
        return mix(hash_column(x.vectors) ^ x.details.hashes[x.places] ^ x.digests)

    def above(self, a: DetailedImages, b: DetailedImages) -> Array:
        above, comparer = np.zeros((a.shape[0], b.shape[0]), bool), DetailComparer()
        for row, similar in self._similarities(a, b, np.arange(a.shape[0])):
            above[row, list(self._matches(comparer, a, row, b, similar))] = True
        return above

    def _find(self, b: DetailedImages, a: DetailedImages) -> NearestMatches:
        (index, alike), comparer = self.by_vectors._find(b.vectors, a.vectors), DetailComparer()
        for row, similar in self._similarities(a, b, np.flatnonzero(alike)):
            index[row] = next(self._matches(comparer, a, row, b, similar), -1)
        return NearestMatches(index, alike & (index >= 0))

    def keep_in_order(self, x: DetailedImages, fixed: Array) -> NearestMatches:
        index, alike = np.full(len(fixed), -1), np.zeros(len(fixed), bool)
        comparer = DetailComparer()
        for row, to_all in self._similarities(x, x, 1 + np.flatnonzero(~fixed[1:]), earlier=True):
            similar = np.where(alike[:row], -np.inf, to_all[:row])
            index[row] = similar.argmax()
            if similar[index[row]] > self._cutoff:
                index[row] = next(self._matches(comparer, x, row, x, similar), -1)
                alike[row] = index[row] >= 0
        return NearestMatches(index, alike)

    def components(self, x: DetailedImages) -> Array:
        labels, comparer = np.arange(x.shape[0]), DetailComparer()
        for row, to_all in self._similarities(x, x, np.arange(1, x.shape[0]), earlier=True):
            # Comparing details is slow, so the rows that are already joined to this row are
            # skipped.
            while True:
                similar = np.where(labels[:row] == labels[row], -np.inf, to_all[:row])
                if (other := next(self._matches(comparer, x, row, x, similar), None)) is None:
                    break
                labels[labels == labels[row]] = labels[other]
        return labels

    @property
    def by_vectors(self) -> VectorMatchRule:
        return VectorMatchRule(self.column, self.limit, self.near_misses, self.kernel, self.scaled)

    def _similarities(
        self, a: DetailedImages, b: DetailedImages, rows: Array, earlier: bool = False
    ) -> Iterator[tuple[int, Array]]:
        """Yield each index in `rows`, with the similarities of that row of `a` to the rows of `b`.

        With `earlier`, the caller needs only the rows of `b` that have a lower index.
        """
        for span in spans(len(rows), max(_STEP_PAIRS // max(b.shape[0], 1), 1)):
            others = b.vectors[: rows[span][-1]] if earlier else b.vectors
            similar = self.by_vectors.similarities(a.vectors[rows[span]], others)
            yield from zip(rows[span].tolist(), similar, strict=True)

    def _matches(
        self,
        comparer: DetailComparer,
        a: DetailedImages,
        row: int,
        b: DetailedImages,
        similar: Array,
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
            if comparer.agree(detail, b.detail(other), self.limit):
                yield int(other)
            elif (refusals := refusals + 1) == _REFUSALS:
                return
