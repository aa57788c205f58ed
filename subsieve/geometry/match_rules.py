"""Match rules, which decide whether two rows are alike, and the rule for feature vectors.

Two rows are *alike* if their similarity is above a limit. De-duplication, the search for leaks with
`--against`, and the constraint `--max-similarity` all ask a `MatchRule`. The rules for text are in
`text_match_rules` and `columns_match_rule`, and the rule for images is in `image_match_rule`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from subsieve.base.arrays import Array, Matrix, spans, squared_norms
from subsieve.base.compiled import compiled
from subsieve.base.hashing import hash_column
from subsieve.base.rows import Rows
from subsieve.base.threads import parallel_map
from subsieve.base.union_find import UnionFind
from subsieve.geometry import offsets
from subsieve.geometry.other_similarities import Precomputed
from subsieve.geometry.products import cache_sized_spans, products
from subsieve.geometry.similarity import Kernel, unit_rows

# A cosine that is at most this far above the limit counts as equal to the limit, because rows are
# scaled to length 1 in float32.
_UNIT_ROUNDING = 2e-7
# A bound on the error of a float32 product of unit rows. A cosine this close to the limit is
# computed again in float64.
_PRODUCT_ERROR = 2e-5
# A search compares with this many rows at a time, which bounds its memory. The value is a guess.
_STEP_ROWS = 1024
# The similarities of given pairs are the diagonal of a matrix with this many rows. A larger matrix
# wastes more work, and a smaller one takes more calls. The value is a guess.
_PAIRED_ROWS = 64


class NearestMatches(NamedTuple):
    """The result of looking up some rows among other rows, with one entry per row looked up.

    Attributes:
        place: The index of the most similar of the other rows, or −1 if none was found.
        alike: Whether that row is similar enough to count as a match.
    """

    place: Array
    alike: Array


@dataclass(frozen=True)
class MatchRule(ABC):
    """A rule that decides whether two rows are duplicates, with methods that search for duplicates.

    The method `features` turns rows into the form that is compared, such as vectors or sets of
    phrases. All other methods take rows in that form.

    Attributes:
        column: The name of the column that is compared.
        limit: Two rows are duplicates if their similarity is above this.
        near_misses: Whether to also find pairs somewhat below `limit`, so that the report can show
            rows that were almost duplicates.
        match: The name of the rule, as the flag `--match` spells it.
    """

    column: str
    limit: float
    near_misses: bool

    match: ClassVar[str]
    # About how many rows make one call of a search method worth its overhead. Callers merge smaller
    # batches of rows.
    call_rows: ClassVar[int]

    @abstractmethod
    def features(self, rows: Rows) -> Any:
        """Return the rows in the form that this rule compares, which can be indexed by row.

        The result also has a `shape`, whose first entry is the number of rows.
        """

    @abstractmethod
    def above(self, a: Any, b: Any) -> Array:
        """Return a boolean matrix that says whether row i of `a` is a duplicate of row j of `b`.

        Two rows are duplicates if their similarity is above the threshold `self.limit`.
        """

    @abstractmethod
    def finder(self, b: Any) -> Callable[[Any], NearestMatches]:
        """Return a function that takes some rows, and finds each one's most similar row in `b`."""

    @abstractmethod
    def keep_in_order(self, x: Any, fixed: Array) -> NearestMatches:
        """De-duplicate the rows `x` in order, and return each row's best match among earlier rows.

        A row is compared only with the earlier rows that were kept, and is itself kept unless it is
        a duplicate of one of them. A row marked in `fixed` is always kept, and gets the match −1.
        """

    @abstractmethod
    def components(self, x: Any) -> Array:
        """Return the connected components of the rows `x`, when every two alike rows are joined.

        Each row gets the index of one row of its component, which is the same for all its rows.
        """

    @abstractmethod
    def between(self, a: Any, b: Any) -> Array:
        """Return the similarity of each row of `a` to the row at the same position in `b`."""

    @abstractmethod
    def content(self, x: Any) -> Array:
        """Return a 64-bit hash of each row of `x`, which is the same for exact copies."""

    def vectors(self, x: Any) -> Any:
        """Return the part of the features `x` by which candidates for a match are found.

        That is all of `x`, unless the rule confirms its matches on further features.
        """
        return x

    def any_above(self, a: Any, b: Any) -> Array:
        """Return whether each row of `a` has a duplicate in `b`.

        Two rows are duplicates if their similarity is above the threshold `self.limit`.
        """
        return self.finder(b)(a).alike


