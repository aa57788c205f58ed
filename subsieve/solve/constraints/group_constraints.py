"""The constraints, tied to one group's data, and what the report says of them."""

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

BARRED = "limit.barred"  # the column that marks duplicates, where they are found beforehand


@dataclass(frozen=True)
class GroupConstraints:
    asked: RequestedConstraints
    cost_histogram: CostHistogram
    capacity: Capacity
    match_rule: MatchRule | None = None

    def on(self, rows: Rows, fill: bool, initial: Rows = Rows()) -> RowConstraints:
        barred = rows.columns.get(BARRED, np.zeros(len(rows), bool))
        clashes = None
        if self.match_rule is not None and len(rows):
            clashes = AlikePairs(self.match_rule, self.match_rule.features(rows))
            if len(initial):
                barred = self.match_rule.any_above(clashes.x, self.match_rule.features(initial))
        return RowConstraints(
            self.capacity,
            costs_of(rows),
            self.cost_histogram.quota_groups(rows),
            barred,
            clashes,
            fill,
        )

    def charged(self, prices: ShadowPrices, rows: Rows) -> Array:
        """Each row's price. One that is dearer than the whole budget has none."""
        costs = costs_of(rows)
        own = prices.of(costs, self.cost_histogram.quota_groups(rows))
        return np.where(costs > self.capacity.budget, np.inf, own)

    def report(self, used: Capacity, counts: Array, spending: Array) -> dict[str, Any]:
        """The fields `budget` and `balance`. `used` holds the quotas as they were shared out.

        The picks' `counts` and `spending` are by kind.
        """
        asked, fields = self.asked, dict[str, Any]()
        if asked.budget is not None:
            spent = min(math.fsum(spending), asked.budget)  # it may be above by rounding
            fields["budget"] = {"column": asked.cost_column, "limit": asked.budget, "spent": spent}
        if asked.balance is not None:
            names = ["value", "rows", "least", "most", "count"]
            columns = [self.cost_histogram.available, used.least, used.most, counts]
            if used.group_budgets is not None:
                group_budgets = np.array([float(f"{each:.11g}") for each in used.group_budgets])
                names += ["budget", "spent"]
                columns += [group_budgets, np.minimum(spending, group_budgets)]
            lines = sorted(
                zip(self.cost_histogram.labels, *(c.tolist() for c in columns), strict=True)
            )
            groups = [dict(zip(names, line, strict=True)) for line in lines if line[1]]
            fields["balance"] = {"column": asked.balance, "groups": groups}
        return fields
