"""An upper bound on the best possible value under a budget or quotas, by Lagrangian duality.

A budget limits the picks' total cost, and a quota limits the number of picks from one category.
Each constraint gets a Lagrange multiplier, and each row's gain is reduced by a penalty for the
budget and quota that the row uses up. The bound is a constant plus the k highest reduced gains.

Any multipliers give a valid bound. So they are fitted to the rows in memory, and a last pass over
the input finds the highest reduced gains among all rows.
"""

# In the code, the multipliers and the rows' penalties are called prices. A row's excess is its gain
# when added to a set S, minus its price. Let f be the objective, and P the highest total price of
# any set that obeys the constraints. The optimum is at most f(S) + P + the sum of the k highest
# excesses. Unless f is monotone, S must be empty or a solver's fractional solution.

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
    """The data for a Lagrangian upper bound on the best value of k rows under constraints.

    Each row's gain is reduced by a penalty for using up limited resources, such as a cost budget.
    The bound is the constant `base` plus the k highest reduced gains among all rows.

    Attributes:
        terms: The constraints: a budget, and limits on the number of picks from each category.
        point: A set of rows. A row's gain is how much it raises the value of this set.
        members: The unique ids of the rows in `point`.
        prices: The Lagrange multipliers, from which the penalties are computed.
    """

    # `point` is the empty set, a solver's fractional solution or, for a monotone objective, the
    # picks. `prices` are for one unit of cost, and for one place in each quota. `base` is the value
    # of `point`, plus the highest total price of a set that obeys the constraints.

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
            point: A set of rows, such as the picks. A row's gain is how much it raises the value of
                this set.
            members: The unique ids of the rows in `point`.
            pool: The candidate rows to which the multipliers are fitted.
            terms: The budget and the quotas (limits on the number of picks from each category), in
                a form that applies to any input row.
            limits: Those constraints with the cost and the category of each row of `pool` looked
                up.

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

        The gain is for adding the row to the selection `self.point`. The rows must have been passed
        through `function.prepare`.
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
    """Return `gains` − `prices` elementwise, with −∞ wherever `prices` is +∞."""
    with np.errstate(invalid="ignore"):
        return np.where(prices == np.inf, -np.inf, gains - prices)
