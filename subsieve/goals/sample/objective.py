"""Kernel herding, an objective that favours picks that are distributed like all rows.

`--goal sample` uses it. Each row is expanded into *moment features*, such as the squares and
products of its columns. The objective rewards a set of rows whose means of these features are close
to those of the whole input.
"""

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
from subsieve.base.places import random_places
from subsieve.base.rows import Rows
from subsieve.base.threads import cached
from subsieve.columns.constraint_columns import MASS
from subsieve.errors import InputError, option
from subsieve.functions.function import Function, Point
from subsieve.geometry.tree import as_dense
from subsieve.goals.sample import shares, swaps
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.pairwise import SimilarityObjective
from subsieve.solve.gains import Gains
from subsieve.solve.solver import Solver

MOMENTS = "moment_features"  # the column that `SampleGoal.add_columns` adds
_SQUARED_NORM = "own"  # the column that holds ‖ψ(u)‖² for each row u
# With more categories and tags than this, greedy looks at fewer rows for each pick. That keeps it
# quick, and local search makes up for it. The value is a guess.
_MANY_INDICATORS = 128
# Greedy then also recomputes the gains of only about this many rows in each round. It is a guess.
_REFRESHED_ROWS = 2048


@dataclass(frozen=True, kw_only=True)
class Herding(SimilarityObjective):
    """Pick rows whose distribution matches that of the whole input.

    Use the picks as you would a random sample: they need no weights. Their means, category shares,
    quantiles and correlations have smaller errors than a random sample's. The method is kernel
    herding (Chen, Welling and Smola, 2010). `goal="sample"` uses this objective.

        f(S) = c·|S|·(2k − |S|) − ‖Σ_{u∈S} ψ(u)‖²

    S is the set of picks, and k is the number of rows to pick. Each row is expanded into a longer
    vector: its standardized features, flags such as "feature 3 is at most its median", products of
    pairs of features, and random Fourier features. ψ(u) is that vector for row u, minus its mean
    over all rows. So the best set of k rows is the one whose mean vector is nearest to the input's.
    f is a graph cut with the similarity s(u, v) = c + ⟨ψ(u), ψ(v)⟩, where the constant c is large
    enough that s ≥ 0.

    This objective cannot be added to another one. It does not work with the options `budget` and
    `reference`.

    Args:
        similarity: With "cosine", the rows are scaled to length 1 first. With "rbf", the default,
            they are used as they are. "auto" means "rbf" if you pass `goal` and a table of ordinary
            columns, such as ages and countries. Otherwise it means "cosine".
        gamma: Does not apply to this objective, and must be left at None.
        vector: The name of a column that holds each row's feature vector. By default the objective
            uses the features that `select` or the command was given.
        columns: The numeric columns to use as features instead of `vector`, as names or as patterns
            such as "px*".

    Example:
        Three quarters of these rows are 0, and so are three quarters of the picks.

        >>> from subsieve import Herding, select
        >>> x = [[0.0]] * 12 + [[5.0]] * 4
        >>> sorted(x[i][0] for i in select(x, k=4, objective=Herding()).indices)
        [0.0, 0.0, 0.0, 5.0]
    """

    similarity: str = "rbf"
    name = "herding"
    needs_population = splits = matches_distribution = takes_weights = True
    # Partitions are large, because each needs many picks to match the means by itself. The value
    # is a guess.
    partition_rows = 16384

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gamma is not None or self.similarity not in ("cosine", "rbf", "auto"):
            refused = (
                option("similarity", self.similarity) if self.gamma is None else option("gamma")
            )
            raise InputError(f"{self.name} takes the rows as they are, and no {refused}")

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        """Return totals over one block of rows, such as the sum of each feature, by name.

        The totals of all blocks together give the input's means, which the picks should match.
        """
        # The objective needs the sum of the moment features, and "longest", their largest norm. The
        # report needs "x" and "squares", the sums of the features and of their squares, and
        # "fractions", which flags with a 1 each feature that has values other than 0 and 1.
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
        """Return the parameters of this objective's formula that depend on the run, by name.

        The only one is "k", the number of rows to pick. It is capped at `rows`, the input's size.
        """
        # The value is an array because it is stored with the input's statistics.
        # Herding's formula contains k, which `bind` reads from `Population.stats`.
        return {"k": np.array([min(k, rows)])}

    def bind(self, population: Population) -> Function:
        """Return a function that scores how closely a set of rows matches the input's distribution.

        `population` supplies the totals over the input from which each feature's mean is computed.
        """
        # The formula contains the number of picks. If `population` is one partition of the input,
        # that number shrinks in proportion: k/10 for a tenth of the rows.
        stats, size = population.stats, population.mass or 1.0
        mean, in_partition = stats[MOMENTS].value / size, len(population.weights)
        target_size = float(stats["k"][0]) * (
            population.weights.sum() / size if in_partition else 1
        )
        longest_centred = float(stats["longest"][0]) + float(np.linalg.norm(mean))
        indicators = np.flatnonzero(stats["fractions"] == 0)
        targets = shares.ShareTargets(indicators)
        if len(indicators) and 0 < population.weights.sum() < size * (1 - 1e-9):
            counts = float(stats["k"][0]) * stats["x"].value[indicators] / size
            targets = targets.of_partition(indicators, counts, random_places(population.reference))
        return _HerdingFunction(
            mean, target_size, longest_centred**2 + 1, population.holds_picks, targets
        )


