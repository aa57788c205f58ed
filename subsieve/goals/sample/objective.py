"""herding: picks that, without weights, are distributed as all rows are."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import (
    Array,
    CompensatedSum,
    column_sums,
    ranks_by_label,
    row_dots,
    spans,
    squared_norms,
)
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.columns.constraint_columns import MASS
from subsieve.errors import InputError, option
from subsieve.functions.function import Function, Point
from subsieve.geometry.tree import as_dense
from subsieve.goals.sample import swaps
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.pairwise import SimilarityObjective
from subsieve.solve.gains import Gains
from subsieve.solve.solver import Solver

MOMENTS = "moment_features"  # the column that `SampleGoal.add_columns` adds
_OWN = "own"  # ‖ψ(u)‖²


@dataclass(frozen=True, kw_only=True)
class Herding(SimilarityObjective):
    """f(S) = c·|S|·(2k − |S|) − ‖Σ_{u∈S} ψ(u)‖², where ψ is a row's traits less their mean.

    So of all sets of k rows, the best has the traits' means nearest to those of all rows: kernel
    herding (Chen, Welling and Smola, 2010). It is a graph cut with s(u, v) = c + ⟨ψ(u), ψ(v)⟩, and
    c is large enough that s ≥ 0.

    Args:
        similarity: With "cosine" the rows are scaled to length 1 first. With "rbf" they are not.
    """

    similarity: str = "rbf"
    name = "herding"
    needs_population = splits = matches_distribution = takes_weights = True
    partition_rows = 16384

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gamma is not None or self.similarity not in ("cosine", "rbf", "auto"):
            given = option("similarity", self.similarity) if self.gamma is None else option("gamma")
            raise InputError(f"{self.name} takes the rows as they are, and no {given}")

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        """The first two are for f, and the others for the report's `fit`."""
        x, mass = as_dense(rows["x"]), rows.columns.get(MASS)
        return {
            MOMENTS: CompensatedSum(column_sums(rows[MOMENTS], mass)),
            "longest": np.sqrt(squared_norms(rows[MOMENTS]).max(keepdims=True)),
            "x": CompensatedSum(column_sums(x, mass)),
            "squares": CompensatedSum(column_sums(np.square(x, dtype=np.float64), mass)),
            "fractions": ((x != 0) & (x != 1)).any(axis=0) * 1.0,
            **super().summarize(rows),
        }

    def constants(self, evaluation_sample: Rows, k: int, rows: int) -> Mapping[str, Array]:
        return {"k": np.array([min(k, rows)])}

    def bind(self, population: Population) -> Function:
        """In a partition, the picks are to be its share of k."""
        stats, size = population.stats, population.mass or 1.0
        mean, part = stats[MOMENTS].value / size, len(population.weights)
        wanted = float(stats["k"][0]) * (population.weights.sum() / size if part else 1)
        reach = float(stats["longest"][0]) + float(np.linalg.norm(mean))
        return _Herd(mean, wanted, reach**2 + 1, population.holds_picks)


class _HerdingSolver(Solver):
    @cached
    def _start(self) -> "_Sum":
        start = self.function.chosen()
        assert isinstance(start, _Sum)
        return start

    def gains(self, picks: Array) -> Gains:
        point = self._start.copy().include(self.prepared.take(picks))
        return _Gains(point, self.prepared)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array:
        """From random rows if that does as well: they are fair also in what no trait tells."""
        rows, start, kinds = self.prepared, self._start, self.limits.swap_rule(picks).quota_groups
        search = functools.partial(
            swaps.swapped, rows[MOMENTS], start.herd.mean, start.total, kinds
        )
        wanted = np.append(self.limits.counts(picks), 0)[kinds]
        lots = rows.key
        if MASS in rows.columns:  # Efraimidis and Spirakis' draw
            lots = -np.log1p(-(lots / 2.0**64).clip(max=1 - 1e-16)) / rows[MASS].clip(min=1e-100)
        trial = search(np.flatnonzero(ranks_by_label(kinds, lots) < wanted), effort, rng)
        better = len(trial) == len(picks) and self.value(trial) >= self.value(picks)
        return trial if better else search(picks, effort, rng)

    def ranked(self, picks: Array) -> Array:
        """In random order, so that any first few are a fair sample too."""
        return np.asarray(picks[np.lexsort((self.rows.position[picks], self.rows.key[picks]))])


