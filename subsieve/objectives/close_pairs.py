"""What the objectives have in common in which only pairs closer than a radius cost."""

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
from subsieve.objectives.base import Population, some_named
from subsieve.objectives.pairwise import SimilarityObjective

ACROSS = "across"  # the column with a row's c to the closest better row in another partition
_FEW_FEATURES = 32  # unit rows of more are far enough apart for float32, if they come in that
_LEAST_RADIUS = {"float32": 1e-3, "float64": 1e-10}  # that unit rows resolve to five digits
_CLOSENESS_ROUNDING = 1e-5
_MERGED_ROWS = 1024  # a point's anchors grow until they hold so many


@dataclass(frozen=True, kw_only=True)
class ClosePairObjective(SimilarityObjective):
    """A pair at a distance d is as close as c(u, v) = max(0, 1 − d²/radius²).

    Args:
        similarity: With "cosine", d is between the rows scaled to length 1, so that c is
            max(0, cos − t)/(1 − t) for t = 1 − radius²/2. With "rbf" it is between the rows.
        radius: By default it is chosen from a sample of the data, and from k.
    """

    radius: float | None = None
    splits = True

    def __post_init__(self) -> None:
        if self.gamma is not None or self.similarity in set(SIMILARITIES) - {"cosine", "rbf"}:
            given = option("similarity", self.similarity) if self.gamma is None else option("gamma")
            raise InputError(f"{self.name} goes by distance and {option('radius')}, not by {given}")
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
        return _LEAST_RADIUS[rows["x"].dtype.name] * self.resolved(rows.columns).by_cosine()

    def settled(self, radius: float, probe: Rows) -> Mapping[str, Array]:
        """A default radius, as a statistic. Rows that rounding cannot tell apart are copies."""
        return {"radius": np.array([max(radius, self._least_radius(probe))])}

    def radius_in(self, population: Population) -> float:
        if self.radius and self.radius < (least := self._least_radius(population.example)):
            raise InputError(
                f"the rows of {some_named(population.names.get('x', ()))} cannot be told apart by "
                f"cosine at a radius below {least:g}: raise --radius, or use --similarity rbf"
            )
        return self.radius or float(population.stats["radius"][0])


class ClosePairFunction(Function):
    """f(S) = Σ_{u∈S} worth(u) − pair·Σ_{unordered pairs in S} c(u, v), with a worth of 1."""

    quadratic = True

    def __init__(self, radius: float, pair: float) -> None:
        self.radius, self.pair = radius, pair
        self.settings: Mapping[str, float] = {"radius": radius}

    def worth(self, rows: Rows) -> Array:
        return np.ones(len(rows))

    def prepare(self, rows: Rows) -> Rows:
        return rows if "gain" in rows.columns else rows.adding(gain=self.worth(rows))

    def chosen(self) -> Point:
        return ClosePairPoint(self.radius**2, self.pair)

    def interactions(self, rows: Rows) -> Array:
        return self.pair * closeness(rows["x"], self.radius**2)

    def exact_gains(self, picks: Rows) -> Array:
        crowd = ClosePairPoint(self.radius**2, self.pair)
        parts = (crowd.grow(block, np.ones(len(block))) for block in self.prepared_blocks(picks))
        return np.concatenate([np.zeros(0), *parts])


class ClosePairPoint(Point):
    """x, as its rows and their weights, in a few parts that no later row changes."""

    def __init__(self, limit: float, pair: float) -> None:
        self.limit, self.pair, self.total = limit, pair, 0.0
        self.parts: tuple[tuple[Anchors, Array], ...] = ()

    @property
    def support(self) -> Matrix | None:
        return concat([anchors.x for anchors, _ in self.parts]) if self.parts else None

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        sums = np.zeros(len(rows))
        for anchors, weights in self.parts:
            for own, others, squares in anchors.within(rows["x"], self.limit):
                np.add.at(sums, own, weights[others] * (1 - squares / self.limit))
        return np.asarray(rows["gain"] - self.pair * sums)

    def value_rounding_error(self) -> float:
        mass = sum(float(weights.sum()) for _, weights in self.parts)
        return float(self._doubt(mass - self.total) + self.precision * mass)

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(self._doubt(rows["gain"] - derivatives) + self.precision)

    def _doubt(self, cost: Any) -> Any:
        """Of what close pairs cost, which is nothing where there are none."""
        return _CLOSENESS_ROUNDING * (cost + self.pair * (cost > 0)) * bool(self.parts)

    def add(self, rows: Rows, weights: Array) -> None:
        self.grow(rows, weights)

    def add_passing(
        self, rows: Rows, turns: Array, weights: Array, floor: float, top: float
    ) -> Array | None:
        own = rows.take(turns)
        gains, costs = self.derivatives(own), self.pair * closeness(own["x"], self.limit)
        passed, count = np.zeros(len(own), bool), 0
        for i in range(len(own)):
            if i and gains[i] < floor:
                continue
            if count == len(weights) or (i and gains[i] < top):
                passed = passed[:i]
                break
            self.total += float(weights[count] * gains[i])
            gains -= weights[count] * costs[i]
            passed[i], count = True, count + 1
        self._hold(own["x"][np.flatnonzero(passed)], weights[:count])
        return passed

    def grow(self, rows: Rows, weights: Array) -> Array:
        """Add rows, and give the derivative of each given those before it."""
        gains = np.empty(len(rows))
        for span in spans(len(rows), _MERGED_ROWS):
            part, own = rows.take(span), weights[span]
            earlier = np.tril(closeness(part["x"], self.limit)) @ own
            gains[span] = self.derivatives(part) - self.pair * earlier
            self._hold(part["x"].copy(), own)
        self.total += float(weights @ gains)
        return gains

    def _hold(self, x: Matrix, weights: Array) -> None:
        if self.parts and len(self.parts[-1][0]) + len(weights) <= _MERGED_ROWS:
            (last, before), self.parts = self.parts[-1], self.parts[:-1]
            x, weights = concat([last.x, x]), np.concatenate([before, weights])
        self.parts = (*self.parts, (Anchors(x), weights))


def closeness(x: Matrix, limit: float) -> Array:
    """c(u, v) for each two rows, given the squared radius, and 0 on the diagonal."""
    matrix = np.zeros((x.shape[0], x.shape[0]))
    for own, others, squares in Anchors(x).within(x, limit):
        matrix[own, others] = 1 - squares / limit
    np.fill_diagonal(matrix, 0)
    return matrix
