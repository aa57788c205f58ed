"""The objective `revenue`: pick nodes to give a product to, so that the others pay the most.

The picks advertise the product to their neighbours in a graph. A node that is not picked pays the
square root of the total weight of its edges from the picks.
"""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import LEAST_AMOUNT, Array, Ragged
from subsieve.base.rows import Rows
from subsieve.functions.function import FLOAT64_ROUNDING, Function, Point
from subsieve.objectives.base import Population
from subsieve.objectives.coded_point import CodedPoint
from subsieve.objectives.edge_lists import WEIGHT_ROUNDING, EdgeListObjective


@dataclass(frozen=True, kw_only=True)
class Revenue(EdgeListObjective):
    """Pick the people in a network who get a product for free, so that the others pay the most.

    The data is an edge list with the columns source, target and optionally weight, or a sparse
    adjacency matrix. The picks are nodes. A node that is not picked pays the square root of the
    total weight of its edges from the picks.

        f(S) = Σ_{v∉S} √(Σ_{u∈S} w(u, v))

    S is the set of picks, and w(u, v) is the weight of the edge from node u to node v.

    Args:
        directed: Whether an edge runs only from its source to its target. By default an edge joins
            its nodes both ways, and one that is listed both ways counts once, with the larger
            weight.

    Example:
        >>> from subsieve import Revenue, select
        >>> edges = {"source": ["hub", "hub", "hub"], "target": ["a", "b", "c"]}
        >>> select(edges, k=1, objective=Revenue()).rows["node"].to_pylist()
        ['hub']
    """

    name = "revenue"

    def bind(self, population: Population) -> Function:
        return _RevenueFunction()


class _RevenueFunction(Function):
    """The set function of `Revenue`: what the other nodes pay if the picks get a product for free.

    A node that is not picked pays the square root of the total weight of its edges from the picks.
    """

    nonnegative = True
    # There is no formula for the expected revenue of a random set of picks, which the streaming
    # algorithm needs. So the algorithm estimates it by sampling sets.
    closed_form = False
    least_value = 1e5 * LEAST_AMOUNT**0.5

    def chosen(self) -> Point:
        return _RevenuePoint()

    def exact_value(self, picks: Rows, gains: Array) -> float:
        out: Ragged = picks["out"]
        paying = ~np.isin(out.codes, picks["node"])
        nodes = np.unique(out.codes[paying], return_inverse=True)[1]
        return float(np.sqrt(np.bincount(nodes, out.values[paying])).sum())


class _RevenuePoint(CodedPoint):
    """A set of picked nodes for the revenue objective, stored as two numbers per node of the graph.

    The objective is the sum of √influence over the nodes that are not picked. A node's influence is
    the total weight of its edges from the picks, and is the first number. The second number is 0 if
    the node is picked, and otherwise 1.
    """

    precision = WEIGHT_ROUNDING

    def __init__(self) -> None:
        super().__init__(np.array([0.0, 1.0]))
        # The highest value that the set has had, which sets the rounding error of `total`.
        self.peak = 0.0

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
        reached, picked = self.table.open(out.codes), self.table.open(rows["node"])
        touched = np.union1d(reached, picked)
        influence, pays = self.table.values.T
        before = np.sqrt(influence[touched]) @ pays[touched]
        np.add.at(influence, reached, out.values.astype(np.float64))
        pays[picked] = 0
        self.total += float(np.sqrt(influence[touched]) @ pays[touched] - before)
        self.peak = max(self.peak, self.total)
