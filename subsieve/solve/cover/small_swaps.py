"""Local search where every swap can be rated at once: tabu search."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.solve.cover.instance import FacilityInstance
from subsieve.solve.row_constraints import SwapRule

_REST = 4  # steps for which a row that left stays out


def improve(instance: FacilityInstance, picks: Array, rule: SwapRule, patience: int) -> Array:
    """Make the best swap, even at a loss, until so many in a row have found no better set."""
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
            values[:, leaving] = -np.inf  # the row that just came stays
        entering, leaving = divmod(int(values.argmax()), len(picks))
        if values[entering, leaving] == -np.inf:
            break
        rule.note(entering, current[leaving])
        barred_until[current[leaving]], current[leaving] = step + _REST, entering
        if values[entering, leaving] > best * (1 + 1e-7):
            picks, best, last_success = current.copy(), values[entering, leaving], step
    return picks
