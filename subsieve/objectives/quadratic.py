"""Set functions that add a term for each pick, and subtract one for each similar pair of picks.

The objectives `graph-cut` and `utility` have this form, and so has the redundancy penalty of
`facility-location`. If each row is picked with some probability, the expected value is a quadratic
polynomial in the probabilities, and is computed exactly.

With a linear similarity (cosine or dot), it is enough to store the weighted sum of the picks'
features. With any other similarity, the picks themselves are stored.
"""

from abc import abstractmethod

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, add_padded, column_sums, concat, spans
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.geometry.similarity import PARAMETER_ROUNDING, Kernel
from subsieve.objectives.pairwise import kernel_settings, weighted_similarities
from subsieve.solve.pairs import PairSolver

# A difference is computed again in float64 if its terms are this many times larger than the result.
# The rounding errors in the bounds allow for the same factor. The value is a guess.
CANCELLATION_FACTOR = 4


class Quadratic(Function):
    """The base class of set functions that reward each pick and penalize similar pairs of picks.

        f(S) = Σ_{u∈S} singleton(u) − pair_penalty·Σ_{unordered pairs in S} s(u, v)

    S is the set of picks, and s is the similarity `kernel`. A subclass defines `singletons`.
    `width` is the number of terms in a dot product of two rows, which sets the rounding error.
    """

    quadratic, solver = True, PairSolver
    # The absolute rounding error of a single row's value, in addition to the relative error.
    singleton_error = 0.0

    def __init__(self, kernel: Kernel, pair_penalty: float, width: int) -> None:
        self.kernel, self.pair_penalty, self.width = kernel, pair_penalty, width
        self.cheap, self.settings = kernel.linear, kernel_settings(kernel)

    @abstractmethod
    def singletons(self, rows: Rows) -> Array:
        """Return the objective's value for each row as the only pick."""
        # The result has the precision of the rows' features.

    @property
    def rounding(self) -> tuple[float, float]:
        """Return bounds on the relative and the absolute floating-point error of one similarity."""
        # Similarities other than cosine and dot are computed and summed in float64 here, so only
        # the rounding of their parameters, such as gamma, counts.
        return self.kernel.rounding(self.width) if self.kernel.linear else (PARAMETER_ROUNDING, 0.0)

    def prepare(self, rows: Rows) -> Rows:
        return rows if "gain" in rows.columns else rows.adding(gain=self.singletons(rows))

    def chosen(self) -> Point:
        return (_LinearPoint if self.kernel.linear else _KernelPoint)(self)

    def interactions(self, rows: Rows) -> Array:
        matrix = self.kernel.matrix(rows["x"], rows["x"]).astype(np.float64)
        np.fill_diagonal(matrix, 0)
        matrix *= self.pair_penalty
        return matrix

    def exact_gains(self, picks: Rows) -> Array:
        if not len(picks):
            return np.zeros(0)
        blocks = (block.adding(x=block["x"].astype(np.float64)) for block in picks.blocks())
        singles = np.concatenate([self.singletons(block) for block in blocks])
        return np.asarray(singles - self.pair_penalty * overlaps(self.kernel, picks["x"]))


def overlaps(kernel: Kernel, x: Matrix, weights: Array | None = None) -> Array:
    """Return each row's total similarity to the rows before it in `x`, in float64.

    The similarity to an earlier row v is multiplied by `weights[v]`, which is 1 by default.
    """
    weights = np.ones(x.shape[0]) if weights is None else weights
    sums, total = np.zeros(len(weights)), np.zeros(0)
    for span in spans(len(weights), 64 if kernel.linear and not sp.issparse(x) else 512):
        part, earlier_weights = x[span].astype(np.float64), weights[: span.start]
        sums[span] = np.tril(kernel.matrix(part, part.copy(), np.float64), -1) @ weights[span]
        if kernel.linear:
            sums[span] += kernel.against_sum(part, earlier_weights.sum(), total)
            total = add_padded(total, column_sums(part, weights[span]))
        elif span.start:
            sums[span] += weighted_similarities(kernel, part, x[: span.start], earlier_weights)
    return sums.clip(min=0)