class _Gains(Gains):
    """Each pick changes all gains, so a round takes its contenders' anew at every pick."""

    width = 256

    def __init__(self, point: "_Sum", rows: Rows) -> None:
        self.point, self.rows = point, rows.only(MOMENTS, _OWN)
        self.values, self.round = np.full(len(rows), np.inf), (np.arange(0), Rows())

    def refresh(self) -> None:
        self.values = self.point.derivatives(self.rows)

    def begin_round(self, contenders: Array) -> None:
        self.round = contenders, self.rows.take(contenders)

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:
        self.values[self.round[0]] = self.point.derivatives(self.round[1])

    def add(self, row: int) -> None:
        self.point.add_one(self.rows[MOMENTS][row])


class _Herd(Function):
    cheap, solver = True, _HerdingSolver

    def __init__(self, mean: Array, wanted: float, c: float, holds_picks: bool) -> None:
        self.mean, self.wanted, self.c, self.holds_picks = mean, wanted, c, holds_picks
        self.settings: Mapping[str, Any] = {"offset": c}

    def prepare(self, rows: Rows) -> Rows:
        if _OWN in rows.columns:
            return rows
        return rows.adding(**{_OWN: squared_norms(rows[MOMENTS] - self.mean)})

    def chosen(self) -> Point:
        return _Sum(self)

    def ceiling(self, size: int) -> float:
        most = min(size, self.wanted)
        return self.c * most * (2 * self.wanted - most)

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        return self.holds_picks and size <= self.wanted

    def exact_gains(self, picks: Rows) -> Array:
        gains, total = np.empty(len(picks)), np.zeros(len(self.mean))
        for span in spans(len(picks), 1024):
            own = picks[MOMENTS][span] - self.mean
            sums = total + np.cumsum(own, axis=0)
            gains[span], total = -np.vecdot(own, 2 * sums - own), sums[-1]
        return np.asarray(gains + self.c * (2 * self.wanted - 2 * np.arange(len(picks)) - 1))

    def exact_value(self, picks: Rows, gains: Array) -> float:
        total = column_sums(picks[MOMENTS]) - len(picks) * self.mean
        return float(self.c * len(picks) * (2 * self.wanted - len(picks)) - total @ total)


class _Sum(Point):
    """x, as its mass, Σ xᵤψ(u), and what the diagonal has more in F than in f's formula."""

    def __init__(self, herd: _Herd) -> None:
        self.herd, self.mass, self.total, self.spare = herd, 0.0, np.zeros(len(herd.mean)), 0.0

    def value(self) -> float:
        counted = self.herd.c * self.mass * (2 * self.herd.wanted - self.mass)
        return float(counted - self.total @ self.total - self.spare)

    def derivatives(self, rows: Rows) -> Array:
        herd = self.herd
        base = herd.c * (2 * (herd.wanted - self.mass) - 1) + 2 * float(herd.mean @ self.total)
        return np.asarray(base - rows[_OWN] - 2 * row_dots(rows[MOMENTS], self.total))

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        products = 1e-5 * np.sqrt(self.herd.c * (self.total @ self.total))
        return np.asarray(self.precision * np.abs(derivatives) + products)

    def add(self, rows: Rows, weights: Array) -> None:
        mass = float(weights.sum())
        self.total = self.total + column_sums(rows[MOMENTS], weights) - mass * self.herd.mean
        self.spare += float((weights * (1 - weights)) @ (rows[_OWN] + self.herd.c))
        self.mass += mass

    def add_one(self, traits: Array) -> None:
        self.total, self.mass = self.total + (traits - self.herd.mean), self.mass + 1
