"""revenue: nodes to give a product to, so that their neighbours will pay the most for it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from subsieve.blocks.arrays import Array, Ragged
from subsieve.blocks.code_table import CodeTable
from subsieve.blocks.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.network import Network


@dataclass(frozen=True, kw_only=True)
class Revenue(Network):
    """f(S) = Σ_{v∉S} √(Σ_{u∈S} w(u, v))."""

    name = "revenue"

    def bind(self, population: Population) -> Function:
        return _Revenue()


class _Revenue(Function):
    nonnegative = True
    closed_form = False

    def chosen(self) -> Point:
        return _Influence()


class _Influence(Point):
    """A set, as each node's influence from it, and whether that node still pays."""

    def __init__(self) -> None:
        self.nodes = CodeTable(np.array([0.0, 1.0]))
        self.total = 0.0

    def copy(self) -> Self:
        twin = super().copy()
        twin.nodes = self.nodes.copy()
        return twin

    def value(self) -> float:
        return self.total

    def derivatives(self, rows: Rows) -> Array:
        out: Ragged = rows["out"]
        influence, pays = self.nodes.get(out.codes).T
        won = out.row_sums(pays * (np.sqrt(influence + out.values) - np.sqrt(influence)))
        return np.asarray(won - np.sqrt(self.nodes.get(rows["node"])[:, 0]))

    def add(self, rows: Rows, weights: Array) -> None:
        out: Ragged = rows["out"]
        reached, own = self.nodes.open(out.codes), self.nodes.open(rows["node"])
        touched = np.union1d(reached, own)
        influence, pays = self.nodes.values.T
        before = np.sqrt(influence[touched]) @ pays[touched]
        np.add.at(influence, reached, out.values.astype(np.float64))
        pays[own] = 0
        self.total += float(np.sqrt(influence[touched]) @ pays[touched] - before)
