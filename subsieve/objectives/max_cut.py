"""The objective `max-cut`: pick nodes so that the edges that leave them weigh the most.

The value is the total weight of the picks' outgoing edges, minus the weight of those that end at
another pick. It has only terms for single nodes and for pairs, so the solver in `solve.pairs`
applies.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import LEAST_AMOUNT, Array, CompensatedSum, Ragged
from subsieve.base.code_table import CodeTable
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.coded_point import CodedPoint
from subsieve.objectives.edge_lists import WEIGHT_ROUNDING, EdgeListObjective
from subsieve.solve.pairs import PairSolver


@dataclass(frozen=True, kw_only=True)
class MaxCut(EdgeListObjective):
    """Pick the nodes of a graph that have the most edges, by weight, to the nodes not picked.

    The data is an edge list with the columns source, target and optionally weight, or a sparse
    adjacency matrix. The picks are nodes. The value of a set of picks is the total weight of the
    edges from a pick to a node that is not picked.

    Args:
        directed: Whether an edge runs only from its source to its target. By default an edge joins
            its nodes both ways, and one that is listed both ways counts once, with the larger
            weight.

    Example:
        >>> from subsieve import MaxCut, select
        >>> edges = {"source": ["hub", "hub", "hub"], "target": ["a", "b", "c"]}
        >>> select(edges, k=1, objective=MaxCut()).rows["node"].to_pylist()
        ['hub']
    """

    name = "max-cut"

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        listed = rows["out"].values.sum(dtype=np.float64, keepdims=True)
        return {"weight": CompensatedSum(listed if self.directed else listed / 2)}

    def bind(self, population: Population) -> Function:
        stats = population.stats
        return _MaxCutFunction(float(stats["weight"].value[0]) if stats else np.inf)


class _MaxCutFunction(Function):
    """The set function of `MaxCut`: the weight of the edges from the picks to the other nodes.

    `all_edges` is the total weight of the graph's edges, which no cut can exceed.
    """

    nonnegative = cheap = quadratic = True
    solver = PairSolver
    least_value = 1e5 * LEAST_AMOUNT

    def __init__(self, all_edges: float) -> None:
        self.all_edges = all_edges

    def ceiling(self, size: int) -> float:
        return self.all_edges

    def prepare(self, rows: Rows) -> Rows:
        if "gain" in rows.columns:
            return rows
        return rows.adding(gain=rows["out"].row_sums(rows["out"].values))

    def chosen(self) -> Point:
        return _MaxCutPoint()

    def exact_value(self, picks: Rows, gains: Array) -> float:
        out: Ragged = picks["out"]
        return float(out.values[~np.isin(out.codes, picks["node"])].sum(dtype=np.float64))

    def interactions(self, rows: Rows) -> Array:
        row_of_node = CodeTable(-1.0)
        slots = row_of_node.open(rows["node"])
        row_of_node.values[slots] = np.arange(len(rows))
        links, factor = _links(rows)
        other = row_of_node.get(links.codes).astype(np.int64)
        inside = other >= 0
        matrix = np.zeros((len(rows), len(rows)))
        matrix[links.spread(np.arange(len(rows)))[inside], other[inside]] = links.values[inside]
        return factor * matrix


class _MaxCutPoint(CodedPoint):
    """Tracks the graph nodes picked so far, to compute the weight of the cut and each node's gain.

    A node may count as picked only with some probability. The results are then expected values.
    """

    precision = WEIGHT_ROUNDING

    def __init__(self) -> None:
        super().__init__(0.0)
        # The expected weight of the picks' outgoing edges, which sets the rounding error.
        self.magnitude = 0.0

    def value_rounding_error(self) -> float:
        return 2 * self.precision * self.magnitude

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(self.precision * (rows["gain"] + np.abs(rows["gain"] - derivatives)))

    def derivatives(self, rows: Rows) -> Array:
        if len(self.table.values) == 1:  # no node has been added yet
            return np.array(rows["gain"])
        links, factor = _links(rows)
        inward = links.row_sums(links.values * self.table.get(links.codes))
        return np.asarray(rows["gain"] - factor * inward)

    def add(self, rows: Rows, weights: Array) -> None:
        before = self.derivatives(rows)
        slots = self.table.open(rows["node"])
        self.table.values[slots] = weights
        self.magnitude += float(weights @ rows["gain"])
        # F is quadratic, so the mean of the slopes at both ends of the step is exact.
        self.total += float(weights @ (before + self.derivatives(rows))) / 2


def _links(rows: Rows) -> tuple[Ragged, float]:
    """Return, for each node u and each neighbour v, the sum of the edge weights u → v and v → u.

    Each of `rows` is a node. The result is a list of numbers per node, and a factor by which the
    caller must multiply them to get the sums.
    """
    # The factor is 2 for an undirected graph, whose edges count once in each direction.
    return (rows["both"], 1.0) if "both" in rows.columns else (rows["out"], 2.0)
