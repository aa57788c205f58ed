"""The shared parts of `dispersion` and `distinct-utility`, which penalize picks that are close.

Two rows u and v at the distance d have the *closeness* c(u, v) = max(0, 1 − d²/radius²). It is 1
for copies, and 0 from the radius on. So a row's marginal gain depends only on the picks within the
radius, which a neighbour search finds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base import sparse as sp
from subsieve.base.arrays import Array, Matrix, concat, spans
from subsieve.base.rows import Rows
from subsieve.errors import InputError, check_number, option
from subsieve.functions.function import Function, Point
from subsieve.geometry.distances import Anchors
from subsieve.geometry.similarity import SIMILARITIES
from subsieve.objectives.base import Population, describe_columns
from subsieve.objectives.pairwise import SimilarityObjective

# The column that holds a row's closeness to the nearest row of a higher score in another partition.
BORDER_CLOSENESS = "across"
# Rows with up to this many features are scaled to length 1 in float64. Unit rows with more features
# lie far enough apart for float32, so those keep the type in which they came.
_FEW_FEATURES = 32
# For each type, the smallest radius at which distances between unit rows keep five digits.
_LEAST_RADIUS = {"float32": 1e-3, "float64": 1e-10}
# The rounding error allowed for a closeness, which matches those five digits.
_CLOSENESS_ROUNDING = 1e-5
# A point keeps its rows in chunks of up to this many, so that adding a row rebuilds only the last
# chunk. The value is a guess.
_CHUNK_ROWS = 1024


@dataclass(frozen=True, kw_only=True)
class ClosePairObjective(SimilarityObjective):
    """The base class of the objectives that penalize pairs of picks within a radius.

    Two rows u and v at the distance d have the closeness c(u, v) = max(0, 1 − d²/radius²).

    Args:
        similarity: With "cosine", d is measured between the rows scaled to length 1, so that c is
            max(0, cos − t)/(1 − t) for t = 1 − radius²/2. With "rbf", d is measured between the
            rows as they are.
        radius: The distance from which a pair costs nothing. By default it is chosen from a sample
            of the data, and from k.
    """

    radius: float | None = None
    splits = True

    def __post_init__(self) -> None:
        if self.gamma is not None or self.similarity in set(SIMILARITIES) - {"cosine", "rbf"}:
            wrong = option("similarity", self.similarity) if self.gamma is None else option("gamma")
            raise InputError(f"{self.name} goes by distance and {option('radius')}, not by {wrong}")
        super().__post_init__()
        if self.radius is not None:
            check_number(option("radius"), self.radius, positive=True)
            if not 1e-150 <= float(self.radius) <= 1e150:  # it is squared
                raise InputError(
                    f"{option('radius')} must be between 1e-150 and 1e150, not {self.radius!r}"
                )

    def depends_on_all_rows(self) -> bool:
        return self.radius is None or self.similarity == "auto"

    def precise(self) -> bool:
        return True

    def unit_dtype(self, x: Matrix) -> Any:
        return x.dtype if x.shape[1] > _FEW_FEATURES and not sp.issparse(x) else np.float64

    def _least_radius(self, rows: Rows) -> float:
        """Return the distance below which two of `rows` may differ by rounding error alone.

        The radius within which picks count as too close must be at least this large. The result is
        0 unless the rows are compared by the cosine.
        """
        # The cosine scales the rows to length 1.
        return _LEAST_RADIUS[rows["x"].dtype.name] * self.resolved(rows.columns).by_cosine()

    def radius_statistic(self, radius: float, sample: Rows) -> Mapping[str, Array]:
        """Return {"radius": [r]}, where r is `radius`, raised if rounding error could exceed it.

        `radius` is an estimate of the distance below which two picks count as too close. The
        rounding error depends on the float type of the features in `sample`.
        """
        # Raising the radius makes rows that differ only by rounding error count as copies. The
        # result has the form that `Objective.constants` returns.
        return {"radius": np.array([max(radius, self._least_radius(sample))])}

    def radius_in(self, population: Population) -> float:
        """Return the distance below which two picks are penalized for being close.

        This is the user's `radius`, or else a default that was estimated from the data.

        Raises:
            InputError: The user's radius is too small for the precision of the features.
        """
        if self.radius and self.radius < (least := self._least_radius(population.example)):
            raise InputError(
                f"the rows of {describe_columns(population.names.get('x', ()))} cannot be told "
                f"apart by cosine at a radius below {least:g}: raise --radius, or use "
                "--similarity rbf"
            )
        return self.radius or float(population.stats["radius"][0])


class ClosePairFunction(Function):
    """A set function that adds up a value for each pick, less a penalty for each close pair.

        f(S) = Σ_{u∈S} value(u) − pair_penalty·Σ_{unordered pairs in S} c(u, v)

    S is the set of picks, and c(u, v) = max(0, 1 − d²/radius²) for two rows at the distance d.
    Every row has the value 1, unless a subclass overrides `row_values`.
    """

    quadratic = True

    def __init__(self, radius: float, pair_penalty: float) -> None:
        self.radius, self.pair_penalty = radius, pair_penalty
        self.settings: Mapping[str, float] = {"radius": radius}

    def row_values(self, rows: Rows) -> Array:
        """Return the objective's value for each row as the only pick. The default is 1."""
        return np.ones(len(rows))

    def prepare(self, rows: Rows) -> Rows:
        return rows if "gain" in rows.columns else rows.adding(gain=self.row_values(rows))

    def chosen(self) -> Point:
        return ClosePairPoint(self.radius**2, self.pair_penalty)

    def interactions(self, rows: Rows) -> Array:
        return self.pair_penalty * closeness(rows["x"], self.radius**2)

    def exact_gains(self, picks: Rows) -> Array:
        point = ClosePairPoint(self.radius**2, self.pair_penalty)
        gains = (point.grow(block, np.ones(len(block))) for block in self.prepared_blocks(picks))
        return np.concatenate([np.zeros(0), *gains])


