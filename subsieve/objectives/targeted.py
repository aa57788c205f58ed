"""The objective `targeted`, behind `--like`: pick rows that resemble some example rows.

It is the sum of two functions. Facility location over the examples wants a pick near every example,
and `_NearnessFunction` wants every pick near some example.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.errors import check_number, option
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.facility_location import BestSimilarities, FacilityFunction
from subsieve.objectives.pairwise import SimilarityObjective, product_terms
from subsieve.objectives.weighted_sum import SumPoint, WeightedSum, WeightedTerm
from subsieve.solve.cover.gains import DenseGains
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.gains import Gains
from subsieve.solve.solver import Solver


@dataclass(frozen=True, kw_only=True)
class Targeted(SimilarityObjective):
    """Pick rows that resemble some examples, such as the cases on which a model failed.

    Give the examples as the argument `like` of `select`, or with the flag `--like`. They must have
    the same features as the data.

        f(S) = Σ_{q∈Q} max_{u∈S} s(u, q) + eta·Σ_{u∈S} max_{q∈Q} s(u, q)

    Q is the examples, S is the set of picks, and s(u, q) is the similarity of two rows. The first
    sum wants a pick near every example. The second wants every pick near some example.

    Args:
        eta: The weight of the second sum. It must be at least 0, and the default is 1.
        similarity: How s(u, q) is computed from the rows' features. "cosine", the default, is
            (1 + cos)/2. "dot" is the dot product, and refuses negative features. "rbf" is
            exp(−gamma·‖u − q‖²). "tanimoto" is for fingerprints of bits or counts. "auto" normally
            means "cosine". It means "rbf" if `select` is given the argument `goal`, and the
            features are ordinary table columns such as age and price.
        gamma: How quickly the "rbf" similarity falls with distance. The default is 1 over the total
            variance of the features.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        >>> from subsieve import Targeted, select
        >>> select([[1, 0], [1, 1], [0, 1]], k=1, objective=Targeted(), like=[[0, 2]]).indices
        array([2])
    """

    eta: float = 1.0

    name = "targeted"
    ignores_partitions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(option("eta"), self.eta)

    def bind(self, population: Population) -> Function:
        kernel, count = self.kernel(population), len(population.like)
        # The kernel's type was chosen by the lengths of the data's rows, but the examples may be
        # far longer or shorter.
        if kernel.name == "dot":
            kernel = dataclasses.replace(kernel, dtype=np.float64)
        examples = Population(
            count, {}, population.like, np.ones(count), True, False, population.example
        )
        cover = FacilityFunction(kernel, examples)
        if not self.eta:
            return cover
        nearness = _NearnessFunction(cover, kernel.rounding(product_terms(population)))
        total = WeightedSum([WeightedTerm(1.0, cover, ""), WeightedTerm(self.eta, nearness, "")])
        total.solver = _TargetedSolver
        return total


class _TargetedSolver(Solver):
    """Picks rows that resemble the target rows that the user gave with `--like`.

    It solves facility location with the targets as the rows to be represented. Each candidate also
    earns a bonus: its similarity to the nearest target, times the user's weight `eta`.
    """

    @cached
    def _parts(self) -> tuple[FacilityInstance, Array]:
        """Return a facility-location problem on the `--like` rows, and a bonus for each candidate.

        The `--like` rows are targets that the picks should resemble. A candidate's bonus is extra
        gain in proportion to its similarity to the nearest target.
        """
        empty = self.function.chosen()
        assert isinstance(empty, SumPoint)
        (_, cover, _), (eta, _, _) = empty.parts
        assert isinstance(cover, BestSimilarities)
        return cover.instance(self.prepared), eta * self.prepared["gain"]

    def gains(self, picks: Array) -> Gains:
        if self.surrogate is not self.function:
            return super().gains(picks)
        instance, bonus = self._parts
        return DenseGains(instance.similar, instance.weights, instance.base, picks, bonus)


class _NearnessFunction(Function):
    """The sum over the picks of each pick's similarity to the nearest target row.

    The targets are the rows that the user wants the picks to resemble (`--like`). This is the
    second term of the objective `Targeted`.
    """

    monotone = nonnegative = True

    def __init__(self, cover: FacilityFunction, rounding: tuple[float, float]) -> None:
        self.cover, self.rounding = cover, rounding

    def prepare(self, rows: Rows) -> Rows:
        if "gain" in rows.columns:
            return rows
        return rows.adding(gain=self.cover.prepare(rows)["similar"].max(axis=1).astype(np.float64))

    def chosen(self) -> Point:
        return _AdditivePoint(*self.rounding)

    def ceiling(self, size: int) -> float:
        return size * self.cover.kernel.most if size else 0.0

    def exact_gains(self, picks: Rows) -> Array:
        parts = self.cover.similarities(picks, self.cover.reference) if picks else ()
        return np.concatenate([np.zeros(0), *(similar.max(axis=1) for _, similar in parts)])


class _AdditivePoint(Point):
    """A growing selection, for an objective in which a row's gain does not depend on other picks.

    It stores only the objective's current value. `precision` is the relative rounding error of a
    row's gain, and `row_error` is the absolute one.
    """

    def __init__(self, precision: float, row_error: float) -> None:
        self.precision, self.row_error, self.total = precision, row_error, 0.0

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        return np.array(rows["gain"])

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(super().rounding_errors(rows, derivatives) + self.row_error)

    def add(self, rows: Rows, weights: Array) -> None:
        self.total += float(weights @ rows["gain"])
        self.grain += self.row_error * len(rows)
