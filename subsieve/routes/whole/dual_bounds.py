"""An upper bound on the optimum under a budget or quotas, from a price for each row.

At any prices, a set that obeys the constraints pays at most a known total. So the optimum is at
most f(S), plus that total, plus the most that k rows can gain above their prices when added to S.
Here f is the objective, and S is the empty set or, if f is monotone, any set.

`limited` fits the prices to the candidate rows, and the last scan covers all other rows.
"""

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
    """The prices and the starting set that give an upper bound on the optimum under constraints.

    The bound is `base` plus the k highest values of `excess` among all rows. The prices are fitted
    to the candidate rows in memory, but any prices give a bound that is valid for all rows.

    Attributes:
        terms: The group's constraints.
        point: The solution that gains are measured against. It is the empty set, unless the
            objective is monotone.
        members: The uids of the rows in `point`.
        prices: The price of a unit of cost, and of a place in each quota.
        base: The value of `point`, plus the most that a set which obeys the constraints can pay.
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
        """Fit prices to the rows of `pool`, and return the bound with each of those rows' excess.

        A row's excess is its gain when added to the solution `point`, minus its price. `members`
        holds the uids of the rows in `point`, and `limits` is the constraints on `pool`.
        """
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
        """Return each row's gain minus its price. The rows must have been through `prepare`."""
        gains = _gains(function, self.point, self.members, rows)
        return _above(gains, self.terms.row_prices(self.prices, rows))


def _gains(function: Function, point: Point, members: Array, rows: Rows) -> Array:
    """Return upper bounds on the rows' gains given `point`, or −∞ for uids among `members`."""
    return bounds.gain_upper_bounds(
        point, rows, function.gains_outside(point, rows, np.isin(rows.uid, members))
    )


def _above(gains: Array, prices: Array) -> Array:
    """Return each gain minus its price, or −∞ where the price is infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(prices == np.inf, -np.inf, gains - prices)