class ClosePairPoint(Point):
    """A growing selection of rows, for an objective that penalizes pairs of nearby picks.

    Each row has a weight, which is the probability that the row is in the selection.

    Attributes:
        chunks: The rows added so far, in batches. A batch is a pair of a neighbour-search index
            over its rows, and their weights. Batches are never modified, so copies of this object
            can share them.
        total: The objective's expected value for the selection.
    """

    def __init__(self, squared_radius: float, pair_penalty: float) -> None:
        self.squared_radius, self.pair_penalty, self.total = squared_radius, pair_penalty, 0.0
        self.chunks: tuple[tuple[Anchors, Array], ...] = ()

    @property
    def support(self) -> Matrix | None:
        """Return the feature vectors of the rows selected so far, or None if there are none."""
        return concat([anchors.x for anchors, _ in self.chunks]) if self.chunks else None

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        sums = np.zeros(len(rows))
        for anchors, weights in self.chunks:
            for index, neighbours, squares in anchors.within(rows["x"], self.squared_radius):
                np.add.at(sums, index, weights[neighbours] * (1 - squares / self.squared_radius))
        return np.asarray(rows["gain"] - self.pair_penalty * sums)

    def value_rounding_error(self) -> float:
        mass = sum(float(weights.sum()) for _, weights in self.chunks)
        return float(self._penalty_rounding_error(mass - self.total) + self.precision * mass)

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(self._penalty_rounding_error(rows["gain"] - derivatives) + self.precision)

    def _penalty_rounding_error(self, penalty: Any) -> Any:
        """Return a bound on the floating-point error of `penalty`, a number or an array.

        A penalty is the amount that the objective subtracts because picks are near each other. The
        bound is 0 for a penalty of 0.
        """
        return (
            _CLOSENESS_ROUNDING * (penalty + self.pair_penalty * (penalty > 0)) * bool(self.chunks)
        )

    def add(self, rows: Rows, weights: Array) -> None:
        self.grow(rows, weights)

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        candidates = rows.take(turns)
        gains = self.derivatives(candidates)
        penalties = self.pair_penalty * closeness(candidates["x"], self.squared_radius)
        passed, count = np.zeros(len(candidates), bool), 0
        for i in range(len(candidates)):
            if i and gains[i] < floor:
                continue
            if count == len(weights) or (i and gains[i] < top):
                passed = passed[:i]
                break
            self.total += float(weights[count] * gains[i])
            gains -= weights[count] * penalties[i]
            passed[i], count = True, count + 1
        self._store(candidates["x"][np.flatnonzero(passed)], weights[:count])
        return passed

    def grow(self, rows: Rows, weights: Array) -> Array:
        """Add `rows` to this selection, and return each row's expected gain given the earlier rows.

        The selection is a random set, and holds `rows[i]` with the probability `weights[i]`. With
        weights of 1, the results are ordinary marginal gains.
        """
        gains = np.empty(len(rows))
        for span in spans(len(rows), _CHUNK_ROWS):
            part, part_weights = rows.take(span), weights[span]
            earlier = np.tril(closeness(part["x"], self.squared_radius)) @ part_weights
            gains[span] = self.derivatives(part) - self.pair_penalty * earlier
            self._store(part["x"].copy(), part_weights)
        self.total += float(weights @ gains)
        return gains

    def _store(self, x: Matrix, weights: Array) -> None:
        """Add the rows `x` and their weights to the index that is searched for nearby picks."""
        # The rows join the last chunk if that has room, and otherwise start a new chunk.
        if self.chunks and len(self.chunks[-1][0]) + len(weights) <= _CHUNK_ROWS:
            (last, last_weights), self.chunks = self.chunks[-1], self.chunks[:-1]
            x, weights = concat([last.x, x]), np.concatenate([last_weights, weights])
        self.chunks = (*self.chunks, (Anchors(x), weights))


def closeness(x: Matrix, squared_radius: float) -> Array:
    """Return the matrix of max(0, 1 − d²/squared_radius) for all pairs of rows of `x`.

    d is the distance between the two rows. The diagonal is set to 0.
    """
    matrix = np.zeros((x.shape[0], x.shape[0]))
    for row_index, other_index, squares in Anchors(x).within(x, squared_radius):
        matrix[row_index, other_index] = 1 - squares / squared_radius
    np.fill_diagonal(matrix, 0)
    return matrix
