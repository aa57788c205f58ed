"""Exact search, by branch and bound."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.rows import Rows
from subsieve.functions.function import Function, Point


def exact_search(function: Function, rows: Rows, k: int, rng: np.random.Generator) -> Array:
    """The best set of at most k rows.

    By submodularity a set can gain no more than the sum of its best remaining gains, and a row
    without a positive gain never helps again. Rows are tried best first, so greedy's set is the
    first to beat.
    """
    best_value, best = -np.inf, np.arange(0)

    def explore(point: Point, picks: Array, candidates: Array) -> None:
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
