"""Combine the user's budget, quotas and limit on similarity with facts about the data.

For example, "equal shares" becomes a number of picks for each class once the classes are counted.
`GroupConstraints` holds the result. The pipeline uses it to constrain the solvers, and to report on
the budget and the quotas. With `--group-by`, each group of rows has its own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.geometry.match_rules import MatchRule
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.constraints.cost_histogram import CostHistogram, costs_of
from subsieve.solve.constraints.prices import ShadowPrices
from subsieve.solve.constraints.request import RequestedConstraints
from subsieve.solve.row_constraints import AlikePairs, RowConstraints

# The name of the column that marks duplicates that were found beforehand and may not be picked.
BARRED = "limit.barred"


@dataclass(frozen=True)
class GroupConstraints:
    """The user's budget, quotas and limit on similarity, as concrete numbers for one data set.

    Attributes:
        requested: The constraints as the user gave them.
        cost_histogram: The data's row counts, by cost and by value of the `--balance` column.
        capacity: The resulting limits on the number of picks, their cost, and the picks per value.
        match_rule: The test of whether two rows are too similar to both be picked, if any.
    """

    requested: RequestedConstraints
    cost_histogram: CostHistogram
    capacity: Capacity
    match_rule: MatchRule | None = None

    def on(self, rows: Rows, fill: bool, initial: Rows = Rows()) -> RowConstraints:
        """Return the constraints for picking among `rows`, in the form that the solvers use.

        A row may not be picked if it is too similar to one of `initial`, the rows chosen before
        this run. `fill` makes greedy keep adding rows when their gains are negative.
        """
        barred = rows.columns.get(BARRED, np.zeros(len(rows), bool))
        alike_pairs = None
        if self.match_rule is not None and len(rows):
            alike_pairs = AlikePairs(self.match_rule, self.match_rule.features(rows))
            if len(initial):
                barred = self.match_rule.any_above(alike_pairs.x, self.match_rule.features(initial))
        return RowConstraints(
            self.capacity,
            costs_of(rows),
            self.cost_histogram.quota_groups(rows),
            barred,
            alike_pairs,
            fill,
        )

    def row_prices(self, prices: ShadowPrices, rows: Rows) -> Array:
        """Return for each row the lowest marginal gain at which picking it pays off.

        Picking a row leaves less room under the constraints, such as a budget. `prices` holds the
        constraints' Lagrange multipliers, which express that loss in units of gain. A row that
        costs more than the whole budget gets infinity.
        """
        costs = costs_of(rows)
        amounts = prices.of(costs, self.cost_histogram.quota_groups(rows))
        return np.where(costs > self.capacity.budget, np.inf, amounts)

    def report(
        self, used: Capacity, counts: Array, spending: Array
    ) -> tuple[dict[str, Any] | None, dict[str, Any] | None]:
        """Return two dicts for the run's report: one on the budget, and one on the quotas.

        The first gives the budget and how much of it was spent. The second lists each quota group
        (the rows with one value of `--balance`) with its allowed and its actual number of picks.
        Each dict is None if the user set no such constraint.

        `used` holds the limits that were finally applied. `counts` and `spending` hold the number
        and the total cost of the picks in each quota group. Any fixed picks are added here.
        """
        # `used` can differ from `self.capacity`, because the picks that one group could not supply
        # went to the others.
        requested, budget, balance = self.requested, None, None
        if requested.budget is not None:
            # Rounding may put the sum slightly above the budget.
            spent = min(math.fsum(spending) + self.capacity.fixed_cost, requested.budget)
            budget = {
                "column": requested.cost_column,
                "limit": requested.budget,
                "spent": spent,
            }
        if requested.balance is not None:
            names = ["value", "rows", "least", "most", "count"]
            columns = [self.cost_histogram.available, used.least, used.most, counts]
            if self.capacity.fixed_counts is not None:
                columns = [column + self.capacity.fixed_counts for column in columns]
            if used.group_budgets is not None:
                group_budgets = np.array([float(f"{amount:.11g}") for amount in used.group_budgets])
                names += ["budget", "spent"]
                columns += [group_budgets, np.minimum(spending, group_budgets)]
            lines = sorted(
                zip(self.cost_histogram.labels, *(c.tolist() for c in columns), strict=True)
            )
            groups = [dict(zip(names, line, strict=True)) for line in lines if line[1]]
            balance = {"column": requested.balanced_columns, "groups": groups}
        return budget, balance
