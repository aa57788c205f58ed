"""Divide the budget among the quota groups, for `--balance-by cost`.

A quota group is the rows that share one value of the `--balance` column, such as one language. Each
group gets a budget of its own, which `Capacity` stores.
"""

import math
from collections.abc import Mapping

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError, option, suggest
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.request import RequestedConstraints, Table

# Limits are multiplied by this, so that rounding in a sum of costs does not break them.
_ROUNDING = 1 + 1e-9


def group_budgets_of(requested: RequestedConstraints, cost_histogram: CostHistogram) -> Array:
    """Divide the budget among the values of the `--balance` column, and return each one's part.

    The parts follow `--shares`, and add up to at most the total. What one value's rows cannot spend
    goes to the others. Raise `InputError` if the requested shares cannot be met.
    """
    assert requested.budget is not None
    totals = cost_histogram.total_costs
    least, most = np.zeros(len(totals)), totals
    if isinstance(requested.shares, Mapping):
        table = _amounts(requested.shares, requested.budget)
        _require_possible(
            requested, table, dict(zip(cost_histogram.labels, totals.tolist(), strict=True))
        )
        least, most = np.array(
            [table.get(label, (0, math.inf)) for label in cost_histogram.labels]
        ).T
    weights = np.ones(len(totals)) if requested.shares == "equal" else totals
    most = np.minimum(most, totals * _ROUNDING)
    low, high = 0.0, float((most / np.where(weights > 0, weights, np.inf)).max()) * _ROUNDING
    for _ in range(200):
        level = (low + high) / 2
        fits = (level * weights).clip(least, most).sum() <= max(requested.budget, least.sum())
        low, high = (level, high) if fits else (low, level)
    return np.asarray((low * weights).clip(least, most))


def _amounts(table: Table, budget: float) -> Table:
    """Convert the user's shares of the budget to absolute costs, and return the new table.

    `table` maps each class, such as a language, to its (minimum, maximum) spending. If no number is
    above 1, the numbers are fractions of `budget`. Exact shares that add up to 100, such as (70,
    70) and (30, 30), are percentages. Any other numbers are absolute costs already.
    """
    numbers = [number for ends in table.values() for number in ends if number < math.inf]
    exact = all(least == most for least, most in table.values())
    # An exact share is listed as both a minimum and a maximum, so percentages add up to 200.
    unit = budget / 100 if exact and math.isclose(sum(numbers), 200) else 1.0
    unit = budget if max(numbers, default=0) <= 1 else unit
    return {
        n: (low * unit, high * unit if high < math.inf else high)
        for n, (low, high) in table.items()
    }


def _require_possible(
    requested: RequestedConstraints, table: Table, total_costs: Mapping[str, float]
) -> None:
    """Raise `InputError` if the user's minimum spending per class cannot be met.

    `table` maps each class, such as a language, to the least and the most to spend on its rows. A
    minimum cannot be met if it exceeds the cost of all the class's rows, in `total_costs`. The
    minimums must also fit in the budget together.
    """
    assert requested.budget is not None
    for label, (least, _) in table.items():
        if least > total_costs.get(label, 0) * _ROUNDING:
            hint = "" if label in total_costs else f": {suggest(label, total_costs)}"
            raise InputError(
                f"the share of {label!r} cannot be met: {option('shares')} asks for {least:,.12g} "
                f"of {requested.cost_column!r}, and its rows have "
                f"{total_costs.get(label, 0):,.12g}{hint}"
            )
    if (needed := sum(least for least, _ in table.values())) > requested.budget * _ROUNDING:
        raise InputError(
            f"the shares cannot be met: {option('shares')} asks for {needed:,.12g}, above "
            f"{option('budget')} {requested.budget:,.12g}"
        )
