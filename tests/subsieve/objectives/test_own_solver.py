"""An objective with its own solver and bound is one file, like this, and a line in the registry."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
import pytest

import subsieve as ss
from subsieve.functions.function import Function, Point
from subsieve.objectives.pairwise import SimilarityObjective
from subsieve.objectives.registry import OBJECTIVES
from subsieve.solve.gains import Gains
from subsieve.solve.solver import Solver

CALLS = set()


@dataclass(frozen=True, kw_only=True)
class Peaks(SimilarityObjective):
    """f(S) = Σ_d max_{u∈S} x_ud, for features of at least 0."""

    similarity: str = "dot"

    name = "peaks"
    splits = True

    def bind(self, population):
        return _Peaks()


class _Highest(Point):
    peaks = np.zeros(1)

    def value(self):
        return float(self.peaks.sum())

    def derivatives(self, rows):
        return (rows["x"] - self.peaks).clip(min=0).sum(axis=1)

    def add(self, rows, weights):
        self.peaks = np.maximum(self.peaks, rows["x"].max(axis=0))


class _Gains(Gains):
    def __init__(self, x, peaks):
        self.x, self.peaks = x, peaks
        self.values = (x - peaks).clip(min=0).sum(axis=1)

    def add(self, row):
        self.__init__(self.x, np.maximum(self.peaks, self.x[row]))


class _Solver(Solver):
    def gains(self, picks):
        CALLS.add("gains")
        return _Gains(self.rows["x"], self.function.at(self.rows.take(picks)).peaks)

    def swap(self, picks, effort, rng):
        CALLS.add("swap")
        rule, others = self.limits.swap_rule(picks), np.delete(np.arange(len(self.rows)), picks)
        swaps = [(u, v) for u in others for v in picks if rule.allows(u, v)]
        return max([picks, *(np.where(picks == v, u, picks) for u, v in swaps)], key=self.value)

    def bound(self, picks, effort, prices=None):
        """No set has more than the peaks of all rows."""
        CALLS.add("bound")
        most = self.function.value(self.rows)
        return most if prices is None else most - prices.clip(max=0).sum()


class _Peaks(Function):
    monotone = nonnegative = True
    closed_form = False
    solver = _Solver

    def chosen(self):
        return _Highest()


@pytest.mark.parametrize("partitions", [None, 2])
@pytest.mark.parametrize("budget", [None, 6])
def test_it_works_with_partitions_and_a_budget(partitions, budget, monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "peaks", Peaks)
    rng, far = np.random.default_rng(0), np.arange(14) < 7
    x, costs = rng.random((14, 6)) + 9 * np.outer(far, np.eye(6)[0]), rng.integers(1, 5, 14)
    sides = [far, ~far] if partitions else [far | ~far]

    def f(picks):
        inside = np.isin(np.arange(14), picks)
        return sum(x[inside & side].max(axis=0, initial=0).sum() for side in sides)

    CALLS.clear()
    limits = {"budget": budget, "cost_column": "cost"} if budget else {}
    picked = ss.select({"x": x, "cost": costs}, 3, "peaks", partitions=partitions, **limits)
    sets = (list(each) for size in range(4) for each in itertools.combinations(range(14), size))
    best = max(f(each) for each in sets if costs[each].sum() <= (budget or np.inf))
    assert {"gains", "swap", "bound"} == CALLS
    assert costs[picked.indices].sum() <= (budget or np.inf)
    assert 0.97 * best <= f(picked.indices) == pytest.approx(picked.value)
    assert best <= picked.upper_bound
    assert partitions or picked.upper_bound <= f(range(14)) * 1.0001


def test_the_constants_of_a_new_objective_are_taken():
    seen = []

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Measured(ss.FacilityLocation):
        def constants(self, evaluation_sample, k, rows):
            return {"sizes": np.array([len(evaluation_sample), k, rows])}

        def bind(self, population):
            seen.append(population.stats["sizes"].tolist())
            return super().bind(population)

    ss.select(np.random.default_rng(0).random((50, 4)), 3, Measured())
    assert seen and all(sizes == [50, 3, 50] for sizes in seen)
