"""The objective `graph-cut`: pick rows that are similar to the data and unlike each other.

The module `quadratic` computes the penalty for similar pairs of picks. The value is a difference of
two large sums, so most of this module keeps rounding from spoiling that difference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subsieve.base.arrays import Array, CompensatedSum, Matrix, column_sums, concat, row_dots, widen
from subsieve.base.hashing import hash_column
from subsieve.base.rows import Rows
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function
from subsieve.geometry.scatter import ScatterBound
from subsieve.objectives.base import Population, describe_feature
from subsieve.objectives.pairwise import (
    Relevance,
    SimilarityObjective,
    product_terms,
    weighted_similarities,
)
from subsieve.objectives.quadratic import CANCELLATION_FACTOR, Quadratic, Redundancy

# A difference below this share of its terms is taken for a zero that float64 has rounded.
_FLOAT64_NOISE = 1e-14
# With cosine, rows are scaled to length 1 in float32, so a difference below this share is a zero.
_UNIT_NOISE = 2.0**-21
# A value that rounding has spoiled is an error only if the longest row is at least this many times
# as long as the shortest. The ratio is a guess.
_UNEVEN_LENGTH_RATIO = 1e6


@dataclass(frozen=True, kw_only=True)
class GraphCut(SimilarityObjective):
    """Pick the most typical rows: those that are similar to the data and unlike each other.

    This is the default objective, and a cheap one. If k is far below the number of rows n, the
    default penalty is weak and the picks are much alike. For more variety, raise `redundancy`
    toward n/(2k), or use `FacilityLocation`.

        f(S) = Σ_{v∈V, u∈S} s(u, v) − redundancy·Σ_{u,v∈S} s(u, v)

    V is all rows, S is the set of picks, and s(u, v) is the similarity of two rows. The last sum
    runs over ordered pairs, and includes each pick paired with itself.

    Args:
        redundancy: The weight of the penalty for picks that are similar to each other. It must be
            at least 0, and the default is 1. Above 1, the approximation guarantee is lost.
        similarity: How s(u, v) is computed from the rows' features. "cosine", the default, is
            (1 + cos)/2. "dot" is the dot product, and refuses negative features. "rbf" is
            exp(−gamma·‖u − v‖²). "tanimoto" is for fingerprints of bits or counts. With
            "precomputed" or "precomputed-distance", the data is the square matrix of similarities
            or distances. "auto" normally means "cosine". It means "rbf" if `select` is given the
            argument `goal`, and the features are ordinary table columns such as age and price.
        gamma: How quickly the "rbf" similarity falls with distance. The default is 1 over the total
            variance of the features.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import GraphCut, select
        >>> select([[1, 0], [1, 1], [0, 1]], k=1, objective=GraphCut()).indices
        array([1])
    """

    redundancy: float = 1.0
    name = "graph-cut"
    needs_population = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("redundancy"), self.redundancy)

    def wants_reference(self) -> bool:
        return not self.linear

    def bind(self, population: Population) -> Function:
        return _GraphCutFunction(self, population)


class _GraphCutFunction(Quadratic):
    """The graph-cut objective, which rewards picks that are typical but not alike.

        f = (similarity of the picks to all rows) − redundancy·(similarity among the picks)

    Both similarities are sums over pairs. `redundancy` is a weight that the user sets.

    Attributes:
        relevance: A function that returns each row's total similarity to all rows of the data.
        penalty: The second term of f by itself, with its minus sign.
        most_similar: An upper bound on the similarity of a pick to any row.
    """

    def __init__(self, objective: GraphCut, population: Population) -> None:
        super().__init__(
            objective.kernel(population), 2 * objective.redundancy, product_terms(population)
        )
        self.relevance = Relevance(self.kernel, population)
        self.penalty = Redundancy(self.kernel, objective.redundancy, self.width)
        self.estimated = self.relevance.estimated
        # f is sure to be monotone or non-negative only if the picks are among the rows that the
        # first sum runs over.
        sums_over_picks = population.holds_picks and not self.estimated
        self.monotone = self.pair_penalty == 0 or (sums_over_picks and objective.redundancy <= 0.5)
        self.nonnegative = self.pair_penalty == 0 or (sums_over_picks and objective.redundancy <= 1)
        bounded = self.kernel.name != "dot" or population.holds_picks
        self.most_similar = objective.most_similar(population) if bounded else np.inf
        self.stats, self.names = population.stats, population.names.get("x", ())
        self.holds_picks = population.holds_picks
        relative_error, absolute_error = self.rounding
        self.singleton_error = (population.size + self.pair_penalty) * absolute_error
        if not self.kernel.linear:
            self.singleton_error = relative_error * self.pair_penalty
        elif self.kernel.name == "dot" and self.pair_penalty > 2:
            self.singleton_error += (
                _FLOAT64_NOISE * self.pair_penalty * objective.most_similar(population)
            )

    def singletons(self, rows: Rows) -> Array:
        x, relevance = rows["x"], self.relevance(rows["x"])
        gains = relevance + self.penalty.singletons(rows)
        if self.kernel.name == "cosine":
            # A gain within rounding of 0 is 0, as when the data has only one row.
            gains[np.abs(gains) <= _UNIT_NOISE * relevance] = 0
        elif self.kernel.name == "dot":
            cancelled = np.flatnonzero(CANCELLATION_FACTOR * np.abs(gains) < relevance)
            gains[cancelled] = (
                self._precise_singletons(x[cancelled].astype(np.float64)) if len(cancelled) else 0
            )
        return np.asarray(gains)

    def _precise_singletons(self, x: Matrix) -> Array:
        """Return the value of each row of `x` as a single pick, under the dot similarity.

        For a row u that is ⟨u, T − λu⟩, where T is the sum of all rows and λ is the weight of the
        penalty for similar picks. A sparse `x` is overwritten.
        """
        # Subtracting before multiplying keeps the digits when u makes up most of T.
        total: CompensatedSum = self.stats["sum"]
        if isinstance(x, np.ndarray):
            others = total.rounded - self.pair_penalty / 2 * x + widen(total.error, x.shape[1])
            return np.asarray(np.vecdot(x, others))
        high, low = (widen(part, x.shape[1])[x.indices] for part in (total.rounded, total.error))
        x.data *= high - self.pair_penalty / 2 * x.data + low
        return row_dots(x, np.ones(x.shape[1]))

    def ceiling(self, size: int) -> float:
        return size * self.relevance.size * self.most_similar

    def exact_ceiling(self, size: int) -> float:
        """Return a graph-cut score that no set of up to `size` picks can exceed."""
        # The bound is for the true objective, and not for its estimate from a sample.
        # If the picks are rows of the data, a pair of picks appears both in the similarity to all
        # rows and in the penalty. Such a pair counts only 1 − redundancy times, which makes the
        # bound tighter.
        if not self.holds_picks:
            return self.ceiling(size)
        rows, redundancy = self.relevance.size, min(self.pair_penalty / 2, 1)
        sizes = np.arange(min(size, rows) + 1)
        return float((sizes * (rows - redundancy * sizes)).max()) * self.most_similar

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        outweighed = least_gain >= self.pair_penalty / 2 * size * self.most_similar
        return self.nonnegative or (self.pair_penalty <= 2 and outweighed)

    def tally(self, picks: Rows, block: Rows) -> Array:
        if not self.estimated:
            return super().tally(picks, block)
        return weighted_similarities(self.kernel, picks["x"], block["x"], np.ones(len(block)))

    @cached_property
    def _scatter(self) -> ScatterBound:
        """Return an object that computes an upper bound on a row's mean RBF similarity to the data.

        It works from how widely the data is spread. Its result limits the best graph-cut value.
        """
        return ScatterBound(self.relevance.reference)

    def scatter(self, block: Rows) -> Array:
        return self._scatter.sums(block["x"]) if self.kernel.radial else np.zeros(0)

    def scanned_ceiling(self, size: int, scatter: Array) -> float:
        if not self.kernel.radial:
            return np.inf
        return size * self.relevance.size * self._scatter.most_similar(scatter, self.kernel.gamma)

    def exact_gains(self, picks: Rows) -> Array:
        return self.penalty.exact_gains(picks) if self.estimated else super().exact_gains(picks)

    def exact_value(self, picks: Rows, gains: Array) -> float:
        """Return the graph-cut value of `picks`, without subtracting two large sums."""
        # The value is Σ_{u∈S} Σᵥ w(v)·s(u, v), where S is the picks, s is the similarity, and v
        # runs over the distinct vectors. The weight w(v) is the number of rows equal to v, less
        # `redundancy` times the number of picks equal to v. Subtracting in the weights means that
        # large similarities among the picks are never added and then taken off again.
        if self.estimated:
            return super().exact_value(picks, gains)
        x, redundancy = picks["x"], self.pair_penalty / 2
        if not self.kernel.linear:
            both = concat([self.relevance.reference, x])
            _, firsts, distinct_index = np.unique(
                hash_column(both), return_index=True, return_inverse=True
            )
            counts = np.append(self.relevance.weights, np.full(len(picks), -redundancy))
            sums = weighted_similarities(
                self.kernel, x, both[firsts], np.bincount(distinct_index, counts)
            )
            return float(sums.sum())
        if self.holds_picks and redundancy == 1 and len(picks) == self.relevance.size:
            return 0.0
        pick_sum = (
            CompensatedSum.of_columns(x)
            if self.kernel.name == "dot"
            else CompensatedSum(column_sums(x))
        )
        difference = (self.stats["sum"] + pick_sum.times(-redundancy)).value
        value = self.kernel.scale * float(widen(pick_sum.value, len(difference)) @ difference)
        if self.kernel.name == "dot":
            return self._checked_value(value, x, pick_sum)
        offset_term = (
            self.kernel.offset * len(picks) * (self.relevance.size - redundancy * len(picks))
        )
        total = offset_term + value
        return total if abs(total) > _UNIT_NOISE * abs(offset_term) else 0.0

    def _checked_value(self, value: float, x: Matrix, pick_sum: CompensatedSum) -> float:
        """Return `value`, the picks' graph-cut score, after checking its rounding error.

        `x` holds the picks' features, and `pick_sum` their column sums. A value that is within the
        rounding error of 0 is returned as 0.

        Raises:
            InputError: A few huge feature values make the rounding error too large.
        """
        # This is for the dot similarity. `pick_sum` protects a column's small entries from its
        # largest one only, so a second huge entry rounds the small ones away. The error is raised
        # only if the rows' norms differ enough to explain the noise.
        largest = x.max(axis=0) if isinstance(x, np.ndarray) else x.max(axis=0).toarray().ravel()
        noise = 2.0**-52 * pick_sum.value * (pick_sum.rounded - largest + pick_sum.error)
        if noise.sum() <= 1e-5 * abs(value) or self.stats["max"].prod() < _UNEVEN_LENGTH_RATIO:
            return value if abs(value) > 16 * noise.sum() else 0.0
        raise InputError(
            f"{describe_feature(self.names, int(noise.argmax()))} has several values so far "
            "above its others that graph-cut with dot loses those: remove such rows, or use "
            "--similarity cosine"
        )
