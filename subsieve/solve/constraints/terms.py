"""The constraints, tied to one group's data, and what the report says of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.geometry.likeness import Likeness
from subsieve.solve.constraints.allowance import Allowance
from subsieve.solve.constraints.ledger import Ledger, costs_of
from subsieve.solve.constraints.prices import Prices
from subsieve.solve.constraints.request import Constraints
from subsieve.solve.limits import Clashes, Limits

BARRED = "limit.barred"  # the column that marks duplicates, where they are found beforehand


@dataclass(frozen=True)
class Terms:
    asked: Constraints
    ledger: Ledger
    allowance: Allowance
    likeness: Likeness | None = None

    def on(self, rows: Rows, fill: bool, initial: Rows = Rows()) -> Limits:
        barred = rows.columns.get(BARRED, np.zeros(len(rows), bool))
        clashes = None
        if self.likeness is not None and len(rows):
            clashes = Clashes(self.likeness, self.likeness.features(rows))
            if len(initial):
                barred = self.likeness.any_above(clashes.x, self.likeness.features(initial))
        return Limits(
            self.allowance, costs_of(rows), self.ledger.kinds(rows), barred, clashes, fill
        )

    def charged(self, prices: Prices, rows: Rows) -> Array:
        """Each row's price. One that is dearer than the whole budget has none."""
        costs = costs_of(rows)
        own = prices.of(costs, self.ledger.kinds(rows))
        return np.where(costs > self.allowance.budget, np.inf, own)

    def report(self, used: Allowance, counts: Array, spending: Array) -> dict[str, Any]:
        """The fields `budget` and `balance`. `used` holds the quotas as they were shared out.

        The picks' `counts` and `spending` are by kind.
        """
        asked, fields = self.asked, dict[str, Any]()
        if asked.budget is not None:
            spent = min(math.fsum(spending), asked.budget)  # it may be above by rounding
            fields["budget"] = {"column": asked.cost_column, "limit": asked.budget, "spent": spent}
        if asked.balance is not None:
            names = ["value", "rows", "least", "most", "count"]
            columns = [self.ledger.available, used.least, used.most, counts]
            if used.purses is not None:
                purses = np.array([float(f"{each:.11g}") for each in used.purses])
                names += ["budget", "spent"]
                columns += [purses, np.minimum(spending, purses)]
            lines = sorted(zip(self.ledger.labels, *(c.tolist() for c in columns), strict=True))
            groups = [dict(zip(names, line, strict=True)) for line in lines if line[1]]
            fields["balance"] = {"column": asked.balance, "groups": groups}
        return fields