class _HerdingSolver(Solver):
    """Runs greedy and local search to find picks whose feature means match those of all rows."""

    @cached
    def _start(self) -> "_HerdingPoint":
        """The selection before any row is picked, stored as running sums of its features.

        It is empty, unless the user supplied rows that count as already picked (--initial).
        """
        start = self.function.chosen()
        assert isinstance(start, _HerdingPoint)
        return start

    def gains(self, picks: Array) -> Gains:
        point = self._start.copy().include(self.prepared.take(picks))
        return _HerdingGains(point, self.prepared)

    def swap(self, picks: Array, effort: float, rng: np.random.Generator) -> Array:
        """Return the row indexes of a set that matches all rows better than `picks` does.

        The search first starts from equally many random rows, and swaps them for better ones. If
        that result is worse than `picks`, it searches again, starting from `picks`. A higher
        `effort` makes the search longer. Its last swaps bring the count of each category close to
        its share, even if that lowers the objective a little.
        """
        # Random rows are the better start, because they are also a fair sample in whatever the
        # moment features do not measure.
        rows = self.prepared
        start = self._start
        quota_groups = self.limits.swap_rule(picks).quota_groups
        arguments = rows[MOMENTS], start.herding.mean, start.total, quota_groups
        search = functools.partial(swaps.swapped, *arguments)
        group_counts = np.append(self.limits.counts(picks), 0)[quota_groups]
        draw_keys = rows.key
        if MASS in rows.columns:  # a weighted draw, by the method of Efraimidis and Spirakis
            draw_keys = -np.log1p(-(draw_keys / 2.0**64).clip(max=1 - 1e-16)) / rows[MASS].clip(
                min=1e-100
            )
        trial = search(
            np.flatnonzero(ranks_by_label(quota_groups, draw_keys) < group_counts), effort, rng
        )
        better = len(trial) == len(picks) and self.value(trial) >= self.value(picks)
        best = trial if better else search(picks, effort, rng)
        return shares.with_exact_shares(*arguments, start.herding.targets, best, effort, rng)

    def ranked(self, picks: Array) -> Array:
        """Return the picks in random order, so that any first few are a fair sample too."""
        return np.asarray(picks[np.lexsort((self.rows.position[picks], self.rows.key[picks]))])


