"""Spends what is left of a budget, if k was worked out from the mean cost of a row.

Such a k keeps the search from buying only the cheapest rows. But the best rows may cost less than
the mean, and k of them then leave part of the budget unspent. `spend_leftover` raises k until the
budget is used up. It never removes a pick.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from subsieve.base.arrays import Array
from subsieve.solve.constraints.capacity import Capacity
from subsieve.solve.row_constraints import RowConstraints

# The most times that k is raised. Each time aims to spend all that is left, so few are needed.
_ROUNDS = 6


def spend_leftover(
    limits: RowConstraints,
    picks: Array,
    available: Array,
    extend: Callable[[Capacity, Array], Array],
) -> tuple[Array, Capacity]:
    """Add rows to `picks` while the budget lasts, and return all picks with the limits they obey.

    Nothing is added unless `limits.capacity.extra` allows it.

    Args:
        limits: The constraints that `picks` obey.
        picks: The indexes of the rows picked so far.
        available: How many rows each quota group has to pick from.
        extend: A function that adds the best further rows to some picks, within the given limits.
    """
    capacity, share = limits.capacity, 1.0
    for _ in range(_ROUNDS if capacity.extra and len(picks) else 0):
        wider = _widened(capacity, limits.counts(picks), limits.spending(picks), available, share)
        if wider.count == capacity.count:
            break
        extended = extend(wider, picks)
        if wider.lacking(limits.counts(extended)):
            # The budget cannot meet the quotas at this k, so try a smaller increase.
            share /= 2
        elif len(extended) > len(picks):
            picks, capacity = extended, wider
        else:
            break
    return picks, capacity


def _widened(
    capacity: Capacity, counts: Array, spending: Array, available: Array, share: float
) -> Capacity:
    """Return limits with room for as many more picks as a `share` of the unspent budget buys.

    `counts` and `spending` hold the number and the total cost of the picks in each quota group. A
    further pick is assumed to cost the mean of those picks.
    """
    if capacity.group_budgets is None:
        left, spent = capacity.budget - spending.sum(), spending.sum()
        wanted = counts.sum() + _affordable(share * left, counts.sum(), spent, capacity.extra)
        more, most = int(np.clip(wanted - capacity.count, 0, capacity.extra)), capacity.most
    else:
        left = capacity.group_budgets - spending
        wanted = counts + _affordable(share * left, counts, spending, capacity.extra)
        each = (np.minimum(wanted, available) - capacity.most).clip(min=0)
        each = each * min(capacity.extra, each.sum()) // max(each.sum(), 1)
        more, most = int(each.sum()), capacity.most + each
    count, extra = capacity.count + more, capacity.extra - more
    return dataclasses.replace(capacity, count=count, most=most, extra=extra).within(available)


def _affordable(left: Array | float, count: Array | int, spent: Array | float, most: int) -> Array:
    """Return how many rows `left` buys if `count` rows cost `spent`, at most `most`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = np.nan_to_num(np.divide(left * count, spent), nan=0.0)
    # A remainder below half a row's mean cost is not spent, as it would buy only the cheapest rows.
    return np.asarray(np.round(rows.clip(0, most)), np.int64)
