"""The solver for `--offline exact`, which finds the best set by branch and bound.

Its time can grow exponentially, so it suits only small problems.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point


def exact_search(function: Function, rows: Rows, k: int, rng: np.random.Generator) -> Array:
    """Return the indexes of the best set of at most k rows, found by branch and bound.

    By submodularity, a set can gain no more than the sum of its best remaining gains, and a row
    without a positive gain never helps again. Rows are tried best first, so the first complete set
    is the one that greedy would find. `rng` is unused.
    """
    best_value, best = -np.inf, np.arange(0)

    def explore(point: Point, picks: Array, candidates: Array) -> None:
        """Search the sets of at most k rows that consist of `picks` and some of `candidates`.

        `point` is the objective's state for `picks`, which gives their value. The best set found so
        far is kept in the enclosing function's variable `best`.
        """
        nonlocal best_value, best
        value, room = point.value(), k - len(picks)
        if value > best_value:
            best_value, best = value, picks
        if not room:
            return
        gains = function.gains(point, rows.take(candidates))
        order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
        gains, candidates = gains[order], candidates[order]
        for i in range(len(candidates) if room > 1 else min(len(candidates), 1)):
            if value + gains[i : i + room].sum() <= best_value:
                return
            grown = point.copy().include(rows.take(candidates[i : i + 1]))
            explore(grown, np.append(picks, candidates[i]), candidates[i + 1 :])

    explore(function.chosen(), np.arange(0), np.arange(len(rows)))
    return best
