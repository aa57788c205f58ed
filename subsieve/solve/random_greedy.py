"""The solver for `--offline random-greedy` (Buchbinder, Feldman, Naor and Schwartz, 2014).

It reaches 1/e of the optimum in expectation, even if adding a row can lower the objective.
"""

import numpy as np

from subsieve.base.arrays import Array, largest
from subsieve.base.rows import Rows
from subsieve.functions.function import Function


def random_greedy(function: Function, rows: Rows, k: int, rng: np.random.Generator) -> Array:
    """Return the indexes of up to k rows, each drawn at random from the k best remaining rows.

    There are k draws. A draw that lands on a row without a positive gain adds nothing.
    """
    point, picks = function.chosen(), np.arange(0)
    best = None
    for draw in rng.integers(k, size=k).tolist():
        if best is None:
            gains = function.gains_outside(point, rows, picks)
            best = largest(gains, k)
            best = best[gains[best] > 0]
        if draw < len(best):
            point.include(rows.take(best[draw : draw + 1]))
            picks, best = np.append(picks, best[draw]), None
    return picks
