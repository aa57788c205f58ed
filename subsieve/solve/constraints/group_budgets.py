"""Shares of a budget: each value of the balanced column gets a *purse* of its own."""

import math
from collections.abc import Mapping

import numpy as np

from subsieve.base.arrays import Array
from subsieve.errors import InputError, option, suggest
from subsieve.solve.constraints.cost_histogram import CostHistogram
from subsieve.solve.constraints.request import RequestedConstraints, Table

_ROUNDING = 1 + 1e-9


def group_budgets_of(asked: RequestedConstraints, cost_histogram: CostHistogram) -> Array:
    """By kind. They add up to at most the budget, and what one cannot use goes to the others."""
    assert asked.budget is not None
    totals = cost_histogram.total_costs
    least, most = np.zeros(len(totals)), totals
    if isinstance(asked.shares, Mapping):
        table = _amounts(asked.shares, asked.budget)
        _require_possible(
            asked, table, dict(zip(cost_histogram.labels, totals.tolist(), strict=True))
        )
        least, most = np.array(
            [table.get(label, (0, math.inf)) for label in cost_histogram.labels]
        ).T
    weights = np.ones(len(totals)) if asked.shares == "equal" else totals
    most = np.minimum(most, totals * _ROUNDING)
    low, high = 0.0, float((most / np.where(weights > 0, weights, np.inf)).max()) * _ROUNDING
    for _ in range(200):
        level = (low + high) / 2
        fits = (level * weights).clip(least, most).sum() <= max(asked.budget, least.sum())
        low, high = (level, high) if fits else (low, level)
    return np.asarray((low * weights).clip(least, most))


def _amounts(table: Table, budget: float) -> Table:
    """Numbers of at most 1 are shares of the budget. So are percentages that add up to 100."""
    numbers = [each for ends in table.values() for each in ends if each < math.inf]
    exact = all(least == most for least, most in table.values())
    unit = budget / 100 if exact and math.isclose(sum(numbers), 200) else 1.0
    unit = budget if max(numbers, default=0) <= 1 else unit
    return {
        n: (low * unit, high * unit if high < math.inf else high)
        for n, (low, high) in table.items()
    }


def _require_possible(asked: RequestedConstraints, table: Table, has: Mapping[str, float]) -> None:
    assert asked.budget is not None
    for label, (least, _) in table.items():
        if least > has.get(label, 0) * _ROUNDING:
            hint = "" if label in has else f": {suggest(label, has)}"
            raise InputError(
                f"the share of {label!r} cannot be met: {option('shares')} asks for {least:,.12g} "
                f"of {asked.cost_column!r}, and its rows have {has.get(label, 0):,.12g}{hint}"
            )
    if (needed := sum(least for least, _ in table.values())) > asked.budget * _ROUNDING:
        raise InputError(
            f"the shares cannot be met: {option('shares')} asks for {needed:,.12g}, above "
            f"{option('budget')} {asked.budget:,.12g}"
        )
