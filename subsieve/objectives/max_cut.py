"""max-cut: nodes with as much weight as possible on the edges that leave them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import LEAST_AMOUNT, Array, CompensatedSum, Ragged
from subsieve.base.code_table import CodeTable
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point
from subsieve.objectives.base import Population, Statistic
from subsieve.objectives.coded import CodedPoint
from subsieve.objectives.edge_lists import WEIGHT_ROUNDING, EdgeListObjective
from subsieve.solve.pairs import PairSolver


@dataclass(frozen=True, kw_only=True)
class MaxCut(EdgeListObjective):
    """f(S) = the weight of the edges from S to the other nodes."""

    name = "max-cut"

    def summarize(self, rows: Rows) -> Mapping[str, Statistic]:
        listed = rows["out"].values.sum(dtype=np.float64, keepdims=True)
        return {"weight": CompensatedSum(listed if self.directed else listed / 2)}

    def bind(self, population: Population) -> Function:
        stats = population.stats
        return _MaxCut(float(stats["weight"].value[0]) if stats else np.inf)


class _MaxCut(Function):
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
        return _Side()

    def exact_value(self, picks: Rows, gains: Array) -> float:
        out: Ragged = picks["out"]
        return float(out.values[~np.isin(out.codes, picks["node"])].sum(dtype=np.float64))

    def interactions(self, rows: Rows) -> Array:
        places = CodeTable(-1.0)
        slots = places.open(rows["node"])
        places.values[slots] = np.arange(len(rows))
        links, factor = _links(rows)
        other = places.get(links.codes).astype(np.int64)
        inside = other >= 0
        matrix = np.zeros((len(rows), len(rows)))
        matrix[links.spread(np.arange(len(rows)))[inside], other[inside]] = links.values[inside]
        return factor * matrix


class _Side(CodedPoint):
    """x, as a weight for each node."""

    precision = WEIGHT_ROUNDING

    def __init__(self) -> None:
        super().__init__(0.0)
        self.magnitude = 0.0  # the weight of all edges that leave x

    def value_rounding_error(self) -> float:
        return 2 * self.precision * self.magnitude

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        return np.asarray(self.precision * (rows["gain"] + np.abs(rows["gain"] - derivatives)))

    def derivatives(self, rows: Rows) -> Array:
        if len(self.table.values) == 1:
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
    """w(u, v) + w(v, u) for each neighbour v, as entries and a factor on them."""
    return (rows["both"], 1.0) if "both" in rows.columns else (rows["out"], 2.0)
