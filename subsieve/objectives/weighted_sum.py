"""A weighted sum of set functions, which is again a submodular set function.

It serves the user's sums of objectives, such as `2 * a + b`, and the built-in objectives that have
two terms. Each method asks every term and combines the answers. All terms keep their columns in one
table, so each term's column names get a prefix such as "0.".
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows, add_prefix
from subsieve.functions.function import Function, Point
from subsieve.solve.pairs import PairSolver


class WeightedTerm(NamedTuple):
    """One term of a weighted sum of objectives.

    All terms keep their data in the same block of rows. So each term's column names start with a
    `prefix`, such as "0.", that keeps them apart from those of the other terms.
    """

    weight: float  # must be above 0
    function: Function
    prefix: str  # the names of the columns that this term reads start with it


class WeightedSum(Function):
    """The set function Σ weight·f over several set functions f, each with a positive weight.

    The sum has a property, such as being monotone, only if every term has it.
    """

    def __init__(self, terms: Sequence[WeightedTerm]) -> None:
        self.terms = terms
        parts = [term.function for term in terms]
        self.monotone = all(f.monotone for f in parts)
        self.nonnegative = all(f.nonnegative for f in parts)
        self.closed_form = all(f.closed_form for f in parts)
        self.cheap, self.quadratic = all(f.cheap for f in parts), all(f.quadratic for f in parts)
        self.solver = PairSolver if self.quadratic else None
        self.builtin = all(f.builtin for f in parts)
        self.estimated = any(f.estimated for f in parts)
        self.inexact = any(f.inexact for f in parts)
        self.least_value = sum(weight * f.least_value for weight, f, _ in terms)
        self.row_bytes = sum(f.row_bytes for f in parts)
        self.kept_share = sum(f.row_bytes * f.kept_share for f in parts) / max(self.row_bytes, 1)
        self.settings = {prefix + n: v for _, f, prefix in terms for n, v in f.settings.items()}

    def prepare(self, rows: Rows) -> Rows:
        for _, f, prefix in self.terms:
            rows = rows.adding(**add_prefix(f.prepare(rows.part(prefix)).columns, prefix))
        return rows

    def chosen(self) -> Point:
        return SumPoint([(w, f.chosen(), prefix) for w, f, prefix in self.terms])

    def point(self) -> Point:
        return SumPoint([(w, f.point(), prefix) for w, f, prefix in self.terms])

    def interactions(self, rows: Rows) -> Array:
        parts = (w * f.interactions(rows.part(prefix)) for w, f, prefix in self.terms)
        return sum(parts, np.zeros((len(rows), len(rows))))

    def condensed(self, anchors: Rows) -> Function:
        return WeightedSum(
            [
                WeightedTerm(w, f.condensed(anchors.part(prefix)), prefix)
                for w, f, prefix in self.terms
            ]
        )

    def ceiling(self, size: int) -> float:
        return sum(weight * f.ceiling(size) for weight, f, _ in self.terms)

    def exact_ceiling(self, size: int) -> float:
        return sum(weight * f.exact_ceiling(size) for weight, f, _ in self.terms)

    def need(self, picks: Rows, block: Rows) -> tuple[Array, Array]:
        # The answer guides the sampling of rows, so it comes from the term that is estimated from a
        # sample. If several terms are estimated, the default treats all rows alike.
        (_, f, prefix), *others = (term for term in self.terms if term.function.estimated)
        return (
            super().need(picks, block) if others else f.need(picks.part(prefix), block.part(prefix))
        )

    def tally(self, picks: Rows, block: Rows) -> Array:
        parts = (w * f.tally(picks.part(prefix), block.part(prefix)) for w, f, prefix in self.terms)
        return sum(parts, np.zeros(len(picks)))

    def exact_gains(self, picks: Rows) -> Array:
        parts = (w * f.exact_gains(picks.part(prefix)) for w, f, prefix in self.terms)
        return sum(parts, np.zeros(len(picks)))

    def exact_value(self, picks: Rows, gains: Array) -> float:
        return sum(w * f.score(picks.part(prefix))[0] for w, f, prefix in self.terms)


class SumPoint(Point):
    """Tracks the picks so far for a weighted sum of objectives, to compute its value and gains.

    Each objective tracks the picks in a `Point` of its own, and this class adds up their results.
    """

    # `parts` holds each objective's weight, its point, and a prefix such as "0.". The columns of
    # `Rows` that were read or computed for that objective have names with that prefix.

    def __init__(self, parts: list[tuple[float, Point, str]]) -> None:
        self.parts = parts
        self.precision = max(point.precision for _, point, _ in parts)
        self.grain = sum(weight * point.grain for weight, point, _ in parts)

    def _by_term(self, rows: Rows) -> Iterator[tuple[float, Point, Rows]]:
        """Yield a triple for each objective in the weighted sum.

        The triple is the objective's weight, the object that computes its gains, and `rows` cut
        down to the columns that this objective uses.
        """
        return ((weight, point, rows.part(prefix)) for weight, point, prefix in self.parts)

    def value(self) -> float:
        return sum(weight * point.value() for weight, point, _ in self.parts)

    def derivatives(self, rows: Rows) -> Array:
        parts = (
            weight * point.derivatives(term_rows)
            for weight, point, term_rows in self._by_term(rows)
        )
        return sum(parts, np.zeros(len(rows)))

    def value_rounding_error(self) -> float:
        return sum(weight * point.value_rounding_error() for weight, point, _ in self.parts)

    def rounding_errors(self, rows: Rows, derivatives: Array) -> Array:
        parts = (
            w * point.rounding_errors(term_rows, point.derivatives(term_rows))
            for w, point, term_rows in self._by_term(rows)
        )
        return sum(parts, np.zeros(len(rows)))

    def add(self, rows: Rows, weights: Array) -> None:
        for _, point, term_rows in self._by_term(rows):
            point.add(term_rows, weights)

    def settle(self) -> None:
        for _, point, _ in self.parts:
            point.settle()

    def copy(self) -> Self:
        return type(self)([(weight, point.copy(), prefix) for weight, point, prefix in self.parts])