class _HerdingGains(Gains):
    """Tracks how much adding each row would help the picks to match the data's feature means.

    The greedy algorithm reads these gains to choose its next pick.
    """

    # Every pick changes the gains of all rows. To save time, only the gains of the round's
    # contenders, which are the few rows with the highest gains, are recomputed after each pick.

    width = 256  # few contenders, because all are recomputed after each pick; the value is a guess

    def __init__(self, point: "_HerdingPoint", rows: Rows) -> None:
        self.point, self.rows = point, rows.only(MOMENTS, _SQUARED_NORM)
        self.values, self.round = np.full(len(rows), np.inf), (np.arange(0), Rows())
        self.parts, self.refreshes, self.refreshed_size = 1, 0, 0.0
        if len(point.herding.targets.indicators) > _MANY_INDICATORS:
            self.width, self.parts = 64, max(len(rows) // _REFRESHED_ROWS, 1)

    def refresh(self) -> None:
        """Recompute the gains. If the rows are many and wide, later calls do one part each."""
        if self.parts == 1 or not self.refreshes:
            self.values = self.point.derivatives(self.rows)
        else:
            # Each pick lowers every row's gain by 2c, besides its effect on the features.
            self.values -= 2 * self.point.herding.c * (self.point.mass - self.refreshed_size)
            if self.round[1]:
                self.values[self.round[0]] = self.point.derivatives(self.round[1])
            length = -(-len(self.rows) // self.parts)
            start = self.refreshes % self.parts * length
            part = slice(start, min(start + length, len(self.rows)))
            self.values[part] = self.point.derivatives(self.rows.take(part))
        self.refreshes, self.refreshed_size = self.refreshes + 1, self.point.mass

    def begin_round(self, contenders: Array) -> None:
        self.round = contenders, self.rows.take(contenders)

    def tighten(self, contenders: Array, free: Array, prices: Array) -> None:
        self.values[self.round[0]] = self.point.derivatives(self.round[1])

    def add(self, row: int) -> None:
        self.point.add_one(self.rows[MOMENTS][row])


class _HerdingFunction(Function):
    """The set function that rewards k picks whose feature means match those of all rows.

        f(S) = c·|S|·(2k − |S|) − ‖Σ_{u∈S} ψ(u)‖²

    S is the set of picks, and ψ(u) is the feature vector of row u minus `mean`.

    Attributes:
        mean: The mean feature vector of all rows.
        target_size: The k of the formula, which is the number of rows to pick.
        c: A constant that is at least ‖ψ(u)‖² for every row u, which makes f submodular.
        targets: How many picks each category and tag should get.
    """

    cheap, solver = True, _HerdingSolver

    def __init__(
        self,
        mean: Array,
        target_size: float,
        c: float,
        holds_picks: bool,
        targets: shares.ShareTargets,
    ) -> None:
        # The feature vectors here are the moment features. In a partition, `target_size` is that
        # partition's share of k, which need not be a whole number. `holds_picks` says whether every
        # row that can be picked is among the rows that `mean` and `c` were computed from. Only then
        # is `c` sure to be large enough.
        self.mean, self.target_size, self.c, self.holds_picks = mean, target_size, c, holds_picks
        self.targets = targets
        self.settings: Mapping[str, Any] = {"offset": c}

    def prepare(self, rows: Rows) -> Rows:
        if _SQUARED_NORM in rows.columns:
            return rows
        return rows.adding(**{_SQUARED_NORM: squared_norms(rows[MOMENTS] - self.mean)})

    def chosen(self) -> Point:
        return _HerdingPoint(self)

    def ceiling(self, size: int) -> float:
        most = min(size, self.target_size)
        return self.c * most * (2 * self.target_size - most)

    def stays_nonnegative(self, size: int, least_gain: float) -> bool:
        return self.holds_picks and size <= self.target_size

    def exact_gains(self, picks: Rows) -> Array:
        gains, total = np.empty(len(picks)), np.zeros(len(self.mean))
        for span in spans(len(picks), 1024):
            centred = picks[MOMENTS][span] - self.mean
            sums = total + np.cumsum(centred, axis=0)
            gains[span], total = -np.vecdot(centred, 2 * sums - centred), sums[-1]
        return np.asarray(gains + self.c * (2 * self.target_size - 2 * np.arange(len(picks)) - 1))

    def exact_value(self, picks: Rows, gains: Array) -> float:
        total = column_sums(picks[MOMENTS]) - len(picks) * self.mean
        return float(self.c * len(picks) * (2 * self.target_size - len(picks)) - total @ total)


# The objective depends on a set only through its size and Σ ψ(u), where ψ(u) is the moment features
# of row u minus their mean over all rows. So little more than that sum is stored.
class _HerdingPoint(Point):
    """A selection of rows, stored as running sums such as its size and its total feature vector.

    The sums are enough to score how well the selection's feature means match those of all rows. A
    row may be selected in part, with a weight from 0 to 1.
    """

    def __init__(self, herding: _HerdingFunction) -> None:
        self.herding = herding
        # Below, xᵤ is the weight of row u, and ψ(u) is its moment features minus their mean.
        self.mass = 0.0  # Σ xᵤ, which for a set is its size
        self.total = np.zeros(len(herding.mean))  # Σ xᵤ·ψ(u)
        # Σ xᵤ(1 − xᵤ)·(‖ψ(u)‖² + c), which is 0 if all weights are 0 or 1. `value` subtracts this,
        # to get the expected value of a set that holds each row u with probability xᵤ.
        self.diagonal_excess = 0.0

    def value(self) -> float:
        counted = self.herding.c * self.mass * (2 * self.herding.target_size - self.mass)
        return float(counted - self.total @ self.total - self.diagonal_excess)

    def derivatives(self, rows: Rows) -> Array:
        herding = self.herding
        base = herding.c * (2 * (herding.target_size - self.mass) - 1) + 2 * float(
            herding.mean @ self.total
        )
        return np.asarray(base - rows[_SQUARED_NORM] - 2 * row_dots(rows[MOMENTS], self.total))

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        products = 1e-5 * np.sqrt(self.herding.c * (self.total @ self.total))
        return np.asarray(self.precision * np.abs(derivatives) + products)

    def add(self, rows: Rows, weights: Array) -> None:
        mass = float(weights.sum())
        self.total = self.total + column_sums(rows[MOMENTS], weights) - mass * self.herding.mean
        self.diagonal_excess += float(
            (weights * (1 - weights)) @ (rows[_SQUARED_NORM] + self.herding.c)
        )
        self.mass += mass

    def add_one(self, moment_features: Array) -> None:
        """Add the row whose feature vector is `moment_features` to this selection."""
        # This is a faster form of `add` with a weight of 1, for greedy.
        self.total, self.mass = self.total + (moment_features - self.herding.mean), self.mass + 1
