"""Loops over *levels*: for each reference row, its best similarities so far in falling order."""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled


def excess(similar: Array, levels: Array, weights: Array) -> Array:
    """Σⱼ Σᵥ weights[j, v]·max(0, similar[u, v] − levels[j, v]) for each row u."""
    kind, totals = np.result_type(similar, levels), np.empty(len(similar))
    similar, levels, weights = (np.ascontiguousarray(x, kind) for x in (similar, levels, weights))
    _each_excess(similar, levels, weights, np.empty(levels.shape[1], kind), totals)
    return totals


@compiled
def _each_excess(similar: Array, levels: Array, weights: Array, sums: Array, totals: Array) -> None:
    for u in range(len(similar)):
        totals[u] = _excess(similar[u], levels, weights, len(levels), sums)


@compiled
def _excess(similar: Array, levels: Array, weights: Array, depth: int, sums: Array) -> float:
    for v in range(len(sums)):
        sums[v] = 0
    for j in range(depth):
        for v in range(len(sums)):
            sums[v] += weights[j, v] * (max(similar[v], levels[j, v]) - levels[j, v])
    count = len(sums)
    while count > 1:  # adding halves vectorizes
        half = count // 2
        count -= half
        upper = sums[count:]
        for v in range(half):
            sums[v] += upper[v]
    return float(sums[0])


@compiled
def sieve_in_turn(
    similar: Array,
    turns: Array,
    levels: Array,
    depth: int,
    weighted: Array,
    as_last: Array,
    floor: float,
    top: float,
    room: int,
    sums: Array,
    passed: Array,
) -> tuple[int, int]:
    """`Point.add_passing` on the first `depth` levels. Gives the rows decided, and the new depth.

    A level's weights are its row of `weighted`, or of `as_last` while it is the last.
    """
    current = weighted.copy()
    for v in range(len(sums)):
        current[depth - 1, v] = as_last[depth - 1, v]
    for i in range(len(turns)):
        own = similar[turns[i]]
        derivative = _excess(own, levels, current, depth, sums) if i else np.inf
        if derivative < floor:
            continue
        if derivative < top or not room:
            return i, depth
        for v in range(len(sums)):  # the last level is no row's, so nothing goes below it
            sums[v] = max(own[v], levels[depth - 1, v])
        for j in range(depth):
            for v in range(len(sums)):
                levels[j, v], sums[v] = max(levels[j, v], sums[v]), min(levels[j, v], sums[v])
        if depth < len(levels):
            for v in range(len(sums)):
                levels[depth, v] = sums[v]
                current[depth - 1, v], current[depth, v] = weighted[depth - 1, v], as_last[depth, v]
            depth += 1
        passed[i], room = True, room - 1
    return len(turns), depth
