"""An upper bound on the best possible value under a budget or quotas, by Lagrangian duality.

Each constraint gets a multiplier, called its price. A row's price is then the charge for the budget
and the quota that the row uses up. Let P be the highest total price of any set that obeys the
constraints, and let f be the objective. For a set S, call a row's gain when added to S, minus its
price, the row's excess. The optimum is at most f(S) + P + the sum of the k highest excesses. S must
be empty or a solver's fractional solution, unless f is monotone.

Any prices give a valid bound. So they are fitted to the candidate rows in memory, and a last pass
over the input finds the highest excesses among all rows.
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
    """The parts of a Lagrangian upper bound on the best possible value under a budget or quotas.

    Each row has a price, which is the Lagrangian penalty for the budget and quota that it uses up.
    A row's excess is its gain when added to `point`, minus its price. The bound is `base` plus the
    k highest excesses among all rows.

    Attributes:
        terms: The budget and quotas.
        point: The selection that gains are measured against. It is the empty set, a solver's
            fractional solution or, for a monotone objective, the picks.
        members: The unique ids of the rows in `point`.
        prices: The Lagrange multipliers: for one unit of cost, and for one place in each quota.
        base: The value of `point`, plus the highest total price of a set that obeys the
            constraints.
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
        """Fit the Lagrange multipliers for an upper bound on the best value under the constraints.

        Args:
            point: The selection that gains are measured against.
            members: The unique ids of the rows in `point`.
            pool: The candidate rows to which the multipliers are fitted.
            terms: The budget and quotas.
            limits: The same constraints, with the cost and the category of each row of `pool`.

        Returns:
            The multipliers as a `DualBound`, and an array with each candidate's gain minus its
                penalty for using up budget and quota.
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
        """Return each row's gain minus its Lagrangian penalty for using up budget and quota.

        The gain is for adding the row to the selection `self.point`. The rows must come from
        `function.prepare`, which adds the columns that gains need.
        """
        gains = _gains(function, self.point, self.members, rows)
        return _above(gains, self.terms.row_prices(self.prices, rows))


def _gains(function: Function, point: Point, members: Array, rows: Rows) -> Array:
    """Return an upper bound on each row's gain when added to the selection `point`.

    `members` holds the unique ids of the rows that are already selected. Those rows get −∞.
    """
    return bounds.gain_upper_bounds(
        point, rows, function.gains_outside(point, rows, np.isin(rows.uid, members))
    )


def _above(gains: Array, prices: Array) -> Array:
    """Return each gain minus its price, or −∞ where the price is infinite."""
    with np.errstate(invalid="ignore"):
        return np.where(prices == np.inf, -np.inf, gains - prices)
