"""Bounds under constraints: f at a point, the prices' total, and what rows gain above them."""

from dataclasses import dataclass

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions import bounds
from subsieve.functions.function import Function, Point
from subsieve.solve.constraints.group_constraints import GroupConstraints
from subsieve.solve.constraints.prices import ShadowPrices, relax
from subsieve.solve.row_constraints import RowConstraints


@dataclass(frozen=True)
class DualBound:
    """The prices are fitted to the pool, but like any others they bound all rows.

    Attributes:
        point: The empty set, or any if f is monotone. The rows `members` are in it.
        base: Its value, and the prices' total.
    """

    terms: GroupConstraints
    point: Point
    members: Array
    prices: ShadowPrices
    base: float

    @staticmethod
    def fitted(
        function: Function,
        point: Point,
        members: Array,
        pool: Rows,
        terms: GroupConstraints,
        limits: RowConstraints,
    ) -> tuple["DualBound", Array]:
        """Also the `excess` of the pool."""
        parts = function.prepared_blocks(pool)
        gains = np.concatenate([_gains(function, point, members, part) for part in parts])
        usable = np.isfinite(gains) & (limits.costs <= limits.capacity.budget)
        prices = relax(
            gains[usable], limits.costs[usable], limits.quota_groups[usable], limits.capacity
        )[0]
        base = bounds.value_upper_bound(point) + prices.total(limits.capacity)
        return DualBound(terms, point, members, prices, base), _above(
            gains, terms.row_prices(prices, pool)
        )

    def excess(self, function: Function, rows: Rows) -> Array:
        """What some prepared rows gain above their prices."""
        gains = _gains(function, self.point, self.members, rows)
        return _above(gains, self.terms.row_prices(self.prices, rows))


def _gains(function: Function, point: Point, members: Array, rows: Rows) -> Array:
    return bounds.gain_upper_bounds(
        point, rows, function.gains_outside(point, rows, np.isin(rows.uid, members))
    )


def _above(gains: Array, prices: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.where(prices == np.inf, -np.inf, gains - prices)
