"""The function that the sieves see under a budget: its derivatives are gains for their cost."""

import math
from typing import Self

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.columns.limiting import COST
from subsieve.functions.function import Function, Point
from subsieve.functions.wrappers import FunctionWrapper

LEAST_SHARE = 1 / 8  # a cheaper row counts as this share of the pace, so that none is free


class PerCost(FunctionWrapper):
    """A row that costs the `pace`, B/k, keeps its derivative. So it joins at ∂ᵤF/cost ≥ cτ/B."""

    def __init__(self, inner: Function, pace: float) -> None:
        super().__init__(inner)
        self.pace = max(pace, 1e-200)

    def chosen(self) -> Point:
        return _Divided(self.inner.chosen(), self.pace)

    def point(self) -> Point:
        return _Divided(self.inner.point(), self.pace)


class _Divided(Point):
    def __init__(self, inner: Point, pace: float) -> None:
        self.inner, self.pace = inner, pace
        self.falls, self.in_runs = inner.falls, inner.in_runs

    def _shares(self, rows: Rows) -> Array:
        return np.asarray(np.clip(rows[COST] / self.pace, LEAST_SHARE, 1e100))

    def value(self) -> float:
        return self.inner.value()

    def derivatives(self, rows: Rows) -> Array:
        return np.asarray(self.inner.derivatives(rows) / self._shares(rows))

    def screen(self, rows: Rows, floor: float, top: float = math.inf) -> Array:
        shares = self._shares(rows)
        own = self.inner.screen(rows, floor * float(shares.min()), top * float(shares.max()))
        return np.asarray(own / shares)

    def at_least(self, rows: Rows) -> Array:
        return np.asarray(self.inner.at_least(rows) / self._shares(rows))

    def add(self, rows: Rows, weights: Array) -> None:
        self.inner.add(rows, weights)

    def stand_in(self) -> Point:
        own = self.inner.stand_in()
        return self if own is self.inner else _Divided(own, self.pace)

    def settle(self) -> None:
        self.inner.settle()

    def copy(self) -> Self:
        return type(self)(self.inner.copy(), self.pace)