@dataclass(frozen=True)
class VectorMatchRule(MatchRule):
    """A rule under which two rows are duplicates if their feature vectors are similar enough.

    Attributes:
        kernel: The similarity between vectors.
        scaled: Whether the vectors already have the right scale. If not, the rule scales each
            vector to unit norm before comparing.
    """

    # With the cosine kernel, `limit` applies to the plain cosine, from −1 to 1, although the
    # objectives use (1 + cos)/2.
    kernel: Kernel
    scaled: bool

    match = "meaning"
    call_rows = 128

    def features(self, rows: Rows) -> Matrix:
        return rows[self.column] if self.scaled else unit_rows(rows[self.column])

    def above(self, a: Matrix, b: Matrix) -> Array:
        return np.asarray(self.similarities(a, b) > self._cutoff)

    @property
    def by_vectors(self) -> "VectorMatchRule":
        """The rule that compares what `vectors` returns, without confirming its matches."""
        return self

    @property
    def _cutoff(self) -> float:
        """Return the similarity that two rows must exceed to count as duplicates.

        It is a tiny bit above `limit`, so that a pair exactly at the limit is not a duplicate, even
        after rounding.
        """
        return self.limit + 1e-12 * abs(self.limit)

    def similarities(self, a: Matrix, b: Matrix) -> Array:
        """Return the matrix of similarities of each row of `a` to each row of `b`.

        An entry may be off by the rounding of float32, but is on the correct side of `self.limit`,
        the threshold for duplicates.
        """
        # A cosine very near the threshold is checked in float64, and moved clearly to the correct
        # side. If the similarity is asymmetric, the higher of s(u, v) and s(v, u) is used.
        b = b.copy() if a is b else b  # so that numpy calls gemm, and not the slower syrk
        if self.kernel.name != "cosine":
            similar = self.kernel.matrix(a, b, np.float64)
            if isinstance(self.kernel, Precomputed) and not self.kernel.symmetric:
                similar = np.maximum(similar, self.kernel.matrix(b, a).T)
            return similar
        cosines = products(a, b)
        if (found := cosines > self.limit - _PRODUCT_ERROR).any():
            near = np.flatnonzero(found)
            i, j = np.divmod(
                near[cosines.ravel()[near] < self.limit + _PRODUCT_ERROR], found.shape[1]
            )
            if len(i):
                above = self.between(a[i], b[j]) > self.limit + _UNIT_ROUNDING
                cosines[i, j] = self.limit + np.where(above, _PRODUCT_ERROR, -_PRODUCT_ERROR)
        return cosines

    def _nearest(self, a: Matrix, b: Matrix) -> tuple[Array, Array]:
        """Return, for each row of `a`, the index and the similarity of its best match in `b`."""
        index, top = np.full(a.shape[0], -1), np.full(a.shape[0], -np.inf)

        def search(span: slice) -> None:
            for others in spans(b.shape[0], _STEP_ROWS):
                similar = self.similarities(a[span], b[others])
                best = similar.argmax(axis=1)
                best_similar = similar[np.arange(len(best)), best]
                index[span] = np.where(best_similar > top[span], others.start + best, index[span])
                top[span] = np.maximum(top[span], best_similar)

        list(parallel_map(search, cache_sized_spans(a.shape[0], _STEP_ROWS)))
        return index, top

    def finder(self, b: Matrix) -> Callable[[Matrix], NearestMatches]:
        return partial(self._find, b)

    def _find(self, b: Matrix, a: Matrix) -> NearestMatches:
        """Return the best match in `b` for each row of `a`, and whether the two are duplicates."""
        index, top = self._nearest(a, b)
        return NearestMatches(index, top > self._cutoff)

    def keep_in_order(self, x: Matrix, fixed: Array) -> NearestMatches:
        index, top = np.full(len(fixed), -1), np.full(len(fixed), -np.inf)
        for span in spans(len(fixed), _STEP_ROWS):
            rows = np.arange(span.start, span.stop)
            if fixed[span].all():
                continue
            if span.start:
                kept, free = np.flatnonzero(top[: span.start] <= self._cutoff), rows[~fixed[span]]
                found, top[free] = self._nearest(x[free], x[kept])
                index[free] = kept[found]
            part = x[span]
            _keep_in_order(
                self.similarities(part, part), self._cutoff, span.start, fixed, index, top
            )
        return NearestMatches(index, top > self._cutoff)

    def components(self, x: Matrix) -> Array:
        forest = UnionFind(x.shape[0])
        for span in spans(x.shape[0], _STEP_ROWS):
            earlier = list(spans(span.stop, _STEP_ROWS))
            compare = partial(self.above, x[span])
            compared = parallel_map(compare, (x[others] for others in earlier))
            for others, alike in zip(earlier, compared, strict=True):
                if alike.any():
                    roots = forest.roots()
                    pairs = np.argwhere(alike & (roots[span, None] != roots[others]))
                    forest.join(pairs + np.array([span.start, others.start]))
        return forest.roots()

    def between(self, a: Matrix, b: Matrix) -> Array:
        if self.kernel.name != "cosine":
            parts = spans(a.shape[0], _PAIRED_ROWS)
            return np.concatenate([[], *(self.similarities(a[s], b[s]).diagonal() for s in parts)])
        u, v = unit_rows(a, np.float64), unit_rows(b, np.float64)
        lengths = np.sign(squared_norms(u)) + np.sign(squared_norms(v))
        return np.asarray(
            (lengths - offsets.paired_squared_distances(u, v, np.arange(a.shape[0]))) / 2
        )

    def content(self, x: Matrix) -> Array:
        return hash_column(x)

    @property
    def radius(self) -> float | None:
        """Return how far apart two rows can be and still count as duplicates, or None if unknown.

        The distance is Euclidean. For cosine and Tanimoto similarity, it is measured after scaling
        the rows to unit norm.
        """
        limit = self.limit
        if self.kernel.radial:
            return math.sqrt(-math.log(np.clip(limit, 1e-300, 1)) / self.kernel.gamma)
        if self.kernel.name == "tanimoto":
            limit = 2 * limit / (1 + limit)
        return math.sqrt(2 - 2 * limit) if self.kernel.name in ("cosine", "tanimoto") else None


@compiled
def _keep_in_order(
    similar: Array, cutoff: float, start: int, fixed: Array, index: Array, top: Array
) -> None:
    """De-duplicate a batch of consecutive rows in order, updating `index` and `top` in place.

    `fixed`, `index` and `top` have an entry for every row, not only for those in the batch.

    Args:
        similar: The matrix of similarities among the batch's rows.
        cutoff: A row is dropped if its similarity to an earlier kept row is above this.
        start: The index of the batch's first row.
        fixed: A mask of the rows that are always kept. Their entries are not updated.
        index: For each row, the most similar kept row found so far.
        top: For each row, the similarity to that kept row.
    """
    for i in range(len(similar)):
        if top[start + i] <= cutoff:
            for j in range(i + 1, len(similar)):
                if similar[i, j] > top[start + j] and not fixed[start + j]:
                    index[start + j], top[start + j] = start + i, similar[i, j]
