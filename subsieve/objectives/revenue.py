"""revenue: nodes to give a product to, so that their neighbours will pay the most for it."""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import LEAST_AMOUNT, Array, Ragged
from subsieve.base.rows import Rows
from subsieve.functions.function import FLOAT64_ROUNDING, Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.coded import CodedPoint
from subsieve.objectives.edge_lists import WEIGHT_ROUNDING, EdgeListObjective


@dataclass(frozen=True, kw_only=True)
class Revenue(EdgeListObjective):
    """f(S) = Σ_{v∉S} √(Σ_{u∈S} w(u, v))."""

    name = "revenue"

    def bind(self, population: Population) -> Function:
        return _Revenue()


class _Revenue(Function):
    nonnegative = True
    closed_form = False
    least_value = 1e5 * LEAST_AMOUNT**0.5

    def chosen(self) -> Point:
        return _Influence()

    def exact_value(self, picks: Rows, gains: Array) -> float:
        out: Ragged = picks["out"]
        paying = ~np.isin(out.codes, picks["node"])
        nodes = np.unique(out.codes[paying], return_inverse=True)[1]
        return float(np.sqrt(np.bincount(nodes, out.values[paying])).sum())


class _Influence(CodedPoint):
    """A set, as each node's influence from it, and whether that node still pays."""

    precision = WEIGHT_ROUNDING

    def __init__(self) -> None:
        super().__init__(np.array([0.0, 1.0]))
        self.peak = 0.0  # the highest value on the way, which the total's rounding goes by

    def value_rounding_error(self) -> float:
        return self.precision * abs(self.total) + FLOAT64_ROUNDING * self.peak

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(self.precision * np.abs(derivatives) + FLOAT64_ROUNDING * self.peak)

    def derivatives(self, rows: Rows) -> Array:
        out: Ragged = rows["out"]
        influence, pays = self.table.get(out.codes).T
        won = out.row_sums(pays * (np.sqrt(influence + out.values) - np.sqrt(influence)))
        return np.asarray(won - np.sqrt(self.table.get(rows["node"])[:, 0]))

    def add(self, rows: Rows, weights: Array) -> None:
        out: Ragged = rows["out"]
        reached, own = self.table.open(out.codes), self.table.open(rows["node"])
        touched = np.union1d(reached, own)
        influence, pays = self.table.values.T
        before = np.sqrt(influence[touched]) @ pays[touched]
        np.add.at(influence, reached, out.values.astype(np.float64))
        pays[own] = 0
        self.total += float(np.sqrt(influence[touched]) @ pays[touched] - before)
        self.peak = max(self.peak, self.total)