class _QuadraticPoint(Point):
    """Running sums that give the value of an objective with a penalty for similar pairs of picks.

    The streaming algorithm may add a row u only in part, which means that u is picked with a
    probability xᵤ. An ordinary pick has xᵤ = 1. The expected value of the objective is
    `singles` − `pair_penalty`·`pairs`. The two terms are kept apart, because the floating-point
    error depends on their sizes and not on their difference.

    Attributes:
        singles: Σ xᵤ·value(u), where value(u) is the objective's value for row u alone.
        magnitude: Σ xᵤ·|value(u)|.
        pairs: Σ xᵤ·xᵥ·s(u, v) over unordered pairs of rows, where s is the similarity.
        mass: Σ xᵤ, the expected number of rows.
    """

    def __init__(self, function: Quadratic) -> None:
        self.kernel, self.pair_penalty = function.kernel, function.pair_penalty
        self.singleton_error = function.singleton_error
        self.precision, self.pair_error = function.rounding
        self.relative_error = self.precision * (
            1 if self.kernel.name == "cosine" else CANCELLATION_FACTOR
        )
        self.singles = self.magnitude = self.pairs = self.mass = 0.0

    def value(self) -> float:
        return self.singles - self.pair_penalty * self.pairs

    def value_rounding_error(self) -> float:
        absolute_error = self.mass * (
            self.singleton_error + self.pair_penalty * self.mass * self.pair_error
        )
        return (
            self.relative_error * (self.magnitude + self.pair_penalty * self.pairs) + absolute_error
        )

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        terms = np.abs(rows["gain"]) + np.abs(rows["gain"] - derivatives)
        absolute_error = self.singleton_error + self.pair_penalty * self.mass * self.pair_error
        return np.asarray(self.relative_error * terms + absolute_error)

    def _accumulate(self, rows: Rows, weights: Array, pairs: float) -> None:
        """Update the total reward and the total pairwise similarity, as `rows` join this selection.

        The selection is a random set that holds `rows[i]` with the probability `weights[i]`, so
        both totals are expectations. `pairs` is the amount by which the total similarity rises.
        """
        # `pairs` counts the similarities of the new rows to each other and to the rows added
        # earlier.
        self.singles += float(weights @ rows["gain"])
        self.magnitude += float(weights @ np.abs(rows["gain"]))
        self.mass, self.pairs = self.mass + float(weights.sum()), self.pairs + pairs


class _LinearPoint(_QuadraticPoint):
    """A growing selection, for an objective that penalizes pairs by cosine or dot similarity.

    Each row is included with some probability, its weight. Only the total weight and the weighted
    sum of the rows' features are stored. So a row's marginal gain takes time in proportion to the
    number of features, however many rows were added.
    """

    total: Array = np.zeros(0)

    def derivatives(self, rows: Rows) -> Array:
        overlap = self.kernel.against_sum(rows["x"], self.mass, self.total)
        return np.asarray(rows["gain"] - self.pair_penalty * overlap)

    def add(self, rows: Rows, weights: Array) -> None:
        kernel, x = self.kernel, rows["x"]
        mass, total, within = float(weights.sum()), column_sums(x, weights), 0.0
        if len(rows) > 1:
            diagonal = float(weights**2 @ kernel.diagonal(x))
            within = (kernel.offset * mass**2 + kernel.scale * float(total @ total) - diagonal) / 2
            if 2 * CANCELLATION_FACTOR * within < diagonal:  # the subtraction lost too many digits
                within = float(weights @ overlaps(kernel, x, weights))
        shared = min(len(total), len(self.total))
        across = kernel.scale * float(total[:shared] @ self.total[:shared])
        self._accumulate(rows, weights, within + across + kernel.offset * mass * self.mass)
        self.total = add_padded(self.total, total)


class _KernelPoint(_QuadraticPoint):
    """Tracks the picks so far, to compute gains for an objective that penalizes similar pairs.

    This class is for non-linear similarities such as the RBF kernel, where a new row must be
    compared with every pick. So it stores the feature vectors of all picks, in `support`.
    """

    # The streaming algorithm includes a row only with some probability, which `weights` holds.

    support: Matrix = None
    weights: Array = np.zeros(0)

    def _overlaps(self, x: Matrix) -> Array:
        """Return, for each row of `x`, the sum of its similarities to the rows in this selection.

        Each similarity is multiplied by the weight with which the selection's row was added.
        """
        if self.support is None:
            return np.zeros(x.shape[0])
        return weighted_similarities(self.kernel, x, self.support, self.weights)

    def derivatives(self, rows: Rows) -> Array:
        return np.asarray(rows["gain"] - self.pair_penalty * self._overlaps(rows["x"]))

    def add(self, rows: Rows, weights: Array) -> None:
        x = rows["x"]
        within = overlaps(self.kernel, x, weights) if len(rows) > 1 else 0.0
        self._accumulate(rows, weights, float(weights @ (self._overlaps(x) + within)))
        self.support = x.copy() if self.support is None else concat([self.support, x])
        self.weights = np.concatenate([self.weights, weights])


class Redundancy(Quadratic):
    """A penalty for similar picks, as a set function that can be added to another one.

        f(S) = −weight·Σ_{u,v∈S} s(u, v)

    S is the set of picks, and s is the similarity. The sum runs over ordered pairs, and includes
    each pick paired with itself.
    """

    def __init__(self, kernel: Kernel, weight: float, width: int) -> None:
        super().__init__(kernel, 2 * weight, width)

    def singletons(self, rows: Rows) -> Array:
        return -self.pair_penalty / 2 * self.kernel.diagonal(rows["x"])

    def ceiling(self, size: int) -> float:
        return 0.0
