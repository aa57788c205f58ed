"""The compiled inner loops that compute the gains of facility location.

Facility location sums over reference rows. The *levels* of a reference row v are its highest
similarities to the rows chosen so far, in falling order: `levels[j, v]` is the j-th highest. A set
of picks needs one level, and a fractional solution needs several (see `ranked_similarities`). A new
row gains the amounts by which its similarities exceed the levels, in a weighted sum.
"""

import numpy as np

from subsieve.base.arrays import Array
from subsieve.base.compiled import compiled


def excess(similar: Array, levels: Array, weights: Array) -> Array:
    """Return each candidate row's gain in facility location, given the similarities so far.

    The gain of row u is Σⱼ Σᵥ weights[j, v]·max(0, similar[u, v] − levels[j, v]). Here v runs over
    the reference rows that the objective sums over, and `levels[j, v]` is the j-th highest
    similarity of v to the rows chosen so far.
    """
    dtype, totals = np.result_type(similar, levels), np.empty(len(similar))
    similar, levels, weights = (np.ascontiguousarray(x, dtype) for x in (similar, levels, weights))
    _each_excess(similar, levels, weights, np.empty(levels.shape[1], dtype), totals)
    return totals


@compiled
def _each_excess(similar: Array, levels: Array, weights: Array, sums: Array, totals: Array) -> None:
    """Write the gain of each row of `similar` into `totals`, using `sums` as scratch space."""
    for u in range(len(similar)):
        totals[u] = _excess(similar[u], levels, weights, len(levels), sums)


@compiled
def _excess(similar: Array, levels: Array, weights: Array, depth: int, sums: Array) -> float:
    """Return by how much one row's similarities exceed the first `depth` levels, in a weighted sum.

    The result is Σⱼ Σᵥ weights[j, v]·max(0, similar[v] − levels[j, v]) for j below `depth`. `sums`
    is scratch space with one entry for each reference row v.
    """
    for v in range(len(sums)):
        sums[v] = 0
    for j in range(depth):
        for v in range(len(sums)):
            sums[v] += weights[j, v] * (max(similar[v], levels[j, v]) - levels[j, v])
    count = len(sums)
    # Add the upper half onto the lower half. Unlike a running sum, that can be vectorized.
    while count > 1:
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
    """Offer rows to a facility-location sieve one by one, and add those that gain enough.

    A sieve is a fractional solution that takes each row whose derivative reaches a threshold. This
    is the compiled loop of `RankedSimilarities.add_passing`. The first row always joins.

    Args:
        similar: The similarity of each row to each reference row that the objective sums over.
        turns: The indexes of the rows to offer, in order.
        levels: Each reference row's highest similarities so far, in falling order down a column. It
            is updated in place.
        depth: How many rows of `levels` are in use.
        weighted: The weight of each level while another level is below it.
        as_last: The weight of each level while it is the last one in use.
        floor: A row whose derivative is below this is skipped.
        top: A row whose derivative is at least this joins. The loop stops before a row whose
            derivative is between `floor` and `top`.
        room: How many rows may join. The loop stops before one more would.
        sums: Scratch space with one entry for each reference row.
        passed: The output, which is set to True for each turn whose row joined.

    Returns:
        The number of turns that were decided, and the new depth.
    """
    current = weighted.copy()
    for v in range(len(sums)):
        current[depth - 1, v] = as_last[depth - 1, v]
    for i in range(len(turns)):
        row_similar = similar[turns[i]]
        derivative = _excess(row_similar, levels, current, depth, sums) if i else np.inf
        if derivative < floor:
            continue
        if derivative < top or not room:
            return i, depth
        # The last level is the baseline that holds without any fractional row, so a lower
        # similarity is raised to it.
        for v in range(len(sums)):
            sums[v] = max(row_similar[v], levels[depth - 1, v])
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
