"""revenue: nodes to give a product to, so that their neighbours will pay the most for it."""

from dataclasses import dataclass

import numpy as np

from subsieve.blocks.arrays import Array, Ragged
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.coded import CodedPoint
from subsieve.objectives.network import Network
from subsieve.offline.solvers import Lazy


@dataclass(frozen=True, kw_only=True)
class Revenue(Network):
    """f(S) = Σ_{v∉S} √(Σ_{u∈S} w(u, v))."""

    name = "revenue"

    def bind(self, population: Population) -> Function:
        return _Revenue()


class _Revenue(Function):
    nonnegative = True
    closed_form = False
    solver = Lazy()

    def chosen(self) -> Point:
        return _Influence()


class _Influence(CodedPoint):
    """A set, as each node's influence from it, and whether that node still pays."""

    def __init__(self) -> None:
        super().__init__(np.array([0.0, 1.0]))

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
