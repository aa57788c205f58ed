"""The solvers that objectives hand over. One that needs an algorithm of its own extends these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function
from subsieve.functions.solver import Solver
from subsieve.solve import covering, determinants, gradients, greedy, local_search


@dataclass(frozen=True)
class Lazy(Solver):
    """For any function: it needs only gains, and recomputes at least `batch` at a time."""

    batch: int = 16
    gradient_rows = 64

    def extend(
        self, function: Function, rows: Rows, k: int, floor: float, picks: list[int]
    ) -> None:
        greedy.lazily(function, rows, k, floor, picks, self.batch)

    def improve(
        self,
        function: Function,
        rows: Rows,
        k: int,
        picks: Array,
        effort: float,
        rng: np.random.Generator,
    ) -> Array:
        return local_search.refill(function, rows, k, picks, effort, rng)

    def gradient(self, function: Function, rows: Rows) -> Callable[[Array], Array]:
        return gradients.leaving_each_out(function, rows)


@dataclass(frozen=True)
class ByPairs(Lazy):
    """For a quadratic function, whose `interactions` say how a pick changes all gains."""

    gradient_rows = 2048  # above this, the interactions are too large to hold

    def extend(
        self, function: Function, rows: Rows, k: int, floor: float, picks: list[int]
    ) -> None:
        greedy.by_pairs(function, rows, k, floor, picks)

    def improve(
        self,
        function: Function,
        rows: Rows,
        k: int,
        picks: Array,
        effort: float,
        rng: np.random.Generator,
    ) -> Array:
        return local_search.tabu(function, rows, k, picks, effort, rng)

    def gradient(self, function: Function, rows: Rows) -> Callable[[Array], Array]:
        if len(rows) > self.gradient_rows:
            return super().gradient(function, rows)
        return gradients.from_interactions(function, rows)


@dataclass(frozen=True)
class ByPivots(Lazy):
    """For a log-determinant, whose points are `determinants.Observed`."""

    def extend(
        self, function: Function, rows: Rows, k: int, floor: float, picks: list[int]
    ) -> None:
        determinants.extend(function, rows, k, floor, picks)

    def improve(
        self,
        function: Function,
        rows: Rows,
        k: int,
        picks: Array,
        effort: float,
        rng: np.random.Generator,
    ) -> Array:
        return determinants.exchange(function, rows, k, picks, effort, rng)


@dataclass(frozen=True)
class ByItems(Lazy):
    """For coverage of the column "items"."""

    def extend(
        self, function: Function, rows: Rows, k: int, floor: float, picks: list[int]
    ) -> None:
        covering.extend(function, rows, k, floor, picks)

    def improve(
        self,
        function: Function,
        rows: Rows,
        k: int,
        picks: Array,
        effort: float,
        rng: np.random.Generator,
    ) -> Array:
        return covering.search(function, rows, k, picks, effort, rng)


def for_sum(solvers: Sequence[Solver]) -> Solver:
    """One that suits a sum of functions with these solvers."""
    cheap = all(solver.cheap for solver in solvers)
    if all(isinstance(solver, ByPairs) for solver in solvers):
        return ByPairs(cheap)
    return Lazy(cheap, min(getattr(solver, "batch", Lazy.batch) for solver in solvers))
