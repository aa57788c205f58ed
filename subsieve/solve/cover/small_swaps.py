"""Local search for facility-location problems so small that every swap can be rated at once.

`swaps.improve` hands such problems to this module. The method is tabu search, which can leave a
local optimum by accepting swaps that lower the value.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.row_constraints import SwapRule

# The number of steps for which a removed row may not return. The value is a guess.
_TENURE = 4


def improve(instance: FacilityInstance, picks: Array, rule: SwapRule, patience: int) -> Array:
    """Improve facility-location `picks` by tabu search, and return the best set found.

    Each step makes the best swap that `rule` allows, even at a loss. The search ends after
    `patience` steps in a row without a new best set.
    """
    similar = np.maximum(instance.similar.matrix.T, instance.base)
    others, current = ~np.eye(len(picks), dtype=bool)[:, :, None], picks.copy()
    best, barred_until = instance.value(picks), np.zeros(len(similar))
    step = last_success = 0
    leaving = -1
    while step - last_success < patience:
        step += 1
        without = np.where(others, similar[current], 0).max(axis=1)
        values = np.maximum(similar[:, None], without) @ instance.weights
        values[barred_until >= step] = values[current] = -np.inf
        if not rule.allows_all:
            values[~rule.allows(np.arange(len(similar))[:, None], current)] = -np.inf
        if leaving >= 0 and len(picks) > 1:
            # The row that entered in the previous step may not leave yet.
            values[:, leaving] = -np.inf
        entering, leaving = divmod(int(values.argmax()), len(picks))
        if values[entering, leaving] == -np.inf:
            break
        rule.record_swap(entering, current[leaving])
        barred_until[current[leaving]], current[leaving] = step + _TENURE, entering
        if values[entering, leaving] > best * (1 + 1e-7):
            picks, best, last_success = current.copy(), values[entering, leaving], step
    return picks
